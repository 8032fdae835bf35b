"""The spacing of the extrema of theta, from which the paper takes a mask's length.

With v(t) the vector of the weighted channels, theta is the angle that it turns through:

    theta(t) = arccos( v(t) . v(t - 1) / (|v(t)| |v(t - 1)|) )

and the mask is ``2 xi`` times the spacing of theta's extrema (Cicone and Pellegrino,
2022, IEEE Trans. Signal Process. 70, 1521-1531). Theta says nothing about one channel,
collinear channels or a steady rotation; their own extrema are used then.
"""

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.jit import kernel
from xmvfif._core.options.declarations import Spacing
from xmvfif._core.prepare.batch import Batch

# Fewer extrema than this are no oscillation.
_FEWEST_EXTREMA = 3
# So many samples nearly always hold that many extrema, if there is any noise.
_GLANCE = 64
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
    # Any noise shows at a glance, which spares compiling the search.
    changes = np.diff(batch.remainder[:, 0, : min(_GLANCE, batch.spans.lengths.min())])
    signs = np.sign(changes) * (abs(changes) > batch.baseline.noise[:, :1])
    found = (signs[:, 1:] * signs[:, :-1] < 0).sum(axis=1) >= _FEWEST_EXTREMA
    if found.all():
        return np.asarray(found)
    records, channels, size = batch.remainder.shape
    series, lengths = batch.remainder.reshape(-1, size), batch.spans.lengths
    turns = np.full((len(series), _FEWEST_EXTREMA, 2), -1)
    noise = batch.baseline.noise.reshape(-1, 1)
    _find_extrema(series, lengths.repeat(channels), noise, turns)
    return np.asarray(turns[:, -1, 0].reshape(records, channels).max(axis=1) >= 0)


@kernel
def _find_extrema(
    series: Array, lengths: Integers, tolerances: Floats, turns: Integers
) -> None:
    """Find the extrema that stand out by more than their series' or sample's tolerance.

    While it has space, ``turns[row]`` receives the time at which each became sure, and
    its own. A follower moves only to stay within half the tolerance of the values, and
    an extremum is where it reverses.
    """
    last = tolerances.shape[1] - 1
    for row in range(len(series)):
        values, first = series[row], 1
        while first < lengths[row] - 1 and (
            abs(values[first] - values[0]) <= tolerances[row, min(first, last)]
        ):
            first += 1
        rising = values[first] > values[0]
        follower = values[0] + (-0.5 if rising else 0.5) * tolerances[row, 0]
        count = extreme = 0
        for time in range(lengths[row]):
            half = tolerances[row, min(time, last)] / 2
            low, high = values[time] - half, values[time] + half
            if high < follower if rising else low > follower:
                turns[row, count, 0], turns[row, count, 1] = time, extreme
                rising, count = not rising, count + 1
                if count == turns.shape[1]:
                    break
            follower = min(max(follower, low), high)
            if follower == (low if rising else high):
                extreme = time


def _spacing(
    series: Floats, seen: Flags, tolerances: Floats, how: Spacing, size: int
) -> float:
    """Return the mean or Hazen's percentile, in ``size`` seen samples of each, or 0."""
    clock, turns = np.cumsum(seen), np.full((*series.shape, 2), -1)
    lengths, tolerances = (
        np.full(len(series), seen.size),
        np.tile(tolerances, (len(series), 1)),
    )
    _find_extrema(np.ascontiguousarray(series), lengths, tolerances, turns)
    found = [
        clock[times[(sure >= 0) & seen[sure]]] for sure, times in turns.swapaxes(1, 2)
    ]
    found = [times for times in found if times.size >= _FEWEST_EXTREMA]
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
        spacing = _spacing(chords[None], seen[:-1], errors, how, int(seen[:-1].sum()))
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
    return _spacing(periodic[None], everywhere, np.zeros(1), how, angles.size)
