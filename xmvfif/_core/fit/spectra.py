"""The binned periodogram: a record's variance in bins of log period.

    P[j] = sum over channels c, and frequencies f in bin j, of  w_c^2 P_c(f)

Here P_c is a channel's `periodogram`, and w_c its weight. The bins sum to the variance.
The *log period* of a period of T samples is ``log2(T / 2)``: the number of octaves
above the Nyquist period. Bin j starts at the log period ``j / per_octave``.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import kernel
from xmvfif._core.signal.periodogram import periodogram, tukey

# Share of the record faded at each end: less leaks into weak peaks, more hides events.
TAPER = 0.35
# The same for strengths and tests, which would lose power and miss events at the ends.
FLAT_TAPER = 0.1


@lru_cache(maxsize=64)
def bin_edges(per_octave: int, length: int) -> Floats:
    """Return the edges of a record's bins in cycles a sample, from 0.5 down."""
    steps = np.arange(per_octave * max(int(length).bit_length() - 1, 1) + 1)
    return np.asarray(0.5 * np.exp2(-steps / per_octave))


def binned_periodogram(
    records: Array, weights: Floats, edges: Floats, fade: float = TAPER
) -> tuple[Floats, Floats]:
    """Return `to_bins` of (..., channel, time) data with (..., channel) weights.

    The records should have no mean or slope.
    """
    length = records.shape[-1]
    size = scipy.fft.next_fast_len(length, real=True)
    power = periodogram(records, tukey(length, fade), size, weights)
    return to_bins(power, size, edges)


def to_bins(power: Array, size: int, edges: Floats) -> tuple[Floats, Floats]:
    """Sum (..., frequency) periodograms from an FFT of ``size`` between falling edges.

    Also return what each bin would hold if all of it were like its tallest frequency.
    """
    rows = np.ascontiguousarray(power, np.float64).reshape(-1, power.shape[-1])
    places = np.minimum(edges, 0.5) * size + 0.5
    sums, tallest = _sum_bins(rows, np.array([places[1:], places[:-1]]))
    shape = (*power.shape[:-1], edges.size - 1)
    return sums.reshape(shape), tallest.reshape(shape)


def sum_bins(values: Floats, limits: Floats) -> Floats:
    """Sum (row, bin) values between (2, sum) limits, which may fall inside bins."""
    return _sum_bins(np.ascontiguousarray(values), np.ascontiguousarray(limits))[0]


@kernel
def _sum_bins(values: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """Return sums, and widths times greatest values; value k covers k to k + 1."""
    rows, size = values.shape
    sums, tallest = np.empty((rows, limits.shape[1])), np.empty((rows, limits.shape[1]))
    for index in range(limits.shape[1]):
        low, high = limits[0, index], limits[1, index]
        first, last = np.uint64(low), np.uint64(min(int(high), size - 1))
        first_share = int(low) + 1 - low if first < last else 0.0
        last_share = high - max(low, float(last))
        for row in range(rows):
            total = values[row, first] * first_share + values[row, last] * last_share
            for inner in range(first + np.uint64(1), last):
                total += values[row, inner]
            top = 0.0
            for inner in range(np.uint64(low + 0.5), np.uint64(high + 0.5)):
                top = max(top, values[row, inner])
            sums[row, index], tallest[row, index] = total, top * (high - low)
    return sums, tallest
