"""The variance of records in cells on a logarithmic axis of period.

Cell 0 starts at the Nyquist period. Surveys of records, or of segments, add up.
"""

import math

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import kernel
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import cells_per_octave
from xmvfif._core.preparing.batch import Batch

# Share of the record faded at each end: curbs leakage, yet hears events near the ends.
_TAPER = 0.25


def cell_edges(options: Options, length: int) -> Floats:
    """Return the periods between the cells, in samples, from 2 to beyond ``length``."""
    per_octave = cells_per_octave(options.resolution)
    places = np.arange(per_octave * int(length).bit_length() + 1)
    return np.asarray(2 * np.exp2(places / per_octave))


def cell_periods(options: Options, length: int) -> Floats:
    """Return the period in the middle of each cell, in samples."""
    edges = cell_edges(options, length)
    return np.asarray(np.sqrt(edges[:-1] * edges[1:]))


def survey(
    batch: Batch, weights: Floats, options: Options, length: int, stride: int = 1
) -> Floats:
    """Return the variance of the weighted channels, as (record, cell).

    The cells are those of a record of ``length`` samples, of which the batch holds
    every ``stride``-th. The ends' extension is left out, so that it can add no line.
    """
    spectrum = scipy.fft.rfft(_taper(batch.remainder, batch.spans.lengths))
    bins = np.minimum(stride / cell_edges(options, length), 0.5) * batch.size
    energies = np.zeros((batch.records, bins.size - 1))
    power = np.empty(spectrum.shape[2])
    _pour(spectrum.view(np.float64), weights**2, bins + 0.5, power, energies)
    return energies


def _taper(padded: Floats, lengths: Integers) -> Floats:
    """Apply a Tukey window, scaled so that the power sums to the variance."""
    size, (distinct, which) = padded.shape[2], np.unique(lengths, return_inverse=True)
    windows = np.zeros((distinct.size, 1, size))
    for window, length in zip(windows[:, 0], distinct.tolist(), strict=True):
        fading = math.ceil(_TAPER * length)
        ramp = np.sin(np.pi / 2 * (np.arange(fading) + 0.5) / fading) ** 2
        window[:length] = math.sqrt(2 / (size * (length - 1.25 * fading)))
        window[:fading] *= ramp
        window[length - fading : length] *= ramp[::-1]
    return padded * (windows if distinct.size == 1 else windows[which])


@kernel
def _pour(
    parts: Floats, weights: Floats, edges: Floats, power: Floats, energies: Floats
) -> None:
    """Share out the power of each bin, which spans ``index`` to ``index + 1``."""
    for row in range(weights.shape[0]):
        for index in range(power.size):
            power[index] = 0.0
        for channel in range(weights.shape[1]):
            bins, weight = parts[row, channel], weights[row, channel]
            for index in range(power.size):
                real, imaginary = bins[2 * index], bins[2 * index + 1]
                power[index] += weight * (real * real + imaginary * imaginary)
        for cell in range(energies.shape[1]):
            lowest, highest = edges[cell + 1], edges[cell]
            first, last = int(lowest), min(int(highest), power.size - 1)
            total = power[last] * (highest - max(lowest, float(last)))
            if first < last:
                total += power[first] * (first + 1 - lowest)
                for index in range(np.uint64(first + 1), np.uint64(last)):
                    total += power[index]
            energies[row, cell] = total
