"""Reduce modes that are chunked along time to a `Tally`, reading each chunk once."""

from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.tally import Tally, table_width
from xmvfif._core.aliases import Array, Floats
from xmvfif._xarray.graph.blocks import block_sizes
from xmvfif._xarray.time.axis import TimeAxis

# A tally holds its table, and unfinished frames of about twice that size.
_BYTES_PER_COLUMN = 24
# Tallies that are merged at once: all of them must be in memory.
_FAN_IN = 4


def _pieces(axis: TimeAxis, chunks: tuple[int, ...]) -> Array:
    """Return each chunk's first sample and own axis; together they tile the grid."""
    rows = np.cumsum([0, *chunks])
    places = axis.positions
    starts = rows if places is None else np.append(places, axis.length)[rows]
    pieces = np.empty(len(chunks), object)
    for index, (start, stop) in enumerate(pairwise(starts.tolist())):
        own = None if places is None else places[rows[index] : rows[index + 1]] - start
        if stop - start == chunks[index]:
            own = None
        pieces[index] = (
            start,
            replace(axis, length=stop - start, falling=False, positions=own),
        )
    return pieces


def _boxed(tally: Tally, ndim: int) -> Array:
    return np.full((1,) * ndim, tally, object)


def _tally(length: int, pieces: Array, block: Array, block_id: Any = None) -> Array:
    start, axis = pieces[block_id[-1]]
    rows = int(np.prod(block.shape[:-1]))
    series = axis.to_grid(block.reshape(rows, block.shape[-1]))
    return _boxed(Tally(rows, length).add(start, series), block.ndim)


def _merge(tallies: Array, **_: Any) -> Array:
    empty = Tally(*tallies.flat[0].shape)
    return _boxed(reduce(Tally.absorb, tallies.flat, empty), tallies.ndim)


def _table(tallies: Array, block_info: Any = None) -> Floats:
    table: Floats = tallies.item().table
    return table.reshape(block_info[None]["chunk-shape"])


def tabulate(modes: Modes, column: str) -> xr.DataArray:
    """Return the lazy `Tally.table` of each series, along the dimension ``column``."""
    values, width = (
        modes.values.transpose(..., modes.dim),
        table_width(modes.axis.length),
    )
    chunks = block_sizes(values.variable, [modes.dim], width * _BYTES_PER_COLUMN)
    del chunks[modes.dim]
    data = values.variable.chunk(chunks).data
    if modes.axis.falling:
        data = data[..., ::-1]
    meta = np.empty((0,) * data.ndim, object)
    # With one input a task fuses with the one before, so no chunk waits in memory.
    tallies = data.map_blocks(
        partial(_tally, modes.axis.length, _pieces(modes.axis, data.chunks[-1])),
        chunks=(1,) * data.ndim,
        meta=meta,
        token="tally",
    )
    total = dask.array.reduction(
        tallies,
        lambda block, **_: block,
        _merge,
        axis=-1,
        keepdims=True,
        dtype=object,
        split_every=_FAN_IN,
        meta=meta,
    )
    table = total.map_blocks(
        _table, chunks=(*data.chunks[:-1], (width,)), meta=meta.astype(float)
    )
    coords = values.coords.to_dataset().drop_dims([modes.dim], errors="ignore").coords
    return xr.DataArray(table, coords, (*values.dims[:-1], column))
