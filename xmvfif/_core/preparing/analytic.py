"""The analytic signal, with gaps bridged and ends extended as for sifting."""

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats
from xmvfif._core.preparing import centring
from xmvfif._core.preparing.batch import batches, find_missing


def analytic_signal(values: Array) -> Complexes:
    """Return ``x + i H(x)`` along the last axis, with inner gaps filled.

    It is NaN beyond a series' first and last sample, and 0 for a flat series.
    """
    if not values.size:
        return np.zeros(values.shape, np.complex128)
    block = values.reshape(-1, 1, values.shape[-1])
    result = np.full((2, *block.shape), np.nan)
    for batch in batches(block, find_missing(block), "predict", "nothing"):
        quadrature = scipy.fft.irfft(-1j * scipy.fft.rfft(batch.remainder), batch.size)
        for part, target in zip((batch.remainder, quadrature), result, strict=True):
            centring.restore(part, batch.baseline, batch.spans, target)
    return np.asarray(result[0] + 1j * result[1]).reshape(values.shape)


def bridged(values: Floats) -> Floats:
    """Return series with their inner gaps filled; missing ends stay NaN."""
    missing = ~np.isfinite(values)
    gappy = missing.any(axis=-1)
    filled = values.copy()
    filled[gappy] = analytic_signal(values[gappy]).real
    return np.where(missing, filled, values)
