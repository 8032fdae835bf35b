"""Resample a record onto a clock on which a varying length is a steady one.

    u(t) = integral of dt / L(t)

L is a mask or a period, in samples. The *ticks* are evenly spaced in u, and t(u) is
never needed: with B a B-spline, and u counted in ticks,

    tick[j] = sum over t of B(j - u(t)) x[t] du/dt,    x[t] = sum of B(j - u(t)) tick[j]

and each pass's smoothing is undone in the spectrum. Unlike interpolation, this folds no
fast oscillation into the slow ones, so the ticks can be as sparse as the band of
interest allows, however widely L varies. It is the gridding of the non-uniform FFT
(Beylkin, 1995, Applied and Computational Harmonic Analysis 2, 363-381).
"""

import math
from functools import cache

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Complexes, Floats
from xmvfif._core.apply.upsampling import sharpening, spline_weights
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, Lanes, load, store, total
from xmvfif._core.prepare import extension

# Ticks under each sample: a spline of degree 7, whose weights fill the lanes.
_TAPS = WIDTH
# Rows of the spline's table; linear look-up is then good to 1e-6.
_PHASES = 512
# Enough ticks to predict from, even if L outgrows the record.
_FEWEST_TICKS = 64


class Warp:
    """The clock of one record, which goes once round its padded length.

    Parameters
    ----------
    lengths
        L at each sample of the record.
    size
        The padded length.
    density
        The fewest ticks in each L.
    band
        The highest frequency of interest, in cycles per L.
    """

    def __init__(self, lengths: Floats, size: int, density: float, band: float) -> None:
        rates = np.empty(size)
        turns, fastest = _fill_rates(lengths, rates)
        self.size, self.mean_length = size, size / turns
        least = max(math.ceil(density * turns), _FEWEST_TICKS)
        self.ticks: int = scipy.fft.next_fast_len(least, real=True)
        # Samples repeat their spectrum; closer ones keep its images out of the band.
        self._factor = math.ceil(0.5 + band * fastest)
        self._clock = np.empty((2, size * self._factor))
        _integrate(rates, self.ticks / turns, self._clock)
        # The tick, a real number, at each sample of the record.
        self.places: Floats = self._clock[0, :: self._factor][: lengths.size]

    def sample(self, spectrum: Complexes) -> Floats:
        """Return the samples that `forward` takes, from a (channel, bin) DFT."""
        if self._factor > 1 and 2 * (spectrum.shape[1] - 1) == self.size:
            spectrum = spectrum.copy()
            spectrum[:, -1] /= 2  # The Nyquist bin becomes two.
        samples: Floats = scipy.fft.irfft(spectrum, self._factor * self.size)
        return samples * self._factor if self._factor > 1 else samples

    def forward(self, samples: Floats, predict: bool) -> Complexes:
        """Return the DFT of the ticks, which is accurate up to a fifth of their rate.

        With ``predict``, the record is continued anew: by this clock its oscillations
        are steady, and so far more predictable.
        """
        ticks = np.zeros((1, len(samples), self.ticks))
        _spread(samples, self._clock, _table(), ticks[0])
        if predict:
            extension.predict_ends(ticks, np.array([int(self.places[-1]) + 1]))
        return np.asarray(scipy.fft.rfft(ticks[0]) * sharpening(self.ticks))

    def back(self, bins: Complexes) -> Floats:
        """Return the padded record whose ticks have these first bins."""
        sharp = bins * sharpening(self.ticks)[: bins.shape[1]]
        padded = np.empty((len(bins), self.size))
        _gather(scipy.fft.irfft(sharp, self.ticks), self._clock, _table(), padded)
        return padded


@kernel
def _fill_rates(lengths: Floats, rates: Floats) -> tuple[float, float]:
    """Write 1 / L, led smoothly through the padding; return its sum and its largest."""
    first, last, turns, fastest = 1 / lengths[0], 1 / lengths[-1], 0.0, 0.0
    for time in range(rates.size):
        if time < lengths.size:
            rates[time] = 1 / lengths[time]
        else:
            share = (time + 1 - lengths.size) / (rates.size + 1 - lengths.size)
            rates[time] = last + share * share * (3 - 2 * share) * (first - last)
        turns, fastest = turns + rates[time], max(fastest, rates[time])
    return turns, fastest


@kernel
def _integrate(rates: Floats, per_turn: float, clock: Floats) -> None:
    """Write u and du/dt in ticks, at a whole number of points to each sample."""
    factor = clock.shape[1] // rates.size
    scale = per_turn / factor
    place = -rates[0] * scale / 2
    for time in range(rates.size):
        change = rates[time + 1 if time + 1 < rates.size else 0] - rates[time]
        for step in range(factor):
            rate, point = (
                (rates[time] + change * step / factor) * scale,
                time * factor + step,
            )
            clock[0, point], clock[1, point] = max(place + rate / 2, 0.0), rate
            place += rate


@cache
def _table() -> Floats:
    """Return the weight of each tap (columns) at each phase, from 0 to 1 inclusive."""
    weights = spline_weights(_PHASES).T
    return np.ascontiguousarray(np.vstack([weights, np.roll(weights[0], 1)]))


@helper
def _weights(table: Floats, place: float) -> Lanes:
    """Return the weights of the ticks around a place."""
    phase = (place - int(place)) * _PHASES
    lower, upper = (
        load(table, int(phase) * _TAPS),
        load(table, (int(phase) + 1) * _TAPS),
    )
    return lower + (upper - lower) * (phase - int(phase))


@kernel
def _spread(samples: Floats, clock: Floats, table: Floats, ticks: Floats) -> None:
    channels, count = ticks.shape
    unrolled = np.zeros((channels, count + _TAPS))
    for time in range(samples.shape[1]):
        weights = _weights(table, clock[0, time]) * clock[1, time]
        for channel in range(channels):
            first = channel * (count + _TAPS) + int(clock[0, time])
            store(
                unrolled,
                first,
                load(unrolled, first) + weights * samples[channel, time],
            )
    for channel in range(channels):
        for tap in range(count + _TAPS):
            ticks[channel, _wrap(tap, count)] += unrolled[channel, tap]


@kernel
def _gather(ticks: Floats, clock: Floats, table: Floats, samples: Floats) -> None:
    (channels, count), factor = ticks.shape, clock.shape[1] // samples.shape[1]
    unrolled = np.empty((channels, count + _TAPS))
    for channel in range(channels):
        for tap in range(count + _TAPS):
            unrolled[channel, tap] = ticks[channel, _wrap(tap, count)]
    for time in range(samples.shape[1]):
        place = clock[0, time * factor]
        weights = _weights(table, place)
        for channel in range(channels):
            near = load(unrolled, channel * (count + _TAPS) + int(place))
            samples[channel, time] = total(weights * near)


@helper
def _wrap(tap: int, count: int) -> int:
    """Return the tick under a tap, which is counted from the first of place 0."""
    tick = tap + 1 - _TAPS // 2
    return tick + count if tick < 0 else tick - count if tick >= count else tick
