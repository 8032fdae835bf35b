"""The standard errors of steps, from a fit to the real samples alone.

Near a step, a series is taken as a line, the steps, and stationary noise. Let y be the
means of its real samples over blocks that lengthen away from the step, X the same means
of the line and of each unit step, and C the covariance of y. Generalised least squares
(Aitken, 1936, On least squares and linear combination of observations) gives

    sizes = inverse(X' inverse(C) X) X' inverse(C) y,

whose covariance is inverse(X' inverse(C) X). So ends, gaps and other steps need no rule
of their own. C follows from the spectrum of the series, and is scaled to the residuals
of this fit, since noise may be stronger near the step than elsewhere.
"""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.ndimage

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.prepare.events import ORDER, ROUNDING, bridged
from xmvfif._core.signal.periodogram import periodogram, tukey
from xmvfif._core.signal.prediction import fit_models

# Real samples that are used on each side of a step. More would add little.
_SIDE = 1024
# The nearest count one by one, which follows fast waves. Then blocks lengthen so.
_SINGLE, _GROWTH = 32, 1.2
# Each term of a model needs this many real samples, or it would fit chance.
SAMPLES_PER_TERM = 8
# The periodogram is averaged over this many frequencies. Fewer make errors too small.
_SMOOTHING = 15
# Weights from such a mean are not the best, and yet seem better than the best. Each of
# the two hides a factor of about this from the variance.
_UNKNOWN_SPECTRUM = _SMOOTHING / (_SMOOTHING - 1)
# The share of the prediction errors that is tapered at each end.
_FADE = 0.1
# This share of the variance is added to the diagonal of C, so that it can be inverted.
_RIDGE = 1e-12


def fit_steps(series: Floats, times: Integers) -> Floats:
    """Return the sizes of steps just before ``times``, and their errors, as rows.

    ``series`` has a real sample on both sides of each step. Most of each step must be
    taken out already, or it would count as noise. An error is NaN if nothing is left
    to tell it from.
    """
    real = np.flatnonzero(np.isfinite(series))
    values, places = series[real], real.searchsorted(times)
    covariance = _autocovariance(values, real - real[0])
    return np.transpose(
        [_fit_step(values, real, places, place, covariance) for place in places]
    )


def _autocovariance(values: Floats, real: Integers) -> Floats:
    """Return it at each lag, for a series that has these values at the times ``real``.

    The spectrum is that of an autoregression, times the smoothed periodogram of its
    errors, which holds what is too slow for it (prewhitening; Percival and Walden,
    1993, Spectral Analysis for Physical Applications, section 9.10).
    """
    series = np.full(real[-1] + 1, np.nan)
    series[real] = values - np.polynomial.Polynomial.fit(real, values, 1)(real)
    series = bridged(series, np.isnan(series))
    model = fit_models(series, min(real.size // SAMPLES_PER_TERM + 1, ORDER)).filters
    errors = np.convolve(series, model, "valid")
    size = 2 * scipy.fft.next_fast_len(series.size, real=True)
    power = periodogram(errors, tukey(errors.size, _FADE), size)
    power = scipy.ndimage.uniform_filter1d(power, 2 * _SMOOTHING + 1, mode="mirror")
    power = np.maximum(power, 0) / np.abs(scipy.fft.rfft(model, size)) ** 2
    covariance: Floats = scipy.fft.irfft(power * (size / 2))[: series.size]
    covariance[0] += ROUNDING**2
    return covariance


def _fit_step(
    values: Floats, real: Integers, places: Integers, place: int, covariance: Floats
) -> tuple[float, float]:
    """Return the size and the error of the step before ``values[place]``."""
    growing = _SINGLE * _GROWTH ** np.arange(np.log(_SIDE / _SINGLE) / np.log(_GROWTH))
    distances = np.r_[:_SINGLE, growing.astype(int), _SIDE]
    edges = (place + np.r_[-distances, distances]).clip(0, real.size)
    near = places[(places > edges.min()) & (places < edges.max())]
    edges = np.union1d(edges, near)
    window, counts = slice(edges[0], edges[-1]), np.diff(edges)
    since = real[window] - real[edges[0]]

    def means(samples: Floats) -> Floats:
        return np.asarray(np.add.reduceat(samples, edges[:-1] - edges[0], -1) / counts)

    # A row of C is a block's weights, convolved with the autocovariance, and averaged.
    size = 2 * scipy.fft.next_fast_len(int(since[-1]) + 1, real=True)
    lags = np.minimum(np.arange(size), size - np.arange(size))
    spectrum = scipy.fft.rfft(covariance.take(lags, mode="clip"))
    rows = np.empty((counts.size, counts.size))
    for row, block in zip(rows, np.split(since, edges[1:-1] - edges[0]), strict=True):
        weights = np.bincount(block, minlength=size) / block.size
        row[:] = means(scipy.fft.irfft(scipy.fft.rfft(weights) * spectrum)[since])
    ridge = _RIDGE * covariance[0] * np.eye(counts.size)
    root = np.linalg.cholesky(rows + ridge)

    steps, line = edges[:-1] >= near[:, None], [np.ones(counts.size), means(since)]
    columns = np.transpose([*steps, *line, means(values[window])])
    whitened = scipy.linalg.solve_triangular(root, columns, lower=True)
    design, data = whitened[:, :-1], whitened[:, -1]
    if (freedom := len(design) - design.shape[1]) < 1:
        return 0.0, np.nan
    inverse = np.linalg.pinv(design)
    residuals, own = data - design @ (inverse @ data), inverse[near.searchsorted(place)]
    error = np.sqrt(own @ own * (residuals @ residuals) / freedom)
    return own @ data, _UNKNOWN_SPECTRUM * error
