"""The spectra of long records, from pieces of time that are each read once.

A long record is cut into frames. Their periodograms are summed, as in Bartlett's
method, and give its fast part. Their decimated copies are joined into a short record,
whose periodogram gives its slow part. Both grow as the root of the record's length.
The frames are fixed on the record's grid, so chunks do not affect the result.

What has been read of a series is one row, its *digest*:

    count, mean, summed squared deviation | summed periodograms | decimated copy
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._analysis.mode_spectra import mode_spectra, padded_size
from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare.filling import fill_gaps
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
_FAN_IN = 2
# A record's digest may be this many times as long as its chunks of time.
_GROWTH = 4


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


class _Piece(NamedTuple):
    """A stretch of (..., mode, time) values: its samples, or else their digest."""

    start: int | None  # The first sample's time; None for a digest.
    values: Array


def _digest_whole_frames(length: int, summed: bool, piece: _Piece) -> list[_Piece]:
    """Digest the frames that lie inside a piece, and keep the samples on both sides."""
    start, grid = piece
    if start is None:
        return [piece]
    ratio, size = _ratio(length), grid.shape[-1]
    frame, stop = ratio * _PER_FRAME, start + size
    first = min(-start % frame, size)
    rest = stop % frame if stop < length else 0  # The record's last frame is short.
    last = max(size - rest, first)
    # Copies let the block go.
    head, tail = grid[..., :first].copy(), grid[..., last:].copy()
    digest = inner = grid[..., first:last]
    if inner.size:
        inner = inner.reshape(-1, *inner.shape[-2:])
        inner = with_sum(inner) if summed else inner
        sums = sum_flags(inner.shape[:2], summed)
        digest = _digest(ratio, inner.reshape(-1, last - first), sums)
        digest = digest.reshape(*grid.shape[:-2], inner.shape[1], -1)
    pieces = _Piece(start, head), _Piece(None, digest), _Piece(start + last, tail)
    return [each for each in pieces if each.values.size]


def _join_alike(ratio: int, pieces: Iterable[_Piece]) -> Iterator[_Piece]:
    for digested, run in groupby(pieces, lambda piece: piece.start is None):
        starts, values = zip(*run, strict=True)
        join = partial(_join, ratio) if digested else partial(np.append, axis=-1)
        yield _Piece(starts[0], reduce(join, values))


def _merge(length: int, summed: bool, *blocks: list[_Piece]) -> list[_Piece]:
    """Join the pieces of adjacent blocks, and digest the frames that this completes."""
    pieces = _join_alike(_ratio(length), chain(*blocks))
    split = (_digest_whole_frames(length, summed, each) for each in pieces)
    return list(_join_alike(_ratio(length), chain.from_iterable(split)))


def _digest_block(
    summed: bool, axis: TimeAxis, rows: Array, block: Array, block_id: Any = None
) -> list[_Piece]:
    first, stop = rows[block_id[-1] : block_id[-1] + 2]
    start, end, positions = first, stop, axis.positions
    if positions is not None:
        start = positions[first]
        end = positions[stop] if stop < positions.size else axis.length
        positions = positions[first:stop] - start
    own = replace(axis, length=end - start, falling=False, positions=positions)
    return _merge(axis.length, summed, [_Piece(start, own.to_grid(block))])


def _merge_blocks(
    length: int, summed: bool, last: bool, blocks: list[Any], **_: Any
) -> Any:
    pieces = _merge(length, summed, *blocks)
    return pieces[0].values if last else pieces


def digest_lazily(modes: Modes, column: str, summed: bool) -> xr.DataArray:
    """Return the digests of modes that are chunked along time, along ``column``.

    `IMF` loses its labels. If ``summed``, the sum of the modes follows them.
    """
    import dask.array

    axis, values = modes.axis, modes.values.transpose(..., IMF, modes.dim)
    ratio, slots = _ratio(axis.length), values.sizes[IMF] + summed
    width = MOMENTS + ratio * _PER_FRAME + 1 + -(-axis.length // ratio)
    chunks: dict[Hashable, Any] = {IMF: -1}
    # If blocks are split, Dask may finish one part of all, while the others wait in
    # memory. So split them only if their digests would be far larger than they are.
    if width > _GROWTH * max(values.variable.chunksizes[modes.dim]):
        record_bytes = 8 * width * slots * _GROWTH
        chunks = block_sizes(values.variable, [IMF, modes.dim], record_bytes)
        del chunks[modes.dim]
    data = values.variable.chunk(chunks).data[..., :: -1 if axis.falling else 1]
    # Rechunking to whole frames would copy each block twice, and keep many in memory.
    rows, meta = np.cumsum([0, *data.chunks[-1]]), np.empty((0,) * data.ndim)
    pieces = data.map_blocks(
        partial(_digest_block, summed, axis, rows),
        chunks=(*data.chunks[:-2], slots, width),
        meta=meta,
    )
    whole = dask.array.reduction(
        pieces,
        lambda block, **_: block,
        partial(_merge_blocks, axis.length, summed, True),
        combine=partial(_merge_blocks, axis.length, summed, False),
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
