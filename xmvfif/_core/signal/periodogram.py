"""The tapered periodogram, from which every spectrum in this package is made.

    P(f) = 2 |sum over t of h(t) x(t) exp(-2 pi i f t)|^2 / (n sum over t of h(t)^2)

x is a series without its mean, h a Tukey taper, and n the length of the FFT. P is
one-sided, and sums to the mean square of x under the taper (Percival and Walden, 1993,
Spectral Analysis for Physical Applications, chapter 6).
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats


@lru_cache(maxsize=8)  # Records mostly share one length, and it may be a long one.
def tukey(length: int, fade: float) -> Floats:
    """Return a taper of unit norm, which fades over a share ``fade`` at each end.

    It rises as a squared sine, so a share of 0.5 gives the Hann taper.
    """
    fading = min(math.ceil(fade * length), length // 2)
    ramp = np.sin(np.pi / 2 * (np.arange(fading) + 0.5) / max(fading, 1)) ** 2
    taper = np.ones(length)
    taper[:fading], taper[length - fading :] = ramp, ramp[::-1]
    taper /= math.sqrt(taper @ taper)
    taper.flags.writeable = False  # The cache shares it.
    return taper


def periodogram(
    series: Array, taper: Array, size: int | None = None, weights: Array | None = None
) -> Array:
    """Return P of (..., time) series at the frequencies of an FFT of ``size``.

    ``taper`` has unit norm. With (..., channel) ``weights``, the series are (...,
    channel, time), and P is the sum over the weighted channels.
    """
    size = size or series.shape[-1]
    scaled = (taper * math.sqrt(2 / size)).astype(series.dtype)
    parts = scipy.fft.rfft(series * scaled, size).view(series.dtype)
    parts *= parts
    if weights is not None:
        parts = ((weights[..., None, :] ** 2).astype(parts.dtype) @ parts)[..., 0, :]
    return one_sided(parts[..., ::2] + parts[..., 1::2], size)


def one_sided(power: Array, size: int) -> Array:
    """Halve, in place, the frequencies 0 and 1/2, which have no mirror image."""
    power[..., 0] /= 2
    power[..., (size + 1) // 2 :] /= 2
    return power
