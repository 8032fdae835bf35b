"""The count, mean and spread of series, in a form that adds up over pieces of time."""

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.jit import kernel


@kernel
def moments(series: Floats) -> Floats:
    """Return each row's count, mean and summed squared deviation, less its gaps."""
    found = np.zeros((series.shape[0], 3))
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
    return found


def pooled(first: Floats, second: Floats) -> Floats:
    """Return the `moments` of two pieces together."""
    count, difference = first[:, 0] + second[:, 0], second[:, 1] - first[:, 1]
    share = second[:, 0] / np.maximum(count, 1)
    squares = first[:, 2] + second[:, 2] + first[:, 0] * share * difference**2
    return np.column_stack([count, first[:, 1] + share * difference, squares])
