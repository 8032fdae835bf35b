"""Convolve rows with filters of their own, by overlap-save."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array

# Transforms of this many filter lengths waste little on overlap, and stay in cache.
_FRAME = 8


def convolve(values: Array, weights: Array, start: int = 0) -> Array:
    """Return the sum over j of weights[j] values[t - j], for each t from ``start`` on.

    Both are (row, time), and values before the first are 0. Unlike SciPy's
    ``oaconvolve``, it computes nothing before ``start`` or past the end.
    """
    overlap, length = weights.shape[1] - 1, values.shape[1] - start
    size = scipy.fft.next_fast_len(min(_FRAME * (overlap + 1), length + overlap), True)
    hop = size - overlap
    past = min(overlap, start)
    padded = np.zeros((len(values), overlap + -(-length // hop) * hop), values.dtype)
    padded[:, overlap - past : overlap + length] = values[:, start - past :]
    frames = sliding_window_view(padded, size, axis=1)[:, ::hop]
    is_complex = np.iscomplexobj(values) or np.iscomplexobj(weights)
    forward: Any = scipy.fft.fft if is_complex else scipy.fft.rfft
    back: Any = scipy.fft.ifft if is_complex else scipy.fft.irfft
    spectra = forward(frames)
    spectra *= forward(weights, size)[:, None]
    sums = back(spectra, size, overwrite_x=True)[..., overlap:]
    return np.asarray(sums.reshape(len(values), -1)[:, :length])


def correlate(values: Array, weights: Array) -> Array:
    """Return the sum over j of weights[j] values[t + j]; values end in zeros."""
    return convolve(values[:, ::-1], weights[:, : values.shape[1]])[:, ::-1]
