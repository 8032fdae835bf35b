"""The smooth level of a model's background, which probabilities need, and its error.

The opening of `background.fit` follows the ups and downs of the noise, which suits the
choice of bands but not a probability. So the level is a curve B through the binned
periodogram P, which minimises

    sum over bins j of  e_j^2 / v_j  +  integral of  k(u) (d^2 log B / d u^2)^2

e_j is the error of the cube root of P_j / B_j, which is close to normal (Wilson and
Hilferty, 1931), v_j its variance, and u the log frequency (a P-spline: Eilers and Marx,
1996). The model decides the rest: under a peak the opening stands in for P, and where
the opening is steep, the stiffness k gives way and B does not fall under it.

As in `background`, frequencies are in cycles per length of the record.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xmvfif._core.aliases import Flags, Floats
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
# A peak is tall at this many times the opening: a running mean's side lobes are lower.
_TALL = 100.0
# It is also at this many times the stationary part: unsteady noise is lower.
_MOVING = 6.0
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
        self.centres = (knots[1:-2] + knots[2:-1]) / 2  # Of the splines, in octaves.
        self.bends = np.diff(np.eye(knots.size - 3), 2, axis=0) * _KNOTS_PER_OCTAVE**1.5
        nearby = np.exp(-(((octaves[:, None] - octaves) / _NEARBY) ** 2) / 2)
        nearby /= (1 / self.freedom + TOLERANCE**2) ** 2
        self.nearby = nearby / nearby.sum(axis=1, keepdims=True)

    def density(self, variance: Floats) -> Floats:
        """Return the density of (..., bin) variance; white noise's is its variance."""
        rows = variance.reshape(-1, variance.shape[-1])
        sums = sum_bins(rows, np.minimum(self._limits, rows.shape[1]))
        return np.asarray(sums / self._shares).reshape(*variance.shape[:-1], -1)

    def measure(self, series: Floats) -> Floats:
        """Return the density of (..., time) series of about size 1, without gaps.

        It does not pass through the bins. They split frequencies, so the bands would
        scatter less than gamma variates, and the level would come out too high.
        """
        variance, _ = to_bins(periodogram(series, self.taper), self.length, self._edges)
        return np.asarray(variance[..., ::-1] / self._shares + np.finfo(float).eps ** 2)


bands_for = lru_cache(maxsize=4)(Bands)


class Spectrum(NamedTuple):
    """A series' density by band, and what its model makes of it."""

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
    """Return the spectrum of one series, with its (row, bin) measures and its model."""
    variance, _, stationary = bands.density(measured)
    opening, on_peaks = bands.density(
        np.vstack([model.background, model.background * (model.peaks > 0)])
    )
    # The pieces in which the stationary part is found do not resolve the slowest bands.
    moving = (variance > _MOVING * stationary) & (freedom > 1)
    peaks = (on_peaks > opening / 2) | moving
    tall = peaks & (density > _TALL * opening)
    held = ndimage.binary_propagation(tall | moving, mask=peaks)
    return Spectrum(density, freedom, opening, peaks, held)


# Gives log B and its derivatives (band, parameter). Equal parameters make B flat.
Noise = Callable[[Bands, Floats], tuple[Floats, Floats]]


def white(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a flat spectrum."""
    ones = np.ones((bands.widths.size, 1))
    return ones[:, 0] * parameters[0], ones


def red(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return the spectrum of AR(1), from its values at zero and Nyquist frequency."""
    fast = np.sin(np.pi * np.minimum(bands.cycles / bands.length, 0.499)) ** 2
    terms = np.log([1 - fast, fast]).T - parameters
    logarithm = -np.logaddexp(*terms.T)
    return logarithm, np.exp(terms + logarithm[:, None])


def spline(bands: Bands, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a spline on logarithmic axes."""
    return bands.splines @ (parameters + np.zeros(bands.centres.size)), bands.splines


NOISES: dict[str, Noise] = {"continuum": spline, "red": red, "white": white}


class Level(NamedTuple):
    """B by band, and the errors of log B (Wahba, 1983, J. R. Stat. Soc. B 45, 133).

    With X the derivatives, W the weights, D the weighted second differences and
    V = inverse(X' W X + D' D), the influence is X V X' W and the bias is X V D'.
    """

    density: Floats
    influence: Floats  # (band, band): how log B follows the errors e.
    bias: Floats  # (band, bend): times its transpose, the covariance of smoothing bias.
    overdispersion: Floats  # The variance of e beyond that of a gamma variate.


def fit(noise: Noise, bands: Bands, spectrum: Spectrum, slowest: float = 0) -> Level:
    """Fit a noise to the bands of at least ``slowest`` cycles."""
    density, freedom, opening, _, held = spectrum
    logarithm = np.log(np.where(held, opening, density))
    variance = 1 / freedom + TOLERANCE**2
    parameters, overdispersion = logarithm.mean(keepdims=True), np.zeros(density.size)
    bends, floor = (
        np.empty((0, noise(bands, parameters)[1].shape[1])),
        np.array(-np.inf),
    )
    if noise is spline:
        bends, floor = _stiffness(bands, opening)
    parameters, penalty = parameters + np.zeros(bends.shape[1]), bends.T @ bends
    damped = penalty + _DAMPING * np.eye(parameters.size)
    weights = precisions = (bands.cycles >= slowest) / variance
    for step in range(_STEPS):
        fitted, derivatives = noise(bands, parameters)
        errors = logarithm - fitted  # The first step is far off, and safer on log P.
        if step:
            root = np.exp(np.minimum(errors, 9) / 3)
            errors = 3 * (root / (1 - 1 / (9 * freedom)) - 1)
            # Only dips show overdispersion, since peaks are what is sought.
            dips = np.minimum(errors, 0) ** 2 - 1 / freedom
            overdispersion = np.maximum(2 * (bands.nearby @ dips), 0)
            height = np.maximum(errors, 0) ** 2 / (variance + overdispersion)
            weights = precisions / (1 + (height / _OUTLIER**2) ** 3)
        weighted = derivatives.T * weights
        normal = weighted @ derivatives + damped
        parameters += np.linalg.solve(normal, weighted @ errors - penalty @ parameters)
    level = np.exp(np.maximum(noise(bands, parameters)[0], floor))
    spread = derivatives @ np.linalg.inv(normal)
    return Level(level, spread @ weighted, spread @ bends.T, overdispersion)


def _stiffness(bands: Bands, opening: Floats) -> tuple[Floats, Floats]:
    """Return a spline's weighted second differences D, and the least log B."""
    octaves = np.log2(bands.cycles)
    heights = np.interp(bands.centres, octaves, np.log2(opening))
    slopes = abs(np.diff(heights)) * _KNOTS_PER_OCTAVE
    steep = np.maximum(slopes[1:], slopes[:-1])
    bends = bands.bends * np.sqrt(_STIFFNESS / (1 + (steep / _CLIFF) ** 4))[:, None]
    corner = np.interp(octaves, bands.centres[1:-1], steep > _CORNER)
    return bends, np.where(corner > 0, np.log(opening), -np.inf)
