"""Join the input files into one lazy Dataset."""

from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from xmvfif._labelled.reading.screening import default_fill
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


def combine(
    parts: Sequence[xr.Dataset], dim: str, chunks: Chunks, *, keep_fills: bool
) -> xr.Dataset:
    """Join the files lazily; a variable is read in its ``chunks``, or else whole."""
    lazy = [_chunk(part, chunks) for part in parts]
    if len(lazy) == 1:
        return lazy[0]
    _check_units(parts)
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        _unpack_if_unlike(_pieces(lazy, name), keep_fills)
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


def _unpack_if_unlike(pieces: Sequence[xr.Variable], keep_fills: bool) -> None:
    """Keep the first file's packing from being taken for that of all."""
    if any(piece.dtype.kind not in "iuf" for piece in pieces):
        return
    scalings = {str([*map(piece.encoding.get, _PACKING[:2])]) for piece in pieces}
    packed = any(key in piece.encoding for piece in pieces for key in _PACKING[:2])
    fills = [default_fill(piece) for piece in pieces]
    if len(scalings) == len(set(fills)) == 1:
        return
    for piece, fill in zip(pieces, fills, strict=True):
        # Once the files are joined, nothing tells what each one's fill decodes to.
        if fill and not keep_fills and piece.chunks:
            piece.data = piece.where((piece < fill[0]) | (piece > fill[1])).data
        for key in _PACKING:
            piece.encoding.pop(key, None)
        if packed:  # The range may be in packed units.
            for key in _VALID_RANGE:
                piece.attrs.pop(key, None)
