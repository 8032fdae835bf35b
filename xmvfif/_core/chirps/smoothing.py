"""Smooth a curve of levels over a few of its own cycles, by Whittaker's method.

These are kernels because a record has several short curves, on which the overhead of
NumPy and LAPACK would cost more than the whole default method.
"""

import math

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.jit import helper, kernel

# A curve is fitted on this many knots a cycle, or on one a frame if those are fewer,
_KNOTS = 2
# with this penalty on its bends, which irons out swings of a few cycles.
_STIFFNESS = 30.0
# Where nothing is trusted, this penalty on its slope levels it out within a few cycles.
_TENSION = 0.5
# Some trust everywhere keeps the system definite.
_LEAST_TRUST = 1e-9


@kernel
def smooth(levels: Floats, trust: Floats, hop: int) -> Floats:
    """Return the smooth curve through the level in each frame, trusted from 0 to 1."""
    clock = np.zeros(levels.size)
    for frame in range(1, levels.size):
        clock[frame] = clock[frame - 1] + min(
            _KNOTS * hop * math.exp(-levels[frame]), 1
        )
    intervals = max(math.ceil(clock[-1]), 3)
    per_tick, frame = intervals / clock[-1], 0
    # The matrix's diagonal, the two below it, and the right-hand side.
    system = np.zeros((4, intervals + 3))
    for knot in range(intervals + 1):
        while frame < levels.size - 2 and clock[frame + 1] * per_tick < knot:
            frame += 1
        share = (knot / per_tick - clock[frame]) / (clock[frame + 1] - clock[frame])
        weight = max(_between(trust, frame, share), _LEAST_TRUST)
        system[0, knot] += weight
        system[3, knot] = weight * _between(levels, frame, share)
        if weight == _LEAST_TRUST and knot < intervals:
            system[0, knot] += _TENSION
            system[0, knot + 1] += _TENSION
            system[1, knot] -= _TENSION
        if knot < intervals - 1:
            system[0, knot] += _STIFFNESS
            system[0, knot + 1] += 4 * _STIFFNESS
            system[0, knot + 2] += _STIFFNESS
            system[1, knot] -= 2 * _STIFFNESS
            system[1, knot + 1] -= 2 * _STIFFNESS
            system[2, knot] = _STIFFNESS
    _solve(system[0], system[1], system[2], system[3])
    curve = np.empty(levels.size)
    for frame in range(levels.size):
        knot = min(int(clock[frame] * per_tick), intervals - 1)
        curve[frame] = _between(system[3], knot, clock[frame] * per_tick - knot)
    return curve


@helper
def _between(values: Floats, index: int, share: float) -> float:
    return float(values[index] + share * (values[index + 1] - values[index]))


@helper
def _solve(diagonal: Floats, first: Floats, second: Floats, values: Floats) -> None:
    """Solve a symmetric five-band system in place; its last two rows are spare."""
    for row in range(values.size - 2):
        near, far = first[row] / diagonal[row], second[row] / diagonal[row]
        diagonal[row + 1] -= near * first[row]
        first[row + 1] -= near * second[row]
        diagonal[row + 2] -= far * second[row]
        values[row + 1] -= near * values[row]
        values[row + 2] -= far * values[row]
    for row in range(values.size - 3, -1, -1):
        rest = first[row] * values[row + 1] + second[row] * values[row + 2]
        values[row] = (values[row] - rest) / diagonal[row]
