"""The scalogram: a record's power against time and period, summed over its channels.

    S(t, P) = P sum over channels |iDFT(g(f P) X(f))|^2,    g(r) = exp(-ln(r)^2 / 2w^2)

X is a channel's DFT at the positive frequencies f, P a period in samples, and w the
relative width of the log-normal wavelet g. S is averaged over a few periods. It has a
row for each *frame* of time, and a column for each *voice*, or value of P. Log periods
are natural logarithms. See Torrence and Compo (1998), Bulletin of the American
Meteorological Society 79, 61-78.
"""

import math
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats
from xmvfif._core.jit import kernel

# Voices are closer than their width, so that a peak can be placed between them.
_PER_OCTAVE = 8
# A voice's standard deviation in log period: parts periods 1.5 apart in 3 cycles.
_WIDTH = 0.11
# A voice is cut off this many standard deviations from its centre.
_REACH = 3.5
# With fewer cycles in the record, no change of period can be seen.
_FEWEST_CYCLES = 4
# Power is averaged over this many periods, which fills the nulls of noise and beats.
_AVERAGED = 3.0
# Samples per frame: about as long as the fastest voices last,
_HOP = 8
# but fewer in a record that would not have this many frames.
_FEWEST_FRAMES = 128
# Shorter transforms than this cost no less, so the slow voices share one.
_FEWEST_POINTS = 128
# Power this far below the record's variance is rounding error.
_FLOOR = 1e-12

# A voice's gain at even steps of frequency, in units of its centre.
_TOP = math.exp(_REACH * _WIDTH)
_DISTANCES = np.log(np.linspace(1 / _TOP, _TOP, 1024)) / _WIDTH
_GAINS = np.append(np.exp(-(_DISTANCES**2) / 2) - math.exp(-(_REACH**2) / 2), 0)
# The voices together hold a tone's power this many times.
_OVERLAP = _WIDTH * math.sqrt(math.pi) * _PER_OCTAVE / math.log(2)


class Scalogram(NamedTuple):
    """A record's spectral density, which is a tone's power times its period."""

    density: Array  # (frame, voice)
    log_periods: Floats  # Of each voice.
    hop: int  # Samples from one frame to the next.
    length: int  # Samples in the record,
    size: int  # and with its padding.

    def periods(self, log_periods: Floats) -> Floats:
        """Return the period at each sample, from the log period in each frame."""
        frames = np.arange(0.0, log_periods.size * self.hop, self.hop)
        return np.asarray(
            np.interp(np.arange(0.0, self.length), frames, np.exp(log_periods))
        )

    def energy(self, start: Floats, stop: Floats) -> float:
        """Sum the power that lies between two curves of log period, but at the ends."""
        frames = np.arange(len(self.density))
        # What a voice sees past an end is only a prediction.
        seen = np.log((np.minimum(frames, frames[::-1]) * self.hop + 1) / _AVERAGED)
        voices, stop = self.log_periods, np.minimum(stop, seen)
        inside = (voices >= start[:, None]) & (voices < stop[:, None])
        return float((self.density * inside).sum(axis=0) @ np.exp(-voices) / _OVERLAP)


def draw(spectrum: Complexes, size: int, length: int) -> Scalogram:
    """Draw the first ``length`` of ``size`` samples, from their (channel, bin) DFT.

    Single precision serves, given a record of about unit variance.
    """
    hop = min(max(length // _FEWEST_FRAMES, 1), _HOP)
    octaves = max(math.ceil(math.log2(length / _FEWEST_CYCLES / 2)), 1)
    periods, log_periods = _voices(octaves)
    parts = spectrum.astype(np.complex64, order="C").view(np.float32)
    density = np.empty((periods.size, -(-(length - 1) // hop) + 1), np.float32)
    for voices, points in _group_voices(size, octaves):
        own = periods[voices]
        bands = np.zeros((own.size, len(parts), points), np.complex64)
        _select(parts, size, own, bands.view(np.float32))
        waves = scipy.fft.ifft(bands, norm="forward", overwrite_x=True)
        _average(waves.view(np.float32), own, hop, points / size, density[voices])
    return Scalogram(density.T.copy(), log_periods, hop, length, size)


@lru_cache
def _voices(octaves: int) -> tuple[Floats, Floats]:
    """Return the voices' periods, from the Nyquist period up, and their logarithms."""
    periods = 2 * 2 ** (np.arange(octaves * _PER_OCTAVE) / _PER_OCTAVE)
    return periods, np.log(periods)


@lru_cache
def _group_voices(size: int, octaves: int) -> list[tuple[slice, int]]:
    """Return runs of voices, each with the fewest points that hold their envelopes."""
    widths = size / 2 * (_TOP - 1 / _TOP) / 2 ** (np.arange(2 * octaves) / 2)
    points = [
        scipy.fft.next_fast_len(max(int(w) + 2, _FEWEST_POINTS), True) for w in widths
    ]
    groups, first = [], 0
    for count, run in groupby(np.repeat(points, _PER_OCTAVE // 2).tolist()):
        stop = first + len(list(run))
        groups.append((slice(first, stop), count))
        first = stop
    return groups


@kernel
def _select(spectrum: Array, size: int, periods: Floats, bands: Array) -> None:
    """Move each voice's bins down to 0; real and imaginary parts come in turn."""
    gains = np.empty(bands.shape[2], np.float32)
    for voice in range(periods.size):
        centre = size / periods[voice]
        first = math.ceil(centre / _TOP)
        count = min(int(centre * _TOP) + 1, size) - first
        step = (_GAINS.size - 2) / (centre * (_TOP - 1 / _TOP))
        # White noise is then as high in every voice.
        scale = math.sqrt(periods[voice]) / size
        for index in range(count):
            entry = (first + index - centre / _TOP) * step
            below = np.uint64(entry)
            lower, upper = _GAINS[below], _GAINS[below + np.uint64(1)]
            gain = scale * (lower + (entry - below) * (upper - lower))
            gains[2 * index] = gains[2 * index + 1] = gain
        for channel in range(spectrum.shape[0]):
            source, target = spectrum[channel, 2 * first :], bands[voice, channel]
            for part in range(min(2 * count, source.size)):
                target[part] = source[part] * gains[part]
            # The fastest voices reach past the Nyquist frequency, into its image.
            for part in range(source.size, 2 * count, 2):
                image = 2 * (size - first) - part
                target[part] = spectrum[channel, image] * gains[part]
                target[part + 1] = -spectrum[channel, image + 1] * gains[part]


@kernel
def _average(waves: Array, periods: Floats, hop: int, rate: float, rows: Array) -> None:
    """Average each voice's power around each frame; ``rate`` is points per sample."""
    points, step = waves.shape[2] // 2, hop * rate
    power, total = np.empty(points, np.float32), np.zeros(points + 1)
    end = min(step * rows.shape[1] + 0.5, points - 1e-6)
    for voice in range(waves.shape[0]):
        for point in range(points):
            power[point] = 0.0
        for channel in range(waves.shape[1]):
            parts = waves[voice, channel]
            for point in range(points):
                real, imaginary = parts[2 * point], parts[2 * point + 1]
                power[point] += real * real + imaginary * imaginary
        running = 0.0
        for point in range(int(end) + 1):
            total[point] = running
            running += power[point]
        half = max(_AVERAGED * periods[voice], hop) * rate / 2
        for frame in range(rows.shape[1]):
            middle = min(frame * step + 0.5, end)
            start, stop = max(middle - half, 0.0), min(middle + half, end)
            first, last = np.uint32(start), np.uint32(stop)
            inside = total[last] + (stop - last) * power[last]
            inside -= total[first] + (start - first) * power[first]
            rows[voice, frame] = max(inside / (stop - start), _FLOOR)
