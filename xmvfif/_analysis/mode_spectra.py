"""The tapered periodogram of a mode, at the resolution of its whole span.

    P(f) = |sum over t of h(t) x(t) exp(-2 pi i f t)|^2

x is the mode less its mean, with gaps bridged, and h a Tukey taper, which rises as a
squared sine at each end of the span (Harris, 1978).
"""

import math

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.fit.spectra import bin_edges, sum_bins
from xmvfif._core.jit import kernel

# The record's model is fitted in bins this narrow, as for the choice of bands.
MODEL_BINS_PER_OCTAVE = 24
# Share of a whole record that is faded at each end: stops leakage, yet hides little.
FADE = 0.1
# A decimated mode keeps this many samples in its shortest typical period,
_SAMPLES_PER_PERIOD = 6
# and this many in all, so that its taper keeps its shape.
_FEWEST = 32
# Decimating further saves nothing.
_MAX_STRIDE = 64


def periodogram(tapered: Array) -> Array:
    """Return the one-sided periodogram of tapered rows."""
    power: Array = abs(scipy.fft.rfft(tapered))
    power *= power
    # The bins at zero and at the Nyquist frequency have no mirror image.
    power[:, 0] /= 2
    power[:, (tapered.shape[1] + 1) // 2 :] /= 2
    return power


def frequency_edges(frequencies: Floats) -> Floats:
    """Return the edges of the cells that rising frequencies stand for."""
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    return np.concatenate([frequencies[:1], middles, frequencies[-1:]])


def to_model_bins(power: Floats, frequencies: Floats, length: int) -> Floats:
    """Sum (..., frequency) periodograms in the bins of the record's model."""
    cells = frequency_edges(frequencies)
    edges = bin_edges(MODEL_BINS_PER_OCTAVE, length)
    limits = np.interp([edges[1:], edges[:-1]], cells, np.arange(cells.size))
    binned = sum_bins(power.reshape(-1, frequencies.size), limits)
    return binned.reshape(*power.shape[:-1], -1)


def padded_size(length: int) -> int:
    """Return the FFT length of `mode_spectra`: twice the record's, to sample peaks."""
    unit = 2 * min(_MAX_STRIDE, 1 << (length // (2 * _FEWEST)).bit_length())
    return unit * scipy.fft.next_fast_len(-(-2 * length // unit), real=True)


def mode_spectra(filled: Floats, variances: Floats, sums: Flags, size: int) -> Array:
    """Return the share of each row's variance in the bins of an FFT of ``size``.

    Rows are NaN only at their ends. Each end fades over one period: an abrupt end would
    shift the peak of a slow mode by several percent. Single precision is ample, and a
    slow mode is decimated; each halves the time. Rows that are ``sums`` of modes are
    taken at the full rate, less their slope, and fade over `FADE` of their span.
    """
    strides = np.zeros(len(filled), np.int64)
    tapered = np.empty((len(filled), size), np.float32)
    filled = np.require(filled, np.float64, ["C", "A", "W"])
    _taper(
        filled, variances, np.array(sums), np.empty(filled.shape[1]), strides, tapered
    )
    spectra = np.zeros((len(filled), size // 2 + 1), np.float32)
    for stride in set(strides.tolist()) - {0}:
        rows = np.flatnonzero(strides == stride)
        power = periodogram(tapered[rows, : size // stride])
        spectra[rows, : power.shape[1]] = power
    return spectra


@kernel
def _taper(
    series: Floats,
    variances: Floats,
    sums: Flags,
    taper: Floats,
    strides: Integers,
    tapered: Array,
) -> None:
    """Choose each row's stride, and write it decimated, centred, scaled and tapered."""
    for row in range(len(series)):
        if not variances[row] > 0:
            continue
        start, stop = 0, series.shape[1]
        while np.isnan(series[row, start]):
            start += 1
        while np.isnan(series[row, stop - 1]):
            stop -= 1
        values, first, second = series[row, start:stop], 0.0, 0.0
        for time in range(values.size - 2):
            change = values[time + 1] - values[time]
            first += change**2
            second += (values[time + 2] - values[time + 1] - change) ** 2
        # The n-th difference of a sine of period T has the gain (2 sin(pi / T))^n.
        # Of several sines, the second difference stresses the fastest.
        energy = variances[row] * max(values.size - 2, 1)
        period = math.pi / math.asin(min(math.sqrt(first / energy) / 2, 1.0))
        shortest = 2 * math.pi / math.sqrt(math.sqrt(second / energy))
        most = min(shortest / _SAMPLES_PER_PERIOD, values.size / _FEWEST, _MAX_STRIDE)
        stride = 1
        while 2 * stride <= most and not sums[row]:
            stride *= 2
        count, target = (values.size - 1) // stride + 1, tapered[row]
        fade = FADE * count if sums[row] else min(count / 2, period / stride)
        for time in range(count):
            taper[time] = 1.0
        for time in range(int(fade + 0.5)):
            share = math.sin(math.pi / 2 * (time + 0.5) / fade) ** 2
            taper[time] = taper[count - 1 - time] = share
        total = weight = squares = moment = spread = 0.0
        for time in range(count):
            value, since = values[np.uint64(time * stride)], time - (count - 1) / 2
            total, moment = total + taper[time] * value, moment + since * value
            weight, squares = weight + taper[time], squares + taper[time] ** 2
            spread += since**2
        size, slope = target.size // stride, moment / spread if sums[row] else 0.0
        offset = total / weight - slope * (count - 1) / 2
        scale = math.sqrt(2 / (size * squares)) / math.sqrt(variances[row])
        for time in range(size):
            target[time] = 0.0
        for time in range(count):
            deviation = values[np.uint64(time * stride)] - offset - slope * time
            target[time] = deviation * taper[time] * scale
        strides[row] = stride
