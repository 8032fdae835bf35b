"""The analytic signal, with gaps bridged and ends extended as for sifting.

    z(t) = x(t) + i H[x](t),    DFT(H[x])(f) = -i sign(f) DFT(x)(f)

x is a mode, and H the Hilbert transform (Gabor, 1946).
"""

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats
from xmvfif._core.prepare import extension
from xmvfif._core.prepare.batch import SHORTEST, find_spans
from xmvfif._core.prepare.filling import fill_gaps


def analytic_parts(values: Floats) -> tuple[Floats, Floats]:
    """Return x and its Hilbert transform along the last axis, with inner gaps filled.

    Beyond a series' first and last sample both are NaN, as is the transform of a
    series of a few samples.
    """
    real = np.require(fill_gaps(values), np.float64, ["C", "A", "W"])
    series = real.reshape(-1, real.shape[-1])
    starts, lengths = find_spans(np.isnan(series)[:, None])
    # Unused IMFs are 0 throughout, and so is their transform.
    used = ((series > 0) | (series < 0)).any(axis=1)
    imaginary = series.copy()
    imaginary[used & (lengths < SHORTEST)] = np.nan
    rows = np.flatnonzero(used & (lengths >= SHORTEST))
    for start, length in set(zip(starts[rows], lengths[rows], strict=True)):
        alike = rows[(starts[rows] == start) & (lengths[rows] == length)]
        span = alike, slice(start, start + length)
        imaginary[span] = _hilbert(series[span])
    return real, imaginary.reshape(real.shape)


def _hilbert(series: Floats) -> Floats:
    rows, length = series.shape
    padded = np.empty((rows, 1, extension.padded_length(length, "predict")))
    padded[:, 0, :length] = series
    extension.predict_ends(padded, np.full(rows, length))
    spectrum = scipy.fft.rfft(padded[:, 0])
    spectrum *= -1j
    return np.asarray(scipy.fft.irfft(spectrum, padded.shape[2])[:, :length])
