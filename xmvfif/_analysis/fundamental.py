"""What one record says of its cycle: the period, and a phase that wanders."""

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from xmvfif._analysis.analytic import analytic_parts
from xmvfif._core.aliases import Floats
from xmvfif._core.cycles.design import Clock
from xmvfif._core.cycles.harmonics import Settings, fit_cycles, split
from xmvfif._core.fit import background, spectra
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal.periodogram import periodogram, tukey

# The strongest peak may be up to this harmonic: a day's, in a week.
_HIGHEST = 4
# The periodogram is this many times finer than the record resolves.
_PADDING = 8
# The fundamental's IMF reaches this factor to each side, halfway to the next harmonic.
_BAND = 1.6
# The phase is smoothed by a Gaussian of this many turns, so that it holds no shape.
_SMOOTHING = 0.5
# So many harmonics sharpen the phase, in so many rounds. Higher ones could slip a turn.
_SHARPENING, _ROUNDS = 8, 2


def strongest_period(channels: Floats) -> float:
    """Return the fundamental of the strongest peak, in samples, or NaN if none is."""
    filled = fill_gaps(channels)
    inside = np.isfinite(filled)
    length = filled.shape[1]
    filled = np.where(inside, filled, filled.mean(axis=1, where=inside, keepdims=True))
    filled = scipy.signal.detrend(filled)
    weights, bins = _weights(filled), (bins_per_octave(None), length)
    if length < background.SHORTEST:
        return np.nan
    measured = background.measure(filled[None], weights[None], bins)
    peaks = background.fit(measured, bins, length).peaks[0]
    if not peaks.any():
        return np.nan

    size = scipy.fft.next_fast_len(_PADDING * length, real=True)
    power = periodogram(filled, tukey(length, spectra.TAPER), size, weights)
    edges = np.rint(spectra.bin_edges(*bins) * size).astype(np.int64)
    runs, count = scipy.ndimage.label(peaks > 0)
    strengths = np.bincount(runs, peaks)[1:]
    frequencies = np.empty(count)
    for index, (run,) in enumerate(scipy.ndimage.find_objects(runs)):
        low, high = edges[run.stop], edges[run.start]
        frequencies[index] = _top(power, low + int(power[low : high + 1].argmax()))
    strongest = frequencies[strengths.argmax()]
    for harmonic in range(_HIGHEST, 1, -1):
        if (abs(frequencies - strongest / harmonic) < size / length / 2).any():
            return float(harmonic * size / strongest)
    return float(size / strongest)


def _top(power: Floats, index: int) -> float:
    """Return the place of a maximum, from a parabola through three values."""
    if not 0 < index < power.size - 1:
        return index
    before, at, after = power[index - 1 : index + 2]
    return index + float(
        np.clip((after - before) / (4 * at - 2 * (before + after)), -1, 1)
    )


def _weights(channels: Floats) -> Floats:
    """Return 1/std, so that a channel's units do not matter; 0 for a constant."""
    spread = np.nanstd(channels, axis=1)
    return np.asarray(np.divide(1, spread, np.zeros_like(spread), where=spread > 0))


def follow_phase(channels: Floats, period: float) -> Floats:
    """Return the turns of the oscillation near ``period``, one phase for all channels.

    With z the analytic signals of the fundamental's IMF, and v the leading eigenvector
    of their covariance, the phase is the angle of v* z. The sharp parts of the shape c
    then correct it, by Gauss-Newton steps: smooth(c' (x - c)) / smooth(c'^2).
    """
    length = channels.shape[1]
    cutoffs = [each for each in (period / _BAND, period * _BAND) if each > 2]
    bands = split(channels * _weights(channels)[:, None], cutoffs)
    real, imaginary = analytic_parts(bands[-2])
    analytic = np.nan_to_num(real + 1j * imaginary)
    leading = np.linalg.svd(analytic, full_matrices=False)[0][:, 0]
    leading *= np.exp(-1j * np.angle(leading[0]))  # The first channel peaks at turn 0.
    signal = leading.conj() @ analytic
    inside = np.flatnonzero(signal)
    steady = np.arange(length) / period
    if not inside.size:
        return steady
    ahead = np.unwrap(np.angle(signal[inside]) / (2 * np.pi) - steady[inside], period=1)
    turns = steady + _smooth(np.interp(np.arange(length), inside, ahead), period)

    fast = bands[:-1].sum(axis=0)
    settings = Settings(np.inf, None, 512)
    for _ in range(_ROUNDS):
        waves, shape, _ = fit_cycles(fast, [Clock(turns, period)], settings)
        grid = np.arange(512) / 512
        slope = np.gradient(shape[:, 0], grid, axis=1)
        slope = np.array([np.interp(turns % 1, grid, each) for each in slope])
        residual = fast - waves[:, 0]
        slope = np.where(np.isfinite(residual), slope, 0)
        noise = np.nanvar(residual, axis=1)[:, None] + 1e-12
        pull = (slope * np.nan_to_num(residual) / noise).sum(axis=0)
        stiffness = (slope**2 / noise).sum(axis=0)
        turns = turns + _smooth(pull, period) / (
            _smooth(stiffness, period) + 0.1 * stiffness.mean() + 1e-300
        )
    return turns


def _smooth(values: Floats, period: float) -> Floats:
    window = scipy.signal.windows.gaussian(2 * int(2 * period) + 1, _SMOOTHING * period)
    padded = np.pad(values, window.size // 2, mode="edge")
    return np.asarray(scipy.signal.fftconvolve(padded, window / window.sum(), "valid"))
