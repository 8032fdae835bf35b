"""The count n, the mean m and the sum of (x - m)^2 of a series' finite samples x.

The moments of pieces combine into those of the whole, so a long record need not be in
memory (Chan, Golub and LeVeque, 1983, Am. Stat. 37, 242-247).
"""

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import kernel

MOMENTS = 3


def moments(series: Array) -> Floats:
    """Return the moments of real (..., time) data, in place of the last axis."""
    found = np.zeros((*series.shape[:-1], MOMENTS))
    if series.size:
        rows = np.require(series, np.float64, ["C", "A", "W"])
        _moments(rows.reshape(-1, rows.shape[-1]), found.reshape(-1, MOMENTS))
    return found


@kernel
def _moments(series: Floats, found: Floats) -> None:
    for row in range(series.shape[0]):
        values, first = series[row], 0
        while first < values.size and not abs(values[first]) < np.inf:
            first += 1
        if first == values.size:
            continue
        # Measuring from a sample makes a constant exactly 0.
        origin, count, total, squares = values[first], 0.0, 0.0, 0.0
        for time in range(values.size):
            change = values[time] - origin
            count += np.float64(abs(change) < np.inf)
            total += change if abs(change) < np.inf else 0.0
        mean = origin + total / count
        for time in range(values.size):
            change = values[time] - mean
            change = change if abs(change) < np.inf else 0.0
            squares += change * change
        found[row, 0], found[row, 1], found[row, 2] = count, mean, squares
