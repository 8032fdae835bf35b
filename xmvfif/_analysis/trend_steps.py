"""Read off a trend the steps that ``jumps=`` has put into it.

Apart from them a trend is smooth. So with d the change from one observed sample to the
next, n the samples between the two, and s the running median of d / n,

    step = d - n s,    where that exceeds  n (c (K + n / 2) + R q)

c is the trend's usual curvature, and q the unit to which its values are rounded. The
times in the attributes are not used: they fail once modes are cut in time.
"""

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Floats, Integers

# The median passes over half as many changes: three steps, each over three samples.
_WINDOW = 21
# The usual curvature is this quantile, since a trend may be straight for long.
_USUAL = 0.9
# K: steps and ends shift the median by a few samples, at a few times that curvature.
_CURVATURES = 20
# R: rounding moves both a change and the median.
_ROUNDINGS = 4


def has_steps(modes: Modes) -> bool:
    """Return whether the modes end with a trend that may hold steps."""
    return "jumps" in modes.settings and not modes.is_oscillation.values[-1]


def read_steps(trends: Floats, dtype: DTypeLike) -> Floats:
    """Return the steps in (..., time) trends that were stored as ``dtype``.

    Each lies at the first sample after it, and the result is 0 elsewhere.
    """
    from scipy import ndimage  # Slow to import.

    steps = np.zeros(trends.shape)
    for index in np.ndindex(trends.shape[:-1]):
        times = np.flatnonzero(np.isfinite(trends[index]))
        values = trends[index][times].astype(float)
        if times.size < 3 or not values.any():
            continue
        changes, intervals = np.diff(values), np.diff(times)
        slopes, unit = changes / intervals, _rounding_unit(values, dtype)
        smooth = ndimage.median_filter(slopes, _WINDOW, mode="mirror")
        bends = np.maximum(abs(np.diff(slopes, prepend=slopes[0])) - unit, 0)
        # A trend with a short cutoff may be rough in a storm, and calm elsewhere.
        nearby = ndimage.median_filter(bends, 2 * _WINDOW + 1, mode="mirror")
        curvature = np.maximum(np.quantile(bends, _USUAL, method="lower"), nearby)
        limit = curvature * (_CURVATURES + intervals / 2) + _ROUNDINGS * unit
        is_step = abs(slopes - smooth) > limit
        steps[index][times[1:]] = is_step * (changes - intervals * smooth)
    return steps


def _rounding_unit(values: Floats, dtype: DTypeLike) -> float:
    """Return the power of two that divides all values, or else their type's spacing."""
    fractions, exponents = np.frexp(values[values != 0])
    digits = np.finfo(float).nmant + 1
    whole = np.ldexp(fractions, digits).astype(np.int64)
    lowest_bits = np.ldexp(whole & -whole, exponents - digits)
    spacing = np.finfo(np.result_type(dtype, np.float32)).eps * abs(values).max()
    return float(max(lowest_bits.min(), spacing))


def step_times(modes: Modes, trend: Floats) -> Integers:
    """Return the samples that follow steps in one record's (channel, time) trend."""
    if not has_steps(modes):
        return np.zeros(0, np.int64)
    sizes = abs(read_steps(trend, modes.values.dtype)).sum(axis=0)
    # A step that is spread over several samples is named by its largest part.
    around = np.pad(sizes, 1)
    return np.flatnonzero((sizes > around[:-2]) & (sizes >= around[2:]))
