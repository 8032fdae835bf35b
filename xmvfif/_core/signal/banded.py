"""Solve a banded, positive definite system A x = b inside a kernel.

It is Gaussian elimination without pivoting, A = L D L' (Golub and Van Loan, Matrix
Computations, section 4.3). LAPACK would need a call from Python for each small system,
and raises at a bad pivot.
"""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper
from xmvfif._core.jit.lanes import WIDTH, load, store


@helper
def solve_banded(bands: Floats, widths: Integers, values: Floats, least: float) -> None:
    """Turn ``values`` from b into x, raising pivots to ``least``; ``bands`` is spoilt.

    ``bands[i, j]`` is ``A[i, i + j]`` for ``j < widths[i]``, and `WIDTH` zeros follow.
    """
    columns = bands.shape[1]
    for row in range(values.size):
        inverse = bands[row, 0] = 1 / max(bands[row, 0], least)
        for band in range(1, widths[row]):
            factor = bands[row, np.uint64(band)] * inverse
            source, target = row * columns + band, (row + band) * columns
            for entry in range(0, widths[row] - band, WIDTH):
                change = load(bands, source + entry) * factor
                store(bands, target + entry, load(bands, target + entry) - change)
            values[np.uint64(row + band)] -= factor * values[row]
    for row in range(values.size - 1, -1, -1):
        rest = values[row]
        for band in range(1, widths[row]):
            rest -= bands[row, np.uint64(band)] * values[np.uint64(row + band)]
        values[row] = rest * bands[row, 0]
