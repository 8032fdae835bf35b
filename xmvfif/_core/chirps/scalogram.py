"""Draw a record's power against time and period, summed over its channels.

A *level* is the natural logarithm of a period in samples. The picture has a row for
each *frame* of time, and a column for each *voice*: a band of fixed relative width.
"""

import math
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats
from xmvfif._core.jit import kernel

# Voices are closer than their width, so that a crest can be placed between them.
_PER_OCTAVE = 8
# A voice's standard deviation in level: parts periods 1.5 apart, and lasts 3 cycles.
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
    levels: Floats  # Of each voice.
    hop: int  # Samples from one frame to the next.
    length: int  # Samples in the record,
    size: int  # and with its padding.

    def periods(self, levels: Floats) -> Floats:
        """Return the period at each sample, from the level in each frame."""
        periods, shares = np.exp(levels), np.arange(self.hop) / self.hop
        steps = np.append(periods[1:] - periods[:-1], 0)
        samples: Floats = (periods[:, None] + steps[:, None] * shares).ravel()
        return samples[: self.length]

    def energy(self, start: Floats, stop: Floats) -> float:
        """Sum the power that lies between two levels in each frame, but at the ends."""
        return _sum_between(self.density, self.levels, self.hop, start, stop)


def draw(spectrum: Complexes, size: int, length: int) -> Scalogram:
    """Draw the first ``length`` of ``size`` samples, from their (channel, bin) DFT.

    Single precision serves, given a record of about unit variance.
    """
    hop = min(max(length // _FEWEST_FRAMES, 1), _HOP)
    octaves = max(math.ceil(math.log2(length / _FEWEST_CYCLES / 2)), 1)
    periods = 2 * 2 ** (np.arange(octaves * _PER_OCTAVE) / _PER_OCTAVE)
    # The fastest voices reach past the Nyquist frequency, into the mirror image.
    mirror = spectrum[:, (size - 1) // 2 : 0 : -1].conj()
    whole = np.concatenate([spectrum, mirror], axis=1, dtype=np.complex64)
    density = np.empty((periods.size, -(-(length - 1) // hop) + 1), np.float32)
    for voices, points in _group_voices(size, octaves):
        bands = np.zeros((periods[voices].size, len(whole), points), np.complex64)
        _select(whole.view(np.float32), periods[voices], bands.view(np.float32))
        waves = scipy.fft.ifft(bands, norm="forward", overwrite_x=True)
        rate = points / size
        _average(waves.view(np.float32), periods[voices], hop, rate, density[voices])
    return Scalogram(density.T.copy(), np.log(periods), hop, length, size)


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
def _select(spectrum: Array, periods: Floats, bands: Array) -> None:
    """Move each voice's bins down to 0; real and imaginary parts come in turn."""
    size = spectrum.shape[1] // 2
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
            for part in range(2 * count):
                target[part] = source[part] * gains[part]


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


@kernel
def _sum_between(
    density: Array, levels: Floats, hop: int, start: Floats, stop: Floats
) -> float:
    frames, voices = density.shape
    totals, step = np.zeros(voices), levels[1] - levels[0]
    for frame in range(frames):
        # What a voice sees past an end is only a prediction.
        seen = math.log((min(frame, frames - 1 - frame) * hop + 1) / _AVERAGED)
        first = max(math.ceil((start[frame] - levels[0]) / step), 0)
        last = min(math.ceil((min(stop[frame], seen) - levels[0]) / step), voices)
        for voice in range(first, last):
            totals[voice] += density[frame, voice]
    energy = 0.0
    for voice in range(voices):
        energy += totals[voice] * math.exp(-levels[voice])
    return energy / _OVERLAP
