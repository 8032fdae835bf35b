"""Run a function over each station's series, from its uneven rows to an even axis."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.memory import machine_memory
from xmvfif._xarray.graph.blocks import Output, block_sizes, map_blocks
from xmvfif._xarray.time.stations import Stations

# Takes a series, the rising places of its rows, and the size of the grid.
_Mapper = Callable[..., Array]

# Stations go into at most so many blocks: each costs some milliseconds of graph.
_MOST_BLOCKS = 256
# The new dimensions, while old ones of their names may still exist.
GRID, _STATION = "__grid__", "__station__"


class Placement(NamedTuple):
    """Where the rows lie on the new axis."""

    places: xr.Variable  # In steps; the rows' dimension is last.
    size: int
    stations: Stations | None

    def map(
        self,
        function: _Mapper,
        variable: xr.Variable,
        dtype: np.dtype[Any],
        *others: xr.Variable,
    ) -> xr.Variable:
        """Put each series of ``variable`` on the grid, with ``function``.

        The ``others`` are shaped as the places are, and are passed on last.
        """
        *own, dim = self.places.dims
        new = [self.stations.dim, GRID] if self.stations else [GRID]
        order = [
            each for old in variable.dims for each in (new if old == dim else [old])
        ]
        # Dimensions of the places go last, so that NumPy broadcasts them.
        batch = [each for each in variable.dims if each not in self.places.dims] + own
        sizes = {**self.places.sizes, **variable.sizes}
        variable = variable.to_base_variable().set_dims(
            {each: sizes[each] for each in [*batch, dim]}
        )
        stations = self.stations.rows if self.stations else [np.arange(sizes[dim])]
        count = len(stations) * math.prod(variable.shape[:-1])
        needed = count * self.size * dtype.itemsize
        if not variable.chunks and needed > machine_memory():
            raise ValueError(
                f"{count} series of {self.size} points do not fit in memory; give a "
                "longer step=, or work lazily with .chunk()."
            )
        output, parts = Output([*batch, _STATION, GRID], dtype), []
        per_block = math.ceil(len(stations) / _MOST_BLOCKS)
        for first in range(0, len(stations), per_block):
            chosen = stations[first : first + per_block]
            rows = {dim: np.concatenate(chosen)} if self.stations else {}
            part, *rest = (each.isel(rows) for each in (variable, self.places, *others))
            if part.chunks:
                longest = max(len(chosen) * self.size, part.sizes[dim])
                part = part.chunk(block_sizes(part, [dim], longest * dtype.itemsize))
            block = partial(
                _each_series, function, [*map(len, chosen)], self.size, dtype
            )
            shape: dict[Hashable, int] = {_STATION: len(chosen), GRID: self.size}
            parts += map_blocks(block, [part, *rest], [output], batch, shape)
        whole = xr.Variable.concat(parts, _STATION) if parts[1:] else parts[0]
        data = whole.data if self.stations else whole.data[..., 0, :]
        return xr.Variable([*batch, *new], data).transpose(..., *order)


def _each_series(
    function: _Mapper,
    counts: list[int],
    size: int,
    dtype: np.dtype[Any],
    *arrays: Array,
) -> list[Array]:
    """Map a block, whose rows are ``counts`` of each station in turn."""
    values, places, *others = np.broadcast_arrays(*arrays)
    result = np.zeros((*values.shape[:-1], len(counts), size), dtype)
    if dtype.kind in "fc":
        result[...] = np.nan
    for index in np.ndindex(values.shape[:-1]):
        for station, (start, stop) in enumerate(pairwise(np.cumsum([0, *counts]))):
            rows = _in_order(places[index], start, stop)
            series, own, *rest = (
                each[index][rows] for each in (values, places, *others)
            )
            if own.size:
                result[index][station] = function(series, own, size, *rest)
    return [result]


def _in_order(places: Floats, start: int, stop: int) -> slice | Integers:
    """Return those of a range of rows that have a place, in order of time."""
    own = places[start:stop]
    if np.isfinite(own).all() and (own[1:] >= own[:-1]).all():
        return slice(start, stop)  # Which copies nothing.
    return start + np.argsort(own, kind="stable")[: np.isfinite(own).sum()]
