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
from xmvfif._core.apply.upsampling import TAPS, sharpening, spline_weights
from xmvfif._core.jit import kernel
from xmvfif._core.prepare import extension

# The spline at a place reaches back so many ticks.
_LEAD = TAPS // 2 - 1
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
        # 1 / L is led smoothly through the padding.
        share = np.linspace(0, 1, size - lengths.size + 2)[1:-1]
        first, last = 1 / lengths[0], 1 / lengths[-1]
        rates = np.append(
            1 / lengths, last + share**2 * (3 - 2 * share) * (first - last)
        )
        turns = float(rates.sum())
        self.size, self.mean_length = size, size / turns
        least = max(math.ceil(density * turns), _FEWEST_TICKS)
        self.ticks: int = scipy.fft.next_fast_len(least, real=True)
        # Samples repeat their spectrum; closer ones keep its images out of the band.
        self._factor = math.ceil(0.5 + band * rates.max())
        if self._factor > 1:
            times = np.arange(size * self._factor) / self._factor
            rates = np.interp(times, np.arange(size + 1), np.append(rates, first))
        # du/dt and u, in ticks.
        self._rates = rates * (self.ticks / turns / self._factor)
        self._clock = np.cumsum(self._rates) - (self._rates + self._rates[0]) / 2
        # The tick, a real number, at each sample of the record.
        self.places: Floats = self._clock[:: self._factor][: lengths.size]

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
        unrolled = np.zeros((len(samples), self.ticks + TAPS))
        _pass_spline(samples * self._rates, self._clock, _table(), unrolled, True)
        unrolled[:, :TAPS] += unrolled[:, self.ticks :]
        ticks = np.roll(unrolled[None, :, : self.ticks], -_LEAD, axis=2)
        if predict:
            extension.predict_ends(ticks, np.array([int(self.places[-1]) + 1]))
        return np.asarray(scipy.fft.rfft(ticks[0]) * sharpening(self.ticks))

    def back(self, bins: Complexes) -> Floats:
        """Return the padded record whose ticks have these first bins."""
        sharp = bins * sharpening(self.ticks)[: bins.shape[1]]
        padded = np.empty((len(bins), self.size))
        ticks = scipy.fft.irfft(sharp, self.ticks)
        unrolled = np.hstack([ticks[:, -_LEAD:], ticks, ticks[:, : TAPS - _LEAD]])
        _pass_spline(
            padded, self._clock[:: self._factor].copy(), _table(), unrolled, False
        )
        return padded


@cache
def _table() -> Floats:
    """Return the weight of each tap (columns) at each phase, from 0 to 1 inclusive."""
    weights = spline_weights(_PHASES).T
    return np.ascontiguousarray(np.vstack([weights, np.roll(weights[0], 1)]))


@kernel
def _pass_spline(
    samples: Floats, places: Floats, table: Floats, ticks: Floats, spreading: bool
) -> None:
    """Add the samples to the ticks around their places, or else read them there."""
    weights = np.empty(TAPS)
    for time in range(places.size):
        first = int(places[time])
        phase = (places[time] - first) * _PHASES
        lower, upper = table[int(phase)], table[int(phase) + 1]
        for tap in range(TAPS):
            weights[tap] = lower[tap] + (upper[tap] - lower[tap]) * (phase - int(phase))
        for channel in range(len(samples)):
            near, value = ticks[channel, first:], samples[channel, time]
            if spreading:
                for tap in range(TAPS):
                    near[tap] += weights[tap] * value
            else:
                value = 0.0
                for tap in range(TAPS):
                    value += weights[tap] * near[tap]
                samples[channel, time] = value
