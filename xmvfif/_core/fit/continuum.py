"""The smooth level of a model's background, which probabilities need, and its error.

The opening of `background.fit` follows the ups and downs of the noise, which suits the
choice of bands but not a probability. So the level is a curve B through the binned
periodogram P, which minimises

    sum over bins j of  e_j^2 / v_j  +  integral of  k(u) (d^2 log B / d u^2)^2

e_j is the error of the cube root of P_j / B_j, which is close to normal (Wilson and
Hilferty, 1931), v_j its variance, and u the log frequency (a P-spline: Eilers and Marx,
1996). The model decides the rest. Under a peak the opening stands in for P, so that B
cannot climb it; only a low peak, which may be noise, is left to the stiffness k. Where
the opening is steep, k gives way and B does not fall under it.

As in `background`, frequencies are in cycles per length of the record.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.fit import background
from xmvfif._core.fit.spectra import FLAT_TAPER, TAPER, sum_bins, to_bins
from xmvfif._core.signal.periodogram import periodogram, tukey

# Bands this narrow resolve the filters' transitions.
_BANDS_PER_OCTAVE = 12
# Close enough that the stiffness, and not the knots, limits how a continuum bends.
_KNOTS_PER_OCTAVE = 2
# Softer continua swallow peaks an octave wide; stiffer ones cut the corners of knees.
_STIFFNESS = 4.0
# Steeper than this power of frequency, the stiffness gives way, to follow filters.
_CLIFF = 2.0
# No band is trusted to better than this, or long records would make the fit too supple.
TOLERANCE = 0.1
# Steeper than this, the opening has corners, which a spline would cut.
_CORNER = 4.0
# A band this many standard errors above the fit soon has no weight.
_OUTLIER = 3.5
# A band's surroundings are so many bands: over twice as wide as the widest peak.
_SURROUNDINGS = 41
# Their usual level is this quantile, which the tops of a filter's side lobes reach.
_USUAL = 0.7
# A tall peak is so many times that level, and so many times the opening.
_OVER_USUAL, _OVER_OPENING = 2.0, 3.0
# Chance lifts a band of one frequency by this much more, and wider ones by less.
_CHANCE = 3.0
# A band holds what moves at this many times the stationary part: noise is lower.
_MOVING = 4.0
# Octaves over which the overdispersion is averaged: about one IMF.
_NEARBY = 0.7
# Enough Gauss-Newton steps to come down a cliff to rounding error.
_STEPS = 10
# Keeps a step finite where the data say nothing about a parameter.
_DAMPING = 0.02


class Bands:
    """The model's bins, merged to whole Fourier frequencies to be nearly independent.

    ``flat`` chooses the periodogram's taper. An octave has ``per_octave`` bins,
    and at most so many ``bands``.
    """

    def __init__(
        self, per_octave: int, length: int, flat: bool, bands: int = _BANDS_PER_OCTAVE
    ) -> None:
        from scipy.interpolate import BSpline  # Slow to import.

        self.length, self.flat = length, flat
        self.taper = tukey(length, FLAT_TAPER if flat else TAPER)
        stop = length // 2 + 1
        count = int(bands * np.log2(stop)) + 2
        firsts = np.unique(np.geomspace(1, stop, count)[:-1].astype(np.int64))
        self.widths = np.diff(firsts, append=stop)
        self.cycles = firsts + (self.widths - 1) / 2
        edges = np.clip(np.append(firsts, stop) - 0.5, 1, length / 2)
        self._limits = per_octave * np.log2(
            length / 2 / np.array([edges[1:], edges[:-1]])
        )
        self._edges = edges[::-1] / length
        self._shares = np.diff(edges) / (length / 2)
        # The shape of each band's gamma distribution: half of its degrees of freedom.
        # The taper correlates neighbouring frequencies, so each counts for less.
        self.freedom = 1 + (self.widths - 1) / (length * np.sum(self.taper**4))

        octaves = np.log2(self.cycles)
        knots = np.arange(-2, _KNOTS_PER_OCTAVE * octaves[-1] + 3) / _KNOTS_PER_OCTAVE
        self.splines = BSpline.design_matrix(octaves, knots, 2).toarray()
        centres = (knots[1:-2] + knots[2:-1]) / 2  # Of the splines, in octaves.
        self.to_centres = _interpolation(centres, octaves)
        self.from_bends = _interpolation(octaves, centres[1:-1])
        self.bends = np.diff(np.eye(knots.size - 3), 2, axis=0) * _KNOTS_PER_OCTAVE**1.5
        mirrored = np.pad(np.arange(octaves.size), _SURROUNDINGS // 2, "reflect")
        self.surroundings = sliding_window_view(mirrored, _SURROUNDINGS)
        nearby = np.exp(-(((octaves[:, None] - octaves) / _NEARBY) ** 2) / 2)
        nearby /= (1 / self.freedom + TOLERANCE**2) ** 2
        self.nearby = nearby / nearby.sum(axis=1, keepdims=True)

    def density(self, variance: Floats) -> Floats:
        """Return the density of (..., bin) variance; white noise's is its variance."""
        rows = variance.reshape(-1, variance.shape[-1])
        sums = sum_bins(rows, np.minimum(self._limits, rows.shape[1]))
        return np.asarray(sums / self._shares).reshape(*variance.shape[:-1], -1)

    def measure(self, series: Array) -> Floats:
        """Return the density of (..., time) series of about size 1, without gaps.

        It does not pass through the bins. They split frequencies, so the bands would
        scatter less than gamma variates, and the level would come out too high.
        """
        variance, _ = to_bins(periodogram(series, self.taper), self.length, self._edges)
        return np.asarray(variance[..., ::-1] / self._shares + np.finfo(float).eps ** 2)


bands_for = lru_cache(maxsize=4)(Bands)


class Spectrum(NamedTuple):
    """The density of some series as (..., band), and what their model makes of it."""

    density: Floats
    freedom: Floats
    opening: Floats
    peaks: Flags
    held: Flags  # Where the opening stands in for the density.


def in_bands(
    bands: Bands,
    density: Floats,
    freedom: Floats,
    measured: Floats,
    model: background.Model,
) -> Spectrum:
    """Return the spectrum of series, given their (series, row, bin) measures."""
    rows = bands.density(measured).swapaxes(0, 1)
    variance, _, stationary = rows.reshape(-1, *density.shape)
    opening, on_peaks = bands.density(
        np.array([model.background, model.background * (model.peaks > 0)])
    ).reshape(2, *density.shape)
    # The pieces in which the stationary part is found do not resolve the slowest bands.
    moving = (variance > _MOVING * stationary) & (freedom > 1)
    peaks = (on_peaks > opening / 2) | moving
    # Notches pull the opening down, so that the noise between them looks like peaks.
    usual = np.sort(density[..., bands.surroundings])[..., int(_USUAL * _SURROUNDINGS)]
    least = np.maximum(_OVER_USUAL * usual, _OVER_OPENING * opening)
    tall = density > least * (1 + _CHANCE / freedom)
    # Unsteady noise has false peaks. If anything sweeps, the unsteadiness is signal.
    seeds = tall | moving.any(axis=-1, keepdims=True)
    seeds, runs = (np.atleast_2d(each)[:, ::-1].copy() for each in (seeds, peaks))
    held = background.runs_that_hold(seeds, runs)[:, ::-1].reshape(density.shape)
    return Spectrum(density, freedom, opening, peaks, held)


# Gives log B and its derivatives (..., band, parameter). Equal parameters make B flat.
Noise = Callable[[Bands, Floats], tuple[Floats, Floats]]


def white(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a flat spectrum."""
    ones = np.ones((bands.widths.size, 1))
    return ones[:, 0] * parameters, ones


def red(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return the spectrum of AR(1), from its values at zero and Nyquist frequency."""
    fast = np.sin(np.pi * np.minimum(bands.cycles / bands.length, 0.499)) ** 2
    terms = np.log([1 - fast, fast]).T - parameters[..., None, :]
    logarithm = -np.logaddexp(terms[..., 0], terms[..., 1])
    return logarithm, np.exp(terms + logarithm[..., None])


def spline(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a spline on logarithmic axes."""
    return _times(bands.splines, parameters), bands.splines


NOISES: dict[str, Noise] = {"continuum": spline, "red": red, "white": white}


class Level(NamedTuple):
    """B by band, and the errors of log B (Wahba, 1983, J. R. Stat. Soc. B 45, 133).

    With X the derivatives, W the weights, D the weighted second differences and
    V = inverse(X' W X + D' D), log B follows the errors e as X V X' W e. The smoothing
    bias has the covariance X V D' D V X'. All arrays lead with the axes of the series.
    """

    density: Floats
    spread: Floats  # X V, as (band, parameter).
    weighted: Floats  # X' W
    bends: Floats  # D
    overdispersion: Floats  # The variance of e beyond that of a gamma variate.


def _times(matrices: Floats, vectors: Floats) -> Floats:
    """Multiply each vector on its own, so that no neighbour affects rounding."""
    return np.asarray(matrices @ vectors[..., None])[..., 0]


def fit(noise: Noise, bands: Bands, spectrum: Spectrum, slowest: float = 0) -> Level:
    """Fit a noise to each series' bands of at least ``slowest`` cycles."""
    density, freedom, opening, _, held = spectrum
    logarithm = np.log(np.where(held, opening, density))
    variance, mean_root = 1 / freedom + TOLERANCE**2, 1 - 1 / (9 * freedom)
    parameters = logarithm.mean(axis=-1, keepdims=True)
    if noise is spline:
        bends, floor = _stiffness(bands, opening)
    else:
        count = noise(bands, parameters)[1].shape[-1]
        bends, floor = np.empty((*density.shape[:-1], 0, count)), np.array(-np.inf)
    parameters, penalty = parameters + np.zeros(bends.shape[-1]), bends.mT @ bends
    damped = penalty + _DAMPING * np.eye(bends.shape[-1])
    weights = precisions = (bands.cycles >= slowest) / variance
    for step in range(_STEPS):
        fitted, derivatives = noise(bands, parameters)
        errors = logarithm - fitted  # The first step is far off, and safer on log P.
        if step:
            errors = 3 * (np.exp(np.minimum(errors, 9) / 3) / mean_root - 1)
            # Only dips show overdispersion, since peaks are what is sought.
            dips = np.minimum(errors, 0) ** 2 - 1 / freedom
            overdispersion = np.maximum(2 * _times(bands.nearby, dips), 0)
            height = np.maximum(errors / _OUTLIER, 0) ** 2 / (variance + overdispersion)
            weights = precisions / (1 + height * height * height)
        weighted = derivatives.mT * weights[..., None, :]
        normal = weighted @ derivatives + damped
        pull = _times(weighted, errors) - _times(penalty, parameters)
        parameters += np.linalg.solve(normal, pull[..., None])[..., 0]
    level = np.exp(np.maximum(noise(bands, parameters)[0], floor))
    spread = derivatives @ np.linalg.inv(normal)
    return Level(level, spread, weighted, bends, overdispersion)


def _stiffness(bands: Bands, opening: Floats) -> tuple[Floats, Floats]:
    """Return a spline's weighted second differences D, and the least log B."""
    heights = _times(bands.to_centres, np.log2(opening))
    slopes = abs(np.diff(heights)) * _KNOTS_PER_OCTAVE
    steep = np.maximum(slopes[..., 1:], slopes[..., :-1])
    bends = bands.bends * np.sqrt(_STIFFNESS / (1 + (steep / _CLIFF) ** 4))[..., None]
    corner = (steep > _CORNER) @ bands.from_bends.T
    return bends, np.where(corner > 0, np.log(opening), -np.inf)


def _interpolation(new: Floats, old: Floats) -> Floats:
    """Return the (new, old) matrix that interpolates linearly between places."""
    return np.array([np.interp(new, old, unit) for unit in np.eye(old.size)]).T
