"""Put cuts beside the tracks that chirp, in place of the steady cuts that cross them.

A cut is the log period, in each frame, that its filter parts in half. A track with the
log period p(t) gets a *corridor* between the two cuts

    p(t) -+ min(margin + n |dp/dt| exp(p), widest)

which widens by what the track sweeps in n cycles. Corridors that overlap share a cut.
"""

import math
from itertools import pairwise

import numpy as np

from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.fit.chirps.scalogram import Scalogram
from xmvfif._core.fit.chirps.smoothing import smooth
from xmvfif._core.fit.chirps.tracks import Track

# A track that sweeps further than this is a chirp.
_SWEEP = math.log(1.4)
# So are two neighbours that each sweep this far,
_WANDER = math.log(1.2)
# if they leave less than this between them for a steady cut.
_SPACE = math.log(1.25)
# A corridor reaches this far to each side: the transition band, and space to modulate,
_MARGIN = math.log(1.22)
# and further by what its track sweeps in this many cycles, as it is less certain,
_CYCLES = 2.0
# but no further than this.
_WIDEST = math.log(2)
# The scalogram spreads a track this far past its corridor; no steady cut comes closer.
_LEAKAGE = 0.2
# Background beside a track gets its own mode if it has this share of its energy.
_BACKGROUND_SHARE = 1e-4


def find_chirps(tracks: list[Track]) -> Flags:
    """Return which of the tracks, fastest first, need cuts that move."""
    moving = np.array([track.sweep > _SWEEP for track in tracks], np.bool_)
    for index, (fast, slow) in enumerate(pairwise(tracks)):
        if min(fast.sweep, slow.sweep) > _WANDER and slow.least - fast.most < _SPACE:
            moving[index : index + 2] = True
    return moving


def revise(
    steady: Floats, tracks: list[Track], scalogram: Scalogram, slots: int
) -> tuple[Flags, list[Floats]]:
    """Return which of the steady cuts to keep, and the varying cuts to add."""
    moving = find_chirps(tracks)
    curves = np.array([track.log_periods for track in tracks])
    present = np.array([track.present for track in tracks])
    slopes = np.array([track.slopes for track in tracks])
    half = np.minimum(_MARGIN + _CYCLES * slopes, _WIDEST)
    fast, slow = curves - half, curves + half
    fastest, slowest = fast.min(axis=1), slow.max(axis=1)
    # The steady cuts that cross no chirp leave zones, and a zone with a chirp is recut.
    clear = _clear_of(steady, fastest[moving, None], slowest[moving, None])
    kept = np.asarray(clear.all(axis=0))
    middles = (curves * present).sum(axis=1) / present.sum(axis=1)
    zones = np.sort(steady[kept]).searchsorted(middles)
    energies, trust = (
        np.array([track.energy for track in tracks]),
        np.ones(half.shape[1]),
    )
    cuts = []
    for zone in sorted(set(zones[moving].tolist())):
        own = zones == zone
        added = _part(fast[own], slow[own], present[own], energies[own], scalogram)
        kept &= _clear_of(steady, added.min(), added.max())
        cuts += [smooth(cut, trust, scalogram.hop) for cut in added]
    # If slots are short, the background that is faster than every track is cut less.
    spare = np.flatnonzero(kept & (steady < fastest.min() - _LEAKAGE))
    kept[spare[: max(len(cuts) + int(kept.sum()) - slots, 0)]] = False
    return kept, cuts


def _clear_of(steady: Floats, fastest: Floats, slowest: Floats) -> Flags:
    """Return which steady cuts keep out of a range of log periods."""
    return (steady < fastest - _LEAKAGE) | (steady > slowest + _LEAKAGE)


def _part(
    fast: Floats, slow: Floats, present: Flags, energies: Floats, scalogram: Scalogram
) -> Floats:
    """Return the (cut, frame) cuts that give each corridor a mode of its own."""
    # The spaces before, between and after the corridors each have two edges.
    count, frames = fast.shape
    edges = np.concatenate([fast[:1], slow, fast, slow[-1:]]).reshape(2, -1, frames)
    # Only a track that is present holds a cut off; two that press on it share it.
    floor = np.zeros((count + 1, frames))
    ceiling = floor + math.log(scalogram.length)
    np.copyto(floor[1:], slow, where=present)
    np.copyto(ceiling[:-1], fast, where=present)
    floor, ceiling = (
        np.maximum.accumulate(floor),
        np.minimum.accumulate(ceiling[::-1])[::-1],
    )
    middle = (floor + ceiling) / 2
    edges = np.minimum(
        np.maximum(edges, np.minimum(floor, middle)), np.maximum(ceiling, middle)
    )

    starts, stops, cuts = edges[0] + _LEAKAGE, edges[1] - _LEAKAGE, [edges[0, -1]]
    starts[0] = math.log(2)
    for space in range(count):
        beside = min(energies[max(space - 1, 0)], energies[space])
        if scalogram.energy(starts[space], stops[space]) > _BACKGROUND_SHARE * beside:
            cuts += [edges[0, space], edges[1, space]] if space else [edges[1, 0]]
        elif space:
            cuts.append((edges[0, space] + edges[1, space]) / 2)
    return np.sort(cuts, axis=0)
