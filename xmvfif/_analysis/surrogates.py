"""Test the energy of one series' IMFs against noise in the same bands.

A noise series enters only through its power in narrow bands, which is gamma
distributed, so the surrogates are drawn there: their cost is independent of length.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xmvfif._analysis.background import Background, Bands, Noise, continuum, fit
from xmvfif._core.aliases import Array, Floats

# Rounds of filling gaps with the fitted noise and fitting again; more change little.
_IMPUTATIONS = 2
# Fillings averaged in each round, so that no single one's luck decides.
_FILLINGS = 2
# Imputed energy may be off by this times the gaps per sample, as simulations show.
_DOUBT = 0.3
# Share of a fit's roughness and strain that is left in an IMF's band, likewise.
_UNRESOLVED = 0.2
# A noise plainly does not fit at this chi-square from the continuum; chance gives 4.
_MISFIT = 50.0
# The slowest bands have no say in that, since a trend may fill them.
_SLOWEST = 5


@dataclass(frozen=True)
class NullModel:
    """The noise to test against, and how."""

    noise: Noise
    level: float
    surrogates: int
    seed: int


@lru_cache(maxsize=4)
def _draw(length: int, surrogates: int, seed: int) -> tuple[Bands, list[Array]]:
    """Return bands, random powers of mean 1, their residuals, and normal numbers."""
    bands, random = Bands(length), np.random.default_rng(seed)
    powers = random.gamma(
        bands.freedom, 1 / bands.freedom, (surrogates, bands.freedom.size)
    )
    drawn = (powers, bands.residuals(powers), random.normal(size=(surrogates, 1)))
    return bands, [each.astype(np.float32) for each in drawn]  # Faster, and ample.


def _detrend(series: Floats) -> Floats:
    time = np.arange(series.size) - (series.size - 1) / 2
    return np.asarray(series - series.mean() - time * (time @ series) / (time @ time))


def _misfits(background: Background, bands: Bands, density: Floats) -> bool:
    distance = np.log(background.density / fit(continuum, bands, density).density)
    return bool((distance**2 / bands.variance)[_SLOWEST:].sum() > _MISFIT)


def compare(modes: Floats, null: NullModel) -> tuple[Floats, Floats, bool]:
    """Return thresholds, as multiples of energy, p-values, and if the noise misfits.

    ``modes`` is (imf, time), with the trend last, no empty slot and no missing end.
    The noise is fitted again to each surrogate, to account for the fit's own luck.
    """
    from xmvfif._core.signal.filling import fill_gaps  # Loads Numba.

    gaps = np.isnan(modes[0])
    bands, (powers, residuals, normal) = _draw(gaps.size, null.surrogates, null.seed)
    series = modes / np.nanmax(np.abs(modes[:-1]))
    series[-1] = series.sum(axis=0) - np.nanmean(series[-1])
    series = fill_gaps(series)
    series[-1] = _detrend(series[-1])
    densities = bands.density(series)
    density = densities[-1]
    # Each IMF's squared gain, read off the modes, times the bins it applies to.
    gains = (np.minimum(densities[:-1] / density, 1) * bands.widths).T

    background, margin = fit(null.noise, bands, density), 1.0
    if gaps.any():
        random = np.random.default_rng([null.seed, 1])
        white = np.fft.rfft(random.normal(size=(_FILLINGS, gaps.size)))
        for _ in range(_IMPUTATIONS):
            # Bridges are smoother than noise. Add what bridging takes from such noise.
            colour = np.repeat([0, *background.density], [1, *bands.widths])
            samples = np.fft.irfft(white * np.sqrt(colour), gaps.size)
            lost = samples - fill_gaps(np.where(gaps, np.nan, samples))
            density = bands.density(series[-1] + lost).mean(axis=0)
            background = fit(null.noise, bands, density)
        imputed = (
            bands.density(lost).mean(axis=0) @ gains / (background.density @ gains)
        )
        margin += _DOUBT * imputed * np.mean(gaps[1:] & ~gaps[:-1])

    expected = background.density @ gains
    excess = density @ gains / expected
    shares = gains * background.density[:, None] / expected
    strain = background.strain.T @ background.derivatives.T @ shares
    doubt = _UNRESOLVED * (background.roughness @ shares + (strain**2).sum(axis=0))
    response, derivatives, shares = (
        each.astype(np.float32)
        for each in (background.response, background.derivatives, shares)
    )
    refitted = np.exp(residuals @ response.T @ derivatives.T)
    by_chance = (powers @ shares) / (refitted @ shares)
    by_chance = by_chance * margin * np.exp(normal * np.sqrt(doubt)) / excess
    return (
        np.quantile(by_chance, null.level, axis=0),
        (1 + (by_chance >= 1).sum(axis=0)) / (1 + null.surrogates),
        null.noise is not continuum and _misfits(background, bands, density),
    )
