"""Bring a band-limited remainder back to the time domain at a reduced rate.

The inverse FFT yields the coefficients of a B-spline on every ``stride``-th sample.
Evaluating that spline costs far less than a full-length transform.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.applying.sifting import Spectrum
from xmvfif._core.jit import kernel
from xmvfif._core.lanes import WIDTH, load, load_some, spread, store_some
from xmvfif._core.preparing.batch import Batch
from xmvfif._core.preparing.edges import MAX_STRIDE
from xmvfif._core.preparing.spans import Spans

# Coarse samples per shortest period: theta needs them, and the spline errs under 1e-5.
_OVERSAMPLING = 5.5
# Coefficients under each sample: a spline of degree 7.
_TAPS = 8
# Samples evaluated at a time, so that they stay in the first-level cache.
_TILE = 1024


class Sampled(NamedTuple):
    """Some records' remainders: samples, or spline coefficients if strided."""

    values: Floats  # (member, channel, size / stride)
    stride: int
    members: Integers  # Which records of the batch these are.


def choose_strides(spectrum: Spectrum) -> Integers:
    """Return the largest power of two in the FFT length that keeps each one's bins."""
    _, limits, size = spectrum
    largest = min(size & -size, MAX_STRIDE, max(size // (2 * _TAPS), 1))
    room = np.clip(size / (_OVERSAMPLING * limits), 1, largest)
    return np.asarray(1 << np.log2(room).astype(np.int64))


def to_time_domain(spectrum: Spectrum, stride: int, members: Integers) -> Sampled:
    """Return the remainders of some records."""
    points, channels = spectrum.size // stride, spectrum.parts.shape[1]
    packed = np.empty((members.size, channels, points // 2 + 1), np.complex128)
    _pack(spectrum, stride, members, packed.view(np.float64))
    values = scipy.fft.irfft(packed, points, norm="forward", overwrite_x=True)
    return Sampled(values, stride, members)


@kernel
def _pack(spectrum: Spectrum, stride: int, rows: Integers, packed: Floats) -> None:
    parts, limits, size = spectrum
    # Not the batch's own limit: where a SIMD loop ends changes how it rounds.
    most = (
        packed.shape[2] // 2
        if stride == 1
        else int(size / (_OVERSAMPLING * stride)) + 1
    )
    gains = np.empty(2 * most)
    for index in range(most):
        gain = 1 / size
        if stride > 1 and index > 0:  # Undo the smoothing that the spline will add.
            angle = np.pi * index * stride / size
            gain *= (angle / np.sin(angle)) ** _TAPS
        gains[2 * index] = gains[2 * index + 1] = gain
    for index in range(rows.size):
        count = 2 * limits[rows[index]]
        for channel in range(parts.shape[1]):
            source, target = parts[rows[index], channel], packed[index, channel]
            for part in range(count):
                target[part] = source[part] * gains[part]
            rest = target[count:]
            for part in range(rest.size):
                rest[part] = 0.0


@cache
def spline_weights(stride: int) -> Floats:
    """Return the weight of each tap (rows) at each step of an interval (columns)."""
    phase = np.arange(stride) / stride
    weights = np.zeros((_TAPS, stride))
    weights[-1] = 1
    place = phase + np.arange(_TAPS)[::-1, None]
    for degree in range(1, _TAPS):  # The recurrence of Cox and de Boor.
        shifted = np.vstack([weights[1:], np.zeros(stride)])
        weights = (place * weights + (degree + 1 - place) * shifted) / degree
    return weights


@cache
def _lane_weights(stride: int) -> Floats:
    """Return (group, tap, lane) weights for the groups of `WIDTH` steps in a cycle.

    Below a stride of `WIDTH` a group spans several intervals, and so has more taps.
    """
    steps = np.arange(max(stride, WIDTH))
    table = np.zeros((_TAPS + steps[-1] // stride, steps.size))
    table[np.arange(_TAPS)[:, None] + steps // stride, steps] = spline_weights(stride)[
        :, steps % stride
    ]
    return np.ascontiguousarray(table.reshape(len(table), -1, WIDTH).swapaxes(0, 1))


def write_mode(new: Sampled, batch: Batch, mode: Array) -> None:
    """Write the old remainder less the new one as a mode, and keep the new one.

    The modes are differences of successive remainders, so they sum to the input
    whatever the spline's error.
    """
    weights = _lane_weights(new.stride)
    _write(new, weights, batch.spans, batch.baseline.scale, batch.remainder, mode)


@kernel
def _write(
    sampled: Sampled,
    weights: Floats,
    spans: Spans,
    scales: Floats,
    remainder: Floats,
    mode: Array,
) -> None:
    (coarse, stride, members), (rows, starts, lengths) = sampled, spans
    (groups, count, _), points = weights.shape, coarse.shape[2]
    halvings, lead = int(math.log2(stride)), _TAPS // 2 - 1
    taps = np.empty(_TILE + _TAPS + WIDTH)
    for index in range(members.size):
        member = members[index]
        for channel in range(coarse.shape[1]):
            source, scale = coarse[index, channel], scales[member, channel]
            old, length = remainder[member, channel], lengths[member]
            target = mode[rows[member], channel, starts[member] :]
            for first in range(0, length, _TILE):
                stop, place = min(first + _TILE, length), (first >> halvings) - lead
                wanted = ((stop - first) >> halvings) + _TAPS + WIDTH if halvings else 0
                for tap in range(wanted):
                    wrapped = place + tap - (points if place + tap >= points else 0)
                    taps[tap] = source[wrapped]
                for time in range(first, stop, WIDTH):
                    new, left = spread(0.0), stop - time
                    if halvings:
                        row = ((time // WIDTH) & (groups - 1)) * count * WIDTH
                        near = np.uint64((time - first) >> halvings)
                        for tap in range(_TAPS):
                            weight = load(weights, row + tap * WIDTH)
                            new = new + weight * taps[near + np.uint64(tap)]
                        for tap in range(_TAPS, count):
                            weight = load(weights, row + tap * WIDTH)
                            new = new + weight * taps[near + np.uint64(tap)]
                    else:
                        new = load_some(source, time, left)
                    lost = load_some(old, time, left) - new
                    store_some(target, time, lost * scale, left)
                    store_some(old, time, new, left)
