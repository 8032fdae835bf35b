"""Test the energy of a series' IMFs against noise in the same bands.

    T_k = sum of g_k P / sum of g_k B

P is the series' periodogram by band, B the level fitted to it (`continuum`), and g_k
the squared gain of IMF k. Noise enters only through P, whose bands are gamma
distributed, so surrogates are drawn there, at a cost that is independent of length:

    P* = B (1 - 1 / (9 v) + e / 3)^3,    B* = B exp(H e),
    T*_k = exp(s_k z + b_k y^2) sum of g_k P* / sum of g_k B*

v is the gamma's shape, e is normal with variance 1 / v (Wilson and Hilferty, 1931), and
H is the fit's influence matrix, so B* is the level fitted again. z and y are standard
normal. s_k^2 is the variance of log B in IMF k from overdispersion and smoothing bias,
and b_k y^2 the energy that bridges over gaps may add.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xmvfif._analysis.model import TINY, Model, detrend
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.fit import continuum
from xmvfif._core.jit import kernel
from xmvfif._core.prepare.filling import fill_gaps

# With this many zero crossings, an IMF's kurtosis counts as much as the faster ones'.
_CROSSINGS = 1000
# b is this times the share of the noise that bridges invent, as simulations show,
_INVENTION = 1.0
# and at most this, since that share has rare huge values.
_WORST_BRIDGING = 0.25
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


class Series(NamedTuple):
    """What the test needs of a series' modes."""

    total: Floats  # Their sum: bridged, without a trend, and of about size 1.
    gaps: Flags
    weights: Floats  # (imf, band): the squared gain times the band's width.
    inflation: Floats  # By band; see `_variance_inflation`.


def read_series(model: Model, imfs: Floats, trend: Floats, energies: Floats) -> Series:
    """Read (imf, time) values and their mean squares; no end or IMF may be empty."""
    gaps, bands = np.isnan(trend), model.bands(trend.size, flat=True)
    # A curved trend would leak into the slow IMFs' bands. Through the whole record,
    # a parabola would take part of a slow oscillation.
    total = (imfs.sum(axis=0) + detrend(trend, 2)) / np.sqrt(energies.max())
    # At unit size, single precision is ample for one IMF.
    unit: Array = np.empty(imfs.shape, np.float32)
    np.multiply(imfs, energies[:, None] ** -0.5, out=unit, casting="same_kind")
    if gaps.any():
        inflation = _variance_inflation(unit[:, ~gaps], bands.taper[~gaps])
        unit, total = fill_gaps(unit), fill_gaps(total)
    else:
        inflation = _variance_inflation(unit, bands.taper)
    total = detrend(total, 1)
    densities = bands.measure(unit) * (energies / energies.max())[:, None]
    gains = np.minimum(densities / bands.measure(total), 1)
    return Series(
        total, gaps, gains * bands.widths, inflation @ gains / gains.sum(axis=0)
    )


def compare(
    model: Model,
    batch: Sequence[Series],
    noise: str,
    level: float,
    surrogates: int,
    seed: int,
) -> Iterator[Verdict]:
    """Test series of one length."""
    totals, gaps, all_weights, inflation = zip(*batch, strict=True)
    bands, curve = model.bands(totals[0].size, flat=True), continuum.NOISES[noise]
    freedom = 1 + (bands.freedom - 1) / np.array(inflation)
    spectrum, fitted, invented = model.noise(
        curve, bands, np.array(totals), np.array(gaps), freedom
    )
    misfits = np.zeros(len(batch), np.bool_)
    if curve is not continuum.spline:
        misfits = _misfits(bands, spectrum, fitted)
    # A band keeps a shape of at least 1, so the inflation that is left over correlates
    # it with its neighbours.
    correlated = np.array(inflation) * freedom / bands.freedom
    bridging = np.clip(_INVENTION * invented, 0, _WORST_BRIDGING)
    normal = _normal(surrogates, bands.widths.size + 2, seed)
    # At this rank, exceeding the threshold is the same as p <= 1 - level.
    rank = int(round((1 - level) * (1 + surrogates), 6))
    for row, weights in enumerate(all_weights):
        own = continuum.Level._make(each[row] for each in fitted)
        expected = weights @ own.density
        shares = weights * own.density / expected[:, None]
        observed = weights @ spectrum.density[row] / expected
        ratios = _draw(
            own, shares, freedom[row], correlated[row], bridging[row], normal
        )
        yield Verdict(
            np.partition(ratios, -rank)[:, -rank] / observed,
            (1 + (ratios >= observed[:, None]).sum(axis=1)) / (1 + surrogates),
            bool(misfits[row]),
        )


def _variance_inflation(imfs: Array, taper: Floats) -> Floats:
    """Return how many times more each IMF's energy varies than that of steady noise.

    If the noise's variance s^2 changes in time, this is mean(s^4) / mean(s^2)^2, or
    a third of the kurtosis.
    """
    fade = (taper**2).astype(imfs.dtype)
    squares = imfs * imfs
    squares *= fade
    own = np.vecdot(squares, squares) / (
        np.vecdot(imfs * fade, imfs) ** 2 + np.float64(TINY)
    )
    own *= fade.sum() ** 2 / (3 * fade @ fade)
    # Noise is unsteady in several bands. A burst in just one is a signal.
    found = ndimage.median_filter(own, 3, mode="mirror")
    # A few cycles show too little kurtosis, so it is shrunk to that of the faster IMF.
    crossings = np.diff(imfs > 0)
    for slot in range(1, len(found)):
        shrinkage = _CROSSINGS / (_CROSSINGS + np.count_nonzero(crossings[slot]))
        found[slot] += shrinkage * (found[slot - 1] - found[slot])
    return np.asarray(np.maximum(found, 1))


@lru_cache(maxsize=4)
def _normal(surrogates: int, bands: int, seed: int) -> Array:
    return np.random.default_rng(seed).standard_normal((bands, surrogates), np.float32)


def _draw(
    fitted: continuum.Level,
    shares: Floats,
    freedom: Floats,
    correlated: Floats,
    bridging: Floats,
    normal: Array,
) -> Array:
    """Return T* as (IMF, surrogate), from each band's share of each IMF's energy."""
    bias = ((shares @ fitted.spread @ fitted.bends.T) ** 2).sum(axis=1)
    unresolved = _UNRESOLVED * (shares @ fitted.overdispersion + bias)
    level_error = np.sqrt(unresolved)
    mean_root = 1 - 1 / (9 * freedom)
    shares, spread, weighted, level_error = (
        each.astype(normal.dtype)  # Faster, and ample.
        for each in (shares, fitted.spread, fitted.weighted / mean_root, level_error)
    )
    errors, powers = np.empty((2, *normal[2:].shape), normal.dtype)
    _draw_bands(normal[2:], freedom, correlated, errors, powers)
    levels = np.exp(np.matmul(spread, weighted @ errors, out=errors), out=errors)
    ratios = shares @ powers / (shares @ levels)
    added = np.outer(shares @ bridging.astype(normal.dtype), normal[1] ** 2)
    ratios *= np.exp(np.outer(level_error, normal[0]) + added)
    return np.asarray(ratios)


@kernel
def _draw_bands(
    normal: Array, freedom: Floats, correlated: Floats, errors: Array, powers: Array
) -> None:
    """Write e and P* / B as (band, surrogate).

    Along the bands e is AR(1), with ``correlated`` bands to each independent one.
    """
    for band in range(freedom.size):
        before = max(band - 1, 0)
        memory = (correlated[band] - 1) / (correlated[band] + 1) if band else 0.0
        carried = np.float32(memory * math.sqrt(freedom[before] / freedom[band]))
        fresh = np.float32(math.sqrt((1 - memory * memory) / freedom[band]))
        mean_root = np.float32(1 - 1 / (9 * freedom[band]))
        last, new = errors[before] if band else normal[0], errors[band]
        for draw in range(new.size):
            new[draw] = carried * last[draw] + fresh * normal[band, draw]
            root = max(mean_root + new[draw] / np.float32(3), np.float32(0))
            powers[band, draw] = root * root * root


def _misfits(
    bands: continuum.Bands, spectrum: continuum.Spectrum, fitted: continuum.Level
) -> Flags:
    """Return whether each level lies far from the continuum of the same spectrum."""
    free = continuum.fit(continuum.spline, bands, spectrum).density
    variance = 1 / spectrum.freedom + continuum.TOLERANCE**2
    chi_squares = np.log(fitted.density / free) ** 2 / variance
    return np.asarray(chi_squares[:, _SLOWEST:].sum(axis=1) > _MISFIT)
