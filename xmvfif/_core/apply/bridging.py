"""Bridge gaps from the past alone, by a Kalman filter.

The autoregression a, of order p, says that e[t] = sum over j of a[j] x[t - j] is white.
The state is the missing values among the last p, with covariance P in units of the
variance of e. With b their coefficients -a[j] at time t, the forecast of x[t] has
covariance c = P b with them, and variance f = 1 + b' c. A missing x[t] joins the state
as its forecast. A real one corrects the state:

    values += c (x[t] - forecast) / f,    P -= c c' / f

Without that correction a gap would end in a jump, which the filters amplify.

Reference: Jones (1980), Technometrics 22, 389-395.
"""

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import kernel

# After a long gap P is huge, and is trusted to this share of itself.
_ROUNDING = 1e-9


def bridge(series: Floats, errors: Floats, model: Floats, weights: Array) -> Array:
    """Fill a series' gaps in place, and correct its ``errors`` e near them.

    No gap may lie in the first p samples. A bridge is revised for p samples.
    Return what (filter, lag) ``weights`` give on the values as they stood at each
    time, less what they give on the revised ones.
    """
    order = model.size - 1
    changes = np.zeros((series.size + order, len(weights)), np.complex128)
    recent = np.ascontiguousarray(weights[:, :order].T)
    _bridge(
        series,
        errors,
        np.flatnonzero(np.isnan(series)),
        -model[::-1].copy(),
        recent.view(np.float64),
        changes.view(np.float64),
        np.zeros((order + 2, order + 1)),
    )
    return changes[: series.size].T


@kernel
def _bridge(
    series: Floats,
    errors: Floats,
    holes: Integers,
    terms: Floats,
    weights: Floats,
    changes: Floats,
    work: Floats,
) -> None:
    order, covariance, link = terms.size - 1, work[:-1], work[-1]
    first = count = 0  # The state is holes[first : first + count].
    for time in range(holes[0], series.size):
        is_hole = first + count < holes.size and holes[first + count] == time
        if not (count or is_hole):
            continue
        forecast, variance, past = 0.0, 1.0, series[time - order : time]
        for lag in range(order):
            forecast += terms[lag] * past[lag]
        for row in range(count):
            link[row] = 0.0
        for row in range(count):
            term = terms[holes[first + row] + order - time]
            for column in range(count):
                link[column] += term * covariance[row, column]
            variance += _ROUNDING * term * term * covariance[row, row]
        for row in range(count):
            variance += terms[holes[first + row] + order - time] * link[row]

        gain = 0.0 if is_hole else 1 / variance
        if is_hole:
            series[time], link[count] = forecast, variance
            count += 1
            for row in range(count):
                covariance[row, count - 1] = covariance[count - 1, row] = link[row]
        errors[time] = (series[time] - forecast) / np.sqrt(variance)
        for row in range(count):
            series[holes[first + row]] += gain * link[row] * (series[time] - forecast)

        # The oldest value may leave the state, and then the others move up.
        gone = int(holes[first] == time - order)
        first, count = first + gone, count - gone
        kept = link[gone:]
        for row in range(count):
            old, new = covariance[row + gone, gone:], covariance[row]
            share, hole = gain * kept[row], holes[first + row]
            for column in range(count):
                new[column] = old[column] - share * kept[column]
            for part in range(weights.shape[1]):
                changes[time, part] += weights[time - hole, part] * series[hole]
    for hole in holes:
        for lag in range(order):
            for part in range(weights.shape[1]):
                changes[hole + lag, part] -= weights[lag, part] * series[hole]
