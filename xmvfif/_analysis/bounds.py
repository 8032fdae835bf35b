"""The intervals of `summary`, for one record at a time.

Those of the peaks are quantiles over the members of an ensemble. A member holds the
noise twice, which would shift the mean period and the amplitude. These two are ratios
of sums over time, so their errors follow from how their terms vary along the record:

    relative error = sum over t of u(t),    its variance = mean over j of U_j^2

U_j are the K slowest cosine coefficients of u, and the error over its estimate has
Student's distribution with K degrees of freedom (Lazarus, Lewis, Stock and Watson,
2018, J. Bus. Econ. Stat. 36, 541-559).
"""

import math

import numpy as np
import scipy.fft
import scipy.special

from xmvfif._analysis.description import Describer
from xmvfif._analysis.ensemble import record_errors
from xmvfif._analysis.frames import read, variance
from xmvfif._analysis.model import TINY
from xmvfif._core.aliases import Floats
from xmvfif._core.prepare.filling import fill_gaps

# Members at least, and members that lie beyond the bounds at least.
_MEMBERS, _OUTSIDE = 100, 4
# A cosine must span this many of the IMF's cycles, or neighbours would be alike.
_CYCLES_PER_COSINE = 3
# More would narrow an interval by under 8%, and overlook a resonance's slow swells.
_MOST_COSINES = 12
# Nearer to the Nyquist frequency, a sine's differences say little about its period.
_FASTEST = 0.45


def bounds(describer: Describer, interval: float, modes: Floats) -> dict[str, Floats]:
    """Return (..., mode, 2) lower and upper bounds for (channel, mode, time) values."""
    reading = read(describer.model, modes[None], peaks=True)
    values = {name: each[0] for name, each in describer(reading).items()}
    variances, seen = variance(reading.moments[0]), np.isfinite(modes[:, -1])
    totals = variances.sum(axis=1) if describer.normalized else variances.max()
    weights = (variances.max(axis=1) > 0) / np.where(totals > 0, totals, 1)

    frequencies = np.nan_to_num(values["frequency"] * describer.step)
    cosines = frequencies * seen.any(axis=0).sum() // _CYCLES_PER_COSINE
    tails = np.array([1 - interval, 1 + interval]) / 2
    errors = np.full((1 + len(modes), len(cosines), 2), np.nan)
    for slot in np.flatnonzero(cosines):
        count = min(int(cosines[slot]), _MOST_COSINES)
        terms = [
            _period_terms(modes[:, slot], weights, frequencies[slot]),
            *map(_amplitude_terms, modes[:, slot]),
        ]
        sizes = [_error_of_sum(each, count) for each in terms]
        errors[:, slot] = np.outer(sizes, scipy.special.stdtrit(count, tails))
    found = {
        "period": values["period"][:, None] * np.exp(errors[0]),
        "amplitude": values["amplitude"][..., None] * np.exp(errors[1:]),
    }
    for name, draws in _peaks_of_members(describer, interval, modes).items():
        low, high = np.quantile(draws, tails, axis=0, method="weibull")
        limits = np.minimum(low, values[name]), np.maximum(high, values[name])
        found[name] = np.where(cosines[:, None] > 0, np.stack(limits, axis=-1), np.nan)
    return found


def _peaks_of_members(
    describer: Describer, interval: float, modes: Floats
) -> dict[str, Floats]:
    """Describe members a few at a time, and keep only their peaks."""
    assert describer.model is not None
    members = range(max(_MEMBERS, math.ceil(_OUTSIDE / (1 - interval))))
    batches = [
        describer.members(np.subtract(modes, errors, order="C"), np.array(labels))
        for labels, errors in record_errors(describer.model, modes, members, 0)
    ]
    names = "peak_period", "peak_amplitude"
    return {name: np.concatenate([each[name] for each in batches]) for name in names}


def _amplitude_terms(series: Floats) -> Floats:
    """Return u for the root mean square of a series with gaps."""
    squares = series[np.isfinite(series)] ** 2
    return np.asarray(squares / (2 * squares.sum() + np.finfo(float).tiny))


def _period_terms(series: Floats, weights: Floats, frequency: float) -> Floats:
    """Return u for the period of (channel, time) series with gaps.

    The second difference of a sine is the sine times -4 sin(pi f)^2. So u compares
    the shares that each time has of x^2 and of x times that difference.
    """
    seen = np.isfinite(series[:, 1:-1]).any(axis=0)
    filled = fill_gaps(series) * np.sqrt(weights)[:, None]
    products = -filled[:, 1:-1] * np.diff(filled, 2)
    squares = np.where(np.isnan(products), 0, filled[:, 1:-1] ** 2).sum(axis=0)[seen]
    products = np.nansum(products, axis=0)[seen]
    shares = squares / (squares.sum() + TINY) - products / (products.sum() + TINY)
    angle = np.pi * min(frequency, _FASTEST)
    return np.asarray(shares * np.tan(angle) / (2 * angle))


def _error_of_sum(terms: Floats, cosines: int) -> float:
    """Return the standard error of a sum of terms that may be correlated in time."""
    if terms.size <= _CYCLES_PER_COSINE * cosines:
        return math.nan
    slowest = scipy.fft.dct(terms, norm="ortho")[1 : 1 + cosines]
    return math.sqrt(terms.size * np.mean(slowest**2))
