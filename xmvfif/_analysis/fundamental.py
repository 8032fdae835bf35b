"""What one record says of its cycle: the period, and a phase that wanders."""

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.signal

from xmvfif._analysis.analytic import analytic_parts
from xmvfif._core.aliases import Floats
from xmvfif._core.cycles.demodulation import TINY
from xmvfif._core.cycles.design import Clock
from xmvfif._core.cycles.harmonics import Settings, fit_cycles, split
from xmvfif._core.fit import background, spectra
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal.periodogram import periodogram, tukey

# The strongest peak may be up to this harmonic of a weaker one.
_HIGHEST = 4
# A peak is this many times the tallest of noise, since the background itself errs.
_SURE = 3.0
# The periodogram is this many times finer than the record resolves.
_PADDING = 8
# The fundamental's IMF reaches this factor to each side, halfway to the next harmonic.
_BAND = 1.6
# The phase is smoothed by a Gaussian of this many turns, so that it holds no shape.
_SMOOTHING = 0.5
# The shape corrects the phase in so many rounds; more would follow the noise.
_ROUNDS = 2
# Steps are damped by this share of the mean weight, so that gaps take none.
_DAMPING = 0.1
# Points of the waveform whose slope is taken: several to the highest harmonic's turn.
_POINTS = 1024


def strongest_period(channels: Floats) -> float:
    """Return the fundamental of the strongest peak, in samples, or NaN if none is."""
    if not channels.size or channels.shape[1] < background.SHORTEST:
        return np.nan
    filled = fill_gaps(channels)
    inside = np.isfinite(filled)
    length = filled.shape[1]
    filled = np.where(inside, filled, filled.mean(axis=1, where=inside, keepdims=True))
    filled = scipy.signal.detrend(filled)
    weights, bins = _weights(channels), (bins_per_octave(None), length)
    measured = background.measure(filled[None], weights[None], bins)
    model = background.fit(measured, bins, length)
    peaks = model.peaks[0]
    # The tallest of n frequencies of noise is about log(n) times the background.
    chance = _SURE * np.log(length) * model.background[0]
    if not (measured[0, 1, : peaks.size] > chance)[peaks > 0].any():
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


def follow_phase(channels: Floats, period: float) -> Clock:
    """Return the clock of the oscillation near ``period``, one for all channels.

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
    if inside.size < 2:
        return Clock(steady, period)
    ahead = np.unwrap(np.angle(signal[inside]) / (2 * np.pi) - steady[inside], period=1)
    turns = steady + _smooth(np.interp(np.arange(length), inside, ahead), period)

    first, last = inside[[0, -1]]
    travel = turns[last] - turns[first]
    period = float(
        np.clip((last - first) / travel, max(period / _BAND, 2), period * _BAND)
    )
    for _ in range(_ROUNDS):
        turns += _correction(bands[:-1].sum(axis=0), Clock(turns, period))
    return Clock(turns, period)


def _correction(channels: Floats, clock: Clock) -> Floats:
    """Return the slow shift of the turns that best fits the channels' mean shapes."""
    waves, shapes, _ = fit_cycles(channels, [clock], Settings(np.inf, None, _POINTS))
    residual = channels - waves[:, 0]
    points = np.rint(clock.turns * _POINTS).astype(np.int64) % _POINTS
    slope = np.gradient(shapes[:, 0], 1 / _POINTS, axis=1)[:, points]
    weighted = slope * np.isfinite(residual) * _weights(residual)[:, None] ** 2
    pull = _smooth((weighted * np.nan_to_num(residual)).sum(axis=0), clock.period)
    weight = _smooth((weighted * slope).sum(axis=0), clock.period)
    return np.asarray(pull / (weight + _DAMPING * weight.mean() + TINY))


def _smooth(values: Floats, period: float) -> Floats:
    window = scipy.signal.windows.gaussian(2 * int(2 * period) + 1, _SMOOTHING * period)
    padded = np.pad(values, window.size // 2, mode="edge")
    return np.asarray(scipy.signal.fftconvolve(padded, window / window.sum(), "valid"))
