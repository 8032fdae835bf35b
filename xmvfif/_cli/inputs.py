"""Open and combine the input files."""

import glob
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import xarray as xr

from xmvfif._cli import interrupts
from xmvfif._labelled.selection import listing

_PACKING = (
    "scale_factor",
    "add_offset",
    "dtype",
    "_FillValue",
    "missing_value",
    "_Unsigned",
)
_VALID_RANGE = ("valid_min", "valid_max", "valid_range")


def find_files(patterns: Sequence[str]) -> list[Path]:
    """Expand patterns, for shells that do not and lists too long for them."""
    paths = []
    for pattern in patterns:
        matches = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))
        if not matches:
            raise FileNotFoundError(f"The input {pattern} does not exist.")
        paths += [Path(match).resolve() for match in matches]
    return list(dict.fromkeys(paths))


def open_file(path: Path) -> xr.Dataset:
    """Open a NetCDF file or a Zarr store, reading only its coordinates."""
    interrupts.check()
    try:
        if path.is_dir():
            return xr.open_dataset(path, engine="zarr", consolidated=False, cache=False)
        with path.open("rb") as file:
            if file.read(4) in (b"CDF\x01", b"CDF\x02"):
                # netCDF4 would read zeros from a truncated classic file; SciPy notices.
                xr.open_dataset(path, engine="scipy", decode_cf=False).close()
        return xr.open_dataset(path, engine="netcdf4", cache=False)
    except Exception as error:
        raise OSError(f"Cannot read {path} as NetCDF or Zarr: {error}") from error


def keep_variables(
    parts: Sequence[xr.Dataset], names: Sequence[str]
) -> list[xr.Dataset]:
    """Reduce each file to the named variables, and drop the files that have none."""
    known = dict.fromkeys(name for part in parts for name in part.data_vars)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"--variables names {unknown[0]!r}; the variables are {listing(known)}."
        )
    kept = [part[[name for name in names if name in part.data_vars]] for part in parts]
    return [part for part in kept if part.data_vars]


def _promote_scalars(parts: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """Make a dimension of what tells files apart, if each holds one station or step."""
    extents = [
        tuple((name, *index[:1], index.size) for name, index in part.indexes.items())
        for part in parts
    ]
    if len(set(extents)) == len(parts):
        return list(parts)
    differing = [
        name
        for name, first in parts[0].coords.items()
        if all(name in part.coords and part[name].ndim == 0 for part in parts)
        and not all(part[name].variable.equals(first.variable) for part in parts)
    ]
    others = [name for name in differing if name != dim]
    # A name is a better label for a station than its latitude.
    others.sort(key=lambda name: parts[0][name].dtype.kind not in "OSU")
    new = [name for name in differing if name == dim] + others[:1]
    return [
        part.expand_dims(new).assign_coords(
            {name: part[name].variable.set_dims(others[:1]) for name in others[1:]}
        )
        for part in parts
    ]


def combine(
    parts: Sequence[xr.Dataset], dim: str, chunks: Mapping[Hashable, int]
) -> xr.Dataset:
    """Join the files lazily; each is read in ``chunks``, and whole along the rest."""
    lazy = [
        part.chunk({name: chunks.get(name, -1) for name in part.dims}) for part in parts
    ]
    if len(lazy) == 1:
        return lazy[0]
    try:
        combined = xr.combine_by_coords(
            _promote_scalars(lazy, dim),
            data_vars="minimal",
            coords="minimal",
            compat="no_conflicts",
            join="outer",
            combine_attrs="override",
        )
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot combine the inputs: {error}. They must be parts of one data set, "
            "without overlap; combine others in Python."
        ) from error
    assert isinstance(combined, xr.Dataset)
    for name, variable in combined.variables.items():
        _reconcile(
            name,
            variable,
            [part.variables[name] for part in parts if name in part.variables],
        )
    return combined


def _reconcile(
    name: Hashable, variable: xr.Variable, pieces: Sequence[xr.Variable]
) -> None:
    """Keep the first file's units and packing from being taken for those of all."""
    units = dict.fromkeys(piece.attrs.get("units") for piece in pieces)
    if len(units) > 1:
        raise ValueError(
            f"{name!r} has the units {listing(units)} in different inputs; "
            "convert them first."
        )
    packings = {
        str([piece.encoding.get(key) for key in _PACKING[:2]]) for piece in pieces
    }
    if len(packings) > 1:
        variable.encoding = {
            key: value
            for key, value in variable.encoding.items()
            if key not in _PACKING
        }
        variable.attrs = {
            key: value
            for key, value in variable.attrs.items()
            if key not in _VALID_RANGE
        }
