"""Find the observed span of each series, and bridge the gaps inside it.

A gap gets the values that a linear-prediction model of its channel finds least
surprising (Janssen, Veldhuis and Vries, 1986). They continue the oscillations
around the gap and add none.
"""

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.prediction import fit_models

# Long enough to carry a daily cycle in hourly data.
_ORDER = 28
# The first model sees the kinks of straight bridges; later ones no longer do.
_ROUNDS = 3
# Keeps the equations of a perfectly predictable channel solvable.
_RIDGE = 1e-12


def find_spans(missing: Flags) -> tuple[Integers, Integers]:
    """Return each series' start and length, less the ends that all channels lack."""
    observed = np.asarray(~missing.all(axis=1))
    starts = observed.argmax(axis=1)
    stops = observed.shape[1] - observed[:, ::-1].argmax(axis=1)
    return starts, np.where(observed.any(axis=1), stops - starts, 0)


def bridge(padded: Floats, missing: Flags, lengths: Integers) -> None:
    """Fill the ``missing`` samples of centred records, in place."""
    rows, channels = np.nonzero(missing.any(axis=2))
    if not rows.size:
        return
    values, gaps = padded[rows, channels], missing[rows, channels]
    lengths = lengths[rows]
    _draw_straight(values, gaps, lengths)
    models = np.empty((rows.size, _ORDER + 1))
    for _ in range(_ROUNDS):
        fit_models(values, lengths, models)
        _interpolate(values, gaps, lengths, models)
    padded[rows, channels] = values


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
