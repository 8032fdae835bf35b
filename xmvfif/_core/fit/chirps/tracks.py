"""Join ridges into tracks: one smooth curve for each mode, over the whole record.

A quick sweep blurs the scalogram, most of all at the record's ends. By the clock of the
strongest chirp, the *guide*, that chirp and its harmonics are steady, and so their
ridges are sharp. A record that chirps therefore gets further looks:

1. Trace the ridges, and join them, strongest first.
2. Draw the scalogram on the guide's clock, and add its ridges to those so far.
3. Join them again, and repeat from 2 until the guide stays put.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Complexes, Flags, Floats
from xmvfif._core.apply.warping import Warp
from xmvfif._core.fit.chirps.ridges import Ridge, trace
from xmvfif._core.fit.chirps.scalogram import Scalogram, draw
from xmvfif._core.fit.chirps.smoothing import smooth

# Log periods this close at one time are one oscillation, seen twice or crossed.
_SAME = 0.15
# Ridges at different times are one mode if their ranges of period come this close.
_NEAR = math.log(1.3)
# Ridges that follow one another seem to overlap, by up to this many cycles.
_OVERLAP = 3.0
# A ridge counts less within this many periods of an end, where the scalogram lags.
_BLIND = 2.5
# Share of its energy that may lie beyond each end of a track's sweep.
_OUTLYING = 0.08
# A track that sweeps this far may prove to sweep further at a second look.
_SUSPECT = math.log(1.25)
# A track whose log period moves less than this in a cycle is sharp already.
_GENTLE = 0.03
# Ticks in each cycle of the guide: the second look reaches its third harmonic.
_TICKS = 16
# A ridge of the first look goes first only with this many times the energy.
_BLURRED = 1.5
# Each look straightens the guide further: at most this many,
_LOOKS = 4
# until its log period moves less than this.
_SETTLED = 0.1


class Track(NamedTuple):
    """An oscillation in every frame."""

    log_periods: Floats
    present: Flags  # Elsewhere the log periods only join or continue its ridges.
    least: float  # Nearly all of its energy lies between this log period
    most: float  # and this.
    energy: float  # Its power, summed over the frames.
    slopes: Floats  # How far its log period moves in a cycle, either way.

    @property
    def sweep(self) -> float:
        """How far the log period ranges."""
        return self.most - self.least


def follow(spectrum: Complexes, scalogram: Scalogram, predict: bool) -> list[Track]:
    """Return the tracks of a record, fastest first, given its (channel, bin) DFT."""
    ranked = [(ridge.powers.sum() / _BLURRED, ridge) for ridge in trace(scalogram)]
    tracks = _join(ranked, scalogram)
    guide = _guide(tracks)
    if guide is None or guide.slopes.max() < _GENTLE:
        return tracks
    for look in range(_LOOKS):
        sharper = _trace_along(guide.log_periods, spectrum, scalogram, predict)
        ranked = [(rank / (_BLURRED if look else 1), ridge) for rank, ridge in ranked]
        ranked += [(ridge.powers.sum(), ridge) for ridge in sharper]
        tracks = _join(ranked, scalogram)
        last, guide = guide, _guide(tracks)
        if guide is None or np.ptp(guide.log_periods - last.log_periods) < _SETTLED:
            break
    return tracks


def _guide(tracks: list[Track]) -> Track | None:
    """Return the strongest track that may be a chirp."""
    suspects = [track for track in tracks if track.sweep > _SUSPECT]
    return max(suspects, key=lambda track: track.energy, default=None)


def _trace_along(
    guide: Floats, spectrum: Complexes, scalogram: Scalogram, predict: bool
) -> list[Ridge]:
    """Return the ridges seen by a guide's clock, in the record's own time."""
    warp = Warp(scalogram.periods(guide), scalogram.size, _TICKS, band=0)
    bins = warp.forward(warp.sample(spectrum), predict)
    size = warp.ticks // 2  # The upper half of the bins is not accurate.
    rate = size / warp.ticks
    warped = draw(
        bins[:, : size // 2 + 1] * rate, size, int(warp.places[-1] * rate) + 1
    )
    times = np.arange(0, guide.size * scalogram.hop, scalogram.hop)
    positions = warp.places.take(times, mode="clip") * (rate / warped.hop)
    stretch = guide + math.log(scalogram.size / size / warp.mean_length)
    ridges = []
    for first, log_periods, powers in trace(warped):
        # Read the ridge at each frame's position on the clock, and undo its stretch.
        places = positions - first
        nearest = np.floor(places + 0.5).astype(np.int64)
        frames = np.flatnonzero((nearest >= 0) & (nearest < powers.size))
        found = np.interp(places[frames], np.arange(powers.size), log_periods)
        found, seen = found + stretch[frames], powers[nearest[frames]]
        # Past the Nyquist frequency lie only the mirror images of real ridges.
        if (real := (found > math.log(2)) & (seen > 0)).any():
            ridges.append(Ridge.through(frames[real], found[real], seen[real]))
    return ridges


class _Layer:
    """A track so far."""

    def __init__(self, frames: int) -> None:
        self.log_periods, self.powers = np.full(frames, np.nan), np.zeros(frames)
        self.least, self.most = math.inf, -math.inf

    def add(self, ridge: Ridge) -> None:
        """Take a ridge's values in the frames that have no power yet."""
        span = slice(ridge.first, ridge.first + ridge.powers.size)
        free = self.powers[span] == 0
        self.log_periods[span][free] = added = ridge.log_periods[free]
        self.powers[span][free] = ridge.powers[free]
        self.least = added.min(initial=self.least)
        self.most = added.max(initial=self.most)

    def compare(self, ridge: Ridge, hop: int) -> tuple[bool, bool, bool]:
        """Tell if a ridge is this one again, or else is anywhere slower, or faster."""
        span = slice(ridge.first, ridge.first + ridge.powers.size)
        shared = self.powers[span] > 0
        own, other = ridge.log_periods[shared], self.log_periods[span][shared]
        above = own - other
        if 2 * np.count_nonzero(abs(above) < _SAME) > own.size:
            return True, False, False
        cycles = hop * np.exp(-np.maximum(own, other)).sum()
        if cycles <= _OVERLAP and 2 * own.size <= shared.size:
            return False, False, False
        return False, above.max() > -_SAME, above.min() < _SAME

    def complete(self, hop: int) -> Track:
        """Return the smooth curve through all frames."""
        frames, present = np.arange(self.powers.size), ~np.isnan(self.log_periods)
        joined = np.interp(frames, frames[present], self.log_periods[present])
        inside = np.minimum(frames + 1, frames.size - frames) * hop / np.exp(joined)
        trust = (self.powers > 0) * np.minimum(inside / _BLIND, 1) ** 2
        curve = smooth(joined, trust, hop)
        changes = abs(np.diff(curve, append=curve[-2]))

        order = np.argsort(curve)
        below = np.cumsum(self.powers[order])
        shares = np.array([_OUTLYING, 1 - _OUTLYING])
        least, most = curve[order[below.searchsorted(shares * below[-1])]]
        return Track(
            curve, present, least, most, below[-1], changes * np.exp(curve) / hop
        )


def _join(ranked: list[tuple[float, Ridge]], scalogram: Scalogram) -> list[Track]:
    """Return tracks, fastest first. A ridge that crosses a stronger one is left out."""
    layers: list[_Layer] = []
    for _, ridge in sorted(ranked, key=lambda pair: -pair[0]):
        # It may join the layers from ``start`` to ``stop``, which it is never beside.
        start, stop, twins = 0, len(layers), []
        for place, layer in enumerate(layers):
            twin, slower, faster = layer.compare(ridge, scalogram.hop)
            twins += [place] * twin
            start = place + 1 if slower else start
            stop = min(stop, place) if faster else stop
        if start > stop or (twins and not start <= twins[0] < stop):
            continue
        home = layers[twins[0]] if twins else _nearest(layers[start:stop], ridge)
        if home is None:
            low, home = ridge.log_periods.min(), _Layer(len(scalogram.density))
            before = sum(layer.least < low for layer in layers[start:stop])
            layers.insert(start + before, home)
        home.add(ridge)
    return [layer.complete(scalogram.hop) for layer in layers]


def _nearest(layers: list[_Layer], ridge: Ridge) -> _Layer | None:
    """Return the layer whose periods come nearest to a ridge's, if near enough."""
    low, high = ridge.log_periods.min(), ridge.log_periods.max()
    distances = [max(layer.least - high, low - layer.most) for layer in layers]
    if not layers:
        return None
    layer = layers[np.argmin(distances)]
    # What both sweep anyway, they may have swept unseen, as in a gap.
    reach = _NEAR + min(layer.most - layer.least, high - low)
    return layer if min(distances) < reach else None
