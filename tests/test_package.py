"""What importing costs, and what each layer may import."""

import subprocess
import sys
from pathlib import Path

import xmvfif

PACKAGE = Path(xmvfif.__file__).parent


def test_import_loads_nothing_heavy():
    code = "import sys, xmvfif; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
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
