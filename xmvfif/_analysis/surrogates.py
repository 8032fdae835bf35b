"""Test the energy of one series' IMFs against noise in the same bands.

    excess_k = sum of g_k P / sum of g_k B

P is the series' binned periodogram, B the background fitted to it, and g_k the squared
gain of IMF k. Noise enters only through P, whose bins are gamma distributed, so the
surrogates are drawn there: their cost is independent of length. If the noise's variance
s^2 changes in time, then ``mean(s^4) / mean(s^2)^2`` frequencies in a row vary as one.
"""

from functools import lru_cache

import numpy as np
from scipy import ndimage

from xmvfif._analysis import continuum
from xmvfif._analysis.mode_spectra import FADE
from xmvfif._core.aliases import Array, Floats
from xmvfif._core.prepare.filling import fill_gaps

# With this many zero crossings, an IMF's kurtosis counts as much as the faster ones'.
_CROSSINGS = 1000
# Imputed energy may be off by this times the gaps per sample, as simulations show.
_DOUBT = 0.3
# Share of a fit's roughness and strain that is left in an IMF's band, likewise.
_UNRESOLVED = 0.2
# A noise plainly does not fit at this chi-square from the continuum; chance gives 4.
_MISFIT = 50.0
# The slowest bins do not count in that, since a trend may fill them.
_SLOWEST = 5


@lru_cache(maxsize=4)
def _normal(surrogates: int, bins: int, seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((surrogates, bins), np.float32)


def _unsteadiness(imfs: Floats, taper: Floats) -> Floats:
    """Return mean(s^4) / mean(s^2)^2 for each IMF: a third of its kurtosis."""
    squares = (imfs * taper) ** 2
    own = np.vecdot(squares, squares) / np.maximum(squares.sum(axis=1), 1e-100) ** 2
    own *= (taper @ taper) ** 2 / (3 * np.sum(taper**4))
    # Noise is unsteady in several bands. A burst in just one is a signal.
    found = ndimage.median_filter(own, 3, mode="mirror")
    # A few cycles show too little kurtosis, so slow IMFs lean on the faster ones.
    lean = _CROSSINGS / (_CROSSINGS + np.count_nonzero(np.diff(imfs > 0), axis=1))
    for slot in range(1, len(found)):
        found[slot] += lean[slot] * (found[slot - 1] - found[slot])
    return np.asarray(np.maximum(found, 1))


def compare(
    modes: Floats, noise: str, level: float, surrogates: int, seed: int
) -> tuple[Floats, Floats, bool]:
    """Return thresholds, as multiples of energy, p-values, and if the noise misfits.

    ``modes`` is (imf, time), with the trend last, no empty slot and no missing end.
    The noise is fitted again to each surrogate, to account for the fit's own luck.
    """
    gaps, bins = np.isnan(modes[0]), continuum.bins_for(modes.shape[1], FADE)
    series = modes / np.nanmax(np.abs(modes[:-1]))
    # A curved trend would leak into the slow IMFs' bands. Through the whole record,
    # a parabola would take part of a slow oscillation.
    series[-1] = series[:-1].sum(axis=0) + continuum.detrend(series[-1], 2)
    unsteadiness = _unsteadiness(series[:-1, ~gaps], bins.taper[~gaps])
    series = fill_gaps(series)
    series[-1] = continuum.detrend(series[-1], 1)
    densities = bins.mean(bins.power(series))
    gains = np.minimum(densities[:-1] / densities[-1], 1)  # Read off the modes.
    unsteadiness = unsteadiness @ gains / gains.sum(axis=0)
    freedom = 1 + (bins.freedom - 1) / unsteadiness
    gains = (gains * bins.widths).T

    curve = continuum.NOISES[noise]
    spectrum, fit, imputed = continuum.fit_channel(
        curve, bins, series[-1], gaps, freedom
    )
    expected = fit.density @ gains
    margin = 1 + _DOUBT * imputed @ gains / expected * np.mean(gaps[1:] & ~gaps[:-1])
    excess = spectrum.density @ gains / expected
    shares = gains * fit.density[:, None] / expected
    doubt = fit.roughness @ shares + ((fit.strain.T @ shares) ** 2).sum(axis=0)

    # A bin keeps one degree of freedom; beyond that it shares its luck with the next.
    shared = unsteadiness * freedom / bins.freedom
    lags = np.arange(freedom.size) - np.arange(freedom.size)[:, None]
    mixing = ((shared - 1) / (shared + 1)) ** abs(lags) * (lags >= 0)
    mixing[mixing < 1e-9] = 0  # Subnormal numbers are slow.
    mixing /= np.linalg.norm(mixing, axis=0) * np.sqrt(freedom)
    mean_root = 1 - 1 / (9 * freedom)
    mixing, mean_root, response, shares = (
        each.astype(np.float32)  # Faster, and ample.
        for each in (mixing, mean_root, fit.response / mean_root, shares)
    )
    normal = _normal(surrogates, freedom.size + 1, seed)
    errors = normal[:, 1:] @ mixing
    roots = np.maximum(mean_root + errors / 3, 0)
    by_chance = (roots**2 * roots) @ shares / (np.exp(errors @ response.T) @ shares)
    by_chance = by_chance * np.exp(normal[:, :1] * np.sqrt(_UNRESOLVED * doubt))
    by_chance *= margin / excess
    misfit = False
    if noise != "continuum":
        free = continuum.fit(continuum.continuum, bins, spectrum).density
        distance = np.log(fit.density / free) ** 2 / (
            1 / freedom + continuum.TOLERANCE**2
        )
        misfit = bool(distance[_SLOWEST:].sum() > _MISFIT)
    # At this rank, exceeding the threshold is the same as p <= 1 - level.
    rank = int(round((1 - level) * (1 + surrogates), 6))
    return (
        np.partition(by_chance, -rank, axis=0)[-rank],
        (1 + (by_chance >= 1).sum(axis=0)) / (1 + surrogates),
        misfit,
    )
