"""The binned periodogram: a record's variance in bins of log period.

    P[j] = sum over channels c, and frequencies f in bin j, of  w_c^2 |DFT(h x_c)(f)|^2

Here x_c is a channel, w_c its weight, and h a Tukey taper, scaled so that the bins sum
to the variance (Percival and Walden, 1993, Spectral Analysis for Physical Applications,
chapter 6). The *log period* of a period of T samples is ``log2(T / 2)``: the number of
octaves above the Nyquist period. Bin j starts at the log period ``j / per_octave``.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.fftpack

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import helper, kernel

# Share of the record faded at each end: less leaks into weak peaks, more hides events.
TAPER = 0.35


@lru_cache(maxsize=64)
def bin_edges(per_octave: int, length: int) -> Floats:
    """Return the edges of a record's bins in cycles a sample, from 0.5 down."""
    steps = np.arange(per_octave * max(int(length).bit_length() - 1, 1) + 1)
    return np.asarray(0.5 * np.exp2(-steps / per_octave))


def binned_periodogram(
    records: Array, weights: Floats, edges: Floats, workspace: Array | None = None
) -> tuple[Floats, Floats]:
    """Return the variance of (record, ..., channel, time) data as (record, ..., bin).

    Also return what each bin would hold if all of it were like its tallest frequency.
    ``weights`` is (record, channel), and ``edges`` are falling frequencies. The records
    should have no mean or slope. A flat ``workspace`` is used if it is large enough.
    """
    length = records.shape[-1]
    size = scipy.fft.next_fast_len(length, real=True)
    shape = (*records.shape[:-1], size)
    if workspace is None or workspace.size < math.prod(shape):
        workspace = np.empty(math.prod(shape), records.dtype)
    tapered = workspace[: math.prod(shape)].reshape(shape)
    np.multiply(records, _taper(length, size, records.dtype), tapered[..., :length])
    tapered[..., length:] = 0
    packed = scipy.fftpack.rfft(tapered, overwrite_x=True).reshape(-1, *shape[-2:])
    binned = np.empty((2, len(packed), edges.size - 1))
    places = np.minimum(edges, 0.5) * size + 0.5
    _bin(packed, weights**2, places, np.empty(size + 2), binned)
    variance, tallest = binned.reshape(2, *shape[:-2], -1)
    return variance, tallest


@lru_cache(maxsize=2)  # Records mostly share one length, and it may be a long one.
def _taper(length: int, size: int, dtype: np.dtype[np.floating]) -> Array:
    fading = math.ceil(TAPER * length)
    ramp = np.sin(np.pi / 2 * (np.arange(fading) + 0.5) / fading) ** 2
    taper = np.ones(length)
    taper[:fading], taper[length - fading :] = ramp, ramp[::-1]
    return np.asarray(taper * math.sqrt(2 / (size * (taper**2).sum())), dtype)


@helper
def _sum_between(values: Floats, low: float, high: float) -> float:
    """Sum values of which the k-th is spread evenly from k to k + 1."""
    first, last = np.uint64(low), np.uint64(min(int(high), values.size - 1))
    total = values[last] * (high - max(low, float(last)))
    if first < last:
        total += values[first] * (int(low) + 1 - low)
        for index in range(first + np.uint64(1), last):
            total += values[index]
    return float(total)


@kernel
def _bin(
    packed: Array, squares: Floats, edges: Floats, power: Floats, binned: Floats
) -> None:
    """Bin transforms that FFTPACK has packed as re[0], re[1], im[1], re[2], ..."""
    rows, channels, size = packed.shape
    for row in range(rows):
        for part in range(size + 2):
            power[part] = 0.0
        for channel in range(channels):
            square = squares[row * len(squares) // rows, channel]
            for part in range(size):
                power[part + 1] += square * packed[row, channel, part] ** 2
        for frequency in range(size // 2 + 1):
            power[frequency] = power[2 * frequency] + power[2 * frequency + 1]
        for index in range(edges.size - 1):
            low, high, top = edges[index + 1], edges[index], 0.0
            for frequency in range(np.uint64(low + 0.5), np.uint64(high + 0.5)):
                top = max(top, power[frequency])
            binned[0, row, index] = _sum_between(power, low, high)
            binned[1, row, index] = top * (high - low)


def sum_bins(values: Floats, limits: Floats) -> Floats:
    """Sum (row, bin) values between (2, sum) limits, which may fall inside bins."""
    sums = np.empty((len(values), limits.shape[1]))
    _sum_bins(np.ascontiguousarray(values), np.ascontiguousarray(limits), sums)
    return sums


@kernel
def _sum_bins(values: Floats, limits: Floats, sums: Floats) -> None:
    for index in range(sums.shape[1]):
        low, high = limits[0, index], limits[1, index]
        for row in range(len(values)):
            sums[row, index] = _sum_between(values[row], low, high)
