"""What importing costs, and where the package can run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import xmvfif

PACKAGE = Path(xmvfif.__file__).parent
DECOMPOSE = (
    "import numpy as np, xmvfif;"
    "print(xmvfif.__file__, xmvfif.decompose_array(np.sin(np.arange(500) / 3)).n_imfs)"
)


def start(code, folder=None, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        text=True,
    )


def test_import_loads_nothing_heavy():
    loaded = start("import sys, xmvfif; print(*sys.modules)").communicate()[0].split()
    assert "xmvfif" in loaded
    assert not {"numba", "matplotlib", "distributed", "scipy.fft"} & set(loaded)


def test_the_core_knows_neither_xarray_nor_dask():
    sources = [path.read_text() for path in (PACKAGE / "_core").rglob("*.py")]
    imports = [
        line.split()[1]
        for source in sources
        for line in map(str.strip, source.splitlines())
        if line.startswith(("import ", "from "))
    ]
    assert "numpy" in imports
    assert not [name for name in imports if name.startswith(("xarray", "dask"))]
    assert all(name.startswith("xmvfif._core") for name in imports if "xmvfif" in name)


def test_several_processes_share_a_cold_cache(tmp_path):
    racing = [start(DECOMPOSE, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(3)]
    assert [process.communicate()[0].split()[-1] for process in racing] == ["1"] * 3
    later = start(DECOMPOSE, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_DEBUG_CACHE="1")
    log = later.communicate()[0]
    assert log.split()[-1] == "1"
    assert "data loaded" in log
    assert "data saved" not in log


def test_no_writable_folder_is_needed(tmp_path):
    # Files in the way of every cache folder stop even root from writing there.
    copy = tmp_path / "xmvfif"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for marker in list(copy.rglob("__init__.py")):
        marker.with_name("__pycache__").touch()
    blocked = tmp_path / "blocked"
    blocked.touch()
    places = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    output = start(DECOMPOSE, tmp_path, **places).communicate()[0]
    assert output.split() == [str(copy / "__init__.py"), "1"]
    assert not list(tmp_path.rglob("*.nbi"))
