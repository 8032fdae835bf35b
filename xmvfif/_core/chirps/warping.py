"""Resample a record onto a clock on which a varying length is a steady one.

The clock is ``u = integral of dt / L(t)``. Each sample is spread over the nearest
*ticks* by a B-spline, and is later gathered from them by the same spline. Unlike
interpolation, spreading folds no fast oscillation into the slow ones, so the ticks can
be as sparse as the band of interest allows, however widely L varies.
"""

import math
from functools import cache

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Complexes, Floats
from xmvfif._core.applying.upsampling import spline_weights
from xmvfif._core.jit import helper, kernel
from xmvfif._core.signal import extension

# Ticks under each sample: a spline of degree 7.
_TAPS = 8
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
        self.size, self._length = size, lengths.size
        rates = np.empty(size)
        _fill_rates(lengths, rates)
        turns = float(rates.sum())
        self.mean_length = size / turns
        least = max(math.ceil(density * turns), _FEWEST_TICKS)
        self.ticks: int = scipy.fft.next_fast_len(least, real=True)
        # Samples repeat their spectrum; closer ones keep its images out of the band.
        self._factor = math.ceil(0.5 + band * rates.max())
        if self._factor > 1:
            times = np.arange(size * self._factor) / self._factor
            rates = np.interp(times, np.arange(size + 1), np.append(rates, rates[0]))
        self._rates = rates * (self.ticks / rates.sum())
        self._places = _integrate(self._rates)

    @property
    def places(self) -> Floats:
        """The tick, a real number, at each sample of the record."""
        return np.asarray(self._places[:: self._factor][: self._length])

    def sample(self, spectrum: Complexes) -> Floats:
        """Return the samples that `forward` takes, from a (channel, bin) DFT."""
        if self._factor > 1 and 2 * (spectrum.shape[1] - 1) == self.size:
            spectrum = spectrum.copy()
            spectrum[:, -1] /= 2  # The Nyquist bin becomes two.
        samples: Floats = scipy.fft.irfft(spectrum, self._factor * self.size)
        return samples * float(self._factor)

    def energies(self, samples: Floats) -> Floats:
        """Return each channel's mean square by this clock."""
        return np.asarray((samples**2 * self._rates).sum(axis=1) / self.ticks)

    def forward(self, samples: Floats, predict: bool) -> Complexes:
        """Return the DFT of the ticks, which is accurate up to a fifth of their rate.

        With ``predict``, the record is continued anew: by this clock its oscillations
        are steady, and so far more predictable.
        """
        ticks = _spread(samples, self._places, self._rates, _table(), self.ticks)
        if predict:
            extension.extend(
                ticks[None], self.places[-1:].astype(np.int64) + 1, "predict"
            )
        return _sharpen(scipy.fft.rfft(ticks), self.ticks)

    def back(self, spectrum: Complexes) -> Floats:
        """Return the padded record whose ticks have these first bins."""
        ticks = scipy.fft.irfft(_sharpen(spectrum.copy(), self.ticks), self.ticks)
        places = np.ascontiguousarray(self._places[:: self._factor])
        return _gather(ticks, places, _table())


@kernel
def _fill_rates(lengths: Floats, rates: Floats) -> None:
    """Write 1 / L, and lead it smoothly through the padding back to its start."""
    for time in range(lengths.size):
        rates[time] = 1 / lengths[time]
    last, padding = rates[lengths.size - 1], rates[lengths.size :]
    for time in range(padding.size):
        share = (time + 1) / (padding.size + 1)
        padding[time] = last + share**2 * (3 - 2 * share) * (rates[0] - last)


@kernel
def _integrate(rates: Floats) -> Floats:
    places, total = np.empty(rates.size), -rates[0] / 2
    for time in range(rates.size):
        places[time] = total + rates[time] / 2
        total += rates[time]
    return places


@kernel
def _sharpen(spectrum: Complexes, ticks: int) -> Complexes:
    """Undo the smoothing of one pass through the spline, in place."""
    for index in range(1, spectrum.shape[1]):
        angle = math.pi * index / ticks
        gain = (angle / math.sin(angle)) ** _TAPS
        for channel in range(spectrum.shape[0]):
            spectrum[channel, index] *= gain
    return spectrum


@cache
def _table() -> Floats:
    """Return the weight of each tap (columns) at each phase, from 0 to 1 inclusive."""
    weights = spline_weights(_PHASES).T
    return np.ascontiguousarray(np.vstack([weights, np.roll(weights[0], 1)]))


@helper
def _weigh(table: Floats, place: float, gain: float, weights: Floats) -> int:
    """Write the weights of the ticks around a place, and return the first of them."""
    first = int(place)
    phase = (place - first) * _PHASES
    row = np.uint64(phase)
    for tap in range(_TAPS):
        lower, upper = table[row, tap], table[row + np.uint64(1), tap]
        weights[tap] = gain * (lower + (phase - row) * (upper - lower))
    return first


@kernel
def _spread(
    samples: Floats, places: Floats, rates: Floats, table: Floats, count: int
) -> Floats:
    channels, weights = samples.shape[0], np.empty(_TAPS)
    unrolled, ticks = np.zeros((channels, count + _TAPS)), np.zeros((channels, count))
    for time in range(places.size):
        first = _weigh(table, places[time], rates[time], weights)
        for channel in range(channels):
            value = samples[channel, time]
            for tap in range(_TAPS):
                unrolled[channel, np.uint64(first + tap)] += weights[tap] * value
    for channel in range(channels):
        for tick in range(count + _TAPS):
            ticks[channel, _wrap(tick, count)] += unrolled[channel, tick]
    return ticks


@kernel
def _gather(ticks: Floats, places: Floats, table: Floats) -> Floats:
    (channels, count), weights = ticks.shape, np.empty(_TAPS)
    unrolled = np.empty((channels, count + _TAPS))
    for channel in range(channels):
        for tick in range(count + _TAPS):
            unrolled[channel, tick] = ticks[channel, _wrap(tick, count)]
    samples = np.empty((channels, places.size))
    for time in range(places.size):
        first = _weigh(table, places[time], 1.0, weights)
        for channel in range(channels):
            total = 0.0
            for tap in range(_TAPS):
                total += weights[tap] * unrolled[channel, np.uint64(first + tap)]
            samples[channel, time] = total
    return samples


@helper
def _wrap(tap: int, count: int) -> int:
    """Return the tick under a tap, which is counted from the first of place 0."""
    tick = tap + 1 - _TAPS // 2
    return tick + count if tick < 0 else tick - count if tick >= count else tick
