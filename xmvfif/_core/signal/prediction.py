"""Autoregressive models: their fit by Burg's method, and their inverse covariance.

A model of order p is a filter a, with a[0] = 1, that leaves small errors

    e[t] = sum over j <= p of a[j] x[t - j]

It grows by one order m at a time, from the forward and backward errors f = b = x:

    k = -2 sum(f[t] b[t - 1]) / sum(f[t]^2 + b[t - 1]^2)
    f[t], b[t] = f[t] + k b[t - 1], b[t - 1] + k f[t]
    a[j] = a[j] + k a[m - j],    for all j <= m at once

The reflection k is under 1 in size, so the model is stable. Before use it is shrunk by
k^2 / (k^2 + v), where v = (1 - k^2) / n is its variance in n samples, so that chance is
not extrapolated. The order stops at a third of the samples.

Of a long series, only the two ends go through this recursion. With C the Toeplitz
matrix of the lagged products that they leave out, the rest adds a' C reversed(a) to the
first sum and 2 a' C a to the second. That is several times faster, but rounds more.

References: Burg (1975), Maximum entropy spectral analysis, PhD thesis, Stanford;
Vos (2013), A fast implementation of Burg's method.
"""

from typing import Any, NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

# Detail this far below the signal's power is not modelled: it would amplify rounding.
_DETAIL = 1e-10
# Lagged products round by less than this; as much white noise keeps models stable.
_ROUNDING = 1e-14
# Products are summed over this many samples at a time, which keeps their rounding low.
_TILE = 2048
# Keeps a silent channel from dividing by zero.
_TINY = 1e-300
# A series is long if it has this many samples besides its two ends.
_LONG = 384


class Models(NamedTuple):
    """An autoregressive model for each series."""

    filters: Floats  # a, as (..., lag).
    variances: Floats  # The mean square of the errors at each order from 0 to p.


class Workspace(NamedTuple):
    """What `burg` computes in. Loops over rows of one array would not be vectorised."""

    forward: Floats
    backward: Floats
    products: Floats  # The first row of C.
    weighed: Floats  # C a


def burg_workspace(order: int) -> Workspace:
    """Return the space to fit one model at a time."""
    size = 2 * order + _LONG
    return Workspace(*map(np.empty, (size, size, order + 1, order + 1)))


def fit_models(series: Floats, order: int, lengths: Integers | None = None) -> Models:
    """Fit centred (..., time) series, or the first ``lengths`` samples of each."""
    rows = np.require(series, np.float64, ["C", "A", "W"]).reshape(-1, series.shape[-1])
    if lengths is None:
        lengths = np.full(len(rows), rows.shape[1])
    found = np.empty((2, len(rows), order + 1))
    _fit(rows, lengths.ravel(), burg_workspace(order), found[0], found[1])
    return Models(*found.reshape(2, *series.shape[:-1], order + 1))


@kernel
def _fit(
    series: Floats,
    lengths: Integers,
    work: Workspace,
    models: Floats,
    variances: Floats,
) -> None:
    for row in range(len(series)):
        burg(series[row, : lengths[row]], work, models[row], variances[row])


@helper
def burg(series: Floats, work: Workspace, model: Floats, variances: Floats) -> None:
    """Write the ``model`` of one series, and its errors' variance at each order."""
    forward, backward, products, weighed = work
    length, order = series.size, model.size - 1
    long = length > forward.size
    size, energy = 2 * order if long else length, 0.0
    for time in range(size):
        forward[time] = backward[time] = series[time]
    for lag in range(order + 1):
        model[lag] = products[lag] = weighed[lag] = 0.0
    if long:
        for time in range(order):
            forward[order + time] = series[length - order + time]
            backward[order + time] = forward[order + time]
        _add_products(series, 1.0, products)
        products[0] *= 1 + _ROUNDING
        _add_products(forward[:size], -1.0, products)
    for time in range(size):
        energy += forward[time] * forward[time]
    energy += products[0]
    model[0], weighed[0], variances[0] = 1.0, products[0], energy / length

    reflection = 0.0
    for step in range(1, order + 1):
        if 3 * step > length:
            variances[step] = variances[step - 1]
            continue
        # One pass brings the errors to the last order, and sums what this one needs.
        cross = power = 0.0
        for time in range(size - step):
            behind = backward[time] + reflection * forward[time]
            ahead = forward[time + 1] + reflection * backward[time + 1]
            forward[time], backward[time] = ahead, behind
            cross += ahead * behind
            power += ahead * ahead + behind * behind
        if long:
            newest = 0.0
            for lag in range(step):
                newest += model[lag] * products[np.uint64(step - lag)]
                cross += model[lag] * weighed[np.uint64(step - lag)]
                power += 2 * model[lag] * weighed[lag]
            cross, weighed[step] = cross + newest, newest

        power += 2 * _DETAIL * energy + _TINY
        reflection, count = -2 * cross / power, length - step
        square = reflection * reflection
        reflection *= square * count / (square * (count - 1) + 1) if square < 1 else 0.0
        left = power * (1 + reflection * reflection) + 4 * reflection * cross
        variances[step] = left / (2 * count)
        _reflect(model, step, reflection)
        if long:
            _reflect(weighed, step, reflection)


@helper
def _reflect(terms: Floats, order: int, reflection: float) -> None:
    """Add to the terms up to ``order`` their reverse, times the reflection."""
    for lag in range(order // 2 + 1):
        mirror = np.uint64(order - lag)
        first, second = terms[lag], terms[mirror]
        terms[lag] = first + reflection * second
        terms[mirror] = second + reflection * first


@helper
def _add_products(series: Floats, sign: float, products: Floats) -> None:
    """Add ``sign`` times the sum of x[t] x[t + lag] to each lag's product."""
    for start in range(0, series.size, _TILE):
        tile = series[start : start + _TILE]
        for lag in range(products.size):
            later, total = series[start + lag : start + lag + _TILE], 0.0
            for time in range(later.size):
                total += tile[time] * later[time]
            products[lag] += sign * total


@helper
def sum_filter_products(model: Floats, sums: Floats) -> None:
    """Write S[n, lag], the sum over j < n of a[j] a[j + lag], for n up to p + 1."""
    for lag in range(model.size):
        sums[0, lag] = 0.0
    for term in range(model.size):
        for lag in range(model.size):
            later = model[np.uint64(term + lag)] if term + lag < model.size else 0.0
            sums[term + 1, lag] = sums[term, lag] + model[term] * later


@helper
def inverse_covariance(sums: Floats, time: Any, lag: Any, length: int) -> Any:
    """Return Q[time, time + lag] for ``length`` samples with errors of variance 1.

    Q[t, t + lag] = S[t + 1, lag] + S[length - t - lag, lag] - S[p + 1, lag], with the
    ``sums`` S of `sum_filter_products`, which grow no further after p + 1 (Gohberg and
    Semencul, 1972). Outside a kernel, ``time`` and ``lag`` may be arrays.
    """
    terms = len(sums) - 1
    head, tail = np.minimum(time + 1, terms), np.minimum(length - time - lag, terms)
    return sums[head, lag] + sums[tail, lag] - sums[terms, lag]
