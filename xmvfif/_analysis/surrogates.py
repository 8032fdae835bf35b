"""Test the energy of one series' IMFs against noise in the same bands.

    T_k = sum of g_k P / sum of g_k B

P is the series' periodogram by band, B the level fitted to it (`continuum`), and g_k
the squared gain of IMF k. Noise enters only through P, whose bands are gamma
distributed, so surrogates are drawn there, at a cost that is independent of length:

    P* = B (1 - 1 / (9 v) + e / 3)^3,    B* = B exp(H e),
    T*_k = exp(s_k z) sum of g_k P* / sum of g_k B*

v is the gamma's shape, e is normal with variance 1 / v (Wilson and Hilferty, 1931), and
H is the fit's influence matrix, so B* is the level fitted again. z is standard normal,
and s_k^2 the variance of log B in IMF k from overdispersion and smoothing bias.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xmvfif._analysis.model import TINY, Model, detrend
from xmvfif._core.aliases import Array, Floats
from xmvfif._core.fit import continuum
from xmvfif._core.prepare.filling import fill_gaps

# With this many zero crossings, an IMF's kurtosis counts as much as the faster ones'.
_CROSSINGS = 1000
# Imputed energy may be off by this times the gaps per sample, as simulations show.
_IMPUTATION_ERROR = 0.3
# Share of the overdispersion and smoothing bias that an IMF's band keeps, likewise.
_UNRESOLVED = 0.2
# A noise plainly does not fit at this chi-square from the continuum; chance gives 4.
_MISFIT = 50.0
# The slowest bands do not count in that, since a trend may fill them.
_SLOWEST = 5


class Verdict(NamedTuple):
    """The test of each IMF of a series."""

    thresholds: Floats  # As multiples of the IMF's energy.
    p_values: Floats
    misfit: bool  # The spectrum is plainly not that of the chosen noise.


def compare(
    model: Model, modes: Floats, noise: str, level: float, surrogates: int, seed: int
) -> Verdict:
    """Test (mode, time) values, trend last, with no empty slot and no missing end."""
    gaps, bands = np.isnan(modes[0]), model.bands(modes.shape[1], flat=True)
    series = modes / np.nanmax(np.abs(modes[:-1]))
    # A curved trend would leak into the slow IMFs' bands. Through the whole record,
    # a parabola would take part of a slow oscillation.
    series[-1] = series[:-1].sum(axis=0) + detrend(series[-1], 2)
    inflation = _variance_inflation(series[:-1, ~gaps], bands.taper[~gaps])
    series = fill_gaps(series)
    series[-1] = detrend(series[-1], 1)
    densities = bands.measure(series)
    gains = np.minimum(densities[:-1] / densities[-1], 1)
    inflation = inflation @ gains / gains.sum(axis=0)
    freedom = 1 + (bands.freedom - 1) / inflation
    weights = (gains * bands.widths).T

    curve = continuum.NOISES[noise]
    spectrum, fitted, imputed = model.noise(curve, bands, series[-1], gaps, freedom)
    expected, gap_rate = fitted.density @ weights, np.mean(gaps[1:] & ~gaps[:-1])
    margin = 1 + _IMPUTATION_ERROR * gap_rate * (imputed @ weights) / expected
    observed = spectrum.density @ weights / expected / margin

    # A band keeps a shape of at least 1, so the inflation that is left over correlates
    # it with its neighbours.
    correlated = inflation * freedom / bands.freedom
    shares = weights * fitted.density[:, None] / expected
    ratios = _draw(fitted, shares, freedom, correlated, surrogates, seed) / observed
    # At this rank, exceeding the threshold is the same as p <= 1 - level.
    rank = int(round((1 - level) * (1 + surrogates), 6))
    return Verdict(
        np.partition(ratios, -rank, axis=0)[-rank],
        (1 + (ratios >= 1).sum(axis=0)) / (1 + surrogates),
        curve is not continuum.spline and _misfits(bands, spectrum, fitted),
    )


def _variance_inflation(imfs: Floats, taper: Floats) -> Floats:
    """Return how many times more each IMF's energy varies than that of steady noise.

    If the noise's variance s^2 changes in time, this is mean(s^4) / mean(s^2)^2, or
    a third of the kurtosis.
    """
    squares = (imfs * taper) ** 2
    own = np.vecdot(squares, squares) / np.maximum(squares.sum(axis=1), TINY) ** 2
    own *= (taper @ taper) ** 2 / (3 * np.sum(taper**4))
    # Noise is unsteady in several bands. A burst in just one is a signal.
    found = ndimage.median_filter(own, 3, mode="mirror")
    # A few cycles show too little kurtosis, so it is shrunk to that of the faster IMF.
    shrinkage = _CROSSINGS / (_CROSSINGS + np.count_nonzero(np.diff(imfs > 0), axis=1))
    for slot in range(1, len(found)):
        found[slot] += shrinkage[slot] * (found[slot - 1] - found[slot])
    return np.asarray(np.maximum(found, 1))


@lru_cache(maxsize=4)
def _normal(surrogates: int, bands: int, seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((surrogates, bands), np.float32)


def _draw(
    fitted: continuum.Level,
    shares: Floats,
    freedom: Floats,
    correlated: Floats,
    surrogates: int,
    seed: int,
) -> Floats:
    """Return T* as (surrogate, IMF), from each band's share of each IMF's energy.

    Along the bands e is AR(1), with ``correlated`` bands to each independent one.
    """
    lags = np.arange(freedom.size) - np.arange(freedom.size)[:, None]
    mixing = ((correlated - 1) / (correlated + 1)) ** abs(lags) * (lags >= 0)
    mixing[mixing < 1e-9] = 0  # Subnormal numbers are slow.
    mixing /= np.linalg.norm(mixing, axis=0) * np.sqrt(freedom)
    bias = ((fitted.bias.T @ shares) ** 2).sum(axis=0)
    level_error = np.sqrt(_UNRESOLVED * (fitted.overdispersion @ shares + bias))
    mean_root = 1 - 1 / (9 * freedom)
    normal = _normal(surrogates, freedom.size + 1, seed)
    single = normal.dtype  # Faster, and ample.
    errors = normal[:, 1:] @ mixing.astype(single)
    roots = np.maximum(mean_root.astype(single) + errors / 3, 0)
    levels = np.exp(errors @ (fitted.influence / mean_root).T.astype(single))
    ratios = (
        (roots**2 * roots) @ shares.astype(single) / (levels @ shares.astype(single))
    )
    return np.asarray(ratios * np.exp(normal[:, :1] * level_error))


def _misfits(
    bands: continuum.Bands, spectrum: continuum.Spectrum, fitted: continuum.Level
) -> bool:
    """Return whether a level lies far from the continuum of the same spectrum."""
    free = continuum.fit(continuum.spline, bands, spectrum).density
    variance = 1 / spectrum.freedom + continuum.TOLERANCE**2
    chi_squares = np.log(fitted.density / free) ** 2 / variance
    return bool(chi_squares[_SLOWEST:].sum() > _MISFIT)
