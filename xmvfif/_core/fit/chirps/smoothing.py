"""Smooth a curve of log periods, over a few of its own cycles.

On knots that are evenly spaced in cycles, the smooth curve z through the values y is
the minimum of

    sum of trust (y - z)^2 + stiffness (second difference of z)^2

This is Whittaker's smoother (Eilers, 2003, Analytical Chemistry 75, 3631-3636).
"""

import math

import numpy as np
from scipy.linalg import lapack

from xmvfif._core.aliases import Floats

# A curve is fitted on this many knots a cycle, or on one a frame if those are fewer,
_KNOTS = 2
# with this penalty on its bends, which irons out swings of a few cycles.
_STIFFNESS = 30.0
# Where nothing is trusted, this penalty on its slope flattens it within a few cycles.
_TENSION = 0.5
# Some trust everywhere keeps the system definite.
_LEAST_TRUST = 1e-9


def smooth(values: Floats, trust: Floats, hop: int) -> Floats:
    """Return the smooth curve through a value in each frame, trusted from 0 to 1."""
    steps = np.minimum(_KNOTS * hop * np.exp(-values), 1)
    clock = np.cumsum(steps) - steps[0]
    knots = np.linspace(0, clock[-1], max(math.ceil(clock[-1]), 3) + 1)
    weights = np.maximum(np.interp(knots, clock, trust), _LEAST_TRUST)
    tension = _TENSION * (weights[:-1] == _LEAST_TRUST)
    stiffness = np.full(knots.size - 2, _STIFFNESS)

    # The diagonal of the normal equations, and the two bands under it.
    bands = np.zeros((3, knots.size))
    bands[0] = (
        weights + np.convolve(tension, [1, 1]) + np.convolve(stiffness, [1, 4, 1])
    )
    bands[1, :-1] = np.convolve(stiffness, [-2, -2]) - tension
    bands[2, :-2] = stiffness
    fitted = lapack.dpbsv(bands, weights * np.interp(knots, clock, values), lower=True)[
        1
    ]
    return np.asarray(np.interp(clock, knots, fitted))
