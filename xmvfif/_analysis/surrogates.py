"""Test the energy of one series' IMFs against noise in the same bands.

A noise series enters only through its power in narrow bands, which is gamma
distributed, so the surrogates are drawn there: their cost is independent of length.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from xmvfif._core.aliases import Floats

# Bands this narrow resolve the filters' transitions.
_BANDS_PER_OCTAVE = 12
# Share of the record faded at each end: stops leakage, yet wastes little data.
_TAPER = 0.1
# A band this many standard errors off the fit is a peak, and pulls no harder.
_OUTLIER = 3.0
# Gauss-Newton steps from white noise to the data's fit, and on to a surrogate's.
_DATA_STEPS, _SURROGATE_STEPS = 30, 3
# Rounds of filling gaps with the fitted noise and fitting again; more change little.
_IMPUTATIONS = 4
# Fillings averaged in each round, so that no single one's luck decides.
_FILLINGS = 4
# Imputed energy may be off by this times the gaps per sample, as simulations show.
_DOUBT = 0.7
# Redness is 4 atanh(lag-one correlation); beyond this the spectrum no longer changes.
_REDDEST = 30.0


@dataclass(frozen=True)
class NullModel:
    """The noise to test against, and how."""

    red: bool
    level: float
    surrogates: int
    seed: int


@lru_cache(maxsize=8)
def _scatter(freedom: tuple[float, ...], surrogates: int, seed: int) -> Floats:
    """Return random band powers of mean 1."""
    shape = np.array(freedom)
    return np.random.default_rng(seed).gamma(shape, 1 / shape, (surrogates, shape.size))


def _fit(
    density: Floats,
    cosines: Floats,
    freedom: Floats,
    redness: Floats,
    steps: int,
) -> tuple[Floats, Floats]:
    """Fit an AR(1) spectrum to the logarithm of each row; return it and its redness.

    The fit is robust (Huber's), so that strong peaks do not pass for red noise.
    """
    logarithm = np.log(density) + 0.5 / freedom  # The logarithm is biased low.
    weights = np.broadcast_to(freedom, density.shape)

    def average(values: Floats) -> Floats:
        total = (weights * values).sum(axis=1, keepdims=True)
        return np.asarray(total / weights.sum(axis=1, keepdims=True))

    for step in range(steps + 1):
        fast = (1 - cosines) * np.exp(redness)
        shape = -np.log(fast + 1 + cosines)
        fitted = shape + average(logarithm - shape)
        if step == steps:
            break
        residual = logarithm - fitted
        errors = np.abs(residual) * np.sqrt(freedom)
        weights = freedom * _OUTLIER / np.maximum(errors, _OUTLIER)
        slope = -fast / (fast + 1 + cosines)
        slope = slope - average(slope)
        change = average(slope * residual) / (average(slope**2) + 1e-12)
        # A white fit has no redness to adjust: its cosines are all 0.
        redness = np.clip(redness + np.clip(change, -2, 2), -_REDDEST, _REDDEST)
    return np.exp(fitted), redness


class _Bands:
    """Narrow, logarithmic bands of a tapered periodogram."""

    def __init__(self, length: int) -> None:
        self.time = np.arange(length) - (length - 1) / 2
        inside = np.minimum((length / 2 - np.abs(self.time)) / (_TAPER * length), 1)
        self.window = np.sin(np.pi / 2 * inside) ** 2
        stop = length // 2 + 1
        count = int(_BANDS_PER_OCTAVE * np.log2(stop)) + 2
        self.firsts = np.unique(np.geomspace(1, stop, count)[:-1].astype(np.int64))
        self.widths = np.diff(self.firsts, append=stop)
        self.cosines = np.cos(
            2 * np.pi * (self.firsts + (self.widths - 1) / 2) / length
        )
        independent = np.mean(self.window**2) ** 2 / np.mean(self.window**4)
        self.freedom = np.maximum(self.widths * independent, 1)

    def detrend(self, series: Floats) -> Floats:
        """Remove the least-squares line."""
        slope = (self.time @ series) / (self.time @ self.time)
        return np.asarray(series - series.mean() - slope * self.time)

    def density(self, series: Floats) -> Floats:
        """Return each band's mean power, which for white noise is its variance."""
        power = np.abs(np.fft.rfft(np.atleast_2d(series) * self.window)) ** 2
        pooled = np.add.reduceat(power, self.firsts, axis=1) / self.widths
        return np.asarray(
            np.maximum(pooled / (self.window**2).sum(), np.finfo(float).eps ** 2)
        )

    def colour(self, white: Floats, density: Floats) -> Floats:
        """Give white noise of unit variance this density."""
        gains = np.sqrt(np.repeat([0, *density], [1, *self.widths]))
        return np.fft.irfft(np.fft.rfft(white) * gains, white.shape[-1])


def compare(modes: Floats, null: NullModel) -> tuple[Floats, Floats]:
    """Return each IMF's threshold for its mean square, and its p-value.

    ``modes`` is (imf, time), with the trend last, no empty slot and no missing end.
    The noise is fitted again to each surrogate, to account for the fit's own luck.
    """
    from xmvfif._core.preparing.analytic import bridged  # Loads Numba.

    gaps, energy = np.isnan(modes[0]), np.nanmean(modes[:-1] ** 2, axis=1)
    bands, size = _Bands(gaps.size), np.sqrt(energy.sum())
    total = modes.sum(axis=0)
    filled = bridged(np.vstack([modes[:-1], total - np.nanmean(total)]) / size)
    whole = bands.detrend(filled[-1])
    density = bands.density(whole)
    # Each IMF's squared gain, read off the modes, times the bins it applies to.
    gains = (np.minimum(bands.density(filled[:-1]) / density, 1) * bands.widths).T

    fit = partial(_fit, cosines=null.red * bands.cosines, freedom=bands.freedom)
    noise, redness = fit(density, redness=np.zeros((1, 1)), steps=_DATA_STEPS)
    margin = np.ones(energy.size)
    if gaps.any():
        white = np.random.default_rng([null.seed, 1]).normal(
            size=(_FILLINGS, gaps.size)
        )
        for _ in range(_IMPUTATIONS):
            # Bridges are smoother than noise. Add what bridging takes from such noise.
            samples = bands.colour(white, noise[0])
            lost = samples - bridged(np.where(gaps, np.nan, samples))
            density = bands.density(whole + lost).mean(axis=0, keepdims=True)
            noise, redness = fit(density, redness=redness, steps=_DATA_STEPS)
        imputed = bands.density(lost).mean(axis=0) @ gains / (noise[0] @ gains)
        margin += _DOUBT * imputed * np.mean(gaps[1:] & ~gaps[:-1])

    excess = (density @ gains / (noise @ gains))[0]
    drawn = noise * _scatter(tuple(bands.freedom), null.surrogates, null.seed)
    refitted, _ = fit(drawn, redness=redness, steps=_SURROGATE_STEPS)
    by_chance = margin * (drawn @ gains) / (refitted @ gains)
    thresholds = energy / excess * np.quantile(by_chance, null.level, axis=0)
    return thresholds, (1 + (by_chance >= excess).sum(axis=0)) / (1 + null.surrogates)
