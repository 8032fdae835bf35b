"""Lazy (batches, channel, time) variables whose blocks are pieces along time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.graph.job import CHANNEL, Job
from xmvfif._xarray.time.axis import TimeAxis


def map_pieces(
    job: Job,
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[xr.Variable],
    outputs: Sequence[tuple[DTypeLike, int | tuple[int, ...]]],
    after: Sequence[xr.Variable] | None = None,
) -> list[xr.Variable]:
    """Map pieces to ``outputs``, each with a dtype and the length of its pieces."""
    dims = (*job.batch, CHANNEL, job.dim)
    declared = [Output(dims, dtype, {job.dim: size}) for dtype, size in outputs]
    blocked = (*job.batch, job.dim)
    return map_blocks(function, inputs, declared, blocked, job.sizes, after)


def with_halos(
    samples: xr.Variable, piece: int, halo: int, beyond: int = 0
) -> xr.Variable:
    """Return windows: pieces of one length with their halos, and NaN past the ends.

    The pieces go on until they cover so many samples ``beyond`` the end.
    """
    import dask.array

    pieces = -(-(samples.shape[-1] + beyond) // piece)
    values, last = samples.data, samples.ndim - 1
    if lack := pieces * piece - samples.shape[-1]:
        shape, chunks = (*values.shape[:-1], lack), (*values.chunks[:-1], -1)
        padding = dask.array.full(shape, np.nan, dtype=values.dtype, chunks=chunks)
        values = dask.array.concatenate([values, padding], axis=last)
    windows = dask.array.overlap.overlap(
        values.rechunk({last: piece}, method="tasks"), {last: halo}, {last: np.nan}
    )
    return xr.Variable(samples.dims, windows)


def starts_of(pieces: xr.Variable, piece: int) -> xr.Variable:
    """Return the first sample of each piece, in a block of its own."""
    starts = piece * np.arange(pieces.data.numblocks[-1])
    return xr.Variable(pieces.dims[-1:], starts).chunk(1)


def to_grid(rows: xr.Variable, axis: TimeAxis) -> xr.Variable:
    """Do lazily what `TimeAxis.to_grid` does."""
    rising = rows[..., ::-1] if axis.falling else rows
    if axis.positions is None:
        return rising
    sources = np.full(axis.length, -1)
    sources[axis.positions] = np.arange(axis.positions.size)
    spread = rising[..., np.maximum.accumulate(sources)]
    exists = xr.Variable(rows.dims[-1:], sources >= 0).chunk(spread.data.chunks[-1:])
    grid: xr.Variable = spread.where(exists)
    return grid


def to_rows(grid: xr.Variable, axis: TimeAxis) -> xr.Variable:
    """Undo `to_grid`."""
    rising = grid if axis.positions is None else grid[..., axis.positions]
    return rising[..., ::-1] if axis.falling else rising
