"""Bring a band-limited remainder back to the time domain at a reduced rate.

The inverse FFT yields the coefficients of a B-spline on every ``stride``-th sample.
Evaluating that spline costs far less than a full-length transform:

    x(t) = sum over j of c[j] B(t / stride - j),    DFT(c) = DFT(x) / sinc(f stride)^8

where B is the B-spline of degree 7, and f is in cycles a sample (Unser, 1999, IEEE
Signal Process. Mag. 16(6), 22-38).
"""

from functools import cache, lru_cache

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply.inner_loop import Spectrum
from xmvfif._core.jit import helper, kernel
from xmvfif._core.prepare.batch import Batch
from xmvfif._core.prepare.centring import Spans
from xmvfif._core.prepare.extension import MAX_STRIDE

# Coarse samples per shortest period: the spline then errs by under 1e-5.
OVERSAMPLING = 5.5
# Coefficients under each sample: a spline of degree 7.
TAPS = 8
# Samples evaluated at a time, so that they stay in the first-level cache.
_TILE = 1024
# From this stride on, one interval is long enough for the processor's vectors.
_LONG_STRIDE = 16


def choose_strides(spectrum: Spectrum) -> Integers:
    """Return the largest power of two in the FFT length that keeps each one's bins."""
    return 1 << _stride_limits(spectrum.size).searchsorted(-spectrum.limits, "right")


@lru_cache
def _stride_limits(size: int) -> Floats:
    """Return, negated so that they rise, the most bins that strides 2, 4, ... keep."""
    largest = min(size & -size, MAX_STRIDE, max(size // (2 * TAPS), 1))
    return -size / (OVERSAMPLING * 2 ** np.arange(1, largest.bit_length()))


def to_time_domain(
    spectrum: Spectrum, stride: int, members: Integers, space: Array
) -> Array:
    """Return some records' remainders: samples, or if strided, the spline's terms.

    They lie in the flat ``space``, since fresh memory costs as much as a transform.
    """
    bins, size = (
        spectrum.bins[..., : spectrum.size // stride // 2 + 1],
        spectrum.size // stride,
    )
    if members.size < len(bins):
        bins = bins[members]
    if stride > 1:  # Real factors on the parts are several times as fast as complex.
        parts = bins.view(space.dtype) * _part_gains(size, stride, space.dtype)
        bins = parts.view(bins.dtype)
    target = space[: len(bins) * bins.shape[1] * size].reshape(len(bins), -1, size)
    return np.fft.irfft(bins, size, out=target)


@lru_cache(maxsize=32)
def _part_gains(size: int, stride: int, dtype: np.dtype[np.floating]) -> Array:
    return (sharpening(size) / stride).astype(dtype).repeat(2)


@lru_cache(maxsize=2)  # A warp needs them twice.
def sharpening(size: int) -> Floats:
    """Return the gains that undo the spline's smoothing, for an FFT of ``size``."""
    return np.asarray(np.sinc(np.arange(size // 2 + 1) / size) ** -TAPS)


@cache
def spline_weights(stride: int) -> Floats:
    """Return the weight of each tap (rows) at each step of an interval (columns)."""
    phase = np.arange(stride) / stride
    weights = np.zeros((TAPS, stride))
    weights[-1] = 1
    place = phase + np.arange(TAPS)[::-1, None]
    for degree in range(1, TAPS):  # The recurrence of Cox and de Boor.
        shifted = np.vstack([weights[1:], np.zeros(stride)])
        weights = (place * weights + (degree + 1 - place) * shifted) / degree
    return weights


def write_mode(
    new: Array, stride: int, members: Integers, batch: Batch, mode: Array
) -> None:
    """Write the old remainder less the new one as a mode, and keep the new one.

    The modes are differences of successive remainders, so they sum to the input
    whatever the spline's error.
    """
    weights, scales = spline_weights(stride), batch.baseline.scale
    _write(
        new,
        weights,
        members,
        batch.spans,
        scales,
        batch.remainder,
        mode,
        np.empty(_TILE + TAPS),
        np.empty(2 * _TILE),
    )


@kernel
def _write(
    coarse: Array,
    weights: Floats,
    members: Integers,
    spans: Spans,
    scales: Floats,
    remainder: Array,
    mode: Array,
    terms: Floats,
    tile: Floats,
) -> None:
    (rows, starts, lengths), stride = spans, weights.shape[1]
    for index in range(members.size):
        member = members[index]
        for channel in range(coarse.shape[1]):
            source, scale = coarse[index, channel], scales[member, channel]
            for first in range(0, lengths[member], _TILE):
                size = min(_TILE, lengths[member] - first)
                if stride == 1:
                    _copy(source, first, tile[:size])
                else:
                    intervals = (size - 1) // stride + 1
                    lead = first // stride + 1 - TAPS // 2
                    _copy(source, lead, terms[: intervals + TAPS - 1])
                    _evaluate(terms, weights, intervals, tile)
                old = remainder[member, channel, first:]
                target = mode[rows[member], channel, starts[member] + first :]
                for time in range(size):
                    target[time] = (old[time] - tile[time]) * scale
                    old[time] = tile[time]


@helper
def _copy(source: Array, first: int, target: Floats) -> None:
    """Copy from ``first`` on; past its ends, the source wraps round."""
    start, stop = max(-first, 0), min(source.size - first, target.size)
    inside, copied = source[first + start :], target[start:stop]
    for index in range(copied.size):
        copied[index] = inside[index]
    for index in range(start):
        target[index] = source[source.size + first + index]
    for index in range(stop, target.size):
        target[index] = source[first + index - source.size]


@helper
def _evaluate(terms: Floats, weights: Floats, intervals: int, tile: Floats) -> None:
    """Write the spline. Both ways are the same sum, with the longer loop inside."""
    stride = weights.shape[1]
    if stride >= _LONG_STRIDE:
        for interval in range(intervals):
            near, samples = _taps(terms[interval:]), tile[interval * stride :]
            for step in range(stride):
                value = 0.0
                for tap in range(TAPS):
                    value += weights[tap, step] * near[tap]
                samples[step] = value
    else:
        one_step = tile[_TILE:]  # Neighbours in memory are summed side by side.
        for step in range(stride):
            weight = _taps(weights[:, step])
            for interval in range(intervals):
                value = 0.0
                for tap in range(TAPS):
                    value += weight[tap] * terms[interval + tap]
                one_step[interval] = value
            for interval in range(intervals):
                tile[np.uint64(interval * stride + step)] = one_step[interval]


@helper
def _taps(values: Floats) -> tuple[float, ...]:
    """Return the first `TAPS` values as a tuple, which stays in registers."""
    return (
        values[0],
        values[1],
        values[2],
        values[3],
        values[4],
        values[5],
        values[6],
        values[7],
    )
