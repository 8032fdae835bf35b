"""Bring a band-limited remainder back to the time domain at a reduced rate.

The inverse FFT yields the coefficients of a B-spline on every ``stride``-th sample.
Evaluating that spline costs far less than a full-length transform:

    x(t) = sum over j of c[j] B(t / stride - j),    DFT(c) = DFT(x) / sinc(f stride)^8

where B is the B-spline of degree 7, and f is in cycles a sample (Unser, 1999, IEEE
Signal Process. Mag. 16(6), 22-38).
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fftpack

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply.inner_loop import Spectrum
from xmvfif._core.jit import kernel
from xmvfif._core.jit.lanes import (
    WIDTH,
    load,
    load_some,
    magnitude,
    spread,
    store,
    store_some,
    where_less,
)
from xmvfif._core.prepare.batch import Batch
from xmvfif._core.prepare.centring import Spans
from xmvfif._core.prepare.extension import MAX_STRIDE

# Coarse samples per shortest period: theta needs them, and the spline errs under 1e-5.
_OVERSAMPLING = 5.5
# Coefficients under each sample: a spline of degree 7.
_TAPS = 8
# Samples evaluated at a time, so that they stay in the first-level cache.
_TILE = 1024


class Sampled(NamedTuple):
    """Some records' remainders: samples, or spline coefficients if strided."""

    values: Array  # (member, channel, size / stride)
    stride: int
    members: Integers  # Which records of the batch these are.


def choose_strides(spectrum: Spectrum) -> Integers:
    """Return the largest power of two in the FFT length that keeps each one's bins."""
    return 1 << _stride_limits(spectrum.size).searchsorted(-spectrum.limits, "right")


@lru_cache
def _stride_limits(size: int) -> Floats:
    """Return, negated so that they rise, the most bins that strides 2, 4, ... keep."""
    largest = min(size & -size, MAX_STRIDE, max(size // (2 * _TAPS), 1))
    return -size / (_OVERSAMPLING * 2 ** np.arange(1, largest.bit_length()))


def to_time_domain(
    spectrum: Spectrum, stride: int, members: Integers, workspace: Array
) -> Sampled:
    """Return the remainders of some records, at the start of the flat ``workspace``."""
    shape = members.size, spectrum.parts.shape[1], spectrum.size // stride
    packed = workspace[: math.prod(shape)].reshape(shape)
    _pack(spectrum, stride, members, np.empty(shape[2] + 2 + WIDTH), packed)
    return Sampled(scipy.fftpack.irfft(packed, overwrite_x=True), stride, members)


@kernel
def _pack(
    spectrum: Spectrum, stride: int, rows: Integers, gains: Floats, packed: Array
) -> None:
    """Copy the bins in FFTPACK's order, which has no imaginary part for the first."""
    parts, limits, size = spectrum
    most = 0
    for row in rows:
        most = max(most, limits[row])
    for index in range(most):
        gain = 1 / stride
        if stride > 1 and index > 0:  # Undo the smoothing that the spline will add.
            angle = np.pi * index * stride / size
            gain *= (angle / math.sin(angle)) ** _TAPS
        gains[2 * index] = gains[2 * index + 1] = gain
    for index in range(rows.size):
        count = 2 * limits[rows[index]] - 1
        for channel in range(parts.shape[1]):
            source, target = parts[rows[index], channel], packed[index, channel]
            for part in range(0, target.size, WIDTH):
                bins = spread(0.0)
                if part < count:
                    bins = load_some(source, part + 1, count - part)
                    bins = bins * load(gains, part + 1)
                    bins = where_less(magnitude(bins), spread(np.inf), bins)
                store_some(target, part, bins, target.size - part)
            target[0] = source[0] * gains[0]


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
    spline = _lane_weights(new.stride), np.empty(_TILE + _TAPS + 2 * WIDTH)
    _write(new, spline, batch.spans, batch.baseline.scale, batch.remainder, mode)


@kernel
def _write(
    sampled: Sampled,
    spline: tuple[Floats, Floats],
    spans: Spans,
    scales: Floats,
    remainder: Floats,
    mode: Array,
) -> None:
    (coarse, stride, members), (rows, starts, lengths) = sampled, spans
    weights, taps = spline
    (groups, count, _), points = weights.shape, coarse.shape[2]
    halvings, lead = int(math.log2(stride)), _TAPS // 2 - 1
    for index in range(members.size):
        member = members[index]
        for channel in range(coarse.shape[1]):
            source, scale = coarse[index, channel], scales[member, channel]
            old, length = remainder[member, channel], lengths[member]
            target = mode[rows[member], channel, starts[member] :]
            for first in range(0, length, _TILE):
                stop, place = min(first + _TILE, length), (first >> halvings) - lead
                wanted = (
                    ((stop - first) >> halvings) + _TAPS + WIDTH // 2 if halvings else 0
                )
                for tap in range(0, wanted, WIDTH):
                    if 0 <= place + tap <= points - WIDTH:
                        store(taps, tap, load(source, place + tap))
                    else:  # The record wraps round.
                        for each in range(tap, tap + WIDTH):
                            wrapped = place + each
                            taps[each] = source[wrapped - points * (wrapped >= points)]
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
