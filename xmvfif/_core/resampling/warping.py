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
from xmvfif._core.preparing import edges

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
        rates = 1 / lengths
        share = np.linspace(0, np.pi / 2, size - lengths.size + 2)[1:-1]
        padding = rates[-1] + np.sin(share) ** 2 * (rates[0] - rates[-1])
        rates = np.concatenate([rates, padding])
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
        self._places = np.cumsum(self._rates) - (self._rates + self._rates[0]) / 2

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
        ticks = np.zeros((len(samples), self.ticks + _TAPS))
        _spread(samples, self._places, self._rates, _table(), ticks)
        ticks[:, :_TAPS] += ticks[:, self.ticks :]
        ticks = np.roll(ticks[:, : self.ticks], 1 - _TAPS // 2, axis=1)
        if predict:
            edges.extend(ticks[None], self.places[-1:].astype(np.int64) + 1, "predict")
        return self._sharpen(scipy.fft.rfft(ticks))

    def back(self, spectrum: Complexes) -> Floats:
        """Return the padded record whose ticks have these first bins."""
        ticks = scipy.fft.irfft(self._sharpen(spectrum), self.ticks)
        ticks = np.hstack([ticks[:, 1 - _TAPS // 2 :], ticks, ticks[:, :_TAPS]])
        samples = np.empty((len(ticks), self.size))
        places = np.ascontiguousarray(self._places[:: self._factor])
        _gather(ticks, places, _table(), samples)
        return samples

    def _sharpen(self, spectrum: Complexes) -> Complexes:
        """Undo the smoothing of one pass through the spline."""
        frequencies = np.arange(spectrum.shape[1]) / self.ticks
        return np.asarray(spectrum * np.sinc(frequencies) ** -_TAPS)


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
    samples: Floats, places: Floats, rates: Floats, table: Floats, ticks: Floats
) -> None:
    weights = np.empty(_TAPS)
    for time in range(places.size):
        first = _weigh(table, places[time], rates[time], weights)
        for channel in range(samples.shape[0]):
            value = samples[channel, time]
            for tap in range(_TAPS):
                ticks[channel, np.uint64(first + tap)] += weights[tap] * value


@kernel
def _gather(ticks: Floats, places: Floats, table: Floats, samples: Floats) -> None:
    weights = np.empty(_TAPS)
    for time in range(places.size):
        first = _weigh(table, places[time], 1.0, weights)
        for channel in range(samples.shape[0]):
            total = 0.0
            for tap in range(_TAPS):
                total += weights[tap] * ticks[channel, np.uint64(first + tap)]
            samples[channel, time] = total
