"""The spacing of the extrema of theta, from which a mask's length follows.

With v(t) the vector of the weighted channels, theta is the angle that it turns through:

    theta(t) = arccos( v(t) . v(t - 1) / (|v(t)| |v(t - 1)|) )

and the mask is ``2 xi`` times the mean spacing of theta's extrema (Cicone and
Pellegrino, 2022, IEEE Trans. Signal Process. 70, 1521-1531). Theta says nothing about
one channel, collinear channels or a steady rotation; their own extrema are used then.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.apply.upsampling import Sampled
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
from xmvfif._core.options.declarations import Options, Spacing
from xmvfif._core.prepare.batch import Batch

# Fewer extrema than this are no oscillation.
_FEWEST_EXTREMA = 3
# Theta is a ratio of small numbers where the channels are collinear to this angle.
_COLLINEAR = 1e-6
# The authors drop angles up to this size.
_NULL_ANGLE = 1e-18
# An FFT and its inverse err by at most about this many times the machine's precision.
_FFT_ROUNDING = 8


class Weighting(NamedTuple):
    """How the channels of a batch are weighted, and how precise they are."""

    lengths: Integers
    observed: Flags  # (record, time); for the default, empty if there is no gap.
    weights: Floats  # (record, channel): 0 for a dead channel.
    noise: Floats  # What rounding may have added to the weighted record.
    arithmetic: Floats  # What each transform may add to that.


class _Counts(NamedTuple):
    """What is counted for each record of a `Sampled`, and the space to work in."""

    extrema: Integers
    samples: Floats  # Among which they lie.
    distances: Integers  # (record, distance): a histogram, if a percentile is wanted.
    rows: Floats  # The values, their tolerances and a spare row; padded for lanes.
    seen: Flags

    @classmethod
    def empty(cls, sampled: Sampled, spacing: Spacing) -> Self:
        records, _, points = sampled.values.shape
        return cls(
            np.zeros(records, np.int64),
            np.zeros(records),
            np.zeros((records, 0 if spacing == "mean" else points + 2), np.int64),
            np.empty((3, points + 2 * WIDTH)),
            np.ones(points + 1, np.bool_),
        )

    def spacings(self, spacing: Spacing) -> Floats:
        """Return the mean spacing or Hazen's percentile, or 0 without extrema."""
        if spacing == "mean":
            return np.asarray(self.samples / np.maximum(self.extrema, 1))
        found = np.zeros(self.extrema.size)
        for row in np.flatnonzero(self.extrema):
            distances = np.arange(self.distances.shape[1]).repeat(self.distances[row])
            found[row] = np.percentile(distances, spacing, method="hazen")
        return found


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
    is_whole = options.method != "reference" and batch.observed.all()
    observed = batch.observed[:0] if is_whole else batch.observed
    return Weighting(batch.spans.lengths, observed, weights, noise, arithmetic)


def refined_spacing(
    remainders: Iterable[Sampled], weighting: Weighting, tolerance: Floats, how: Spacing
) -> Floats:
    """Return the spacing of theta's extrema in samples, or 0 where nothing oscillates.

    Wiggles under a record's ``tolerance`` do not count. Where theta says nothing,
    half the spacing of the channels' extrema stands in.
    """
    spacings = np.zeros(tolerance.size)
    for sampled in remainders:
        counts, shares = _Counts.empty(sampled, how), np.ones(sampled.members.size)
        _count_all(sampled, weighting, tolerance, counts, shares)
        spacings[sampled.members] = counts.spacings(how) * shares * sampled.stride
    return spacings


@helper
def _count_extrema(counts: _Counts, row: int, size: int) -> tuple[int, int]:
    """Count the extrema that exceed their tolerance, and the samples that are seen."""
    rows, seen, distances = counts.rows, counts.seen, counts.distances
    first = 1
    while first < size and abs(rows[0, first] - rows[0, 0]) <= rows[1, first]:
        first += 1
    direction = 1 if first < size and rows[0, first] > rows[0, 0] else -1
    # Hysteresis: the output moves only to stay within the tolerance of the values, and
    # an extremum is where it reverses. In this form no branch can be mispredicted.
    output = rows[0, 0] - direction * rows[1, 0] / 2
    extrema = clock = extreme = 0
    last_turn = -1
    for time in range(size):
        clock += seen[time]
        half = rows[1, time] / 2
        low, high = rows[0, time] - half, rows[0, time] + half
        push = int(low > output) - int(high < output)
        before, direction = direction, ((2 * push + direction) >> 63) | 1  # Its sign.
        turned = (before != direction) & seen[time]
        extrema += turned
        output = min(max(output, low), high)
        if distances.size:
            if turned:
                if last_turn >= 0:
                    distances[row, extreme - last_turn] += 1
                last_turn = extreme
            if output == (low if direction > 0 else high):
                extreme = clock
    return extrema, clock


@helper
def _chords(
    channels: Floats, weights: Floats, noise: float, steps: int, rows: Floats
) -> bool:
    """Write the chord of each step's angle and its rounding error; true if any turns.

    The chord orders as theta does, and stays precise at tiny angles.
    """
    chords, tolerance, inverse = rows[0], rows[1], rows[2]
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


@kernel
def _count_all(
    sampled: Sampled,
    weighting: Weighting,
    ignored: Floats,
    counts: _Counts,
    shares: Floats,
) -> None:
    """Count theta's extrema where the share is 1; else, or failing that, the channels'.

    For those the share is halved, since theta swings twice in each cycle.
    """
    (coarse, stride, members), rows = sampled, counts.rows
    lengths, observed, weights, noise, arithmetic = weighting
    for row in range(members.size):
        member = members[row]
        channels, scales = coarse[row], weights[member]
        size = (lengths[member] - 1) // stride + 1
        # Smoothing shrinks the input's rounding; transforms add their own.
        least = max(noise[member] / stride, ignored[member])
        least = max(least, arithmetic[member] if ignored[member] else 0.0)
        for time in range(size if observed.size else 0):
            # Any sample of its step will do, or gaps could hide every extremum.
            place, stop = time * stride, min((time + 1) * stride, lengths[member]) - 1
            while place < stop and not observed[member, np.uint64(place)]:
                place += 1
            counts.seen[time] = observed[member, np.uint64(place)]
        live = 0
        for channel in range(scales.size):
            live += scales[channel] > 0
        turns = shares[row] == 1 and live > 1
        turns = turns and _chords(channels, scales, least, size - 1, rows)
        for channel in range(-turns, scales.size):  # Theta goes first, as channel -1.
            if channel >= 0:
                if scales[channel] == 0:
                    continue
                tolerance = spread(least / scales[channel])
                for time in range(0, size, WIDTH):
                    place = channel * channels.shape[1] + time
                    store(rows, time, load_some(channels, place, size - time))
                    store(rows, rows.shape[1] + time, tolerance)
            extrema, samples = _count_extrema(counts, row, size - (channel < 0))
            if extrema >= _FEWEST_EXTREMA:
                counts.extrema[row] += extrema
                counts.samples[row] += samples
                if channel < 0:
                    break
        else:
            shares[row] /= 2


def reference_spacing(sampled: Sampled, weighting: Weighting, how: Spacing) -> Floats:
    """Return the authors' spacing of theta's extrema, or else that of plain FIF."""
    theirs, plain = (_Counts.empty(sampled, how) for _ in range(2))
    turning = np.zeros(sampled.members.size, np.bool_)
    _count_as_authors(sampled, weighting, theirs, turning)
    spacings = np.zeros(weighting.lengths.size)
    if not turning.all():
        _count_all(sampled, weighting, spacings, plain, np.zeros(turning.size))
    spacings[sampled.members] = np.where(
        turning, theirs.spacings(how), plain.spacings(how)
    )
    return spacings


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


@kernel
def _count_as_authors(
    sampled: Sampled, weighting: Weighting, counts: _Counts, turning: Flags
) -> None:
    lengths, observed, weights, _, _ = weighting
    angles = counts.rows[0]
    for row, member in enumerate(sampled.members):
        seen = observed[member, : lengths[member]]
        size = _authors_angles(sampled.values[row], weights[member], seen, angles)
        if size > 1:
            turning[row], angles[size] = True, angles[1]  # They take theta as periodic.
            for time in range(size + 1):
                counts.rows[1, time], counts.seen[time] = 0.0, True
            extrema, _ = _count_extrema(counts, row, size + 1)
            if extrema >= _FEWEST_EXTREMA:
                counts.extrema[row], counts.samples[row] = extrema, size
