"""The spacing of the extrema of theta, from which the paper takes a mask's length.

With v(t) the vector of the weighted channels, theta is the angle that it turns through:

    theta(t) = arccos( v(t) . v(t - 1) / (|v(t)| |v(t - 1)|) )

and the mask is ``2 xi`` times the spacing of theta's extrema (Cicone and Pellegrino,
2022, IEEE Trans. Signal Process. 70, 1521-1531). Theta says nothing about one channel,
collinear channels or a steady rotation; their own extrema are used then.
"""

from collections.abc import Iterable

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.jit import kernel
from xmvfif._core.options.declarations import Spacing
from xmvfif._core.prepare.batch import Batch

# Fewer extrema than this are no oscillation.
_FEWEST_EXTREMA = 3
# Theta is a ratio of small numbers where the channels are collinear to this angle.
_COLLINEAR = 1e-6
# The authors drop angles up to this size.
_NULL_ANGLE = 1e-18


def weigh_channels(batch: Batch, normalize: bool) -> tuple[Floats, Floats]:
    """Weigh channels by their size, or alike; dead ones get 0.

    Also return what rounding may have added to each weighted record.
    """
    baseline = batch.baseline
    if normalize:
        live = baseline.scale > 0
        weights = live / np.where(live, baseline.deviation, 1)
    else:
        largest = baseline.scale.max(axis=1, keepdims=True)
        weights = baseline.scale / np.where(largest > 0, largest, 1)
    return weights, np.sqrt(((weights * baseline.noise) ** 2).sum(axis=1))


def oscillates(batch: Batch) -> Flags:
    """Tell which records have a channel with enough extrema to be sifted at all."""
    return _oscillates(batch.remainder, batch.spans.lengths, batch.baseline.noise)


@kernel
def _oscillates(records: Array, lengths: Integers, noise: Floats) -> Flags:
    found = np.zeros(len(records), np.bool_)
    turns = np.empty((2, _FEWEST_EXTREMA), np.int64)
    for row in range(len(records)):
        for channel in range(records.shape[1]):
            series = records[row, channel, : lengths[row]]
            count = _find_extrema(series, noise[row, channel : channel + 1], turns)
            if count == _FEWEST_EXTREMA:
                found[row] = True
                break
    return found


@kernel
def _find_extrema(values: Array, tolerances: Floats, turns: Integers) -> int:
    """Count the extrema that stand out by more than the tolerance, one or each one's.

    ``turns`` receives the times at which they became sure, and their own times, for as
    long as it has space. A follower moves only to stay within half the tolerance of the
    values, and an extremum is where it reverses.
    """
    last, first = tolerances.size - 1, 1
    while first < values.size and (
        abs(values[first] - values[0]) <= tolerances[min(first, last)]
    ):
        first += 1
    rising = first < values.size and values[first] > values[0]
    follower = values[0] + (-0.5 if rising else 0.5) * tolerances[0]
    count = extreme = 0
    for time in range(values.size):
        half = tolerances[min(time, last)] / 2
        low, high = values[time] - half, values[time] + half
        if high < follower if rising else low > follower:
            turns[0, count], turns[1, count] = time, extreme
            rising, count = not rising, count + 1
            if count == turns.shape[1]:
                break
        follower = min(max(follower, low), high)
        if follower == (low if rising else high):
            extreme = time
    return count


def _spacing(
    series: Iterable[Floats], seen: Flags, tolerances: Floats, how: Spacing, size: int
) -> float:
    """Return the mean or Hazen's percentile, in ``size`` seen samples of each, or 0."""
    clock, turns = np.cumsum(seen), np.empty((2, seen.size), np.int64)
    found = []
    for values in series:
        sure, times = turns[:, : _find_extrema(values, tolerances, turns)]
        if (times := clock[times[seen[sure]]]).size >= _FEWEST_EXTREMA:
            found.append(times)
    if not found:
        return 0.0
    if how == "mean":
        return size * len(found) / sum(map(len, found))
    distances = np.concatenate([np.diff(times) for times in found])
    return float(np.percentile(distances, how, method="hazen"))


def _of_channels(channels: Floats, seen: Flags, noise: float, how: Spacing) -> float:
    return _spacing(channels, seen, np.array([noise]), how, int(seen.sum()))


def refined_spacing(channels: Floats, seen: Flags, noise: float, how: Spacing) -> float:
    """Return the spacing for weighted (channel, time) samples, or 0.

    Wiggles under ``noise`` do not count. Where theta says nothing, half the spacing of
    the channels' extrema stands in, since theta swings twice in each cycle.
    """
    inverse = 1 / np.sqrt((channels**2).sum(axis=0) + noise**2 + np.finfo(float).tiny)
    # The chord orders as theta does, and stays precise at tiny angles.
    chords = np.linalg.norm(np.diff(channels * inverse), axis=0)
    errors = (inverse[1:] + inverse[:-1]) * noise
    least = 4 * (errors + _COLLINEAR) ** 2
    turning = (least < chords**2) & (chords**2 < 4 - least)
    spacing = 0.0
    if len(channels) > 1 and np.count_nonzero(turning) >= _FEWEST_EXTREMA:
        spacing = _spacing([chords], seen[:-1], errors, how, int(seen[:-1].sum()))
    return spacing or _of_channels(channels, seen, noise, how) / 2


def authors_spacing(channels: Floats, seen: Flags, noise: float, how: Spacing) -> float:
    """Return the spacing as MvFIF_v7 computes it, or else that of plain FIF."""
    norms = np.sqrt((channels**2).sum(axis=0))
    directions = channels / np.where(norms > 0, norms, np.nan)
    cosines = (directions[:, :-1] * directions[:, 1:]).sum(axis=0)
    angles = np.arccos(cosines.clip(-1, 1))
    angles = angles[seen[1:] & (angles > _NULL_ANGLE)]
    if angles.size < 2 or not (np.sin(angles) > _COLLINEAR).any():
        return _of_channels(channels, seen, noise, how)
    periodic = np.append(angles, angles[1])  # They take theta to be periodic.
    everywhere = np.ones(periodic.size, np.bool_)
    return _spacing([periodic], everywhere, np.zeros(1), how, angles.size)
