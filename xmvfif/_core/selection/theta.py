"""The spacing of the extrema of theta, from which a mask's length follows.

With v(t) the vector of the weighted channels, theta is the angle that it turns through:

    theta(t) = arccos( v(t) . v(t - 1) / (|v(t)| |v(t - 1)|) )

and the mask is ``2 xi`` times the mean spacing of theta's extrema (Cicone and
Pellegrino, 2022, IEEE Trans. Signal Process. 70, 1521-1531). Theta says nothing about
one channel, collinear channels or a steady rotation; their own extrema are used then.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.filtering.upsampling import Sampled
from xmvfif._core.jit import exact_helper, helper, kernel
from xmvfif._core.jit.lanes import (
    WIDTH,
    load,
    load_some,
    root,
    spread,
    store,
    total,
    where_less,
)
from xmvfif._core.options.declarations import Options
from xmvfif._core.signal.batch import Batch

# Fewer extrema than this are no oscillation.
_FEWEST_EXTREMA = 3
# Theta is a ratio of small numbers where the channels are collinear to this angle.
_COLLINEAR = 1e-6
# The authors drop angles up to this size.
_NULL_ANGLE = 1e-18
# An FFT and its inverse err by at most about this many times the machine's precision.
_FFT_ROUNDING = 8
# Stands for the mean where a kernel takes a percentile.
_MEAN_SPACING = -1.0


class Weighting(NamedTuple):
    """How the channels of a batch are weighted, and how precise they are."""

    lengths: Integers
    observed: Flags
    weights: Floats  # (record, channel): 0 for a dead channel.
    noise: Floats  # What rounding may have added to the weighted record.
    arithmetic: Floats  # What each transform may add to that.
    percentile: float


class _Work(NamedTuple):
    rows: Floats  # The values, their tolerances and a spare row; padded for lanes.
    seen: Flags
    distances: Integers  # A histogram, if a percentile is wanted.


def _work(points: int, weighting: Weighting) -> _Work:
    bins = 0 if weighting.percentile == _MEAN_SPACING else points + 2
    rows = np.empty((3, points + 2 * WIDTH))
    return _Work(rows, np.empty(points + 1, np.bool_), np.zeros(bins, np.int64))


def weigh_channels(batch: Batch, options: Options) -> Weighting:
    """Weigh the channels by their size, or alike if they are to be normalized."""
    baseline = batch.baseline
    if options.normalize:
        live = baseline.scale > 0
        weights = live / np.where(live, baseline.deviation, 1)
    else:
        largest = baseline.scale.max(axis=1, keepdims=True)
        weights = baseline.scale / np.where(largest > 0, largest, 1)
    noise = np.sqrt(((weights * baseline.noise) ** 2).sum(axis=1))
    size = np.sqrt(((weights * baseline.deviation) ** 2).sum(axis=1))
    arithmetic = _FFT_ROUNDING * float(np.finfo(batch.remainder.dtype).eps) * size
    percentile = _MEAN_SPACING if options.spacing == "mean" else options.spacing
    return Weighting(
        batch.spans.lengths, batch.observed, weights, noise, arithmetic, percentile
    )


def refined_spacing(
    remainders: Iterable[Sampled], weighting: Weighting, tolerance: Floats
) -> Floats:
    """Return the spacing of theta's extrema in samples, or 0 where nothing oscillates.

    Wiggles under a record's ``tolerance`` do not count. Where theta says nothing,
    half the spacing of the channels' extrema stands in.
    """
    spacings = np.zeros(tolerance.size)
    for sampled in remainders:
        work = _work(sampled.values.shape[2], weighting)
        _refined_spacing(sampled, weighting, tolerance, work, spacings)
    return spacings


@helper
def _count_extrema(work: _Work, size: int) -> tuple[int, int]:
    """Count the extrema that exceed their tolerance, and the samples that are seen."""
    values, tolerance, seen, distances = (
        work.rows[0],
        work.rows[1],
        work.seen,
        work.distances,
    )
    first = 1
    while first < size and abs(values[first] - values[0]) <= tolerance[first]:
        first += 1
    direction = 1 if first < size and values[first] > values[0] else -1
    # Hysteresis: the output moves only to stay within the tolerance of the values, and
    # an extremum is where it reverses. In this form no branch can be mispredicted.
    output = values[0] - direction * tolerance[0] / 2
    extrema = clock = extreme = 0
    last_turn = -1
    for time in range(size):
        clock += seen[time]
        half = tolerance[time] / 2
        low, high = values[time] - half, values[time] + half
        push = int(low > output) - int(high < output)
        before, direction = direction, ((2 * push + direction) >> 63) | 1  # Its sign.
        turned = before != direction
        extrema += turned & seen[time]
        output = min(max(output, low), high)
        if distances.size:
            if turned and seen[time]:
                if last_turn >= 0:
                    distances[extreme - last_turn] += 1
                last_turn = extreme
            if output == (low if direction > 0 else high):
                extreme = clock
    return extrema, clock


@helper
def _spacing(
    extrema: int, samples: int, distances: Integers, percentile: float
) -> float:
    """Return the mean spacing, or Hazen's percentile; clear the histogram."""
    if percentile == _MEAN_SPACING:
        return samples / max(extrema, 1)
    total = 0
    for count in distances:
        total += count
    rank = min(max(percentile / 100 * total - 0.5, 0.0), total - 1.0)
    below, lower, upper = 0, 0, 0
    for distance in range(distances.size):
        if below <= math.floor(rank):
            lower = distance
        if below <= math.ceil(rank):
            upper = distance
        below += distances[distance]
        distances[distance] = 0
    return lower + (rank - math.floor(rank)) * (upper - lower)


@helper
def _chords(
    channels: Floats, weights: Floats, noise: float, steps: int, work: _Work
) -> bool:
    """Write the chord of each step's angle and its rounding error; true if any turns.

    The chord orders as theta does, and stays precise at tiny angles.
    """
    chords, tolerance, inverse = work.rows[0], work.rows[1], work.rows[2]
    points, turning = channels.shape[1], spread(0.0)
    for time in range(0, steps + 1, WIDTH):
        square = spread(noise * noise)
        for channel in range(weights.size):
            now = load_some(channels, channel * points + time, points - time)
            square = square + now * now * weights[channel] ** 2
        store(inverse, time, spread(1.0) / root(square))
    for time in range(0, steps, WIDTH):
        first, second = load(inverse, time), load(inverse, time + 1)
        square = spread(0.0)
        for channel in range(weights.size):
            place, left = channel * points + time, steps - time
            step = load_some(channels, place + 1, left) * second
            step = step - load_some(channels, place, left) * first
            square = square + step * step * weights[channel] ** 2
        error = (first + second) * noise
        least = (error + _COLLINEAR) * (error + _COLLINEAR) * 4.0
        wide = where_less(least, square, spread(1.0))
        turning = turning + where_less(least + square, spread(4.0), wide)
        store(chords, time, root(square))
        store(tolerance, time, error)
    return total(turning) >= _FEWEST_EXTREMA


@helper
def _theta_spacing(work: _Work, size: int, span: int, percentile: float) -> float:
    """Return the spacing of the angles in ``work``, or 0 if they turn too seldom."""
    extrema, samples = _count_extrema(work, size)
    spacing = _spacing(extrema, min(samples, span), work.distances, percentile)
    return spacing if extrema >= _FEWEST_EXTREMA else 0.0


@helper
def _channel_spacing(
    channels: Floats,
    weights: Floats,
    noise: float,
    size: int,
    work: _Work,
    percentile: float,
) -> float:
    """Return the spacing of the channels' own extrema, or 0 if they have too few."""
    extrema = samples = 0
    for channel in range(weights.size):
        if weights[channel] > 0:
            tolerance = spread(noise / weights[channel])
            for time in range(0, size, WIDTH):
                place = channel * channels.shape[1] + time
                store(work.rows, time, load_some(channels, place, size - time))
                store(work.rows, work.rows.shape[1] + time, tolerance)
            count, clock = _count_extrema(work, size)
            if count >= _FEWEST_EXTREMA:
                extrema, samples = extrema + count, samples + clock
    spacing = _spacing(extrema, samples, work.distances, percentile)
    return spacing if extrema else 0.0


@kernel
def _refined_spacing(
    sampled: Sampled,
    weighting: Weighting,
    ignored: Floats,
    work: _Work,
    spacings: Floats,
) -> None:
    coarse, stride, members = sampled
    lengths, observed, weights, noise, arithmetic, percentile = weighting
    for index in range(members.size):
        member = members[index]
        channels, scales = coarse[index], weights[member]
        count = (lengths[member] - 1) // stride + 1
        # Smoothing shrinks the input's rounding; transforms add their own.
        least = max(noise[member] / stride, ignored[member])
        least = max(least, arithmetic[member] if ignored[member] else 0.0)
        for time in range(count):
            # Any sample of its step will do, or gaps could hide every extremum.
            place, stop = time * stride, min((time + 1) * stride, lengths[member]) - 1
            while place < stop and not observed[member, np.uint64(place)]:
                place += 1
            work.seen[time] = observed[member, np.uint64(place)]
        live, spacing = 0, 0.0
        for channel in range(scales.size):
            live += scales[channel] > 0
        if live > 1 and _chords(channels, scales, least, count - 1, work):
            spacing = _theta_spacing(work, count - 1, count, percentile)
        if spacing == 0:
            spacing = _channel_spacing(channels, scales, least, count, work, percentile)
            spacing /= 2
        spacings[member] = stride * spacing


@exact_helper
def _authors_angles(
    channels: Floats, weights: Floats, seen: Flags, angles: Floats
) -> int:
    """Write theta as the authors compute it, less null angles; return how many."""
    count, turning, last_norm = 0, False, 0.0
    for time in range(seen.size):
        square = 0.0
        for channel in range(weights.size):
            square += (weights[channel] * channels[channel, time]) ** 2
        norm = math.sqrt(square)
        if norm > 0 and last_norm > 0 and seen[time]:
            cosine = 0.0
            for channel in range(weights.size):
                before = weights[channel] * channels[channel, time - 1] / last_norm
                cosine += before * (weights[channel] * channels[channel, time] / norm)
            angle = math.acos(min(max(cosine, -1.0), 1.0))
            if angle > _NULL_ANGLE:
                angles[count] = angle
                count += 1
                turning |= math.sin(angle) > _COLLINEAR
        last_norm = norm
    return count if turning else 0


def reference_spacing(sampled: Sampled, weighting: Weighting) -> Floats:
    """Return the authors' spacing of theta's extrema, or else that of plain FIF."""
    spacings = np.zeros(weighting.lengths.size)
    _reference_spacing(
        sampled, weighting, _work(sampled.values.shape[2], weighting), spacings
    )
    return spacings


@kernel
def _reference_spacing(
    sampled: Sampled, weighting: Weighting, work: _Work, spacings: Floats
) -> None:
    remainder, members = sampled.values, sampled.members
    lengths, observed, weights, noise, _, percentile = weighting
    for index in range(members.size):
        member, angles = members[index], work.rows[0]
        channels, scales, size = remainder[index], weights[member], lengths[member]
        count = _authors_angles(channels, scales, observed[member, :size], angles)
        if count > 1:
            angles[count], work.rows[1], work.seen[:] = angles[1], 0.0, True
            spacings[member] = _theta_spacing(work, count + 1, count, percentile)
        else:
            for time in range(size):
                work.seen[time] = observed[member, time]
            spacings[member] = _channel_spacing(
                channels, scales, noise[member], size, work, percentile
            )
