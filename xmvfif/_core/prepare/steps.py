"""Tell which events are steps, and measure them. A step is an event that lasts.

The series, less its events, is averaged over blocks of 1, 4, 16, ... samples. At each
block length an autoregressive model of the increments d, with inverse covariance Q,
gives the least-squares size of a step inside the window W,

    size = 1' inverse(Q[W, W]) (Q d)[W],

as in Box and Tiao (1975), Intervention analysis with applications to economic and
environmental problems, JASA 70. The same filter, run along the whole series, shows how
large a size comes by chance. An event is a step if it stands out from that even in long
blocks. Its size is the mean over block lengths, weighted by their precision.
`step_errors` checks that size, and gives its standard error.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.signal

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.prepare.events import (
    ORDER,
    ROUNDING,
    Events,
    bridged,
    find_events,
    find_runs,
    intervals,
    normalised,
)
from xmvfif._core.prepare.step_errors import SAMPLES_PER_TERM, fit_steps
from xmvfif._core.signal.prediction import fit_models

# A step must show in means of this many samples, where gusts and showers fade.
_LASTING = 16
# In spreads of the size. Real rain reaches five, and real temperatures over six.
_THRESHOLD = 7.0
# Steps are rare: a series has at most one in so many samples, or just a few.
_RARE, _FEW = 100, 5
# A block length must leave this many blocks to fit a model to.
_FEWEST_BLOCKS = 10
# Sizes are averaged over this many block lengths; longer blocks add little.
_BLOCK_LENGTHS = 5
# The chance size is also taken over this many blocks nearby, for storms and ends.
_NEARBY = 32
# Steps whose estimates differ by less than this share cannot be told apart.
_DISTINCT = 0.02
# In standard errors: a size so far from that of the real samples alone is biased.
_BIASED = 2.0


class _Gauge(NamedTuple):
    """The estimate of a step's size from blocks of one length."""

    block: int
    weights: Floats  # Of the increments, by their distance from the step.
    size: float
    variance: float


def separate_steps(
    records: Array,
    times: Sequence[int] | None = None,
    events: Sequence[Events] | None = None,
) -> tuple[Floats, Floats, Floats]:
    """Return the part of (..., channel, time) records that steps make, and their sizes.

    ``times`` are the first samples after the steps; by default each record's are found.
    The sizes, and third their standard errors, lie at those times and are 0 elsewhere.
    ``events`` are those of each series, if they are known already.
    """
    found = np.zeros((3, *records.shape))
    if records.size and (times is None or len(times)):
        rows, units = normalised(records.reshape(-1, records.shape[-1]))
        events, count = events or find_events(rows), records.shape[-2]
        for first in range(0, len(rows), count):
            record = slice(first, first + count)
            named = (
                _shared_times(rows[record], events[record]) if times is None else times
            )
            for row in range(first, first + count) if len(named) else ():
                fitted = _fit(rows[row], events[row], np.array(named))
                found.reshape(3, *rows.shape)[:, row] = units[row] * fitted
    return found[0], found[1], found[2]


def _shared_times(channels: Floats, events: Sequence[Events]) -> Integers:
    """Return one time for each step, from the channel that shows it most sharply."""
    found = []
    for series, each in zip(channels, events, strict=True):
        for (start, stop), score in zip(*_lasting(series, each), strict=True):
            # The time is that of the first sample which is over a third of the way.
            shape = np.cumsum(each.excess[start:stop])
            seen = np.isfinite(series[start:stop]) & ~each.spikes[start:stop]
            risen = np.append((shape / shape[-1] > 1 / 3)[:-1] & seen[:-1], True)
            found.append(((stop - start) / score, start, stop, start + risen.argmax()))
    times: list[int] = []
    for _, start, stop, time in sorted(found):
        if not any(start - 2 <= other < stop + 2 for other in times):
            times.append(time)
    return np.sort(np.array(times, np.int64))


def _lasting(series: Floats, events: Events) -> tuple[Integers, Floats]:
    """Return the runs of increments that are steps, and their sizes in spreads."""
    runs, count = find_runs(events.free), np.count_nonzero(np.isfinite(series))
    if not runs.size:
        return runs, np.zeros(0)
    # Only the largest are tried. If all of many gaps were taken out as steps, none
    # would be left to show what is usual for a gap.
    sizes = np.diff(np.cumsum(events.excess)[runs - 1]) / np.sqrt(np.diff(runs))
    largest = np.argsort(-np.abs(sizes[:, 0]))[: max(count // _RARE, _FEW)]
    runs = runs[np.sort(largest)]
    # Taking out what is no step disturbs the rest, so those that fail are put back,
    # the weakest first, until all pass.
    while runs.size:
        scores = _scores(series, events, runs)
        if (passed := scores > _THRESHOLD).all():
            return runs, scores
        runs = runs[scores > max(np.median(scores[~passed]), _THRESHOLD / 2)]
    return runs, np.zeros(0)


def _scores(series: Floats, events: Events, runs: Integers) -> Floats:
    """Return how much of each run's size lasts, in spreads of that estimate."""
    first, last = np.flatnonzero(np.isfinite(series))[[0, -1]]
    part, scores = _staircase(events, runs), np.zeros(len(runs))
    for index, (gauge,) in enumerate(
        _gauges(series - part, events, runs, _lasting_block)
    ):
        start, stop = runs[index]
        before, after = start - gauge.block, stop + gauge.block - 2
        if before >= first and after <= last:
            size = part[stop - 1] - part[start - 1]
            # A step that the next one undoes at once has not lasted.
            left = (part[after] - part[before] + gauge.size) * np.sign(size)
            scores[index] = min(abs(size), left) / np.sqrt(gauge.variance)
    return scores


def _fit(series: Floats, events: Events, times: Integers) -> Floats:
    """Return the part of a series that steps at ``times`` make, sizes and errors."""
    found, missing = np.zeros((3, series.size)), ~np.isfinite(series)
    interval = intervals(missing)
    inside = (interval > 0) & (interval < np.count_nonzero(~missing))
    times = times[inside[times]]
    if not times.size:
        return found
    # A step may be spread over its neighbours, or be named a sample or two off.
    near = interval[np.clip(times[:, None] + [-1, 0, 1], 0, series.size - 1)]
    runs = find_runs((events.free | np.isin(interval, near)) & inside)
    owners, first = np.unique(runs[:, 0].searchsorted(times, "right"), True)
    runs, times = runs[owners - 1], times[first]

    part, (whole, sizes, errors) = _staircase(events, runs), found
    for _ in range(2):  # What is left of the steps biases the first models.
        sizes[times] += _remaining_sizes(series - part - np.cumsum(sizes), events, runs)
    bias, errors[times] = _check(series - part - np.cumsum(sizes), events, runs)
    sizes[times] += bias

    # Nothing shows a rise inside a gap, so it comes at once, and at the step's time.
    rises = np.bincount(interval, np.diff(part, prepend=0))
    places = np.append(np.flatnonzero(~missing), 0)[: rises.size]
    places[interval[times]] = times
    whole += np.cumsum(sizes + np.bincount(places, rises, series.size))
    sizes[times] += part[runs[:, 1] - 1] - part[runs[:, 0] - 1]
    return found


def _check(series: Floats, events: Events, runs: Integers) -> tuple[Floats, Floats]:
    """Return what to add to the steps that were taken out, and their standard errors.

    The filters of `_gauge` follow strong waves best. But beside an end or a gap they
    read bridges, which hide part of a step. There the real samples alone decide.
    """
    real = np.where(events.spikes, np.nan, series)
    for start, stop in runs:
        real[start : stop - 1] = np.nan  # These are part of the way.
    real[runs - 1] = series[runs - 1]
    left, errors = fit_steps(real, runs[:, 1] - 1)
    reach = np.c_[runs[:, 0] - ORDER, runs, runs[:, 1] + ORDER]
    sides = np.diff(np.flatnonzero(np.isfinite(real)).searchsorted(reach))[:, ::2]
    biased = (sides.min(axis=1) < ORDER / 2) | (np.abs(left) > _BIASED * errors)
    # The error of the best fit is independent of its difference from any other.
    return np.where(biased, left, 0), np.where(biased, errors, np.hypot(errors, left))


def _remaining_sizes(series: Floats, events: Events, runs: Integers) -> Floats:
    """Solve for the steps in all runs together, as each estimate feels the others."""
    middles = runs.sum(axis=1) // 2
    responses, estimates = np.zeros((len(runs), len(runs))), np.zeros(len(runs))
    for index, gauges in enumerate(_gauges(series, events, runs, _sizing_blocks)):
        precisions = np.array([1 / each.variance for each in gauges])
        distances = np.abs(middles - middles[index])
        for gauge, share in zip(gauges, precisions / precisions.sum(), strict=True):
            responses[index] += share * gauge.weights.take(distances, mode="clip")
            estimates[index] += share * gauge.size
    return np.asarray(np.linalg.lstsq(responses, estimates, rcond=_DISTINCT)[0], float)


def _staircase(events: Events, runs: Integers) -> Floats:
    """Return the sum of the events in ``runs``, less what overshoots."""
    increments = np.zeros(events.excess.size)
    for start, stop in runs:
        shape = np.cumsum(events.excess[start:stop])
        shape = shape.clip(min(shape[-1], 0), max(shape[-1], 0))
        increments[start:stop] = np.diff(shape, prepend=0)
    return np.cumsum(increments)


def _lasting_block(blocks: list[int], width: int) -> list[int]:
    # A long gap needs longer blocks, but enough of them to tell what is usual.
    return [each for each in blocks if each <= max(_LASTING, width // 8)][-1:]


def _sizing_blocks(blocks: list[int], width: int) -> list[int]:
    # The shortest must let the model see across the run.
    fitting = [each for each in blocks if each * ORDER >= width] or blocks[-1:]
    return fitting[:_BLOCK_LENGTHS]


def _gauges(
    series: Floats,
    events: Events,
    runs: Integers,
    choose: Callable[[list[int], int], list[int]],
) -> list[list[_Gauge]]:
    """Return the estimates for a step in each run, at the chosen block lengths."""
    times = np.flatnonzero(np.isfinite(series) & ~events.spikes)
    length = times[-1] - times[0] + 1
    # Filters reach past the ends, so the series is continued there, less its line.
    margin = length // 8
    line = np.polynomial.Polynomial.fit(times, series[times], 1)
    padded = np.full(length + 2 * margin, np.nan)
    padded[times - times[0] + margin] = series[times] - line(times)
    filled = bridged(padded, np.isnan(padded))
    increments = np.diff(filled, prepend=filled[0])
    gauge = cache(partial(_gauge, increments, times - times[0] + margin))

    blocks = [4**power for power in range(12) if 4**power * _FEWEST_BLOCKS <= length]
    chosen: list[list[_Gauge]] = []
    for start, stop in runs.tolist():
        width, middle = stop - start, (start + stop) // 2 - times[0] + margin
        chosen.append([])
        for block in choose(blocks or [1], width):
            # The window covers the run, unless that is under a fifth of a block.
            reach = math.ceil((width / block - 0.2) / 2)
            weights, sizes, variances = gauge(block, reach)
            place = np.clip(middle, 0, sizes.size - 1)
            chosen[-1].append(_Gauge(block, weights, sizes[place], variances[place]))
    return chosen


def _gauge(
    increments: Floats, known: Integers, block: int, reach: int
) -> tuple[Floats, Floats, Floats]:
    """Return the filter for a window of ``2 * reach + 1`` blocks, and its results.

    Those are the size of a step at each time, and the variance of that size.
    """
    # Between the means of two blocks, increments count by a triangle.
    triangle = 1 - np.abs(np.arange(1 - block, block)) / block
    coarse = scipy.signal.fftconvolve(increments, triangle, "same")
    coarse = coarse[known[0] : known[-1] + 1 : block]
    order = min(known.size // (block * SAMPLES_PER_TERM) + 1, ORDER)
    model = fit_models(coarse, order).filters
    precision, ones = np.correlate(model, model, "full"), np.ones(2 * reach + 1)
    row = np.pad(precision[order:], (0, ones.size))[: ones.size]
    solved = scipy.linalg.solve_toeplitz(row, ones)
    taps = np.pad(np.convolve(solved, precision), 1)
    weights = scipy.signal.upfirdn(triangle, taps, block)
    sizes = scipy.signal.fftconvolve(increments, weights, "same")

    # A record holds few windows as long as a long gap, so the model counts too.
    errors = np.convolve(coarse, model)[(known - known[0]) // block]
    usual = max(np.mean(sizes[known] ** 2), np.mean(errors**2) * solved.sum())
    nearby = scipy.ndimage.uniform_filter1d(sizes**2, _NEARBY * block)
    variances = np.maximum(nearby, max(usual, ROUNDING**2))
    return weights[weights.size // 2 :], sizes, variances
