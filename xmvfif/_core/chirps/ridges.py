"""Trace the ridges of a scalogram: the oscillations that stand out of the noise.

A *crest* is a voice that is higher than its neighbours in one frame. A ridge grows from
a crest in both directions, for as long as the evidence for it keeps adding up.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.chirps.scalogram import Scalogram
from xmvfif._core.jit import helper, kernel

# A crest's valleys are sought this many voices to each side: most of an octave.
_FLANK = 6
# A cycle is evidence by as much as its crest's log contrast exceeds that of noise,
_NOISE = 1.75
# up to this contrast, so that a few loud cycles prove nothing.
_CLEAR = 4.0
# A ridge ends where its evidence has fallen this far from its best.
_PATIENCE = 8.0
# Evidence that noise does not reach, less the logarithm of the record's length.
_EVIDENCE = 8.0
# Below this share of the highest density in its frame, a crest is only leakage.
_DEPTH = 2e-5
# A crest this far below another of its ridge, in log power, is only its echo,
_ECHO = 2.5
# unless the oscillation could have faded so far, at this much a cycle.
_FADING = 0.2

# No ridge need start from a crest that was tried, and none may enter one that is taken.
_TRIED, _TAKEN = 1, 2
_SIDES = np.array([[-1], [0], [1]])


class Ridge(NamedTuple):
    """The frames in which an oscillation has a crest, its levels and its powers."""

    frames: Integers
    levels: Floats
    powers: Floats


def trace(scalogram: Scalogram) -> list[Ridge]:
    """Return the ridges that noise would not have made."""
    density, levels, hop, length, _ = scalogram
    # No two crests are neighbours, so half of the cells is room enough.
    cells, ends = np.empty((2, density.size // 2 + 1), np.int64)
    least = _EVIDENCE + math.log(length)
    count = _claim(density, hop / np.exp(levels), least, cells, ends)
    if not count:
        return []
    cells = cells[: ends[count]]
    frames, voices = np.divmod(cells, levels.size)
    faster, crest, slower = np.log(density.take(cells + _SIDES), dtype=np.float64)
    # A voice is a Gaussian, so a parabola through its logarithm finds the top.
    shift = (slower - faster) / (4 * crest - 2 * faster - 2 * slower)
    found = levels[voices] + shift * (levels[1] - levels[0])
    loudness, ridges = crest - found, []
    for own in map(slice, ends[:count], ends[1 : count + 1]):
        real = _no_echoes(frames[own], found[own], loudness[own], hop)
        powers = np.exp(loudness[own][real])
        ridges.append(Ridge(frames[own][real], found[own][real], powers))
    return ridges


@kernel
def _no_echoes(frames: Integers, levels: Floats, loudness: Floats, hop: int) -> Flags:
    """Flag the crests that are more than the smear of an abrupt start or stop."""
    real = np.ones(frames.size, np.bool_)
    for direction in (1, -1):
        loudest, last = -np.inf, 0
        for step in range(frames.size):
            crest = step if direction > 0 else frames.size - 1 - step
            cycles = abs(frames[crest] - last) * hop * math.exp(-levels[crest])
            loudest = max(loudest - _FADING * cycles, loudness[crest])
            real[crest] &= loudness[crest] > loudest - _ECHO
            last = frames[crest]
    return real


@helper
def _contrast(row: Array, voice: int, floor: float) -> float:
    """Return the log ratio of a voice to the higher of its two valleys."""
    valley = floor
    for side in (-1, 1):
        lowest = row[voice]
        for step in range(1, _FLANK + 1):
            other = voice + side * step
            if not 0 <= other < row.size or row[other] > row[voice]:
                break
            lowest = min(lowest, row[other])
        valley = max(valley, lowest)
    return min(math.log(row[voice] / valley), _CLEAR)


@helper
def _climb(row: Array, voice: int) -> int:
    """Return the crest that lies uphill of a voice, or 0 if that is off the edge."""
    side = 1 if row[voice + 1] > row[voice - 1] else -1
    while 0 < voice < row.size - 1 and row[voice + side] > row[voice]:
        voice += side
    inside = 0 < voice < row.size - 1
    return voice if inside and row[voice - 1] < row[voice] > row[voice + 1] else 0


@helper
def _grow(
    density: Array,
    floors: Floats,
    cycles: Floats,
    states: Array,
    frame: int,
    direction: int,
    path: Integers,
) -> tuple[float, int]:
    """Extend ``path`` from a frame, with 0 where it has no crest.

    Returns the best evidence on the way, and the frame in which that was reached.
    """
    voice, end = path[frame], frame
    evidence = best = unseen = 0.0
    while 0 <= frame + direction < path.size and evidence > best - _PATIENCE:
        frame += direction
        unseen += cycles[voice]
        crest = _climb(density[frame], voice)
        path[frame], contrast = 0, 0.0
        if crest and abs(crest - voice) <= 1 + unseen:  # A voice a cycle at most.
            if states[frame, crest] == _TAKEN:
                break
            path[frame], voice, unseen = crest, crest, 0.0
            states[frame, crest] = _TRIED
            contrast = _contrast(density[frame], crest, floors[frame])
        evidence += (contrast - _NOISE) * cycles[voice]
        if evidence > best:
            best, end = evidence, frame
    return best, end


@kernel
def _claim(
    density: Array, cycles: Floats, least: float, cells: Integers, ends: Integers
) -> int:
    """Count the ridges, and list each one's cells between two successive ``ends``."""
    path, count = np.zeros(density.shape[0], np.int64), 0
    states, ends[0] = np.zeros(density.shape, np.int8), 0
    floors = np.empty(density.shape[0])
    for frame in range(density.shape[0]):
        highest = density[frame, 0]
        for voice in range(density.shape[1]):
            highest = max(highest, density[frame, voice])
        floors[frame] = _DEPTH * highest
    for frame in range(density.shape[0]):
        row = density[frame]
        for voice in range(1, row.size - 1):
            if not row[voice - 1] < row[voice] > row[voice + 1] or states[frame, voice]:
                continue
            if _contrast(row, voice, floors[frame]) <= _NOISE:
                continue
            path[frame] = voice
            before, first = _grow(density, floors, cycles, states, frame, -1, path)
            after, last = _grow(density, floors, cycles, states, frame, 1, path)
            if before + after >= least:
                count += 1
                ends[count] = ends[count - 1]
                for each in range(first, last + 1):
                    if path[each]:
                        states[each, path[each]] = _TAKEN
                        cells[ends[count]] = each * row.size + path[each]
                        ends[count] += 1
    return count
