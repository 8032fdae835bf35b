"""The variance of records in cells on a logarithmic axis of period.

Cell 0 starts at the Nyquist period. Surveys of records, or of segments, add up.
"""

import math
from functools import lru_cache

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.applying import sifting
from xmvfif._core.jit import kernel
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import cells_per_octave
from xmvfif._core.signal.batch import Batch

# Share of the record faded at each end: curbs leakage, yet hears events near the ends.
_TAPER = 0.25


def cell_periods(options: Options, length: int) -> Floats:
    """Return the period in the middle of each cell, in samples."""
    edges = _edges(cells_per_octave(options.resolution), int(length).bit_length())
    return np.asarray(1 / np.sqrt(edges[:-1] * edges[1:]))


def survey(
    batch: Batch,
    weights: Floats,
    options: Options,
    length: int,
    stride: int = 1,
    room: Array | None = None,
) -> Floats:
    """Return the variance of the weighted channels, as (record, cell).

    The cells are those of a record of ``length`` samples, of which the batch holds
    every ``stride``-th. The ends' extension is left out, so that it can add no line.
    """
    padded, lengths = batch.remainder, batch.spans.lengths.tolist()
    tapers = {each: _taper(each, batch.size, padded.dtype) for each in set(lengths)}
    windows = np.array(
        [tapers[each] for each in (lengths if len(tapers) > 1 else tapers)]
    )
    room = sifting.make_room(padded, 1)[0] if room is None else room
    parts = sifting.transform(padded, room, windows[:, None]).parts
    edges = _edges(cells_per_octave(options.resolution), int(length).bit_length())
    bins = np.minimum(stride * edges, 0.5) * batch.size + 0.5
    energies = np.zeros((batch.records, bins.size - 1))
    power = np.empty(parts.shape[2] // 2)
    _pour(parts, weights, bins, power, energies)
    return energies


@lru_cache(maxsize=16)
def _edges(per_octave: int, octaves: int) -> Floats:
    """Return the frequencies between the cells, from the Nyquist frequency down."""
    return np.asarray(0.5 * np.exp2(-np.arange(per_octave * octaves + 1) / per_octave))


@lru_cache(maxsize=1)  # Records mostly share one length, and it may be a long one.
def _taper(length: int, size: int, dtype: np.dtype[np.floating]) -> Array:
    """Return a Tukey window, scaled so that the power sums to the variance."""
    window, fading = np.zeros(size, dtype), math.ceil(_TAPER * length)
    ramp = np.sin(np.pi / 2 * (np.arange(fading) + 0.5) / fading) ** 2
    window[:length] = math.sqrt(2 / (size * (length - 1.25 * fading)))
    window[:fading] *= ramp
    window[length - fading : length] *= ramp[::-1]
    return window


@kernel
def _pour(
    parts: Array, weights: Floats, edges: Floats, power: Floats, energies: Floats
) -> None:
    """Share out the power of each bin, which spans ``index`` to ``index + 1``."""
    for row in range(weights.shape[0]):
        for index in range(power.size):
            power[index] = 0.0
        for channel in range(weights.shape[1]):
            bins, weight = (
                parts[row, channel],
                weights[row, channel] * weights[row, channel],
            )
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
