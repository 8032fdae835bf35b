"""Write the output whole or not at all."""

import importlib.util
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import xarray as xr
from dask.delayed import Delayed

from xmvfif._cli import interrupts

_NETCDF = (".nc", ".nc4")
_ZARR = ".zarr"


def check_output(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise if writing to ``path`` cannot work, or would destroy something."""
    target = path.resolve()
    for source in inputs:
        nested = target.is_relative_to(source) or source.is_relative_to(target)
        if nested or (target.exists() and target.samefile(source)):
            raise ValueError(
                f"The output {path} would overwrite the input {source}; "
                "choose another name."
            )
    if path.suffix not in (*_NETCDF, _ZARR):
        raise ValueError(
            f"The output {path} has no known format; end its name in .nc or .zarr."
        )
    if path.suffix == _ZARR and importlib.util.find_spec("zarr") is None:
        raise ImportError(
            "Zarr output needs zarr; install it, or xmvfif's extra 'cluster'."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist; create it first."
        )
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"The output {path} exists; pass --overwrite to replace it."
        )
    is_store = any((target / name).exists() for name in ("zarr.json", ".zgroup"))
    if target.is_dir() and not is_store and any(target.iterdir()):
        raise IsADirectoryError(
            f"The output {path} is a folder but no Zarr store; choose another name."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside ``path``, and rename it if the block succeeds."""
    target = path.resolve()
    folder = Path(
        tempfile.mkdtemp(
            prefix=f".{target.name}.", suffix=".partial", dir=target.parent
        )
    )
    fresh, earlier = folder / f"new{path.suffix}", folder / "earlier"
    try:
        shutil.copymode(target.parent, folder)  # Workers may run as other users.
        yield fresh
        interrupts.check()
        if target.exists() and (target.is_dir() or fresh.is_dir()):
            target.rename(earlier)  # No single call replaces a folder.
        fresh.replace(target)
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        shutil.rmtree(folder, ignore_errors=True)


def write_later(dataset: xr.Dataset, path: Path) -> Delayed:
    """Create the file or store, and return the Dask collection that fills it."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():  # The input's layout may not fit.
        variable.encoding.pop("chunks", None)
    if path.suffix != _ZARR:
        return dataset.to_netcdf(path, engine="netcdf4", compute=False)
    for variable in dataset.variables.values():
        if variable.dtype.kind == "S":  # xarray could not open the store with it.
            variable.attrs.pop("_FillValue", None)
    with warnings.catch_warnings():
        # Zarr remarks on text labels and consolidation, which xarray reads back well.
        warnings.filterwarnings(
            "ignore", ".*(Zarr V3 specification|Zarr format 3 spec)"
        )
        return dataset.to_zarr(path, compute=False)
