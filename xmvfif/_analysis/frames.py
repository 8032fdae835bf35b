"""The moments and spectra of modes, from frames of time that are each read once.

A record of one frame is transformed whole. In a longer one the frames' periodograms are
summed, as in Bartlett's method, and give its fast part. Their decimated copies are
joined into a short record, which gives its slow part. Frames are fixed on the record's
grid and count by their samples, so neither chunks nor one more sample move the result.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmvfif._analysis.mode_spectra import (
    Spectra,
    by_span,
    fft_size,
    mode_spectra,
    slow_share,
)
from xmvfif._analysis.model import Model, total
from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.fit import pooled
from xmvfif._core.prepare.batch import find_spans
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal.moments import MOMENTS, moments
from xmvfif._core.signal.rates import decimate
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import Output, block_sizes, map_blocks

# Decimated samples in a frame: it then holds 64 of the slowest periods that it gives.
_PER_FRAME = 512
# The least decimation. Records of a few years of hours are then one frame.
_LEAST_RATIO = 64
# Nodes of the decimation: enough for the band that `slow_share` takes from the copy.
_NODES = 16
# A block may grow this many times before its records are parted. Dask may then finish
# one part of all blocks, while their other parts wait in memory.
_GROWTH = 4
# Bins that are merged where no peak is sought, since many frames' spectra are held at
# once. That keeps a spectrum's sum and mean frequency.
_MERGED = 4


class Reading(NamedTuple):
    """What is known of (..., mode, time) values; all but the moments lack the steps."""

    moments: Floats  # (..., mode, `MOMENTS`)
    parts: list[Spectra]  # (..., mode, frequency), in units of each mode's variance.
    measured: Floats  # (..., entry): the model's spectrum of the sum, if there is one.
    spans: Integers  # The samples from each record's first real one to its last.

    def joint(self, normalized: bool) -> list[Spectra]:
        """Return (record, mode, frequency) spectra, summed over weighted channels."""
        variances = variance(self.moments)
        total = variances.sum(axis=2 if normalized else (1, 2), keepdims=True)
        weights = (variances / np.where(total > 0, total, 1)).swapaxes(1, 2)[:, :, None]
        return [
            Spectra(
                (weights.astype(power.dtype) @ power.swapaxes(1, 2))[:, :, 0], stride
            )
            for power, stride in self.parts
        ]


class Digest(NamedTuple):
    """What is kept of frames. The last axis but one runs over them."""

    power: Floats  # (..., mode, 1, frequency): times the samples, and summed.
    measured: Floats  # (..., 1, entry): summed.
    moments: Floats  # (..., mode, frame, `MOMENTS`)
    copy: Floats  # (..., mode, frame, `_PER_FRAME`)
    ends: Floats  # (..., frame, 2): the last mode's first and last value.


def _ratio(length: int) -> int:
    """Return the decimation that keeps a copy about as short as a frame."""
    return max(1 << round(math.log2(max(length / _PER_FRAME, 1)) / 2), _LEAST_RATIO)


def is_long(length: int) -> bool:
    """Return whether a record has several frames."""
    return length > _LEAST_RATIO * _PER_FRAME


def variance(stats: Floats) -> Floats:
    """Return the variance from (..., `MOMENTS`) values."""
    return np.asarray(stats[..., 2] / np.maximum(stats[..., 0], 1))


def _transform(
    model: Model | None, modes: Floats, stats: Floats, size: int, stride: int = 1
) -> tuple[Floats, Array, Floats]:
    """Return the modes bridged, their periodograms, and the model's spectrum."""
    whole = stride == 1 and (stats[..., 0] == modes.shape[-1]).all()
    filled = modes if whole else fill_gaps(modes)
    rows = filled.reshape(-1, modes.shape[-1])
    power = mode_spectra(rows, stats.reshape(-1, MOMENTS), size)
    measured = np.zeros((*modes.shape[:-2], 1))
    if model is not None:
        measured = model.measure(total(modes), stride, flat=True)
    return filled, power.reshape(*modes.shape[:-1], -1), measured


def read(model: Model | None, grid: Floats, peaks: bool) -> Reading:
    """Read (..., mode, time) values in memory, finely enough for ``peaks`` or not."""
    length = grid.shape[-1]
    if not is_long(length):
        stats, smooth = moments(grid), model.without_steps(grid) if model else grid
        _, power, measured = _transform(model, smooth, stats, fft_size(length, peaks))
        return Reading(stats, [Spectra(power)], measured, _spans(grid))
    ratio, sums, listed = _ratio(length), (np.zeros(1), np.zeros(1)), []
    for start in range(0, length, size := ratio * _PER_FRAME):
        digest = _digest(model, ratio, peaks, grid[..., start : start + size])
        sums = sums[0] + digest.power, sums[1] + digest.measured
        listed.append(digest[2:])
    joined = (np.concatenate(each, axis=-2) for each in zip(*listed, strict=True))
    return read_digest(model, length, Digest(*sums, *joined))


def _digest(
    model: Model | None,
    ratio: int,
    peaks: bool,
    rows: Array,
    positions: Integers | None = None,
) -> Digest:
    """Digest one frame, whose rows lie at these ``positions`` on the record's grid."""
    size = ratio * _PER_FRAME
    frame = np.full((*rows.shape[:-1], size), np.nan)
    frame[..., slice(rows.shape[-1]) if positions is None else positions % size] = rows
    stats, smooth = moments(frame), model.without_steps(frame) if model else frame
    filled, power, measured = _transform(model, smooth, stats, fft_size(size, peaks))
    if not peaks:
        edges = [(0, 0)] * (power.ndim - 1) + [(_MERGED, _MERGED - 1)]
        power = _MERGED * decimate(np.pad(power, edges), _MERGED, 2)

    filled, reach = filled.reshape(-1, size), _NODES // 2 * ratio
    copy = np.zeros((len(filled), _PER_FRAME))
    ends = np.full((len(filled), 2), np.nan)
    for (start, stop), alike in by_span(filled, np.flatnonzero(stats[..., 0])).items():
        padding = (0, 0), (reach + start, size - stop + reach - ratio)
        padded = np.pad(filled[alike, start:stop], padding, "reflect")
        copy[alike], ends[alike] = (
            decimate(padded, ratio, _NODES),
            filled[np.ix_(alike, [start, stop - 1])],
        )
    # Long gaps are bridged again in the joined copy, where more lies around them.
    seen = np.isfinite(frame).reshape(*frame.shape[:-1], _PER_FRAME, ratio).any(axis=-1)
    copy = np.where(seen, copy.reshape(seen.shape), np.nan)
    ends = ends.reshape(*frame.shape[:-1], 2)[..., -1, :]
    found = power * stats[..., 2:], measured, stats, copy, ends
    return Digest(*(each[..., None, :] for each in found))


def read_digest(model: Model | None, length: int, digest: Digest) -> Reading:
    """Return what `read` does, from the digest of all frames."""
    # The frames' moments combine as in Chan, Golub and LeVeque (1983).
    counts, means, squares = np.moveaxis(digest.moments, -1, 0)
    count = counts.sum(axis=-1)
    mean = np.vecdot(counts, means) / np.maximum(count, 1)
    squares = squares.sum(axis=-1) + np.vecdot(counts, (means - mean[..., None]) ** 2)
    stats, ratio = np.stack([count, mean, squares], axis=-1), _ratio(length)

    copy = digest.copy.copy()
    if model is not None and model.stepped:
        copy[..., -1, :, :] -= _offsets(digest.ends)[..., None]
    copy = copy.reshape(*count.shape, -1)[..., : math.ceil(length / ratio)]
    size = fft_size(copy.shape[-1], peaks=True)
    _, slow, measured = _transform(model, copy, stats, size, ratio)
    if model is not None:
        frames = digest.measured[..., 0, :]
        frames = frames * (measured[..., -1:] / np.maximum(frames[..., -1:], 1))
        share = slow_share(1 / pooled.periods(model.options, length), ratio)
        measured[..., :-1] = share * measured[..., :-1] + (1 - share) * frames[..., :-1]
    fast = digest.power[..., 0, :] / np.where(squares > 0, squares, 1)[..., None]
    return Reading(
        stats, [Spectra(fast), Spectra(slow, ratio)], measured, ratio * _spans(copy)
    )


def _spans(modes: Floats) -> Integers:
    """Return the span of each record's (channel, mode, time) values."""
    return find_spans(np.isnan(modes[:, :, -1]))[1]


def _offsets(ends: Floats) -> Floats:
    """Return the sum of the steps before each frame, which that frame has not seen."""
    offsets = np.zeros(ends.shape[:-1])
    for index in np.ndindex(ends.shape[:-2]):
        seen = np.flatnonzero(np.isfinite(ends[index][:, 0]))
        first, last = ends[index][seen].T
        offsets[index][seen[1:]] = np.cumsum(first[1:] - last[:-1])
    return offsets


def digest_lazily(model: Model | None, modes: Modes, peaks: bool) -> list[xr.Variable]:
    """Return the `Digest` of modes that are chunked along time, channels last."""
    axis, dim, ratio = modes.axis, modes.dim, _ratio(modes.axis.length)
    values = modes.values.variable.transpose(..., *modes.joint_dims, IMF, dim)
    values = values[..., :: -1 if axis.falling else 1]
    size, chunks = ratio * _PER_FRAME, {}
    if size > _GROWTH * max(values.chunksizes[dim]):
        record_bytes = 8 * size * values.sizes[IMF] * _GROWTH
        chunks = block_sizes(values, [IMF, dim], record_bytes)
    starts, others = np.arange(0, axis.length, size), []
    if axis.positions is not None:
        starts, others = (
            axis.positions.searchsorted(starts),
            [xr.Variable(dim, axis.positions)],
        )
    rows = tuple(np.diff(starts, append=values.sizes[dim]).tolist())
    values = values.chunk({**chunks, IMF: -1, dim: rows})

    entries = (
        1 if model is None else pooled.periods(model.options, axis.length).size + 1
    )
    series = values.dims[:-2]
    layouts = {
        "__power__": ([IMF], (size if peaks else size // (2 * _MERGED)) + 1),
        "__measured__": ([], entries),
        "__moments__": ([IMF], MOMENTS),
        "__copy__": ([IMF], _PER_FRAME),
        "__ends__": ([], 2),
    }
    power, measured, *listed = map_blocks(
        partial(_digest, model, ratio, peaks),
        [values, *others],
        [
            Output([*series, *own, dim, name], float)
            for name, (own, _) in layouts.items()
        ],
        [*series, dim],
        {dim: 1, **{name: width for name, (_, width) in layouts.items()}},
    )
    sums = (each.sum([dim], skipna=False, keepdims=True) for each in (power, measured))
    return [*sums, *listed]
