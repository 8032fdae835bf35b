"""Bridge the gaps inside each record's span.

A gap gets the values that a linear-prediction model of its channel finds least
surprising (Janssen, Veldhuis and Vries, 1986). They continue the oscillations
around the gap and add none. A model's memory is short, so long gaps are bridged again
at a quarter of the rate, and so on, which carries slow oscillations across.
"""

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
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
    values, gaps = padded[rows, channels], missing[rows, channels]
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
            first, total = place * ratio - taps.size // 2, 0.0
            for tap in range(taps.size):
                total += taps[tap] * line[min(max(first + tap, 0), last)]
            coarse[index, place] = total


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
            before = line[last] if last >= 0 else line[time]
            after = line[time] if time < lengths[row] else before
            for inner in range(last + 1, time):
                line[inner] = before + (after - before) * (inner - last) / (time - last)
            last = time


@helper
def _precision(sums: Floats, first: int, second: int, length: int) -> float:
    """Return an entry of the model's inverse covariance (Gohberg and Semencul)."""
    lag = second - first
    terms = _ORDER + 1 - lag
    head, tail = min(first + 1, terms), min(length - second, terms)
    return float(sums[lag, head] + sums[lag, tail] - sums[lag, terms])


@helper
def _solve_banded(
    bands: Floats, widths: Integers, right_side: Floats, least: float
) -> None:
    """Solve a positive definite system in place, with pivots of at least ``least``.

    LAPACK would need a call from Python for each channel, and raises at a bad pivot.
    """
    for row in range(right_side.size):
        own = bands[row]
        own[0] = max(own[0], least)
        for band in range(1, widths[row]):
            factor, later, rest = own[band] / own[0], bands[row + band], own[band:]
            for entry in range(widths[row] - band):
                later[entry] -= factor * rest[entry]
            right_side[row + band] -= factor * right_side[row]
    for row in range(right_side.size - 1, -1, -1):
        total, solved = right_side[row], right_side[row:]
        for band in range(1, widths[row]):
            total -= bands[row, band] * solved[band]
        right_side[row] = total / bands[row, 0]


@kernel
def _interpolate(
    values: Floats, gaps: Flags, lengths: Integers, models: Floats
) -> None:
    """Minimise each channel's prediction error over its missing samples."""
    sums = np.zeros((_ORDER + 1, _ORDER + 2))
    times = np.empty(gaps.shape[1], np.int64)
    for row in range(lengths.size):
        line, model, length, count = values[row], models[row], lengths[row], 0
        for time in range(length):
            if gaps[row, time]:
                line[time], times[count] = 0.0, time
                count += 1
        for lag in range(_ORDER + 1):
            for term in range(_ORDER + 1 - lag):
                sums[lag, term + 1] = sums[lag, term] + model[term] * model[term + lag]
        ridge = _RIDGE * sums[0, _ORDER + 1]
        bands, right_side = np.empty((count, _ORDER + 1)), np.zeros(count)
        widths = np.zeros(count, np.int64)
        for unknown in range(count):
            time = times[unknown]
            for other in range(max(time - _ORDER, 0), min(time + _ORDER + 1, length)):
                weight = _precision(sums, min(time, other), max(time, other), length)
                right_side[unknown] -= weight * line[other]
                if other >= time and gaps[row, other]:
                    bands[unknown, widths[unknown]] = weight
                    widths[unknown] += 1
            bands[unknown, 0] += ridge
        _solve_banded(bands, widths, right_side, ridge)
        for unknown in range(count):
            line[times[unknown]] = right_side[unknown]
