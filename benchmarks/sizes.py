"""What `precision` saves on disk, and costs in time. Run it on an idle machine."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.pages import SHARED, publish
from benchmarks.timing import side_by_side
from xmvfif._cli.paths import files_of

INPUTS = {
    "ERA5, hourly, packed int16": ("era5_uv_hourly_packed", []),
    "the storm, float64, deflated": ("geomag_storm_may2024", ["--channels=component"]),
    "Kaplan's grid, float32, deflated": ("enso_kaplan_grid", []),
}


def size(path: Path) -> int:
    """Return the bytes of a file or store."""
    return sum(file.stat().st_size for file in files_of(path))


def run(*words: object) -> None:
    """Run the command line in a new process."""
    command = [sys.executable, "-m", "xmvfif", "decompose", "--overwrite"]
    subprocess.run([*command, *map(str, words)], check=True, capture_output=True)


def rows(folder: Path, repeats: int = 5) -> Iterator[list[str]]:
    """Decompose each file into each format, without and with rounding."""
    for label, (name, flags) in INPUTS.items():
        source = SHARED / "data" / f"{name}.nc"
        for kind, suffix in {"NetCDF": ".nc", "Zarr": ".zarr"}.items():
            exact, rounded = folder / f"exact{suffix}", folder / f"rounded{suffix}"
            before, after = side_by_side(
                partial(run, source, *flags, "-o", exact),
                partial(run, source, *flags, "-o", rounded, "--precision=0.001"),
                repeats=repeats,
            )
            sizes = (f"{size(path) / size(source):.1f} x" for path in (exact, rounded))
            yield [label, kind, *sizes, f"{after / before:.2f} x"]


def speed() -> None:
    """Publish the table, if the real records are there."""
    if (SHARED / "data").is_dir():
        header = ["input", "output", "exact size", "rounded size", "rounded time"]
        with tempfile.TemporaryDirectory() as folder:
            publish("sizes", header, rows(Path(folder)))
