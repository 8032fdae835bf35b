"""Fit a smooth background to a spectrum, passing under its peaks.

The noises differ only in their `Curve`. All are fitted by the same Gauss-Newton steps,
to the cube root of the power in narrow bands, which is close to normal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats

# Bands this narrow resolve the filters' transitions.
_BANDS_PER_OCTAVE = 12
# Share of the record faded at each end: stops leakage, yet wastes little data.
_TAPER = 0.1
# Close enough that the stiffness, and not the knots, limits how a continuum bends.
_KNOTS_PER_OCTAVE = 2
# Softer continua swallow peaks an octave wide; stiffer ones cut the corners of knees.
_STIFFNESS = 4.0
# Falling faster than this power of frequency, a continuum goes limp, to follow filters.
_CLIFF = 2.0
# No band is trusted to better than this, or long records would make the fit too supple.
_TOLERANCE = 0.1
# A band this many standard errors above the fit is a peak, and soon has no weight.
_PEAK = 3.5
# Octaves over which the roughness is averaged: about one IMF.
_NEARBY = 0.7
# Enough steps to come down a cliff to rounding error.
_STEPS = 10
# Keeps a step finite where the data say nothing about a parameter.
_DAMPING = 0.02


class Bands:
    """Narrow, logarithmic bands of the tapered periodogram of ``length`` samples."""

    def __init__(self, length: int) -> None:
        from scipy.interpolate import BSpline  # Slow to import.

        inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        window = np.sin(np.pi / 2 * np.minimum(inside / (_TAPER * length), 1)) ** 2
        self.window = window / np.linalg.norm(window)
        stop = length // 2 + 1
        count = int(_BANDS_PER_OCTAVE * np.log2(stop)) + 2
        self.firsts = np.unique(np.geomspace(1, stop, count)[:-1].astype(np.int64))
        self.widths = np.diff(self.firsts, append=stop)
        self.frequencies = (self.firsts + (self.widths - 1) / 2) / length
        # The taper correlates neighbouring bins, so they count for less than one each.
        self.freedom = 1 + (self.widths - 1) / (length * np.sum(self.window**4))
        self.variance = 1 / self.freedom + _TOLERANCE**2

        octaves = np.log2(self.frequencies / self.frequencies[0])
        knots = np.arange(-2, _KNOTS_PER_OCTAVE * octaves[-1] + 3) / _KNOTS_PER_OCTAVE
        self.splines = BSpline.design_matrix(octaves, knots, 2).toarray()
        self.bends = np.diff(np.eye(knots.size - 3), 2, axis=0) * _KNOTS_PER_OCTAVE**1.5
        nearby = np.exp(-(((octaves[:, None] - octaves) / _NEARBY) ** 2) / 2)
        nearby /= self.variance**2
        self.nearby = nearby / nearby.sum(axis=1, keepdims=True)

    def density(self, series: Floats) -> Floats:
        """Return each band's mean power, which for white noise is its variance."""
        parts = np.fft.rfft(series * self.window).view(np.float64)
        pooled = np.add.reduceat(parts**2, 2 * self.firsts, axis=-1) / self.widths
        return np.asarray(np.maximum(pooled, np.finfo(float).eps ** 2))

    def residuals(self, ratios: Floats) -> Floats:
        """Turn ratios of power to its expectation into errors of mean 0."""
        return np.asarray(3 * (np.cbrt(ratios) / (1 - 1 / (9 * self.freedom)) - 1))


class Curve(NamedTuple):
    """The logarithm of a spectrum, near given parameters."""

    logarithm: Floats
    derivatives: Floats  # (band, parameter)
    springs: Floats  # (spring, parameter): the fit keeps these combinations small.


# Gives the curve at these parameters; if they are all equal, it is flat at that level.
Noise = Callable[[Bands, Floats], Curve]


def white(bands: Bands, parameters: Floats) -> Curve:
    """Return a flat spectrum."""
    ones = np.ones((bands.widths.size, 1))
    return Curve(ones[:, 0] * parameters[0], ones, np.empty((0, 1)))


def red(bands: Bands, parameters: Floats) -> Curve:
    """Return the spectrum of AR(1), from its values at zero and Nyquist frequency."""
    fast = np.sin(np.pi * np.minimum(bands.frequencies, 0.499)) ** 2
    terms = np.log([1 - fast, fast]).T - parameters
    logarithm = -np.logaddexp(*terms.T)
    return Curve(logarithm, np.exp(terms + logarithm[:, None]), np.empty((0, 2)))


def continuum(bands: Bands, parameters: Floats) -> Curve:
    """Return a spline on logarithmic axes, which only a power law leaves unbent."""
    heights = parameters + np.zeros(bands.splines.shape[1])
    slopes = np.diff(heights)[1:] * _KNOTS_PER_OCTAVE / np.log(2)
    stiffness = _STIFFNESS / (1 + (np.minimum(slopes, 0) / _CLIFF) ** 4)
    springs = bands.bends * np.sqrt(stiffness)[:, None]
    return Curve(bands.splines @ heights, bands.splines, springs)


NOISES: dict[str, Noise] = {"continuum": continuum, "red": red, "white": white}


class Background(NamedTuple):
    """A fitted spectrum, and how far to trust it."""

    density: Floats
    derivatives: Floats  # (band, parameter)
    response: Floats  # (parameter, band): how the fit follows the bands' residuals.
    strain: Floats  # (parameter, spring): how the springs may have held it back.
    roughness: Floats  # By band: variance about the fit that chance does not give.


def fit(noise: Noise, bands: Bands, density: Floats) -> Background:
    """Fit a noise to the ``density`` of the ``bands``."""
    logarithm, weights = np.log(density), 1 / bands.variance
    parameters, roughness = logarithm.mean(keepdims=True), np.zeros(density.size)
    for step in range(_STEPS):
        fitted, derivatives, springs = noise(bands, parameters)
        parameters = parameters + np.zeros(derivatives.shape[1])
        errors = logarithm - fitted  # From afar, the logarithm shows the way best.
        if step:
            errors = bands.residuals(np.exp(np.minimum(errors, 9)))
            # Only dips show roughness, since peaks are what is sought.
            dips = np.minimum(errors, 0) ** 2 - 1 / bands.freedom
            roughness = np.maximum(2 * (bands.nearby @ dips), 0)
            height = np.maximum(errors, 0) ** 2 / (bands.variance + roughness)
            weights = 1 / bands.variance / (1 + (height / _PEAK**2) ** 3)
        pull, penalty = derivatives.T * weights, springs.T @ springs
        normal = pull @ derivatives + penalty + _DAMPING * np.eye(parameters.size)
        parameters += np.linalg.solve(normal, pull @ errors - penalty @ parameters)
    inverse, fitted = np.linalg.inv(normal), noise(bands, parameters).logarithm
    return Background(
        np.exp(fitted), derivatives, inverse @ pull, inverse @ springs.T, roughness
    )
