"""The count n, the mean m and the sum of (x - m)^2 of a series' finite samples x.

The moments of pieces combine into those of the whole, so a long record need not be in
memory (Chan, Golub and LeVeque, 1983, Am. Stat. 37, 242-247).
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import helper, kernel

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
    for row in range(len(series)):
        for origin in series[row]:
            if math.isfinite(origin):  # Measuring from a sample makes a constant 0.
                mean = origin + describe(series[row], 1.0, origin, 0.0).mean
                about = describe(series[row], 1.0, mean, 0.0)
                found[row, 0], found[row, 1] = about.samples, mean
                found[row, 2] = about.squares
                break


class Description(NamedTuple):
    """The finite samples of a series, and their least-squares line."""

    samples: float
    mean: float
    squares: float  # Their sum.
    offset: float
    slope: float
    deviation: float  # The root mean square about the line.


@helper
def describe(series: Array, unit: float, offset: float, slope: float) -> Description:
    """Describe ``unit * series[t] - (offset + slope t)``, in one pass."""
    middle = series.size // 2
    count = times = square_times = values = products = squares = 0.0
    for time in range(series.size):
        value = unit * series[time] - (offset + slope * time)
        seen = abs(value) < np.inf
        value, since = (value, float(time - middle)) if seen else (0.0, 0.0)
        count += 1.0 if seen else 0.0
        times, square_times = times + since, square_times + since * since
        values, squares = values + value, squares + value * value
        products += since * value
    mean, mean_time = values / count, times / count
    covariance = products / count - mean * mean_time
    rise = covariance / (square_times / count - mean_time**2) if count > 1 else 0.0
    deviation = math.sqrt(abs(squares / count - mean * mean - rise * covariance))
    start = mean - rise * (mean_time + middle)
    return Description(count, mean, squares, start, rise, deviation)
