"""Find the lines of a survey: what stands clear of its smooth background.

Places and cycles are those of `background`.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.options.resolution import DEFAULT_RESOLUTION, cells_per_octave
from xmvfif._core.selection.background import estimate

# A line stands this many times above the background,
_PROMINENCE = 4.0
# and this many standard errors more, which noise seldom does.
_SIGNIFICANCE = 1.5
# With fewer cycles, a peak cannot be told from a curved trend.
_FEWEST_CYCLES = 2.5
# A peak's feet are where the density falls to this many times the background,
_LEVEL = 1.5
# or to this share of its top: what lies beyond is negligible.
_DEPTH = 1e-7
# Ripples on one modulated mode are shallower than this; deeper valleys part two peaks.
_PARTING = 10.0
# A peak's centre and width are those of its part above this share of its top.
_CROWN = 0.25
# The feet move out by this share of the width, for what the survey's taper hid;
_FAST_MARGIN = 0.25
# further on the slow side, where an octave holds less noise,
_SLOW_MARGIN = 0.4
# but there only for the width beyond that of a steady tone, in cycles.
_BLUR = 1.5
# Few cycles overrate the background, so a slow flank may fall for this many more.
_SLOW_CYCLES = 1.0
# Peaks part from this power of the resolution on, as their centres are uncertain.
_TOLERANCE = 0.87
# A peak with under this share of a line's energy only moves that line's feet.
_SLIGHT = 1e-3
# The taper's side lobes stay under this x (distance in cycles) ** -6.
_SIDE_LOBE = 10.0
# Nearer than this many cycles, that bound is taken as level.
_MAIN_LOBE = 3.0

# The place of lines that do not exist; finite, so that differences are too.
NOWHERE = 1e9
# The columns of a peak, and the roles that it may take.
_FAST, _CENTRE, _SLOW, _ENERGY, _CYCLES, _ROLE = range(6)
_FREE, _LEADS, _JOINS, _SKIRTS, _IGNORED = range(5)


class Lines(NamedTuple):
    """Groups of close peaks, as (record, line): fastest first, then `NOWHERE`."""

    fast_foot: Floats
    first_peak: Floats
    main_peak: Floats
    last_peak: Floats
    slow_foot: Floats
    energy: Floats


def find_lines(
    before: Floats, lengths: Integers, resolution: float | None, most: Integers
) -> Lines:
    """Return each record's ``most`` strongest lines, given the variance by places."""
    per_octave = cells_per_octave(resolution)
    apart = _TOLERANCE * per_octave * math.log2(resolution or DEFAULT_RESOLUTION)
    lines = np.full((len(lengths), most.max() + 1, len(Lines._fields)), NOWHERE)
    for length in set(lengths.tolist()):
        rows = np.flatnonzero((lengths == length) & (before[:, -1] > 0))
        if length > 2 * _FEWEST_CYCLES:
            cycles, errors, density, background = estimate(
                before[rows], length, per_octave
            )
            peaks = np.empty((cycles.size, _ROLE + 1))
            needed = _PROMINENCE * np.exp(_SIGNIFICANCE * errors)
            needed[cycles <= _FEWEST_CYCLES] = np.inf
            spectra = cycles, needed, density, background, before
            _find(spectra, rows, most, apart, peaks, lines)
    return Lines(*lines.transpose(2, 0, 1))


@kernel
def _find(
    spectra: tuple[Floats, Floats, Floats, Floats, Floats],
    rows: Integers,
    most: Integers,
    apart: float,
    peaks: Floats,
    lines: Floats,
) -> None:
    """Describe the stretches above the background that are clear peaks; group them."""
    cycles, needed, densities, backgrounds, befores = spectra
    for index in range(rows.size):
        density, background = densities[index], backgrounds[index]
        count = place = 0
        while cycles[place] > _FEWEST_CYCLES:
            start = top = valley = place
            place += 1
            while (
                place < cycles.size - 1 and density[place] > _LEVEL * background[place]
            ):
                if min(density[place], density[top]) > _PARTING * density[valley]:
                    place = valley
                    break
                if density[place] > density[top] or top == start:
                    top = valley = place
                if density[place] < density[valley]:
                    valley = place
                place += 1
            # Against the slow foot too: the shoulder of a low-pass filter is no peak.
            shoulder = _PROMINENCE * background[place]
            if density[top] > max(shoulder, needed[top] * background[top]):
                before, peak = befores[rows[index]], peaks[count]
                _describe(cycles, before, density, start, top, place, shoulder, peak)
                count += 1
        _group(peaks, count, most[rows[index]], apart, lines[rows[index]])


@helper
def _describe(
    cycles: Floats,
    before: Floats,
    density: Floats,
    start: int,
    top: int,
    slow: int,
    shoulder: float,
    peak: Floats,
) -> None:
    """Write the columns of a peak; its fast flank ends in a valley of the shoulder."""
    fast, floor = top, _DEPTH * density[top]
    shoulder = min(shoulder, _CROWN * density[top] / _LEVEL)  # Well under the crown.
    while fast > start and density[fast - 1] >= floor:
        side_lobe = _SIDE_LOBE * density[top] / (cycles[fast] - cycles[top]) ** 6.0
        if side_lobe < density[fast] < min(density[fast - 1], shoulder):
            break
        fast -= 1
    while density[slow] < floor:
        slow -= 1
    width = moment = 0.0
    for place in range(fast, slow + 1):
        crown = max(density[place] / density[top] - _CROWN, 0.0) / (1 - _CROWN)
        width, moment = width + crown, moment + crown * place
    sweep = max(width - _BLUR / (cycles[top] - cycles[top + 1]), 0.0)
    tail = slow
    while tail < cycles.size - 1 and cycles[slow] - cycles[tail + 1] < _SLOW_CYCLES:
        if density[tail + 1] > density[tail]:
            break
        tail += 1
    # Rounded, so that a slight change in the data seldom moves a cut at all.
    peak[_FAST] = fast - int(_FAST_MARGIN * width + 0.501)
    peak[_CENTRE] = int(2 * moment / width + 0.501) / 2
    peak[_SLOW] = tail + int(_SLOW_MARGIN * sweep + 0.5)
    peak[_ENERGY], peak[_CYCLES] = before[slow] - before[fast], cycles[top]
    peak[_ROLE] = _FREE


@helper
def _group(peaks: Floats, count: int, most: int, apart: float, lines: Floats) -> None:
    """Let the strongest peaks that lie apart lead lines; others join the nearest."""
    for _ in range(most):
        leader, energy = -1, 0.0
        for index in range(count):
            if peaks[index, _ROLE] == _FREE and peaks[index, _ENERGY] > energy:
                leader, energy = index, peaks[index, _ENERGY]
        if leader < 0:
            break
        peaks[leader, _ROLE] = _LEADS
        for index in range(count):
            peak = peaks[index]
            if peak[_ROLE] == _FREE:
                share = peak[_ENERGY] / energy
                distance = max(abs(peak[_CYCLES] - peaks[leader, _CYCLES]), _MAIN_LOBE)
                if share * distance**6.0 < _SIDE_LOBE:
                    peak[_ROLE] = _SKIRTS if share > _DEPTH else _IGNORED
                elif abs(peak[_CENTRE] - peaks[leader, _CENTRE]) < apart:
                    peak[_ROLE] = _JOINS if share > _SLIGHT else _SKIRTS
    found = 0
    for index in range(count):
        if peaks[index, _ROLE] == _LEADS:
            lines[found, 2] = peaks[index, _CENTRE]
            lines[found, 5] = peaks[index, _ENERGY]
            found += 1
    line = 0
    for index in range(count):
        peak = peaks[index]
        if _FREE < peak[_ROLE] < _IGNORED:
            while 2 * peak[_CENTRE] > lines[line, 2] + lines[line + 1, 2]:
                line += 1
            lines[line, 0] = min(lines[line, 0], peak[_FAST])
            lines[line, 4] = peak[_SLOW]
            if peak[_ROLE] != _SKIRTS:
                lines[line, 1] = min(lines[line, 1], peak[_CENTRE])
                lines[line, 3] = peak[_CENTRE]
