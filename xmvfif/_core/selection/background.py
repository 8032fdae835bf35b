"""Estimate a survey's spectral density, and the smooth background beneath it.

A *place* counts the survey's cells, and so is a logarithm of the period. *Cycles*
count a frequency per record, the unit in which spectra are blurred and noisy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import kernel

# The density is averaged this many cycles to each side, which is its resolution.
_SMOOTHING = 0.75
# The background is read off the lowest of averages this many octaves to each side,
_REACHES = (1 / 24, 1 / 12, 1 / 6)
# and at least this many cycles, or one chance dip would pull it far down.
_LEAST_REACH = 1.25
# Its logarithm bends down by at most this x octaves^2; that of a chirp bends more.
_BEND = 0.5


class Estimate(NamedTuple):
    """A spectrum at each place, from the Nyquist frequency to one cycle."""

    cycles: Floats
    errors: Floats  # The relative standard error of the density of noise.
    density: Floats  # (record, place)
    background: Floats  # (record, place)


def estimate(before: Floats, length: int, per_octave: int) -> Estimate:
    """Estimate the spectra of records, given the variance before each place."""
    cycles, errors, ends, factors, parabola = _averages(length, per_octave)
    density, heights = np.empty((2, len(before), cycles.size))
    _average(before, ends, factors, density, heights)
    # With a parabola added, the highest gentle curve below is the lower convex hull.
    np.log(heights, out=heights)
    heights += parabola
    _lower_to_hull(heights, np.empty(cycles.size, np.int64))
    heights -= parabola
    return Estimate(cycles, errors, density, np.exp(heights, out=heights))


@lru_cache(maxsize=16)
def _averages(
    length: int, per_octave: int
) -> tuple[Floats, Floats, Array, Floats, Floats]:
    """Lay out the averages at each place: the density's, then the background's."""
    places = np.arange(int(per_octave * math.log2(length / 2)) + 1)
    octaves = places / per_octave
    cycles = length / 2 * np.exp2(-octaves)
    cells_per_cycle = per_octave / (math.log(2) * cycles)
    reaches = [np.maximum(_SMOOTHING * cells_per_cycle, 1)] + [
        np.maximum(_LEAST_REACH * cells_per_cycle, reach * per_octave)
        for reach in _REACHES
    ]
    cells = np.rint(reaches).astype(np.int64)
    ends = np.clip([places - cells, places + cells], 0, places[-1])
    factors = 1 / (cycles[ends[0]] - cycles[ends[1]])
    errors = np.sqrt(factors)
    factors[1:] *= (1 + errors[1:] / 2) ** 2  # Few cycles may average low by chance.
    return cycles, errors[0], ends.astype(np.uint64), factors, _BEND * octaves**2


@kernel
def _average(
    before: Floats, ends: Array, factors: Floats, density: Floats, lowest: Floats
) -> None:
    """Write the first average at each place, and the lowest of the others."""
    for row in range(len(before)):
        # The floors hide the rounding of the differences, and keep logarithms finite.
        floor = 1e-30 * before[row, -1]
        for place in range(density.shape[1]):
            least = np.inf
            for reach in range(len(_REACHES) + 1):
                upper = before[row, ends[1, reach, place]]
                mean = upper - before[row, ends[0, reach, place]]
                mean = (max(mean, 0.0) + 1e-14 * upper + floor) * factors[reach, place]
                if reach:
                    least = min(least, mean)
                else:
                    density[row, place] = mean
            lowest[row, place] = least


@kernel
def _lower_to_hull(heights: Floats, corners: Integers) -> None:
    for row in range(heights.shape[0]):
        values, last = heights[row], 0
        corners[0] = 0
        for place in range(1, values.size):
            while last:
                left, right = corners[last - 1], corners[last]
                rise = (values[right] - values[left]) * (place - left)
                if rise < (values[place] - values[left]) * (right - left):
                    break
                last -= 1
            last += 1
            corners[last] = place
        for corner in range(last):
            left, right = corners[corner], corners[corner + 1]
            slope = (values[right] - values[left]) / (right - left)
            for place in range(left + 1, right):
                values[place] = values[place - 1] + slope
