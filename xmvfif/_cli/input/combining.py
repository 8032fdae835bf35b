"""Join the input files into one lazy Dataset."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._xarray.attributes import default_fill
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import PACKING, RANGES
from xmvfif._xarray.time.clock import is_ordered, side_clocks
from xmvfif._xarray.time.stamps import Stamps
from xmvfif._xarray.variables import check_dim

Chunks = Mapping[Hashable, Mapping[Hashable, int]]

# Labels within this share of a grid's step are one point, rounded differently.
_SAME_POINT = 1e-3
_SCALING = ("scale_factor", "add_offset")


def index_by_clock(parts: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """Index ``dim`` by a clock beside it, if the files cannot be ordered otherwise.

    WRF's files have no index, and NEMO's counter may start again in each.
    """
    if len(parts) > 1 and not _in_order(parts, dim):
        clocks = [
            {each.name: each for each in side_clocks(part, dim)} for part in parts
        ]
        for name in dict.fromkeys(name for each in clocks for name in each):
            dated = [
                _with_index(part, dim, each[name]) if name in each else part
                for part, each in zip(parts, clocks, strict=True)
            ]
            if _in_order(dated, dim):
                return dated
    return list(parts)


def _in_order(parts: Sequence[xr.Dataset], dim: str) -> bool:
    """Tell whether each file has an ordered index, and begins where no other does."""
    timed = [part for part in parts if dim in part.dims]
    places = {
        (
            frozenset(part.data_vars),
            *(tuple(index[:1]) for index in part.indexes.values()),
            *_scalars(part),
        )
        for part in timed
    }
    return len(places) == len(timed) and all(
        dim in part.indexes and is_ordered(part.variables[dim]) for part in timed
    )


def _with_index(part: xr.Dataset, dim: str, stamps: Stamps) -> xr.Dataset:
    index = xr.Variable(dim, stamps.values, stamps.attrs if stamps.are_numbers else {})
    old_bounds = part[dim].attrs.get("bounds", [])
    return part.drop_vars(old_bounds, errors="ignore").assign_coords({dim: index})


def drop_shared_rows(
    parts: Sequence[xr.Dataset], dim: str, *, keep_unequal: bool
) -> list[xr.Dataset]:
    """Drop each file's first row if it is also the last of the file before."""

    def place(part: xr.Dataset, row: int) -> Hashable:
        others = _with_grid_of(parts[0], part, dim).indexes
        corner = {
            (name, *each[:1]) for name, each in others.items() if dim not in each.names
        }
        return frozenset(part.data_vars), frozenset(corner), part.indexes[dim][row]

    if len(parts) == 1 or not all(len(part.indexes.get(dim, [0])) for part in parts):
        return list(parts)
    endings = defaultdict(list)
    for part in parts:
        if dim in part.indexes:
            endings[place(part, -1)].append(part)
    kept = []
    for part in parts:
        before = endings[place(part, 0)] if dim in part.indexes else []
        # Files of one row each do not follow one another.
        before = [each for each in before if each.sizes[dim] + part.sizes[dim] > 2]
        before = [each for each in before if each is not part]
        if not before:
            kept.append(part)
            continue
        # Scalars tell the files of several stations apart.
        earlier = max(before, key=lambda each: _scalars(each) == _scalars(part))
        if (unequal := _unequal_variable(earlier, part, dim)) is None:
            kept += [part.isel({dim: slice(1, None)})] * (part.sizes[dim] > 1)
        elif keep_unequal:
            kept.append(part)
        else:
            raise ValueError(
                f"Two inputs hold the row at {part.indexes[dim][0]}, but differ there "
                f"in {unequal!r}; leave that out with --variables, or average the "
                "rows with --regrid."
            )
    return kept


def _scalars(part: xr.Dataset) -> list[str]:
    return [str(each.values) for each in part.coords.values() if not each.ndim]


def _unequal_variable(
    earlier: xr.Dataset, later: xr.Dataset, dim: str
) -> Hashable | None:
    """Name a variable whose last row in ``earlier`` is not its first in ``later``."""
    for name, variable in later.variables.items():
        if dim not in variable.dims or name not in earlier.variables:
            continue
        last, first = earlier.variables[name][{dim: [-1]}], variable[{dim: [0]}]
        # Packing moves a value by up to half a step, which each file may choose.
        steps = {abs(each.encoding.get("scale_factor", 0)) for each in (last, first)}
        if len(steps) > 1 and last.shape == first.shape:
            equal = np.allclose(last, first, 0, max(steps), equal_nan=True)
        else:
            equal = last.equals(first)
        if not equal:
            return name
    return None


def _spread_scalars(parts: Sequence[xr.Dataset], dim: str) -> list[xr.Dataset]:
    """Give dimensions to the scalars that differ between files.

    A scalar coordinate that tells files apart, such as a time or a station, becomes
    a dimension. Any other, such as a file's start, becomes a coordinate along one.
    """
    scalars = {
        name: [str(part.variables[name].values) for part in parts]
        for name in parts[0].variables
        if all(
            name in part.variables and not part.variables[name].ndim for part in parts
        )
    }
    scalars = {name: values for name, values in scalars.items() if len(set(values)) > 1}
    # Where each file begins along each dimension.
    places: dict[Any, list[Hashable]] = {
        name: [tuple(part.indexes.get(name, ())[:1]) for part in parts]
        for name in dict.fromkeys(name for part in parts for name in part.indexes)
    }
    # Time first. A name is a better label for a station than its latitude.
    for name in sorted(
        (name for name in scalars if name in parts[0].coords),
        key=lambda name: (name != dim, parts[0][name].dtype.kind not in "OSU"),
    ):
        if not _follows_from(scalars[name], places.values()):
            parts = [part.expand_dims([name]) for part in parts]
            places[name] = [(value,) for value in scalars.pop(name)]
    for name, values in scalars.items():
        dims = [each for each in places if _follows_from(values, [places[each]])][:1]
        dims = dims or [each for each in places if len(set(places[each])) > 1]
        parts = [
            part.assign_coords(
                {name: part.variables[name].set_dims({d: part.sizes[d] for d in dims})}
            )
            for part in parts
        ]
    return list(parts)


def _follows_from(
    values: Sequence[Hashable], keys: Iterable[Sequence[Hashable]]
) -> bool:
    """Tell whether files that agree in all ``keys`` also agree in ``values``."""
    rows = set(zip(values, *keys, strict=True))
    return len(rows) == len({row[1:] for row in rows})


def _chunk(part: xr.Dataset, chunks: Chunks) -> xr.Dataset:
    lazy = part.copy()
    for name, variable in lazy.variables.items():
        if variable.ndim and name not in lazy.indexes:
            sizes = chunks.get(name, {})
            own = {dim: sizes.get(dim, -1) for dim in variable.dims}
            variable.data = variable.chunk(own).data
    return lazy


def combine(
    parts: Sequence[xr.Dataset],
    dim: str,
    chunks: Chunks,
    *,
    keep_fills: bool,
    by: str | None,
) -> xr.Dataset:
    """Join the files lazily; a variable is read in its ``chunks``, or else whole.

    Tables, in which ``by`` or ``dim`` names a column, are put one after another.
    """
    lazy = [_chunk(part, chunks) for part in parts]
    if len(lazy) == 1:
        return lazy[0]
    if not any(dim in part.dims or dim in part.variables for part in parts):
        check_dim(parts[0], dim)
    _check_units(parts)
    lazy = [_with_grid_of(lazy[0], part, dim) for part in lazy]
    for name in dict.fromkeys(name for part in parts for name in part.variables):
        _unpack_if_unlike(_pieces(lazy, name), keep_fills)
        _widen_dates_if_unlike(_pieces(lazy, name))
    column = parts[0].variables.get(by or dim)
    if column is not None and column.ndim == 1 and column.dims != (by or dim,):
        # Rows may refer to stations by position, so those must not be reordered.
        join: Any = partial(xr.combine_nested, concat_dim=column.dims[0], join="exact")
    else:
        join = partial(xr.combine_by_coords, join="outer")
        lazy = _spread_scalars(lazy, dim)
    try:
        combined = join(
            lazy,
            data_vars="minimal",
            coords="minimal",
            compat="no_conflicts",
            combine_attrs="override",
        )
    except xr.MergeError as error:
        raise ValueError(
            f"Cannot combine the inputs: {str(error).split('. ')[0]}. Leave out what "
            "differs with --variables, or combine the files in Python."
        ) from error
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"Cannot combine the inputs: {error}. They must be parts of one data set, "
            "without overlap; combine others in Python."
        ) from error
    assert isinstance(combined, xr.Dataset)
    return combined


def _with_grid_of(first: xr.Dataset, part: xr.Dataset, dim: str) -> xr.Dataset:
    """Take the first file's labels, where only rounding would make them new points."""
    for name, ours in part.indexes.items():
        theirs = first.indexes.get(name, ours)
        alike = ours.dtype.kind == theirs.dtype.kind == "f" and ours.size == theirs.size
        if alike and name != dim and ours.size > 1 and not ours.equals(theirs):
            step = np.abs(np.diff(theirs)).min()
            if np.abs(ours - theirs).max() <= _SAME_POINT * step:
                part = part.assign_coords({name: first.variables[name]})
    return part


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
    scalings = {str([*map(piece.encoding.get, _SCALING)]) for piece in pieces}
    packed = any(key in piece.encoding for piece in pieces for key in _SCALING)
    fills = [default_fill(piece) for piece in pieces]
    if len(scalings) == len(set(fills)) == 1:
        return
    for piece, fill in zip(pieces, fills, strict=True):
        # Once the files are joined, nothing tells what each one's fill decodes to.
        if fill and not keep_fills and piece.chunks:
            piece.data = piece.where((piece < fill[0]) | (piece > fill[1])).data
        for key in ("dtype", *PACKING):
            piece.encoding.pop(key, None)
        if packed:  # The range may be in packed units.
            for key in RANGES:
                piece.attrs.pop(key, None)


def _widen_dates_if_unlike(pieces: Sequence[xr.Variable]) -> None:
    """Keep the first file's type from rounding dates that others count differently."""
    if len({piece.encoding.get("units") for piece in pieces}) > 1:
        for piece in pieces:
            piece.encoding["dtype"] = "float64"
