"""Bridge the gaps inside each record's span, by least-squares linear prediction.

With a the prediction-error filter of a channel x, the missing samples minimise

    sum over t of (sum over j of a[j] x[t - j])^2

which is x' Q x, with Q the model's banded inverse covariance. Fitting a and solving for
x alternate. The bridges continue the oscillations around a gap, and add none. A model's
memory is short, so long gaps are bridged again at a quarter of the rate, and so on,
which carries slow oscillations across.

Reference: Janssen, Veldhuis and Vries (1986), IEEE Transactions on Acoustics, Speech,
and Signal Processing 34, 317-330.
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.signal import rates
from xmvfif._core.signal.prediction import (
    fit_models,
    inverse_covariance,
    sum_filter_products,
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
    """Each missing sample's series and time, and the times on both sides of its gap."""

    rows: Integers
    times: Integers
    before: Integers
    after: Integers


def _list_gaps(rows: Integers, times: Integers) -> _Gaps:
    breaks = np.flatnonzero((times[1:] != times[:-1] + 1) | (rows[1:] != rows[:-1]))
    firsts, lasts = np.append(0, breaks + 1), np.append(breaks, times.size - 1)
    sizes = lasts - firsts + 1
    return _Gaps(
        rows, times, times[firsts].repeat(sizes) - 1, times[lasts].repeat(sizes) + 1
    )


def bridge(padded: Floats, missing: Flags, lengths: Integers) -> None:
    """Fill the ``missing`` samples of centred records, in place."""
    records, channels = np.nonzero(missing.any(axis=2))
    if not records.size:
        return
    values = padded[records, channels].astype(np.float64, copy=False)
    places = np.flatnonzero(missing[records, channels])
    gaps, lengths = _list_gaps(*np.divmod(places, missing.shape[2])), lengths[records]
    # Straight bridges come first, and are level in a gap that reaches an end.
    rows, times, before, after = gaps
    left = values[rows, np.where(before < 0, after, before)]
    right = values[rows, np.where(after < lengths[rows], after, before)]
    values[rows, times] = left + (right - left) * ((times - before) / (after - before))
    _refine(values, gaps, lengths)
    padded[records, channels] = values


def _refine(values: Floats, gaps: _Gaps, lengths: Integers) -> None:
    """Improve the bridges at this rate, then mend the slow part of the long ones."""
    rows, times, before, after = gaps
    firsts = rows.searchsorted(np.arange(len(values) + 1))
    bands = np.empty((np.diff(firsts).max(), _TERMS))
    for _ in range(_ROUNDS):
        models = fit_models(values, _ORDER, lengths).filters
        _minimise_errors(values, lengths, times, firsts, models, bands)

    ratio, nodes = rates.PYRAMID_RATIO, rates.PYRAMID_NODES
    # A coarse sample is missing if nothing was observed within a coarse step of it.
    shorter = (lengths - 1) // ratio + 1
    deep = (times % ratio == 0) & (shorter[rows] >= _FEWEST)
    deep &= (times - before > ratio) | (before < 0)
    deep &= (after - times > ratio) | (after == lengths[rows])
    if not deep.any():
        return
    own, coarse_rows = np.unique(rows[deep], return_inverse=True)
    size = -(-values.shape[1] // ratio) + nodes - 1
    held = _hold_ends(
        values[own],
        lengths[own],
        nodes // 2 * ratio,
        size * ratio,
    )
    coarse = rates.decimate(held, ratio, nodes)
    mended = coarse.copy()
    _refine(mended, _list_gaps(coarse_rows, times[deep] // ratio), shorter[own])
    change = _hold_ends(mended - coarse, shorter[own], nodes // 2 - 1, size)
    fine, inside = (
        rates.interpolate(change, ratio, nodes),
        np.isin(rows, own),
    )
    rows, times = rows[inside], times[inside]
    values[rows, times] += fine[own.searchsorted(rows), times]


def _hold_ends(values: Floats, lengths: Integers, lead: int, size: int) -> Floats:
    """Return series that start after ``lead`` of ``size`` samples, with ends held."""
    held = np.empty((len(values), size))
    held[:, :lead] = values[:, :1]
    held[:, lead:] = values[range(len(values)), lengths - 1, None]
    inside = np.arange(values.shape[1]) < lengths[:, None]
    np.copyto(held[:, lead : lead + values.shape[1]], values, where=inside)
    return held


@kernel
def _minimise_errors(
    values: Floats,
    lengths: Integers,
    missing: Integers,
    firsts: Integers,
    models: Floats,
    bands: Floats,
) -> None:
    """Solve Q[missing, missing] x[missing] = -Q[missing, known] x[known] in each row.

    Series ``row`` lacks the times ``missing[firsts[row] : firsts[row + 1]]``.
    """
    sums, weights = np.empty((_TERMS + 1, _TERMS)), np.empty(2 * _ORDER + 1)
    solution, widths = np.empty(len(bands)), np.empty(len(bands), np.int64)
    spare = np.empty(_TERMS)
    for row in range(len(values)):
        series, length = values[row], lengths[row]
        times = missing[firsts[row] : firsts[row + 1]]
        for time in times:
            series[time] = 0.0
        sum_filter_products(models[row], sums)
        for lag in range(_TERMS):  # Away from the ends, all rows of Q are alike.
            weights[_ORDER - lag] = weights[_ORDER + lag] = sums[_TERMS, lag]
        ridge = _RIDGE * weights[_ORDER]
        for unknown in range(times.size):
            time, pull, width = times[unknown], 0.0, 0
            if _ORDER <= time < length - _ORDER:
                for tap in range(2 * _ORDER + 1):
                    pull -= weights[tap] * series[np.uint64(time - _ORDER + tap)]
            else:
                for other in range(max(time - _ORDER, 0), min(time + _TERMS, length)):
                    first, lag = min(time, other), abs(time - other)
                    pull -= inverse_covariance(sums, first, lag, length) * series[other]
            for later in times[unknown : unknown + _TERMS]:
                if later - time > _ORDER:
                    break
                bands[unknown, width] = inverse_covariance(
                    sums, time, later - time, length
                )
                width += 1
            bands[unknown, 0] += ridge
            solution[unknown], widths[unknown] = pull, width
        _solve_banded(bands, widths, solution[: times.size], ridge, spare)
        for unknown in range(times.size):
            series[times[unknown]] = solution[unknown]


@helper
def _solve_banded(
    bands: Floats, widths: Integers, values: Floats, least: float, pivot_row: Floats
) -> None:
    """Turn ``values`` from b into the x of A x = b, for a positive definite A.

    ``bands[i, j]`` is ``A[i, i + j]`` for ``j < widths[i]``, and is overwritten.
    This is Gaussian elimination (Golub and Van Loan, Matrix Computations, section 4.3).
    Unlike LAPACK, it gives each row its own width, and raises pivots to ``least``.
    """
    for row in range(values.size):
        inverse = bands[row, 0] = 1 / max(bands[row, 0], least)
        for band in range(widths[row]):  # Loops within one array are not vectorised.
            pivot_row[band] = bands[row, band]
        for band in range(1, widths[row]):
            source, target = pivot_row[band : widths[row]], bands[row + band]
            factor = source[0] * inverse
            for entry in range(source.size):
                target[entry] -= factor * source[entry]
            values[row + band] -= factor * values[row]
    for row in range(values.size - 1, -1, -1):
        rest = values[row]
        for band in range(1, widths[row]):
            rest -= bands[row, np.uint64(band)] * values[np.uint64(row + band)]
        values[row] = rest * bands[row, 0]
