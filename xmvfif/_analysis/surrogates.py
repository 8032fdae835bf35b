"""Test the energy of one series' IMFs against noise in the same bands.

A noise series enters only through its power in narrow bands, which is gamma
distributed, so the surrogates are drawn there: their cost is independent of length.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xmvfif._core.aliases import Floats, Integers

# Bands this narrow resolve the filters' transitions.
_BANDS_PER_OCTAVE = 12
# Share of the record faded at each end: stops leakage, yet wastes little data.
_TAPER = 0.1
# A band this many standard errors off the fit is a peak, and pulls no harder.
_OUTLIER = 3.0
# Gauss-Newton steps from white noise to the data's fit, and on to a surrogate's.
_DATA_STEPS, _SURROGATE_STEPS = 30, 3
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


def compare(filled: Floats, seen: Integers, null: NullModel) -> tuple[Floats, Floats]:
    """Return each IMF's threshold for its mean square, and its p-value.

    ``filled`` is (imf, time) with bridged gaps, the trend last and no empty slot;
    ``seen`` indexes the observed times. The noise is fitted again to each surrogate,
    so that the fit's own luck is accounted for.
    """
    length = filled.shape[1]
    time = np.arange(length) - (length - 1) / 2
    whole = filled.sum(axis=0)
    whole -= whole.mean() + time * (time @ whole) / (time @ time)
    inside = np.minimum((length / 2 - np.abs(time)) / (_TAPER * length), 1)
    window = np.sin(np.pi / 2 * inside) ** 2
    power = np.abs(np.fft.rfft(np.vstack([filled[:-1], whole]) * window)) ** 2

    stop = power.shape[1]
    count = int(_BANDS_PER_OCTAVE * np.log2(stop)) + 2
    firsts = np.unique(np.geomspace(1, stop, count)[:-1].astype(np.int64))
    widths = np.diff(firsts, append=stop)
    density = np.add.reduceat(power, firsts, axis=1) / widths
    density = np.maximum(density / density.max(), np.finfo(float).eps ** 2)
    # Each IMF's squared gain, read off the modes, times the bins it applies to.
    bands = (np.minimum(density[:-1] / density[-1], 1) * widths).T
    cosines = null.red * np.cos(2 * np.pi * (firsts + (widths - 1) / 2) / length)
    independent = (window[seen] ** 2).sum() ** 2 / (window[seen] ** 4).sum() / length
    freedom = np.maximum(widths * independent, 1)

    noise, redness = _fit(density[-1:], cosines, freedom, np.zeros((1, 1)), _DATA_STEPS)
    excess = (density[-1] @ bands) / (noise[0] @ bands)
    drawn = noise * _scatter(tuple(freedom), null.surrogates, null.seed)
    refitted, _ = _fit(drawn, cosines, freedom, redness, _SURROGATE_STEPS)
    by_chance = (drawn @ bands) / (refitted @ bands)
    energy = np.mean(filled[:-1, seen] ** 2, axis=1)
    thresholds = energy / excess * np.quantile(by_chance, null.level, axis=0)
    return thresholds, (1 + (by_chance >= excess).sum(axis=0)) / (1 + null.surrogates)
