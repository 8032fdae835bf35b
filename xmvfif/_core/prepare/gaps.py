"""Bridge the gaps inside each record's span, by least-squares linear prediction.

With a the prediction-error filter of a channel x, the missing samples minimise

    sum over t of (sum over j of a[j] x[t - j])^2

which is a banded linear system. Fitting a and solving for x alternate. The bridges
continue the oscillations around a gap, and add none. A model's memory is short, so long
gaps are bridged again at a quarter of the rate, and so on, which carries slow
oscillations across.

Reference: Janssen, Veldhuis and Vries (1986), IEEE Transactions on Acoustics, Speech,
and Signal Processing 34, 317-330.
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, load, spread, store, total
from xmvfif._core.signal import rates
from xmvfif._core.signal.banded import solve_banded
from xmvfif._core.signal.prediction import fit_models

# Long enough to carry a daily cycle in hourly data.
_ORDER = 28
# The first model sees the kinks of straight bridges; later ones no longer do.
_ROUNDS = 3
# A reduced rate must leave enough samples to fit a model of that order.
_FEWEST = 4 * _ORDER
# Keeps the equations of a perfectly predictable channel solvable.
_RIDGE = 1e-12
# Samples to one at the reduced rate: the model then still spans seven of those.
_RATIO = 4
# Coarse samples under each fine one: the reduced rate answers only for long periods.
_NODES = 6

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
    models = np.empty((len(values), _TERMS))
    workspace = _workspace(values.shape[1], np.diff(firsts).max())
    for _ in range(_ROUNDS):
        fit_models(values, lengths, models)
        _interpolate(values, lengths, times, firsts, models, workspace)

    # A coarse sample is missing if nothing was observed within a coarse step of it.
    shorter = (lengths - 1) // _RATIO + 1
    deep = (times % _RATIO == 0) & (shorter[rows] >= _FEWEST)
    deep &= (times - before > _RATIO) | (before < 0)
    deep &= (after - times > _RATIO) | (after == lengths[rows])
    if not deep.any():
        return
    own, coarse_rows = np.unique(rows[deep], return_inverse=True)
    size = -(-values.shape[1] // _RATIO) + _NODES - 1
    held = _hold_ends(values[own], lengths[own], _NODES // 2 * _RATIO, size * _RATIO)
    coarse = rates.decimate(held, _RATIO, _NODES)
    mended = coarse.copy()
    _refine(mended, _list_gaps(coarse_rows, times[deep] // _RATIO), shorter[own])
    change = _hold_ends(mended - coarse, shorter[own], _NODES // 2 - 1, size)
    fine, inside = rates.interpolate(change, _RATIO, _NODES), np.isin(rows, own)
    rows, times = rows[inside], times[inside]
    values[rows, times] += fine[own.searchsorted(rows), times]


def _hold_ends(values: Floats, lengths: Integers, lead: int, size: int) -> Floats:
    """Return series that start after ``lead`` of ``size`` samples, with ends held."""
    held = np.empty((len(values), size))
    held[:, :lead], held[:, lead:] = (
        values[:, :1],
        values[range(len(values)), lengths - 1, None],
    )
    inside = np.arange(values.shape[1]) < lengths[:, None]
    np.copyto(held[:, lead : lead + values.shape[1]], values, where=inside)
    return held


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


class _Workspace(NamedTuple):
    model: Floats  # With zeros behind.
    sums: Floats  # Of the model's lagged products, by the number of terms and the lag.
    weights: Floats
    known: Floats  # A channel less its gaps, with `_ORDER` zeros in front.
    bands: Floats
    widths: Integers
    right_side: Floats


def _workspace(length: int, unknowns: int) -> _Workspace:
    lanes = (2 * _ORDER // WIDTH + 1) * WIDTH
    return _Workspace(
        np.zeros(2 * _TERMS + WIDTH),
        np.zeros((_TERMS + 1, _TERMS + WIDTH)),
        np.zeros(lanes),
        np.zeros(length + lanes),
        np.empty((unknowns, _TERMS + WIDTH)),
        np.empty(unknowns, np.int64),
        np.empty(unknowns),
    )


@kernel
def _interpolate(
    values: Floats,
    lengths: Integers,
    missing: Integers,
    firsts: Integers,
    models: Floats,
    workspace: _Workspace,
) -> None:
    """Minimise each channel's prediction error over its missing samples.

    Channel ``row`` lacks the times ``missing[firsts[row] : firsts[row + 1]]``.
    """
    model, sums, weights, known, bands, widths, right_side = workspace
    for row in range(len(values)):
        series, length = values[row], lengths[row]
        times = missing[firsts[row] : firsts[row + 1]]
        count = times.size
        for time in range(length):
            known[time + _ORDER] = series[time]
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
            store(bands, unknown * bands.shape[1] + width, spread(0.0))
            right_side[unknown], widths[unknown] = total(pull), width
            bands[unknown, 0] += ridge
        solve_banded(bands, widths, right_side[:count], ridge)
        for unknown in range(count):
            series[times[unknown]] = right_side[unknown]
