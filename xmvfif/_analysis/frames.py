"""The spectra of long records, from pieces of time that are each read once.

A long record is cut into frames. Their periodograms are summed, as in Bartlett's
method, and give its fast part. Their decimated copies are joined into a short record,
whose periodogram gives its slow part. Both grow as the root of the record's length.
The frames are fixed on the record's grid, so chunks do not affect the result.

What has been read of a series is one row, its *digest*:

    count, mean, summed squared deviation | summed periodograms | decimated copy
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.periodogram import mode_spectra, padded_size
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.signal.filling import fill_gaps
from xmvfif._core.signal.moments import MOMENTS, moments
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import block_sizes
from xmvfif._xarray.time.axis import TimeAxis

# A record up to this long is transformed whole.
LONGEST_WHOLE = 2**15
# Decimated samples in a frame: it then holds 64 of the slowest periods that it gives.
_PER_FRAME = 512
# Decimation keeps frequencies up to this, per decimated sample, to within 1e-4,
_KEPT = 0.25
# with a Kaiser window of this half-length, in decimated samples, and shape.
_REACH, _SHAPE = 5, 7.9
# Digests that are merged at once: all of them must be in memory.
_FAN_IN = 4


class Spectra(NamedTuple):
    """Periodograms of series, which are true up to the frequency ``highest``."""

    power: Array  # (series, bin), in units of each series' variance.
    frequencies: Floats  # In cycles per sample of the record.
    highest: float


def _ratio(length: int) -> int:
    """Return the decimation that makes the copy about as long as a frame."""
    return 1 << max(round(np.log2(length / _PER_FRAME) / 2), 5)


def _variance(stats: Floats) -> Floats:
    return np.asarray(stats[:, 2] / np.maximum(stats[:, 0], 1))


def _transform(series: Floats, sums: Flags, size: int) -> tuple[Floats, Floats, Array]:
    """Return the moments of rows, the rows bridged, and their periodograms."""
    stats = moments(series)
    filled = fill_gaps(series) if (stats[:, 0] < series.shape[1]).any() else series
    return stats, filled, mode_spectra(filled, _variance(stats), sums, size)


def _digest_frame(frame: Array, sums: Flags, ratio: int) -> Floats:
    stats, filled, power = _transform(frame.astype(float), sums, 2 * ratio * _PER_FRAME)
    taps = np.sinc(np.arange(-_REACH * ratio, _REACH * ratio + 1) / ratio)
    taps *= np.kaiser(taps.size, _SHAPE)
    padded = np.pad(filled, [(0, 0), (taps.size // 2,) * 2], "reflect")
    windows = sliding_window_view(padded, taps.size, axis=1)[:, ::ratio]
    copy = np.vecdot(windows, taps / taps.sum())
    # Long gaps are bridged again in the copy, where more lies around them.
    starts = np.arange(0, frame.shape[1], ratio)
    copy[~np.logical_or.reduceat(np.isfinite(frame), starts, axis=1)] = np.nan
    return np.hstack([stats, power * stats[:, 2:], copy])


def _join(ratio: int, early: Floats, late: Floats) -> Floats:
    """Return the digest of two pieces in a row (Chan, Golub and LeVeque, 1983)."""
    copy = MOMENTS + ratio * _PER_FRAME + 1
    joined = np.concatenate([early, late[..., copy:]], axis=-1)
    joined[..., :copy] += late[..., :copy]
    step = late[..., 1] - early[..., 1]
    share = late[..., 0] / np.maximum(joined[..., 0], 1)
    joined[..., 1] = early[..., 1] + share * step
    joined[..., 2] += early[..., 0] * share * step**2
    return joined


def _digest(ratio: int, grid: Array, sums: Flags) -> Floats:
    frames = np.split(grid, range(0, grid.shape[1], ratio * _PER_FRAME)[1:], axis=1)
    digests = (_digest_frame(frame, sums, ratio) for frame in frames)
    return reduce(partial(_join, ratio), digests)


def sum_flags(shape: Sequence[int], summed: bool) -> Flags:
    """Flag the rows of (record, mode, ...) values that are sums: the last mode's."""
    flags = np.zeros(shape, np.bool_)
    flags[:, -1] = summed
    return flags.ravel()


def with_sum(modes: Array) -> Array:
    """Append the sum of (record, mode, ...) values as one more mode."""
    total = modes.sum(axis=1, keepdims=True)
    if np.isnan(total).any():  # Slots may be padded with NaN; the trend has the gaps.
        total = np.nansum(modes[:, :-1], axis=1, keepdims=True) + modes[:, -1:]
    return np.concatenate([modes, total], axis=1)


def read_series(grid: Floats, sums: Flags) -> tuple[Floats, list[Spectra]]:
    """Return the `moments` and spectra of (series, time) values, the coarsest first."""
    length = grid.shape[1]
    if length > LONGEST_WHOLE:
        return read_digests(_digest(_ratio(length), grid, sums), sums, length)
    stats, _, power = _transform(grid, sums, size := padded_size(length))
    return stats, [Spectra(power, np.fft.rfftfreq(size).astype(float), np.inf)]


def read_digests(
    digests: Floats, sums: Flags, length: int
) -> tuple[Floats, list[Spectra]]:
    """Return what `read_series` does, from the digests of whole series."""
    ratio = _ratio(length)
    size = 2 * ratio * _PER_FRAME
    stats, summed, copy = np.split(digests, [MOMENTS, MOMENTS + size // 2 + 1], axis=1)
    own, _, slow = _transform(copy, sums, slow_size := padded_size(copy.shape[1]))
    squares = np.where(stats[:, 2:] > 0, stats[:, 2:], np.inf)
    slow = slow * (_variance(own)[:, None] * stats[:, :1] / squares)
    return stats, [
        Spectra(summed / squares, np.fft.rfftfreq(size).astype(float), np.inf),
        Spectra(slow, np.fft.rfftfreq(slow_size).astype(float) / ratio, _KEPT / ratio),
    ]


def _digest_block(
    summed: bool,
    axis: TimeAxis,
    starts: Array,
    rows: Array,
    block: Array,
    block_id: Any = None,
) -> Floats:
    index = block_id[-1]
    own = replace(axis, length=starts[index + 1] - starts[index], falling=False)
    if axis.positions is not None:
        positions = axis.positions[rows[index] : rows[index + 1]] - starts[index]
        own = replace(own, positions=positions)
    grid = own.to_grid(block).reshape(-1, block.shape[-2], own.length)
    grid = with_sum(grid) if summed else grid
    sums = sum_flags(grid.shape[:2], summed)
    digests = _digest(_ratio(axis.length), grid.reshape(-1, own.length), sums)
    return digests.reshape(*block.shape[:-2], grid.shape[1], -1)


def _join_blocks(ratio: int, blocks: Sequence[Floats] | Floats, **_: Any) -> Floats:
    listed = blocks if isinstance(blocks, list) else [blocks]
    return np.asarray(reduce(partial(_join, ratio), listed))


def digest_lazily(modes: Modes, column: str, summed: bool) -> xr.DataArray:
    """Return the digests of modes that are chunked along time, along ``column``.

    `IMF` loses its labels. If ``summed``, the sum of the modes follows them.
    """
    import dask.array

    axis, values = modes.axis, modes.values.transpose(..., IMF, modes.dim)
    ratio, slots = _ratio(axis.length), values.sizes[IMF] + summed
    frame = ratio * _PER_FRAME
    width = MOMENTS + frame + 1 + -(-axis.length // ratio)
    chunks = block_sizes(values.variable, [IMF, modes.dim], 8 * width * slots * _FAN_IN)
    del chunks[modes.dim]
    data = values.variable.chunk(chunks).data[..., :: -1 if axis.falling else 1]
    # Each chunk starts where the frame of its first row does.
    firsts = np.cumsum([0, *data.chunks[-1][:-1]])
    firsts = firsts if axis.positions is None else axis.positions[firsts]
    starts = np.append(np.unique(firsts // frame * frame), axis.length)
    rows = starts if axis.positions is None else axis.positions.searchsorted(starts)
    meta = np.empty((0,) * data.ndim)
    data = data.rechunk({-1: tuple(np.diff(rows).tolist())})
    pieces = data.map_blocks(
        partial(_digest_block, summed, axis, starts, rows),
        chunks=(*data.chunks[:-2], slots, width),
        meta=meta,
    )
    join = partial(_join_blocks, ratio)
    whole = dask.array.reduction(
        pieces,
        join,
        join,
        axis=-1,
        keepdims=True,
        dtype=float,
        split_every=_FAN_IN,
        concatenate=False,
        output_size=width,
        meta=meta,
    )
    coords = (
        values.coords.to_dataset().drop_dims([IMF, modes.dim], errors="ignore").coords
    )
    return xr.DataArray(whole, coords, (*values.dims[:-1], column))
