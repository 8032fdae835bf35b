"""The Dask graph that decomposes long records piece by piece.

A first pass decimates the record level by level, and sums spectra. A second reads it
again, and hands each level's modes down to the pieces of the level below.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.options.declarations import Options
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph import shared_bank
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.graph.shared_bank import BIN, Bank, Warn
from xmvfif._xarray.time.axis import TimeAxis

if TYPE_CHECKING:
    from xmvfif._core.segments import Level

# Halos allow for this many iterations where lazy counts cannot tell yet.
_UNSEEN_ITERATIONS = 2000


def decompose(
    records: xr.Variable,
    axis: TimeAxis,
    options: Options,
    bank: Bank | None,
    counted: bool,
    warn: Warn,
) -> tuple[xr.Variable, Bank]:
    """Return the modes of lazy (batches, channel, time) records, and their filters.

    Unless ``counted``, a given ``bank`` leaves its counts to be chosen.
    """
    from xmvfif._core.segments import (
        NODES,  # These load Numba.
        Level,
    )

    most = options.max_iterations
    if bank is not None and counted:
        unseen = bank.iterations.chunks is not None
        most = max(most, _UNSEEN_ITERATIONS if unseen else int(bank.iterations.max()))
    level, samples = Level.first(options, axis.length, most), _to_grid(records, axis)

    levels: list[tuple[Level, xr.Variable]] = []
    spectra = []
    while samples.shape[-1] > level.piece:
        levels.append((level, samples))
        windows = _windows(level, samples, level.halo)
        spectra.append(_spectra(level, windows, top=False))
        coarse = _per_piece(level.decimate, [windows], np.float64, level.steps)
        samples = coarse[..., : -(-samples.shape[-1] // level.ratio) + NODES]
        level = level.above
    samples = samples.chunk({samples.dims[-1]: -1})
    if bank is None or not counted:
        summed = sum(spectra, _spectra(level, samples, top=True))
        bank = shared_bank.choose(summed, options, warn, bank and bank.mask_lengths)

    filters = bank.spread({dim: records.sizes[dim] for dim in records.dims[:-2]})
    size = level.ratio * level.stretch if levels else None
    slots = options.max_imfs + 1
    modes = _per_piece(
        level.whole,
        [samples, *filters],
        samples.dtype,
        size,
        slots,
        None if levels else bank,
    )
    for level, samples in reversed(levels):
        modes = _descend(level, samples, modes, filters)
    return _to_rows(modes, axis).chunk({records.dims[-1]: options.segment}), bank


def _descend(
    level: Level, samples: xr.Variable, above: xr.Variable, filters: Bank
) -> xr.Variable:
    """Return a level's modes, given those of the level above.

    Nothing is sliced afterwards, so Dask can fuse a piece with whatever consumes it.
    """
    time, length = samples.dims[-1], samples.shape[-1]
    sizes = np.diff([*range(0, length, level.piece), length])
    coarse = above.copy(data=above.data.rechunk({-1: level.stretch}, method="tasks"))
    inputs = [
        each[..., : sum(each.data.chunks[-1][: sizes.size])]
        for each in (_windows(level, samples, level.widening * level.halo), coarse)
    ]
    inputs += [xr.Variable([time], sizes).chunk(1), *filters]
    after = [above, *filters] if level.stride == 1 else None  # The rest are small.
    size = tuple(sizes.tolist()) if level.stride == 1 else level.ratio * level.stretch
    return _per_piece(level.modes, inputs, samples.dtype, size, len(above), after)


def _to_grid(records: xr.Variable, axis: TimeAxis) -> xr.Variable:
    """Do lazily what `TimeAxis.to_grid` does."""
    rising = records[..., ::-1] if axis.falling else records
    if axis.positions is None:
        return rising
    rows = np.full(axis.length, -1)
    rows[axis.positions] = np.arange(axis.positions.size)
    spread = rising[..., np.maximum.accumulate(rows)]
    exists = xr.Variable(records.dims[-1:], rows >= 0).chunk(spread.data.chunks[-1:])
    grid: xr.Variable = spread.where(exists)
    return grid


def _to_rows(modes: xr.Variable, axis: TimeAxis) -> xr.Variable:
    rising = modes if axis.positions is None else modes[..., axis.positions]
    return rising[..., ::-1] if axis.falling else rising


def _windows(level: Level, samples: xr.Variable, halo: int) -> xr.Variable:
    """Return pieces with their halos, and NaN past the ends.

    The decimated record runs on past the end, so there may be one piece more.
    """
    import dask.array

    from xmvfif._core.segments import NODES

    size = level.piece
    pieces = -(-(samples.shape[-1] + NODES * level.ratio) // size)
    values, last = samples.data, samples.ndim - 1
    if lack := pieces * size - samples.shape[-1]:
        shape, chunks = (*values.shape[:-1], lack), (*values.chunks[:-1], -1)
        padding = dask.array.full(shape, np.nan, dtype=values.dtype, chunks=chunks)
        values = dask.array.concatenate([values, padding], axis=last)
    windows = dask.array.overlap.overlap(
        values.rechunk({last: size}, method="tasks"), {last: halo}, {last: np.nan}
    )
    return xr.Variable(samples.dims, windows)


def _per_piece(
    function: Any,
    inputs: Sequence[xr.Variable],
    dtype: Any,
    size: int | tuple[int, ...] | None = None,
    slots: int | None = None,
    after: Sequence[xr.Variable] | None = None,
) -> xr.Variable:
    """Map pieces to ``size`` samples each, in so many ``slots`` if given."""
    *batch, _, time = dims = inputs[0].dims
    sizes: dict[Hashable, Any] = {time: size or inputs[0].shape[-1]}
    if slots:
        dims, sizes[IMF] = (IMF, *dims), slots
    return map_blocks(
        function, inputs, [Output(dims, dtype)], (*batch, time), sizes, after
    )[0]


def _piece_spectra(level: Level, top: bool, samples: Array) -> tuple[Array]:
    return (level.spectra(top, samples)[..., None],)


def _spectra(level: Level, windows: xr.Variable, top: bool) -> xr.Variable:
    *batch, channel, time = windows.dims
    (spectra,) = map_blocks(
        partial(_piece_spectra, level, top),
        [windows],
        [Output((*batch, channel, BIN, time), np.float64)],
        (*batch, time),
        {time: 1} | shared_bank.spectrum_size(level.options, level.length),
    )
    return spectra.sum([time], skipna=False)
