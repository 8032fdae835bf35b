"""Put cuts beside the tracks that chirp, in place of the steady cuts that cross them.

A cut is the level, in each frame, of the period that it parts in half.
"""

import math
from itertools import pairwise

import numpy as np

from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.chirps.scalogram import Scalogram
from xmvfif._core.chirps.smoothing import smooth
from xmvfif._core.chirps.tracks import Track

# A track that sweeps further than this is a chirp.
_SWEEP = math.log(1.4)
# So are two neighbours that each sweep this far,
_WANDER = math.log(1.2)
# if they leave less than this between them for a steady cut.
_ROOM = math.log(1.25)
# A corridor reaches this far to each side: the transition band, and room to modulate,
_MARGIN = math.log(1.22)
# and further by what its track sweeps in this many cycles, as it is less certain,
_CYCLES = 2.0
# but no further than this.
_WIDEST = math.log(2)
# The scalogram spreads a track this far past its corridor; no steady cut comes closer.
_SKIRT = 0.2
# Background beside a track gets its own mode if it has this share of its energy.
_BACKGROUND_SHARE = 1e-4


def find_chirps(tracks: list[Track]) -> Flags:
    """Return which of the tracks, fastest first, need cuts that move."""
    moving = np.array([track.sweep > _SWEEP for track in tracks], np.bool_)
    for index, (fast, slow) in enumerate(pairwise(tracks)):
        if min(fast.sweep, slow.sweep) > _WANDER and slow.least - fast.most < _ROOM:
            moving[index : index + 2] = True
    return moving


def revise(
    steady: Floats, tracks: list[Track], picture: Scalogram, slots: int
) -> tuple[Flags, list[Floats]]:
    """Return which of the steady cuts' levels to keep, and the varying cuts to add."""
    moving = find_chirps(tracks)
    corridors = np.array([_corridor(track) for track in tracks])
    # The steady cuts that cross no chirp leave zones, and a zone with a chirp is recut.
    kept = _clear_of(steady, list(corridors[moving]))
    middles = [track.levels[track.present].mean() for track in tracks]
    zones = np.searchsorted(np.sort(steady[kept]), middles)
    cuts = []
    for zone in np.unique(zones[moving]):
        inside = np.flatnonzero(zones == zone)
        added = _part([tracks[index] for index in inside], corridors[inside], picture)
        kept &= _clear_of(steady, [added])
        cuts += [smooth(cut, np.ones(cut.size), picture.hop) for cut in added]
    # If slots are short, the background that is faster than every track is cut less.
    spare = np.flatnonzero(kept & (steady < corridors.min() - _SKIRT))
    kept[spare[: max(len(cuts) + int(kept.sum()) - slots, 0)]] = False
    return kept, cuts


def _corridor(track: Track) -> Floats:
    """Return the fast and the slow edge of the band that holds a track."""
    half = np.minimum(_MARGIN + _CYCLES * track.slopes, _WIDEST)
    return np.array([track.levels - half, track.levels + half])


def _clear_of(steady: Floats, bands: list[Floats]) -> Flags:
    """Return which steady cuts keep out of the whole range of every band."""
    clear = [
        (steady < band.min() - _SKIRT) | (steady > band.max() + _SKIRT)
        for band in bands
    ]
    return np.asarray(np.all(clear, axis=0))


def _part(tracks: list[Track], corridors: Floats, picture: Scalogram) -> Floats:
    """Return (cut, frame) levels that give each track a mode of its own."""
    fast, slow = corridors[:, 0], corridors[:, 1]
    present = np.array([track.present for track in tracks])
    nyquist, longest = math.log(2), math.log(picture.length)
    cuts = []
    for index in range(len(tracks) + 1):
        # Only a track that is present holds a cut off; two that press on it share it.
        floor = slow[:index].max(axis=0, where=present[:index], initial=0.0)
        ceiling = fast[index:].min(axis=0, where=present[index:], initial=longest)
        middle = (floor + ceiling) / 2
        edges = np.clip(
            [*slow[:index][-1:], *fast[index:][:1]],
            np.minimum(floor, middle),
            np.maximum(ceiling, middle),
        )
        if index < len(tracks):
            start = edges[0] + _SKIRT if index else np.full(floor.size, nyquist)
            background = picture.energy(start, edges[-1] - _SKIRT)
            beside = min(each.energy for each in tracks[max(index - 1, 0) : index + 1])
            if background <= _BACKGROUND_SHARE * beside:
                edges = edges.mean(axis=0, keepdims=True) if index else edges[:0]
        cuts += list(edges)
    return np.sort(cuts, axis=0)
