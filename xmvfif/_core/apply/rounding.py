"""Round modes, so that they compress well and still sum to their input.

A series with the standard deviation s gets the step ``q = 2 ** floor(log2(p * s))``,
where p is ``precision``. Multiples of a power of two are exact in binary, and their
low bits are zero. From the trend to the fastest IMF, each mode m becomes ::

    r = q * round((m + e) / q),    e <- m + e - r

where e, zero at first, is the error so far (error diffusion). So each mode changes by
at most q, their sum by at most q / 2, and a slot of zeros stays zero.
"""

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.signal.moments import MOMENTS


def rounding_steps(pieces: Floats, precision: float) -> Floats:
    """Return each series' step, from the `moments` of its pieces, side by side.

    It is 0 for a series that does not vary, or whose variance overflows.
    """
    count, mean, squares = (pieces[..., start::MOMENTS] for start in range(MOMENTS))
    with np.errstate(all="ignore"):
        share = count / count.sum(axis=-1, keepdims=True)
        spread = (mean - (share * mean).sum(axis=-1, keepdims=True)) ** 2
        variance = (share * (squares / np.maximum(count, 1) + spread)).sum(axis=-1)
        steps = 2 ** np.floor(np.log2(precision * np.sqrt(variance)))
    return np.where(np.isfinite(steps), steps, 0.0)


def round_modes(modes: Array, steps: Floats) -> Array:
    """Return (mode, series, time) rounded; series whose step is 0 stay as they are."""
    exact = steps < np.finfo(modes.dtype).tiny
    step = np.where(exact, 1, steps).astype(modes.dtype)[..., None]
    rounded, error = np.empty_like(modes), np.zeros_like(modes[0])
    for mode, result in zip(modes[::-1], rounded[::-1], strict=True):
        error += mode / step
        np.rint(error, out=result)
        error -= result
        result *= step
        result += 0.0  # Makes -0.0 positive, which compresses better.
    rounded[:, exact] = modes[:, exact]
    return rounded
