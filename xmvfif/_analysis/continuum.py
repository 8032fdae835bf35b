"""The level of the background between a channel's peaks, and its error.

The record's model (`fit.background`) gives the peaks and the background's shape.
Its opening follows the ups and downs of the noise, which suits the choice of bands but
not a probability. So the level is a curve B through the binned periodogram P, which
minimises

    sum over bins j of  e_j^2 / v_j  +  integral of  k(u) (d^2 log B / d u^2)^2

e_j is the error of the cube root of P_j / B_j, which is close to normal (Wilson and
Hilferty, 1931), v_j its variance, and u the log frequency (a P-spline: Eilers and Marx,
1996). The model decides the rest: under a tall peak the opening stands in for P, and
where the opening is steep, the stiffness k gives way and B does not fall under it.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xmvfif._analysis.mode_spectra import (
    MODEL_BINS_PER_OCTAVE,
    periodogram,
    to_model_bins,
)
from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.fit import background
from xmvfif._core.fit.spectra import bin_edges
from xmvfif._core.prepare.filling import fill_gaps

# Bins this narrow resolve the filters' transitions.
_BINS_PER_OCTAVE = 12
# Close enough that the stiffness, and not the knots, limits how a continuum bends.
_KNOTS_PER_OCTAVE = 2
# Softer continua swallow peaks an octave wide; stiffer ones cut the corners of knees.
_STIFFNESS = 4.0
# Steeper than this power of frequency, the stiffness gives way, to follow filters.
_CLIFF = 2.0
# No bin is trusted to better than this, or long records would make the fit too supple.
TOLERANCE = 0.1
# Steeper than this, the opening has corners, which a spline would cut.
_CORNER = 4.0
# A bin this many standard errors above the fit soon has no weight.
_OUTLIER = 3.5
# A peak is tall at this many times the opening: a running mean's side lobes are lower.
_TALL = 100.0
# It is also at this many times the stationary part: unsteady noise is lower.
_MOVING = 6.0
# Octaves over which the roughness is averaged: about one IMF.
_NEARBY = 0.7
# Enough Gauss-Newton steps to come down a cliff to rounding error.
_STEPS = 10
# Keeps a step finite where the data say nothing about a parameter.
_DAMPING = 0.02
# Fillings of the gaps that are averaged, so that no single one's luck decides.
_FILLINGS = 2


class Bins:
    """Logarithmic bins of whole Fourier frequencies, which are nearly independent."""

    def __init__(self, length: int, fade: float) -> None:
        from scipy.interpolate import BSpline  # Slow to import.

        inside = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
        taper = np.sin(np.pi / 2 * np.minimum(inside / (fade * length), 1)) ** 2
        self.taper = taper / np.linalg.norm(taper)
        stop = length // 2 + 1
        count = int(_BINS_PER_OCTAVE * np.log2(stop)) + 2
        self.firsts = np.unique(np.geomspace(1, stop, count)[:-1].astype(np.int64))
        self.widths = np.diff(self.firsts, append=stop)
        self.cycles = self.firsts + (self.widths - 1) / 2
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

    def power(self, series: Floats) -> Floats:
        """Return the periodogram of rows, which for white noise is its variance."""
        return np.asarray(periodogram(series * self.taper) + np.finfo(float).eps ** 2)

    def mean(self, power: Floats) -> Floats:
        """Average a periodogram in the bins."""
        return np.asarray(np.add.reduceat(power, self.firsts, axis=-1) / self.widths)


bins_for = lru_cache(maxsize=4)(Bins)


class Spectrum(NamedTuple):
    """A channel's binned periodogram, and what the record's model makes of it."""

    density: Floats
    freedom: Floats  # The shape of each bin's gamma distribution.
    opening: Floats
    peaks: Flags
    tall: Flags  # Peaks that a curve would climb.


def _model(bins: Bins, fillings: Floats, freedom: Floats) -> Spectrum:
    """Model versions of one series that differ only in their gaps."""
    length, power = bins.taper.size, bins.power(fillings).mean(axis=0)
    layout = MODEL_BINS_PER_OCTAVE, length
    measured = background.measure(fillings[None, :1], np.ones((1, 1)), layout)
    # The model must see the same taper, or unsteady noise would differ in level.
    frequencies = np.arange(power.size) / length
    measured[0, 0] = to_model_bins(power * (2 / length), frequencies, length)
    opening, peaks = (each[0] for each in background.fit(measured, layout, length)[:2])
    edges = bin_edges(*layout)[opening.size :: -1] * length
    centres = np.log(edges[1:] * edges[:-1]) / 2

    def rebin(variance: Floats) -> Floats:
        level = np.log(variance[: centres.size][::-1] / np.diff(edges) * length / 2)
        return np.asarray(np.exp(np.interp(np.log(bins.cycles), centres, level)))

    count = np.append(0, np.cumsum(peaks[::-1] > 0))
    is_peak = (
        np.diff(np.interp(np.append(bins.firsts - 0.5, length), edges, count)) > 0.5
    )
    density, opening = bins.mean(power), rebin(opening)
    # The pieces in which the stationary part is found do not resolve the slowest bins.
    moving = (density > _MOVING * rebin(measured[0, 2])) & (freedom > 1)
    is_peak |= moving
    tall = is_peak & (density > _TALL * opening)
    tall = ndimage.binary_propagation(tall | moving, mask=is_peak)
    return Spectrum(density, freedom, opening, is_peak, tall)


# Gives log B and its derivatives (bin, parameter). Equal parameters make B flat.
Noise = Callable[[Bins, Floats], tuple[Floats, Floats]]


def white(bins: Bins, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a flat spectrum."""
    ones = np.ones((bins.widths.size, 1))
    return ones[:, 0] * parameters[0], ones


def red(bins: Bins, parameters: Floats) -> tuple[Floats, Floats]:
    """Return the spectrum of AR(1), from its values at zero and Nyquist frequency."""
    fast = np.sin(np.pi * np.minimum(bins.cycles / bins.taper.size, 0.499)) ** 2
    terms = np.log([1 - fast, fast]).T - parameters
    logarithm = -np.logaddexp(*terms.T)
    return logarithm, np.exp(terms + logarithm[:, None])


def continuum(bins: Bins, parameters: Floats) -> tuple[Floats, Floats]:
    """Return a spline on logarithmic axes."""
    return bins.splines @ (parameters + np.zeros(bins.centres.size)), bins.splines


NOISES: dict[str, Noise] = {"continuum": continuum, "red": red, "white": white}


class Fit(NamedTuple):
    """A background by bin, and how far to trust it."""

    density: Floats
    response: Floats  # (bin, bin): how its logarithm follows the bins' errors.
    strain: Floats  # (bin, bend): how the stiffness may have held it back.
    roughness: Floats  # Variance about the fit that chance does not give.


def fit(noise: Noise, bins: Bins, spectrum: Spectrum, slowest: float = 0) -> Fit:
    """Fit a noise to the bins of at least ``slowest`` cycles."""
    density, freedom, opening, _, tall = spectrum
    logarithm, variance = (
        np.log(np.where(tall, opening, density)),
        1 / freedom + TOLERANCE**2,
    )
    parameters, roughness = logarithm.mean(keepdims=True), np.zeros(density.size)
    bends, floor = np.empty((0, noise(bins, parameters)[1].shape[1])), np.array(-np.inf)
    if noise is continuum:
        heights = np.interp(bins.centres, np.log2(bins.cycles), np.log2(opening))
        slopes = abs(np.diff(heights)) * _KNOTS_PER_OCTAVE
        steep = np.maximum(slopes[1:], slopes[:-1])
        bends = bins.bends * np.sqrt(_STIFFNESS / (1 + (steep / _CLIFF) ** 4))[:, None]
        corner = np.interp(np.log2(bins.cycles), bins.centres[1:-1], steep > _CORNER)
        floor = np.where(corner > 0, np.log(opening), floor)
    parameters, penalty = parameters + np.zeros(bends.shape[1]), bends.T @ bends
    damped = penalty + _DAMPING * np.eye(parameters.size)
    weights = trusted = (bins.cycles >= slowest) / variance
    for step in range(_STEPS):
        fitted, derivatives = noise(bins, parameters)
        errors = logarithm - fitted  # From afar, the logarithm shows the way best.
        if step:
            root = np.exp(np.minimum(errors, 9) / 3)
            errors = 3 * (root / (1 - 1 / (9 * freedom)) - 1)
            # Only dips show roughness, since peaks are what is sought.
            dips = np.minimum(errors, 0) ** 2 - 1 / freedom
            roughness = np.maximum(2 * (bins.nearby @ dips), 0)
            height = np.maximum(errors, 0) ** 2 / (variance + roughness)
            weights = trusted / (1 + (height / _OUTLIER**2) ** 3)
        pull = derivatives.T * weights
        normal = pull @ derivatives + damped
        parameters += np.linalg.solve(normal, pull @ errors - penalty @ parameters)
    level = np.exp(np.maximum(noise(bins, parameters)[0], floor))
    spread = derivatives @ np.linalg.inv(normal)
    return Fit(level, spread @ pull, spread @ bends.T, roughness)


def fit_channel(
    noise: Noise,
    bins: Bins,
    series: Floats,
    gaps: Flags,
    freedom: Floats,
    slowest: float = 0,
) -> tuple[Spectrum, Fit, Floats]:
    """Return a bridged series' spectrum, the fit to it, and the imputed density.

    Bridges are smoother than noise, so the gaps get what bridging takes from the
    fitted noise.
    """
    spectrum = _model(bins, series[None], freedom)
    found = fit(noise, bins, spectrum, slowest)
    if not gaps.any():
        return spectrum, found, np.zeros(freedom.size)
    shocks = np.fft.rfft(np.random.default_rng(0).normal(size=(_FILLINGS, gaps.size)))
    # So far the fit lacks the gaps' share of the noise.
    colour = np.repeat([0, *found.density], [1, *bins.widths]) / (bins.taper**2 @ ~gaps)
    samples = np.fft.irfft(shocks * np.sqrt(colour), gaps.size)
    lost = samples - fill_gaps(np.where(gaps, np.nan, samples))
    spectrum = _model(bins, series + lost, freedom)
    found = fit(noise, bins, spectrum, slowest)
    return spectrum, found, bins.mean(bins.power(lost).mean(axis=0))


def detrend(series: Floats, degree: int) -> Floats:
    """Return a series less the least-squares polynomial through its known samples."""
    known = np.isfinite(series)
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, series.size), degree)
    rows = basis[known].T
    return np.asarray(
        series - basis @ np.linalg.solve(rows @ rows.T, rows @ series[known])
    )
