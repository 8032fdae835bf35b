"""Bridge the gaps inside each record's span.

A gap gets the values that a linear-prediction model of its channel finds least
surprising (Janssen, Veldhuis and Vries, 1986). They continue the oscillations
around the gap and add none. A model's memory is short, so long gaps are bridged again
at a quarter of the rate, and so on, which carries slow oscillations across.
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, load, spread, store, total
from xmvfif._core.signal.prediction import (
    INTERPOLATION,
    RATIO,
    SMOOTHING,
    fit_models,
)

# Long enough to carry a daily cycle in hourly data.
_ORDER = 28
# The first model sees the kinks of straight bridges; later ones no longer do.
_ROUNDS = 3
# A reduced rate must leave enough samples to fit a model of that order.
_FEWEST = 4 * _ORDER
# Keeps the equations of a perfectly predictable channel solvable.
_RIDGE = 1e-12

_TERMS = _ORDER + 1


class _Gaps(NamedTuple):
    """Channel ``row`` lacks the samples at ``times[firsts[row] : firsts[row + 1]]``."""

    times: Integers
    firsts: Integers
    lengths: Integers


def _list_gaps(missing: Flags, lengths: Integers) -> _Gaps:
    places, starts = (
        np.flatnonzero(missing),
        missing.shape[1] * np.arange(len(missing) + 1),
    )
    firsts = places.searchsorted(starts)
    return _Gaps(places - starts[:-1].repeat(np.diff(firsts)), firsts, lengths)


def bridge(padded: Floats, missing: Flags, lengths: Integers) -> None:
    """Fill the ``missing`` samples of centred records, in place."""
    rows, channels = np.nonzero(missing.any(axis=2))
    if not rows.size:
        return
    values = padded[rows, channels].astype(np.float64, copy=False)
    gaps = _list_gaps(missing[rows, channels], lengths[rows])
    _draw_straight(values, gaps)
    _refine(values, gaps)
    padded[rows, channels] = values


def _refine(values: Floats, gaps: _Gaps) -> None:
    """Improve the bridges at this rate, then mend the slow part of the long ones."""
    models = np.empty((len(values), _TERMS))
    work = _work(values.shape[1], np.diff(gaps.firsts).max())
    for _ in range(_ROUNDS):
        fit_models(values, gaps.lengths, models)
        _interpolate(values, gaps, models, work)
    shorter = (gaps.lengths - 1) // RATIO + 1
    deep = np.zeros((len(values), shorter.max()), np.bool_)
    _flag_deep(gaps, RATIO, deep)
    rows = np.flatnonzero(deep.any(axis=1) & (shorter >= _FEWEST))
    if rows.size:
        before = np.zeros((rows.size, deep.shape[1]))
        _thin(values, rows, gaps.lengths, SMOOTHING, RATIO, before)
        after = before.copy()
        _refine(after, _list_gaps(deep[rows], shorter[rows]))
        _add_in_gaps(after - before, gaps, rows, INTERPOLATION, values)


@helper
def _run_end(times: Integers, first: int, stop: int) -> int:
    """Return where the consecutive times that start at index ``first`` end."""
    end = first + 1
    while end < stop and times[end] - times[first] == end - first:
        end += 1
    return end


@kernel
def _flag_deep(gaps: _Gaps, ratio: int, deep: Flags) -> None:
    """Flag the coarse samples that have nothing observed within a coarse step."""
    times, firsts, lengths = gaps
    for row in range(lengths.size):
        first = firsts[row]
        while first < firsts[row + 1]:
            end = _run_end(times, first, firsts[row + 1])
            start, stop, first = times[first], times[end - 1] + 1, end
            start += ratio if start else 0
            stop -= ratio if stop < lengths[row] else 0
            for place in range(-(-start // ratio), -(-stop // ratio)):
                deep[row, place] = True


@kernel
def _thin(
    values: Floats,
    rows: Integers,
    lengths: Integers,
    taps: Floats,
    ratio: int,
    coarse: Floats,
) -> None:
    for index in range(rows.size):
        line, last = values[rows[index]], lengths[rows[index]] - 1
        for place in range(last // ratio + 1):
            first, smooth = place * ratio - taps.size // 2, 0.0
            for tap in range(taps.size):
                smooth += taps[tap] * line[min(max(first + tap, 0), last)]
            coarse[index, place] = smooth


@kernel
def _add_in_gaps(
    coarse: Floats, gaps: _Gaps, rows: Integers, weights: Floats, values: Floats
) -> None:
    (times, firsts, lengths), (ratio, nodes) = gaps, weights.shape
    for index in range(rows.size):
        row = rows[index]
        last = (lengths[row] - 1) // ratio
        for time in times[firsts[row] : firsts[row + 1]]:
            first = time // ratio - nodes // 2 + 1
            for node in range(nodes):
                change = coarse[index, min(max(first + node, 0), last)]
                values[row, time] += weights[time % ratio, node] * change


@kernel
def _draw_straight(values: Floats, gaps: _Gaps) -> None:
    times, firsts, lengths = gaps
    for row in range(lengths.size):
        line, first = values[row], firsts[row]
        while first < firsts[row + 1]:
            end = _run_end(times, first, firsts[row + 1])
            last, following, first = times[first] - 1, times[end - 1] + 1, end
            before = line[last] if last >= 0 else line[following]
            after = line[following] if following < lengths[row] else before
            for time in range(last + 1, following):
                share = (time - last) / (following - last)
                line[time] = before + (after - before) * share


@helper
def _solve_banded(
    bands: Floats, widths: Integers, right_side: Floats, least: float
) -> None:
    """Solve a positive definite system in place, with pivots of at least ``least``.

    LAPACK would need a call from Python for each channel, and raises at a bad pivot.
    """
    for row in range(right_side.size):
        inverse = bands[row, 0] = 1 / max(bands[row, 0], least)
        for band in range(1, widths[row]):
            factor, later = bands[row, band] * inverse, np.uint64(row + band)
            for entry in range(band, widths[row]):
                bands[later, np.uint64(entry - band)] -= (
                    factor * bands[row, np.uint64(entry)]
                )
            right_side[later] -= factor * right_side[row]
    for row in range(right_side.size - 1, -1, -1):
        rest = right_side[row]
        for band in range(1, widths[row]):
            rest -= bands[row, band] * right_side[np.uint64(row + band)]
        right_side[row] = rest * bands[row, 0]


@helper
def _weigh(sums: Floats, time: int, length: int, weights: Floats) -> None:
    """Write the inverse covariance of ``time`` with the samples around it."""
    for other in range(time - _ORDER, time + _ORDER + 1):
        first, second, weight = min(time, other), max(time, other), 0.0
        if first >= 0 and second < length:  # By Gohberg and Semencul's formula.
            lag, terms = np.uint64(second - first), np.uint64(_TERMS)
            head = np.uint64(min(first + 1, _TERMS))
            tail = np.uint64(min(length - second, _TERMS))
            weight = sums[head, lag] + sums[tail, lag] - sums[terms, lag]
        weights[np.uint64(other - time + _ORDER)] = weight


class _Work(NamedTuple):
    model: Floats  # With zeros behind.
    sums: Floats  # Of the model's lagged products, by the number of terms and the lag.
    weights: Floats
    known: Floats  # A channel less its gaps, with `_ORDER` zeros in front.
    bands: Floats
    widths: Integers
    right_side: Floats


def _work(length: int, unknowns: int) -> _Work:
    lanes = (2 * _ORDER // WIDTH + 1) * WIDTH
    return _Work(
        np.zeros(2 * _TERMS + WIDTH),
        np.zeros((_TERMS + 1, _TERMS + WIDTH)),
        np.zeros(lanes),
        np.zeros(length + lanes),
        np.empty((unknowns, _TERMS)),
        np.empty(unknowns, np.int64),
        np.empty(unknowns),
    )


@kernel
def _interpolate(values: Floats, gaps: _Gaps, models: Floats, work: _Work) -> None:
    """Minimise each channel's prediction error over its missing samples."""
    model, sums, weights, known, bands, widths, right_side = work
    for row in range(len(values)):
        line, length = values[row], gaps.lengths[row]
        times = gaps.times[gaps.firsts[row] : gaps.firsts[row + 1]]
        count = times.size
        for time in range(length):
            known[time + _ORDER] = line[time]
        for time in times:
            known[time + _ORDER] = 0.0
        for term in range(_TERMS):
            model[term] = models[row, term]
        for lag in range(0, _TERMS, WIDTH):
            running = spread(0.0)
            for term in range(_TERMS):
                running = running + load(model, term + lag) * model[term]
                store(sums, (term + 1) * sums.shape[1] + lag, running)
        ridge = _RIDGE * sums[_TERMS, 0]
        was_inner = False
        for unknown in range(count):
            time = times[unknown]
            inner = _ORDER <= time < length - _ORDER  # All such have the same weights.
            if not (inner and was_inner):
                _weigh(sums, time, length, weights)
            was_inner, pull, width = inner, spread(0.0), 0
            for place in range(0, weights.size, WIDTH):
                pull = pull - load(weights, place) * load(known, time + place)
            for later in range(unknown, count):
                apart = times[later] - time
                if apart > _ORDER:
                    break
                bands[unknown, np.uint64(width)] = weights[np.uint64(_ORDER + apart)]
                width += 1
            right_side[unknown], widths[unknown] = total(pull), width
            bands[unknown, 0] += ridge
        _solve_banded(bands, widths, right_side[:count], ridge)
        for unknown in range(count):
            line[times[unknown]] = right_side[unknown]
