"""Trace the ridges of a scalogram: the oscillations that stand out of the noise.

A ridge grows from a peak of one frame in both directions, and keeps the most that

    evidence = sum over frames of cycles (ln(peak / valley) - c)

reaches. ``cycles`` is a frame's length in periods, ``valley`` the higher of the lowest
densities on both sides of the peak, and c the log contrast that noise attains. This is
a cumulative sum test (Page, 1954, Biometrika 41, 100-115). For ridges, see Delprat and
others (1992), IEEE Transactions on Information Theory 38, 644-664.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.fit.chirps.scalogram import Scalogram
from xmvfif._core.jit import helper, kernel

# A peak's valleys are sought this many voices to each side: most of an octave.
_FLANK = 6
# A cycle is evidence by as much as its peak's log contrast exceeds that of noise,
_NOISE = 1.75
# up to this contrast, so that a few loud cycles prove nothing.
_CLEAR = 4.0
# A ridge ends where its evidence has fallen this far from its best.
_PATIENCE = 8.0
# Evidence that noise does not reach, less the logarithm of the record's length.
_EVIDENCE = 8.0
# Below this share of the highest density in its frame, a peak is only leakage.
_DEPTH = 2e-5
# A peak this far below another of its ridge, in log power, is only its echo,
_ECHO = 2.5
# unless the oscillation could have faded so far, at this much a cycle.
_FADING = 0.2

# No ridge need start from a peak that was tried, and none may enter one that is taken.
_TRIED, _TAKEN = 1, 2
_BESIDE = np.array([[-1], [0], [1]])


class Ridge(NamedTuple):
    """An oscillation in each frame from ``first`` on; its power is 0 where unseen."""

    first: int
    log_periods: Floats
    powers: Floats

    @classmethod
    def through(cls, frames: Integers, log_periods: Floats, powers: Floats) -> "Ridge":
        """Join what was seen in some rising frames by straight lines."""
        every = np.arange(frames[0], frames[-1] + 1)
        seen = np.bincount(frames - frames[0], powers).astype(np.float64)
        return cls(int(frames[0]), np.interp(every, frames, log_periods), seen)


def trace(scalogram: Scalogram) -> list[Ridge]:
    """Return the ridges that noise would not have made."""
    density, log_periods, hop, length, _ = scalogram
    # No two peaks are neighbours, so there are at most half as many as cells.
    cells, ends = np.empty((2, density.size // 2 + 1), np.int64)
    least = _EVIDENCE + math.log(length)
    count = _claim(density, hop / np.exp(log_periods), least, cells, ends)
    return [
        _describe(scalogram, cells[start:stop])
        for start, stop in pairwise(ends[: count + 1].tolist())
    ]


def _describe(scalogram: Scalogram, cells: Integers) -> Ridge:
    """Return the ridge through some cells, less the echoes of a start or a stop."""
    density, voices, hop, _, _ = scalogram
    frames, voice = np.divmod(cells, voices.size)
    faster, peak, slower = np.log(density.take(cells + _BESIDE), dtype=np.float64)
    # A voice is a Gaussian, so a parabola through its logarithm finds the top.
    shift = (slower - faster) / (4 * peak - 2 * faster - 2 * slower)
    log_periods = voices[voice] + shift * (voices[1] - voices[0])
    loudness = peak - log_periods

    cycles = np.diff(frames, prepend=frames[0]) * hop * np.exp(-log_periods)
    faded = _FADING * np.cumsum(cycles)
    before = np.maximum.accumulate(loudness + faded) - faded
    after = np.maximum.accumulate((loudness - faded)[::-1])[::-1] + faded
    own = loudness > np.maximum(before, after) - _ECHO
    return Ridge.through(frames[own], log_periods[own], np.exp(loudness[own]))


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
    """Return the peak that lies uphill of a voice, or 0 if that is off the edge."""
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
    """Extend ``path`` from a frame, with 0 where it has no peak.

    Returns the best evidence on the way, and the frame in which that was reached.
    """
    voice, end = path[frame], frame
    evidence = best = unseen = 0.0
    while 0 <= frame + direction < path.size and evidence > best - _PATIENCE:
        frame += direction
        unseen += cycles[voice]
        peak = _climb(density[frame], voice)
        path[frame], contrast = 0, 0.0
        if peak and abs(peak - voice) <= 1 + unseen:  # A voice a cycle at most.
            if states[frame, peak] == _TAKEN:
                break
            path[frame], voice, unseen = peak, peak, 0.0
            states[frame, peak] = _TRIED
            contrast = _contrast(density[frame], peak, floors[frame])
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
