"""The analytic signal, with gaps bridged and ends extended as for sifting.

    z(t) = x(t) + i H[x](t),    DFT(H[x])(f) = -i sign(f) DFT(x)(f)

x is a mode, and H the Hilbert transform (Gabor, 1946).
"""

from collections import defaultdict
from functools import lru_cache

import numpy as np
import scipy.fft

from xmvfif._analysis import decimation
from xmvfif._core.aliases import Floats
from xmvfif._core.signal import extension
from xmvfif._core.signal.filling import fill_gaps

# Fewer samples than this hold no oscillation to continue.
_SHORTEST = 5


@lru_cache
def _padded_length(length: int) -> int:
    return extension.padded_length(int(length), "predict")


def analytic_parts(values: Floats) -> tuple[Floats, Floats]:
    """Return x and its Hilbert transform along the last axis, with inner gaps filled.

    Beyond a series' first and last sample both are NaN, as is the transform of a
    series of a few samples.
    """
    real = np.require(fill_gaps(values), np.float64, ["C", "A", "W"])
    series = real.reshape(-1, real.shape[-1])
    limits, imaginary = decimation.find_limits(series), np.full(series.shape, np.nan)
    flat = limits.strides == 0
    imaginary[flat] = series[flat]
    # Each series gets the FFT length of its own span, whatever its neighbours are.
    lengths = (limits.lengths - 1) // np.maximum(limits.strides, 1) + 1
    groups = defaultdict(list)
    for row in np.flatnonzero(~flat & (lengths >= _SHORTEST)).tolist():
        groups[limits.strides[row], _padded_length(lengths[row])].append(row)
    for (_, size), members in groups.items():
        rows, coarse = np.array(members), np.empty((len(members), 1, size))
        decimation.decimate(series, limits, rows, coarse[:, 0])
        extension.extend(coarse, lengths[rows], "predict")
        turned = scipy.fft.rfft(coarse[:, 0])
        turned *= -1j
        decimation.interpolate(scipy.fft.irfft(turned, size), limits, rows, imaginary)
    return real, imaginary.reshape(real.shape)
