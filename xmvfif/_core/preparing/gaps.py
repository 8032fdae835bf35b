"""Bridge the gaps inside each record's span.

A gap gets the values that a linear-prediction model of its channel finds least
surprising (Janssen, Veldhuis and Vries, 1986). They continue the oscillations
around the gap and add none. A model's memory is short, so long gaps are bridged again
at a quarter of the rate, and so on, which carries slow oscillations across.
"""

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.lanes import WIDTH, load, spread, total
from xmvfif._core.preparing.prediction import (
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


def bridge(padded: Floats, missing: Flags, lengths: Integers) -> None:
    """Fill the ``missing`` samples of centred records, in place."""
    rows, channels = np.nonzero(missing.any(axis=2))
    if not rows.size:
        return
    values = padded[rows, channels].astype(np.float64, copy=False)
    gaps = missing[rows, channels]
    lengths = lengths[rows]
    _draw_straight(values, gaps, lengths)
    _refine(values, gaps, lengths)
    padded[rows, channels] = values


def _refine(values: Floats, gaps: Flags, lengths: Integers) -> None:
    """Improve the bridges at this rate, then mend the slow part of the long ones."""
    models = np.empty((lengths.size, _ORDER + 1))
    for _ in range(_ROUNDS):
        fit_models(values, lengths, models)
        _interpolate(values, gaps, lengths, models)
    shorter = (lengths - 1) // RATIO + 1
    deep = _deep_gaps(gaps, lengths, RATIO)
    rows = np.flatnonzero(deep.any(axis=1) & (shorter >= _FEWEST))
    if rows.size:
        before = np.zeros((rows.size, deep.shape[1]))
        _thin(values, rows, lengths, SMOOTHING, RATIO, before)
        after = before.copy()
        _refine(after, deep[rows], shorter[rows])
        _add_in_gaps(after - before, gaps, rows, lengths, INTERPOLATION, values)


@kernel
def _deep_gaps(gaps: Flags, lengths: Integers, ratio: int) -> Flags:
    """Flag the coarse samples that have nothing observed within a coarse step."""
    deep = np.zeros((lengths.size, (gaps.shape[1] - 1) // ratio + 1), np.bool_)
    for row in range(lengths.size):
        for time in range(0, lengths[row], ratio):
            hidden = gaps[row, time]
            if hidden:
                for other in range(
                    max(time - ratio, 0), min(time + ratio + 1, lengths[row])
                ):
                    hidden &= gaps[row, other]
            deep[row, time // ratio] = hidden
    return deep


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
    coarse: Floats,
    gaps: Flags,
    rows: Integers,
    lengths: Integers,
    weights: Floats,
    values: Floats,
) -> None:
    ratio, nodes = weights.shape
    for index in range(rows.size):
        row = rows[index]
        last = (lengths[row] - 1) // ratio
        for time in range(lengths[row]):
            if gaps[row, time]:
                first = time // ratio - nodes // 2 + 1
                for node in range(nodes):
                    change = coarse[index, min(max(first + node, 0), last)]
                    values[row, time] += weights[time % ratio, node] * change


@kernel
def _draw_straight(values: Floats, gaps: Flags, lengths: Integers) -> None:
    for row in range(lengths.size):
        line, last = values[row], -1
        for time in range(lengths[row] + 1):
            if time < lengths[row] and gaps[row, time]:
                continue
            if time > last + 1:
                before = line[last] if last >= 0 else line[time]
                after = line[time] if time < lengths[row] else before
                for inner in range(last + 1, time):
                    share = (inner - last) / (time - last)
                    line[inner] = before + (after - before) * share
            last = time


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
            lag = second - first
            terms = _ORDER + 1 - lag
            head, tail = min(first + 1, terms), min(length - second, terms)
            weight = sums[lag, head] + sums[lag, tail] - sums[lag, terms]
        weights[other - time + _ORDER] = weight


@kernel
def _interpolate(
    values: Floats, gaps: Flags, lengths: Integers, models: Floats
) -> None:
    """Minimise each channel's prediction error over its missing samples."""
    sums = np.zeros((_ORDER + 1, _ORDER + 2))
    times = np.empty(gaps.shape[1] + 1, np.int64)
    weights = np.zeros((2 * _ORDER // WIDTH + 1) * WIDTH)
    known = np.zeros(gaps.shape[1] + weights.size)  # With `_ORDER` zeros in front.
    for row in range(lengths.size):
        line, model, length, count = values[row], models[row], lengths[row], 0
        for time in range(length):
            times[np.uint64(count)] = time
            count += gaps[row, time]
        for time in range(length):
            known[time + _ORDER] = 0.0 if gaps[row, time] else line[time]
        for lag in range(_ORDER + 1):
            for term in range(_ORDER + 1 - lag):
                sums[lag, term + 1] = sums[lag, term] + model[term] * model[term + lag]
        ridge = _RIDGE * sums[0, _ORDER + 1]
        bands, right_side = np.empty((count, _ORDER + 1)), np.zeros(count)
        widths = np.zeros(count, np.int64)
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
        _solve_banded(bands, widths, right_side, ridge)
        for unknown in range(count):
            line[times[unknown]] = right_side[unknown]
