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

from xmvfif._core.aliases import Complexes, Flags, Floats, Integers
from xmvfif._core.apply.warping import Warp
from xmvfif._core.fit.chirps.ridges import Ridge, trace
from xmvfif._core.fit.chirps.scalogram import Scalogram, draw
from xmvfif._core.fit.chirps.smoothing import join_dots, smooth
from xmvfif._core.jit import helper, kernel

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
# Halvings that find a quantile of the log periods, to a billionth of their range.
_HALVINGS = 30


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
    ridges = (Ridge(*_unwarp(*ridge, positions, stretch)) for ridge in trace(warped))
    return [ridge for ridge in ridges if ridge.powers.size]


@kernel
def _unwarp(
    first: int, log_periods: Floats, powers: Floats, positions: Floats, stretch: Floats
) -> tuple[int, Floats, Floats]:
    """Read a ridge at each frame's position on a clock, and undo its stretch."""
    found, seen = np.empty(positions.size), np.zeros(positions.size)
    last = powers.size - 1
    for frame in range(positions.size):
        nearest = int(positions[frame] + 0.5) - first
        if 0 <= nearest <= last:
            place = min(max(positions[frame] - first, 0.0), last)
            lower, upper = (
                log_periods[int(place)],
                log_periods[min(int(place) + 1, last)],
            )
            found[frame] = (
                lower + (place - int(place)) * (upper - lower) + stretch[frame]
            )
            # Past the Nyquist frequency lie only the mirror images of real ridges.
            seen[frame] = powers[nearest] if found[frame] > math.log(2) else 0.0
    start, stop = join_dots(found, seen)
    return start, found[start:stop], seen[start:stop]


def _join(ranked: list[tuple[float, Ridge]], scalogram: Scalogram) -> list[Track]:
    """Return tracks, fastest first. A ridge that crosses a stronger one is left out."""
    # A layer is a track so far: its log periods or NaN, its powers, and their range.
    layers = np.empty((len(ranked), 2, len(scalogram.density)))
    ranges, order, count = np.empty((len(ranked), 2)), np.empty(len(ranked), int), 0
    for _, ridge in sorted(ranked, key=lambda pair: -pair[0]):
        count = _add_ridge(*ridge, scalogram.hop, layers, ranges, order, count)
    return [
        Track(*_complete(layers[own], scalogram.hop)) for own in order[:count].tolist()
    ]


@helper
def _range(values: Floats) -> tuple[float, float]:
    low, high = np.inf, -np.inf
    for value in values:
        low, high = min(low, value), max(high, value)
    return low, high


@helper
def _compare(
    own: Floats, other: Floats, powers: Floats, hop: int
) -> tuple[bool, bool, bool]:
    """Tell if a ridge is a layer's twin, or else is anywhere slower, or faster."""
    shared = same = 0
    cycles, lowest, highest = 0.0, np.inf, -np.inf
    for frame in range(own.size):
        if powers[frame] > 0:
            above = own[frame] - other[frame]
            shared, same = shared + 1, same + (abs(above) < _SAME)
            lowest, highest = min(lowest, above), max(highest, above)
            cycles += hop * math.exp(-max(own[frame], other[frame]))
    twin = 2 * same > shared
    beside = not twin and (cycles > _OVERLAP or 2 * shared > own.size)
    return twin, beside and highest > -_SAME, beside and lowest < _SAME


@kernel
def _add_ridge(
    first: int,
    log_periods: Floats,
    powers: Floats,
    hop: int,
    layers: Floats,
    ranges: Floats,
    order: Integers,
    count: int,
) -> int:
    """Add a ridge to one of ``count`` layers, or to a new one; return the new count."""
    # It may join those from ``start`` to ``stop`` in order, which it is never beside.
    start, stop, chosen = 0, count, -1
    for place in range(count):
        layer = layers[order[place]]
        twin, slower, faster = _compare(
            log_periods, layer[0, first:], layer[1, first:], hop
        )
        if twin and chosen < 0:
            chosen = place
        if slower:
            start = place + 1
        if faster:
            stop = min(stop, place)
    if start > stop or not (chosen < 0 or start <= chosen < stop):
        return count

    (low, high), nearest, own_place = _range(log_periods), np.inf, start
    for place in range(start, stop if chosen < 0 else start):
        least, most = ranges[order[place], 0], ranges[order[place], 1]
        distance = max(least - high, low - most)
        own_place += least < low
        if distance < nearest:
            # What both sweep anyway, they may have swept unseen, as in a gap.
            reach = _NEAR + min(most - least, high - low)
            nearest, chosen = distance, place if distance < reach else -1
    if chosen < 0:
        for place in range(count, own_place, -1):
            order[place] = order[place - 1]
        for frame in range(layers.shape[2]):
            layers[count, 0, frame], layers[count, 1, frame] = np.nan, 0.0
        ranges[count, 0], ranges[count, 1] = np.inf, -np.inf
        order[own_place], chosen, count = count, own_place, count + 1

    layer, spanned = layers[order[chosen]], ranges[order[chosen]]
    for frame in range(powers.size):
        if layer[1, first + frame] == 0:
            value = log_periods[frame]
            layer[0, first + frame], layer[1, first + frame] = value, powers[frame]
            spanned[0], spanned[1] = min(spanned[0], value), max(spanned[1], value)
    return count


@helper
def _quantile(values: Floats, weights: Floats, wanted: float) -> float:
    """Bisect for the least value up to which the weights sum to ``wanted``."""
    low, high = _range(values)
    for _ in range(_HALVINGS):
        middle, below = (low + high) / 2, 0.0
        for frame in range(values.size):
            below += weights[frame] * (values[frame] <= middle)
        low, high = (low, middle) if below >= wanted else (middle, high)
    return high


@kernel
def _complete(
    layer: Floats, hop: int
) -> tuple[Floats, Flags, float, float, float, Floats]:
    """Return the fields of a layer's `Track`."""
    found, powers, frames, energy = layer[0], layer[1], layer.shape[1], 0.0
    present, trust, slopes = (
        np.empty(frames, np.bool_),
        np.empty(frames),
        np.empty(frames),
    )
    for frame in range(frames):
        present[frame] = not math.isnan(found[frame])
        energy += powers[frame]
    join_dots(found, present)
    for frame in range(frames):
        inside = min(frame + 1, frames - frame) * hop / math.exp(found[frame])
        trust[frame] = (powers[frame] > 0) * min(inside / _BLIND, 1.0) ** 2
    curve = smooth(found, trust, hop)
    for frame in range(frames):
        earlier = min(frame, frames - 2)
        slopes[frame] = (
            abs(curve[earlier + 1] - curve[earlier]) * math.exp(curve[frame]) / hop
        )
    least = _quantile(curve, powers, _OUTLYING * energy)
    most = _quantile(curve, powers, (1 - _OUTLYING) * energy)
    return curve, present, least, most, energy, slopes
