"""Find the lines of a survey: what stands clear of its smooth background.

A *place* counts the survey's cells, and so is a logarithm of the period.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.options.resolution import DEFAULT_RESOLUTION, cells_per_octave

# The density is averaged this many cycles per record to each side: its resolution.
_SMOOTHING = 0.75
# The background is read off the lowest of averages this many octaves to each side.
_REACHES = (1 / 24, 1 / 12, 1 / 6)
# Those reach this many cycles at least, or one chance dip would pull it far down.
_LEAST_REACH = 1.25
# An average counts this many standard errors higher, so chance dips are no background.
_DOUBT = 1.0
# The background's logarithm bends down by at most this x octaves^2; a chirp's by more.
_BEND = 0.5
# A peak's feet are where the density falls to this many times the background,
_LEVEL = 1.5
# or to this share of the peak: what lies beyond is negligible.
_DEPTH = 1e-7
# Ripples on one modulated mode are shallower than this; deeper valleys part two peaks.
_PARTING = 10.0
# A line stands this many times above the background,
_PROMINENCE = 3.5
# and this many standard errors more, which noise seldom does.
_SIGNIFICANCE = 1.5
# With fewer cycles in the record, a peak cannot be told from a curved trend.
_FEWEST_CYCLES = 2.5
# A peak's centre is that of its part above this share of its top.
_CROWN = 0.25
# Peaks part from this power of the resolution on, as their centres are uncertain.
_TOLERANCE = 0.87
# A peak with under this share of a line's energy does not widen that line.
_SLIGHT = 1e-3
# The taper's side lobes stay under this x (distance in cycles per record) ** -6.
_SIDE_LOBE = 10.0

# The place of lines that do not exist; finite, so that differences are too.
NOWHERE = 1e9


class Lines(NamedTuple):
    """Places as (record, line), fastest first; a line may be a group of close peaks."""

    fast_foot: Floats
    first_peak: Floats
    main_peak: Floats
    last_peak: Floats
    slow_foot: Floats


def find_lines(
    before: Floats, lengths: Integers, resolution: float | None, most: Integers
) -> Lines:
    """Return the ``most`` strongest lines, from the variance before each place."""
    per_octave = cells_per_octave(resolution)
    apart = _TOLERANCE * per_octave * math.log2(resolution or DEFAULT_RESOLUTION)
    frequencies = 0.5 * np.exp2(-np.arange(before.shape[1]) / per_octave)
    lines = np.full((len(lengths), most.max() + 1, 5), NOWHERE)
    work, peaks = np.empty((4, frequencies.size)), np.empty((frequencies.size, 6))
    _find(before, frequencies, lengths, per_octave, apart, most, work, peaks, lines)
    lines.sort(axis=1)  # Lines do not overlap, so all five places sort alike.
    return Lines(*lines.transpose(2, 0, 1))


@kernel
def _find(
    before: Floats,
    frequencies: Floats,
    lengths: Integers,
    per_octave: int,
    apart: float,
    most: Integers,
    work: Floats,
    peaks: Floats,
    lines: Floats,
) -> None:
    for row in range(lengths.size):
        length = lengths[row]
        end = int(per_octave * math.log2(length / 2))
        if before[row, end] > 0:
            _average(before[row], frequencies, length, per_octave, end, work)
            _lay_background(work[2], work[3], per_octave, end)
            slowest = end - per_octave * math.log2(_FEWEST_CYCLES)
            count = _find_peaks(before[row], work, end, slowest, peaks)
            for peak in range(count):
                peaks[peak, 5] = length * frequencies[int(peaks[peak, 1])]
            _group(peaks, count, apart, most[row], lines[row])


@helper
def _mean(
    before: Floats, frequencies: Floats, length: int, end: int, place: int, reach: int
) -> tuple[float, float]:
    """Return the mean density around a place, and its relative error in noise."""
    first, last = max(place - reach, 0), min(place + reach, end)
    cycles = length * (frequencies[first] - frequencies[last])
    # The floors hide the rounding of the difference, and keep logarithms finite.
    energy = before[last] * (1 + 1e-14) - before[first] + 1e-30 * before[end]
    return energy / cycles, 1 / math.sqrt(cycles)


@helper
def _average(
    before: Floats,
    frequencies: Floats,
    length: int,
    per_octave: int,
    end: int,
    work: Floats,
) -> None:
    """Write the density, what it surely exceeds, and the background's ceiling."""
    for place in range(end + 1):
        cycles_per_cell = length * frequencies[place] * math.log(2.0) / per_octave
        finest = max(int(_SMOOTHING / cycles_per_cell + 0.5), 1)
        density, error = _mean(before, frequencies, length, end, place, finest)
        work[0, place] = density
        work[1, place] = density * math.exp(-_SIGNIFICANCE * error)
        ceiling = math.inf
        for octaves in _REACHES:
            reach = max(
                int(octaves * per_octave + 0.5),
                int(_LEAST_REACH / cycles_per_cell + 0.5),
            )
            density, error = _mean(before, frequencies, length, end, place, reach)
            ceiling = min(ceiling, density * (1 + _DOUBT * error / 2) ** 2)
        work[2, place] = ceiling


@helper
def _lay_background(values: Floats, corners: Floats, per_octave: int, end: int) -> None:
    """Lower a ceiling to the highest curve beneath it that bends down only gently.

    With a parabola added to the logarithms, that is their lower convex hull.
    """
    bend, count = _BEND / (per_octave * per_octave), 0
    for place in range(end + 1):
        values[place] = height = math.log(values[place]) + bend * place * place
        while count > 1:
            left, right = int(corners[count - 2]), int(corners[count - 1])
            rise = (values[right] - values[left]) * (place - left)
            if rise < (height - values[left]) * (right - left):
                break
            count -= 1
        corners[count] = place
        count += 1
    for corner in range(count - 1):
        left, right = int(corners[corner]), int(corners[corner + 1])
        slope = (values[right] - values[left]) / (right - left)
        for place in range(left + 1, right):
            values[place] = values[left] + slope * (place - left)
    for place in range(end + 1):
        values[place] = math.exp(values[place] - bend * place * place)


@helper
def _find_peaks(
    before: Floats, work: Floats, end: int, slowest: float, peaks: Floats
) -> int:
    """Write each clear peak's fast foot, centre, slow foot and energy; count them."""
    density, surely, background = work[0], work[1], work[2]
    count = place = 0
    while place < end:
        fast, top, valley = max(place - 1, 0), place, place
        while place < end and density[place] > _LEVEL * background[place]:
            if min(density[place], density[top]) > _PARTING * density[valley]:
                place = valley
                break
            if density[place] > density[top]:
                top = valley = place
            if density[place] < density[valley]:
                valley = place
            place += 1
        slow, place, level = place, place + 1, background[place]
        start, fast = fast, top
        while fast > start and density[fast - 1] >= _DEPTH * density[top]:
            if density[fast] < min(density[fast - 1], level):
                break  # A low-pass filter's shoulder is no part of a peak upon it.
            fast -= 1
        while density[slow] < _DEPTH * density[top]:
            slow -= 1
        is_clear, weight, moment = False, 0.0, 0.0
        for inner in range(fast, slow):
            is_clear |= surely[inner] > _PROMINENCE * background[inner]
            crown = max(density[inner] - _CROWN * density[top], 0.0)
            weight, moment = weight + crown, moment + crown * inner
        is_clear &= density[top] > _PROMINENCE * level
        if is_clear and fast <= top < min(slow, slowest):
            # Rounded, so that a slight change in the data seldom moves a cut at all.
            peaks[count, 1] = math.floor(2 * moment / weight + 0.501) / 2
            peaks[count, 0], peaks[count, 2] = fast, slow
            peaks[count, 3] = peaks[count, 4] = before[slow] - before[fast]
            count += 1
    return count


@helper
def _group(peaks: Floats, count: int, apart: float, most: int, lines: Floats) -> None:
    """Make lines of the strongest peaks that lie apart; others join the nearest."""
    found = 0
    while found < most:
        strongest, energy = -1, 0.0
        for peak in range(count):
            if peaks[peak, 4] > energy:
                strongest, energy = peak, peaks[peak, 4]
        if strongest < 0:
            break
        centre = peaks[strongest, 1]
        for field in range(5):
            lines[found, field] = centre
        for peak in range(count):
            is_near = abs(peaks[peak, 1] - centre) < apart
            squared = max(abs(peaks[peak, 5] - peaks[strongest, 5]), 3.0) ** 2
            slight = max(_SLIGHT * is_near, _SIDE_LOBE / (squared * squared * squared))
            if 0 < peaks[peak, 4] < slight * energy:
                peaks[peak, 3] = peaks[peak, 4] = 0.0
            if is_near:
                peaks[peak, 4] = 0.0
        found += 1
    for peak in range(count):
        centre, nearest, distance = peaks[peak, 1], -1, apart
        for line in range(found):
            if abs(lines[line, 2] - centre) < distance:
                nearest, distance = line, abs(lines[line, 2] - centre)
        if nearest >= 0 and peaks[peak, 3] > 0:
            lines[nearest, 0] = min(lines[nearest, 0], peaks[peak, 0])
            lines[nearest, 1] = min(lines[nearest, 1], centre)
            lines[nearest, 3] = max(lines[nearest, 3], centre)
            lines[nearest, 4] = max(lines[nearest, 4], peaks[peak, 2])
