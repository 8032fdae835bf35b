"""Fill and smooth a curve of log periods, over a few of its own cycles.

On knots that are evenly spaced in cycles, the smooth curve z through the values y is
the minimum of

    sum of trust (y - z)^2 + stiffness (second difference of z)^2

This is Whittaker's smoother (Eilers, 2003, Analytical Chemistry 75, 3631-3636).
"""

import math

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH
from xmvfif._core.signal.banded import solve_banded

# A curve is fitted on this many knots a cycle, or on one a frame if those are fewer,
_KNOTS = 2
# with this penalty on its bends, which irons out swings of a few cycles.
_STIFFNESS = 30.0
# Where nothing is trusted, this penalty on its slope flattens it within a few cycles.
_TENSION = 0.5
# Some trust everywhere keeps the system definite.
_LEAST_TRUST = 1e-9


@helper
def join_dots(values: Floats, seen: Array) -> tuple[int, int]:
    """Fill what was not ``seen`` linearly, or level; return the range that was."""
    first = last = -1
    for frame in range(values.size):
        if seen[frame]:
            for empty in range(last + 1, frame):
                step = (
                    (values[frame] - values[last]) / (frame - last) if last >= 0 else 0
                )
                values[empty] = values[frame] - step * (frame - empty)
            first, last = first if last >= 0 else frame, frame
    for empty in range(last + 1, values.size):
        values[empty] = values[last]
    return first, last + 1


@kernel
def smooth(values: Floats, trust: Floats, hop: int) -> Floats:
    """Return the smooth curve through a value in each frame, trusted from 0 to 1."""
    clock = np.zeros(values.size)
    for frame in range(1, values.size):
        clock[frame] = clock[frame - 1] + min(
            _KNOTS * hop * math.exp(-values[frame]), 1
        )
    intervals = max(math.ceil(clock[-1]), 3)
    per_tick, frame = intervals / clock[-1], 0
    bands, knots = np.zeros((intervals + 1, 3 + WIDTH)), np.empty(intervals + 1)
    widths = np.empty(intervals + 1, np.int64)
    for knot in range(intervals + 1):
        while frame < values.size - 2 and clock[frame + 1] * per_tick < knot:
            frame += 1
        share = (knot / per_tick - clock[frame]) / (clock[frame + 1] - clock[frame])
        weight = max(_between(trust, frame, share), _LEAST_TRUST)
        bands[knot, 0] += weight
        knots[knot] = weight * _between(values, frame, share)
        widths[knot] = min(3, intervals + 1 - knot)
        if weight == _LEAST_TRUST and knot < intervals:
            bands[knot, 0] += _TENSION
            bands[knot + 1, 0] += _TENSION
            bands[knot, 1] -= _TENSION
        if knot < intervals - 1:
            bands[knot, 0] += _STIFFNESS
            bands[knot + 1, 0] += 4 * _STIFFNESS
            bands[knot + 2, 0] += _STIFFNESS
            bands[knot, 1] -= 2 * _STIFFNESS
            bands[knot + 1, 1] -= 2 * _STIFFNESS
            bands[knot, 2] = _STIFFNESS
    solve_banded(bands, widths, knots, 0.0)
    curve = np.empty(values.size)
    for frame in range(values.size):
        knot = min(int(clock[frame] * per_tick), intervals - 1)
        curve[frame] = _between(knots, knot, clock[frame] * per_tick - knot)
    return curve


@helper
def _between(values: Floats, index: int, share: float) -> float:
    return float(values[index] + share * (values[index + 1] - values[index]))
