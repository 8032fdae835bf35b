"""Arithmetic that several kernels share, where NumPy's own is slow inside a loop."""

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.jit import helper

# Factors below this count as 0, since arithmetic on subnormal numbers is slow.
_TINY = 1e-50


@helper
def look_up(table: Floats, place: float) -> float:
    """Interpolate a table linearly; past its end it keeps its last value."""
    place = min(place, table.size - 1.0)
    index = min(int(place), table.size - 2)
    lower, upper = table[np.uint64(index)], table[np.uint64(index + 1)]
    return float(lower + (place - index) * (upper - lower))


@helper
def power(bases: Floats, exponent: int, powers: Floats) -> None:
    """Write the powers of ``bases`` from 0 to 1, which are squared again and again."""
    for index in range(bases.size):
        powers[index] = 1.0
    while exponent:
        odd, exponent = exponent % 2 == 1, exponent // 2
        for index in range(bases.size):
            base, product = bases[index], powers[index] * bases[index]
            powers[index] = (
                (product if product > _TINY else 0.0) if odd else powers[index]
            )
            bases[index] = base * base if base > _TINY else 0.0
