"""Join ridges into tracks: one smooth curve for each mode, over the whole record."""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.chirps.ridges import Ridge
from xmvfif._core.chirps.smoothing import smooth

# Levels this close at one time are one oscillation, seen twice or crossed by another.
_SAME = 0.15
# Ridges at different times are one mode if their ranges of period come this close.
_NEAR = math.log(1.3)
# Ridges that follow one another seem to overlap, by up to this many cycles.
_OVERLAP = 3.0
# A ridge counts less within this many periods of an end, where the scalogram lags.
_BLIND = 2.5
# Share of its energy that may lie beyond each end of a track's sweep.
_OUTLYING = 0.08


class Track(NamedTuple):
    """An oscillation's level in every frame."""

    levels: Floats
    present: Flags  # Elsewhere the levels only join or continue its ridges.
    least: float  # Nearly all of its energy lies between this level
    most: float  # and this.
    energy: float  # Its power, summed over the frames.
    slopes: Floats  # How far its level moves in a cycle, either way.

    @property
    def sweep(self) -> float:
        """How far the level ranges."""
        return self.most - self.least


class _Layer:
    """The ridges of one track so far."""

    def __init__(self, frames: int) -> None:
        self.levels, self.powers = np.full(frames, np.nan), np.zeros(frames)
        self.least, self.most = np.inf, -np.inf

    def add(self, span: Integers, levels: Floats, powers: Floats) -> None:
        new = self.powers[span] == 0
        self.levels[span[new]], self.powers[span[new]] = levels[new], powers[new]
        self.least = levels.min(where=new, initial=self.least)
        self.most = levels.max(where=new, initial=self.most)

    def distance(self, levels: Floats) -> float:
        """Return the space between two ranges of levels; negative if they overlap."""
        return float(max(self.least - levels.max(), levels.min() - self.most))

    def complete(self, hop: int) -> Track:
        frames, present = np.arange(self.levels.size), np.isfinite(self.levels)
        joined = np.interp(frames, frames[present], self.levels[present])
        inside = np.minimum(frames + 1, frames[::-1] + 1) * hop / np.exp(joined)
        trust = (self.powers > 0) * np.minimum(inside / _BLIND, 1) ** 2
        levels = smooth(joined, trust, hop)
        order = np.argsort(levels)
        energy = np.cumsum(self.powers[order])
        shares = np.array([_OUTLYING, 1 - _OUTLYING])
        least, most = levels[order[np.searchsorted(energy, shares * energy[-1])]]
        steps = np.abs(levels[1:] - levels[:-1])
        slopes = np.append(steps, steps[-1]) * np.exp(levels) / hop
        return Track(levels, present, least, most, energy[-1], slopes)


def join(ridges: list[Ridge], frames: int, hop: int) -> list[Track]:
    """Return tracks, fastest first. A ridge that crosses an earlier one is left out."""
    layers: list[_Layer] = []
    for ridge in ridges:
        span = np.arange(ridge.frames[0], ridge.frames[-1] + 1)
        levels, powers = np.interp(span, ridge.frames, ridge.levels), 0.0 * span
        powers[ridge.frames - span[0]] = ridge.powers
        if layer := _find_layer(layers, span, levels, frames, hop):
            layer.add(span, levels, powers)
    return [layer.complete(hop) for layer in layers]


def _find_layer(
    layers: list[_Layer], span: Integers, levels: Floats, frames: int, hop: int
) -> _Layer | None:
    """Return the layer that a ridge belongs to, inserting one if it needs its own."""
    first, last, twin = 0, len(layers), None
    for index, layer in enumerate(layers):
        shared = layer.powers[span] > 0
        own, other = levels[shared], layer.levels[span[shared]]
        above, cycles = own - other, hop * np.exp(-np.maximum(own, other)).sum()
        if 2 * np.count_nonzero(abs(above) < _SAME) > above.size:
            twin = twin or layer
        elif cycles > _OVERLAP or 2 * above.size > span.size:
            first = index + 1 if above.max() > -_SAME else first
            last = min(last, index) if above.min() < _SAME else last
    free = layers[first:last]
    if twin or first > last:
        return twin if twin in free else None
    nearest = min(free, key=lambda layer: layer.distance(levels), default=None)
    if nearest:
        # What both sweep anyway, they may have swept unseen, as in a gap.
        swept = min(nearest.most - nearest.least, np.ptp(levels))
        if nearest.distance(levels) < _NEAR + swept:
            return nearest
    place = first + sum(layer.least < levels.min() for layer in free)
    layers.insert(place, _Layer(frames))
    return layers[place]
