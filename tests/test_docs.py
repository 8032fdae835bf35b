"""The Python examples of the README and the manual run as written."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
# Cells that only draw an illustration are no examples; building the docs runs them.
BLOCK = re.compile(
    r"^```(?:\{code-cell\} )?python\n(?!:tags: \[remove-input\])(?::tags: [^\n]*\n)?"
    r"(.*?)^```",
    re.DOTALL | re.MULTILINE,
)
SOURCES = ("*.md", "docs/**/*.md", "*/*.ipynb", "benchmarks/*.py", "tests/**/*.py")
PAGES = {
    path.relative_to(ROOT).as_posix(): blocks
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if path.parent.name != "gallery"  # It needs the packages that ship its data.
    and (blocks := BLOCK.findall(path.read_text(encoding="utf-8")))
}


def test_examples_are_found():
    assert {"README.md", "docs/guide.md", "docs/how-to/archives.md"} <= set(PAGES)


def test_links_outside_the_manual_lead_to_files():
    # Sphinx checks those inside it.
    links = [
        page.parent / target
        for page in [*ROOT.glob("*.md"), ROOT / "benchmarks/README.md"]
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert ROOT / "docs/guide.md" in links
    assert [link for link in links if not link.exists()] == []


def test_every_cluster_listens_on_loopback_and_a_free_port():
    # Even without a dashboard, Dask serves HTTP on port 8787 unless told otherwise.
    starts = re.compile(r"(?:LocalCluster|Client)\((?!cluster\)|address\))([^)]*)\)")
    calls = [
        (path.name, call.replace("\\", ""))
        for pattern in SOURCES
        for path in ROOT.glob(pattern)
        for call in starts.findall(path.read_text(encoding="utf-8"))
    ]
    assert {"archives.md", "scaling.py"} <= {name for name, _ in calls}
    for name, call in calls:
        assert 'host="127.0.0.1"' in call, name
        assert 'dashboard_address="127.0.0.1:0"' in call, name


@pytest.mark.parametrize("page", PAGES)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), names)
    plt.close("all")
    results = (xr.DataArray, xr.Dataset, xr.DataTree, np.ndarray, Figure, tuple)
    assert any(isinstance(value, results) for value in names.values())
