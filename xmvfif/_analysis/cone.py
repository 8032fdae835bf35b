"""The kernel of `reliable`."""

import numpy as np

from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.jit import kernel


@kernel
def clear_cone(flags: Flags, rates: Floats, reach: float, long_gap: float) -> None:
    """Clear a series' flags within ``reach`` cycles of its ends and its long gaps.

    The flags come as false in gaps, and ``rates`` holds the cycles in each sample.
    """
    seen = flags.copy()
    for backward in (False, True):
        behind, gap = 0.0, 0.0  # Cycles since the last long gap, and in this gap.
        for count in range(seen.size):
            time = np.uint64(seen.size - 1 - count if backward else count)
            flags[time] &= behind >= reach
            gap = 0.0 if seen[time] else gap + rates[time]
            started = seen[time] or behind > 0
            behind = behind + rates[time] if started and gap <= long_gap else 0.0
