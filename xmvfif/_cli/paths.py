"""Hand local paths to the storage libraries so that they are taken literally."""

import importlib.util
import os
import re
from pathlib import Path
from typing import Any

import xarray as xr

ZARR = ".zarr"
# netCDF reads a backslash as a separator, and so opens another file. Surrogates stand
# for bytes that are not UTF-8.
_MISREAD_BY_NETCDF = re.compile(r"[\\\ud800-\udfff]")


def has_zarr() -> bool:
    """Tell whether the optional package zarr is installed."""
    return importlib.util.find_spec("zarr") is not None


def is_zarr_store(path: Path) -> bool:
    """Tell whether ``path`` is a Zarr group, of either format."""
    return any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def files_of(path: Path) -> list[Path]:
    """Return a file, or all the files in a store."""
    return list(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]


def check_links(path: Path) -> None:
    """Raise if ``path``, or a folder above it, is a link that leads nowhere."""
    for each in (path, *path.parents):
        if os.path.exists(each):
            return
        if each.is_symlink():
            raise FileNotFoundError(
                f"{each} is a dangling link: its target {each.readlink()} does not "
                "exist. Restore the target, or correct the link."
            )


def locate(path: Path, engine: str) -> Any:
    """Return what xarray's ``engine`` must be given to reach the absolute ``path``."""
    if engine == "zarr":
        if not has_zarr():
            raise ImportError(
                "Zarr needs zarr; install it, or xmvfif's extra 'cluster'."
            )
        from zarr.storage import LocalStore

        return LocalStore(path)  # Zarr would take text with "::" for a chain of URLs.
    if found := _MISREAD_BY_NETCDF.search(str(path).replace(os.sep, "/")):
        raise ValueError(
            f"The netCDF library misreads the {found[0]!a} in {str(path)!a}; rename "
            "that file or folder."
        )
    return path


def open_written(path: Path) -> xr.Dataset:
    """Open, without decoding, a file or store that this run wrote."""
    engine = engine_of(path)
    options: dict[str, Any] = {} if engine == "zarr" else {"auto_complex": True}
    where = locate(path.resolve(), engine)
    return xr.open_dataset(
        where, engine=engine, decode_cf=False, cache=False, **options
    )


def engine_of(path: Path) -> str:
    """Return the xarray engine that writes the format named by the suffix."""
    return "zarr" if path.suffix == ZARR else "netcdf4"
