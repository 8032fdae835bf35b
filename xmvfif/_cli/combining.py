"""Join the input files into one lazy Dataset."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from xmvfif._labelled.reading.selection import listing

Chunks = Mapping[Hashable, Mapping[Hashable, int]]

_PACKING = (
    "scale_factor",
    "add_offset",
    "dtype",
    "_FillValue",
    "missing_value",
    "_Unsigned",
)
_VALID_RANGE = ("valid_min", "valid_max", "valid_range")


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


def _chunk(part: xr.Dataset, chunks: Chunks) -> xr.Dataset:
    lazy = part.copy()
    for name, variable in lazy.variables.items():
        if name not in lazy.indexes:
            sizes = chunks.get(name, {})
            own = {dim: sizes.get(dim, -1) for dim in variable.dims}
            variable.data = variable.chunk(own).data
    return lazy


def combine(parts: Sequence[xr.Dataset], dim: str, chunks: Chunks) -> xr.Dataset:
    """Join the files lazily; a variable is read in its ``chunks``, or else whole."""
    lazy = [_chunk(part, chunks) for part in parts]
    if len(lazy) == 1:
        return lazy[0]
    _check_units(parts)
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
        _unpack_if_unlike(variable, _pieces(parts, name))
    return combined


def _pieces(parts: Sequence[xr.Dataset], name: Hashable) -> list[xr.Variable]:
    return [part.variables[name] for part in parts if name in part.variables]


def _check_units(parts: Sequence[xr.Dataset]) -> None:
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        units = dict.fromkeys(each.attrs.get("units") for each in _pieces(parts, name))
        if len(units) > 1:
            raise ValueError(
                f"{name!r} has the units {listing(units)} in different inputs; "
                "convert them first."
            )


def _unpack_if_unlike(variable: xr.Variable, pieces: Sequence[xr.Variable]) -> None:
    """Keep the first file's packing from being taken for that of all."""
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
