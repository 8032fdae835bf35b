"""Draw a record's power against time and period, summed over its channels.

A *level* is the natural logarithm of a period in samples. The picture has a row for
each *frame* of time, and a column for each *voice*: a band of fixed relative width.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats, Integers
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
# Power this far below the whole record's is rounding error.
_FLOOR = 1e-12

# The voices together hold a tone's power this many times.
_OVERLAP = _WIDTH * math.sqrt(math.pi) * _PER_OCTAVE / math.log(2)


class Scalogram(NamedTuple):
    """The logarithm of a record's spectral density, as (frame, voice)."""

    density: Array
    levels: Floats  # Of each voice.
    hop: int  # Samples from one frame to the next.
    length: int  # Samples in the record,
    size: int  # and with its padding.

    def periods(self, levels: Floats) -> Floats:
        """Return the period at each sample, from the level in each frame."""
        times = np.arange(levels.size) * self.hop
        return np.asarray(np.exp(np.interp(np.arange(self.length), times, levels)))

    def energy(self, start: Floats, stop: Floats) -> float:
        """Sum the power that lies between two levels in each frame, but for the ends."""
        times = np.arange(start.size) * self.hop + 1
        stop = np.minimum(stop, np.log(np.minimum(times, times[::-1]) / _AVERAGED))
        inside = (self.levels >= start[:, None]) & (self.levels < stop[:, None])
        powers = np.exp(self.density).sum(axis=0, where=inside) / np.exp(self.levels)
        return float(powers.sum()) / _OVERLAP


def draw(spectrum: Complexes, size: int, length: int) -> Scalogram:
    """Draw the first ``length`` of ``size`` samples, from their (channel, bin) DFT."""
    hop = min(max(length // _FEWEST_FRAMES, 1), _HOP)
    octaves = max(math.ceil(math.log2(length / _FEWEST_CYCLES / 2)), 1)
    periods = 2 * 2 ** (np.arange(octaves * _PER_OCTAVE) / _PER_OCTAVE)
    # The fastest voices reach past the Nyquist frequency, into the mirror image.
    mirror = spectrum[:, (size - 1) // 2 : 0 : -1].conj()
    whole = np.concatenate([spectrum, mirror], axis=1, dtype=np.complex64)
    power = np.empty((periods.size, -(-(length - 1) // hop) + 1), np.float32)
    for octave, rows in zip(
        np.split(periods, octaves), np.split(power, octaves), strict=True
    ):
        waves = _filter(whole, octave)
        per_sample = waves.shape[2] / size
        spans = np.maximum(_AVERAGED * octave, hop) * per_sample
        _average(waves.view(np.float32), spans, hop * per_sample, rows)
    power += max(_FLOOR * power.max(), np.finfo(np.float32).tiny)
    return Scalogram(np.log(power.T, order="C"), np.log(periods), hop, length, size)


def _filter(spectrum: Array, periods: Floats) -> Array:
    """Return each voice's (channel, time) envelope, at the least rate that holds it."""
    centres, reach = spectrum.shape[1] / periods, math.exp(_REACH * _WIDTH)
    count = math.ceil(centres[0] * (reach - 1 / reach)) + 1
    firsts = np.ceil(centres / reach).astype(np.int64)
    bins = np.add.outer(firsts, np.arange(count), dtype=np.float32)
    distances = np.log(bins / centres[:, None].astype(np.float32)) / _WIDTH
    gains = np.maximum(np.exp(-0.5 * distances**2) - math.exp(-0.5 * _REACH**2), 0)
    # White noise is then as high in every voice.
    gains *= np.sqrt(periods[:, None]) / spectrum.shape[1]
    points = scipy.fft.next_fast_len(max(count, 64))
    bands = np.zeros((centres.size, len(spectrum), points), np.complex64)
    _select(spectrum, firsts, gains, bands)
    return scipy.fft.ifft(bands, norm="forward", overwrite_x=True)


@kernel
def _select(spectrum: Array, firsts: Integers, gains: Array, bands: Array) -> None:
    for voice in range(firsts.size):
        for channel in range(spectrum.shape[0]):
            source, target = spectrum[channel, firsts[voice] :], bands[voice, channel]
            for index in range(min(gains.shape[1], source.size)):
                target[index] = source[index] * gains[voice, index]


@kernel
def _average(waves: Array, spans: Floats, step: float, rows: Array) -> None:
    """Average each voice's power over its span, around points ``step`` apart."""
    points = waves.shape[2] // 2
    power, total = np.empty(points), np.zeros(points + 1)
    end = min(step * rows.shape[1] + 0.5, points - 1e-6)
    for voice in range(waves.shape[0]):
        for point in range(points):
            power[point] = 0.0
        for channel in range(waves.shape[1]):
            parts = waves[voice, channel]
            for point in range(points):
                power[point] += parts[2 * point] ** 2 + parts[2 * point + 1] ** 2
        for point in range(points):
            total[point + 1] = total[point] + power[point]
        for frame in range(rows.shape[1]):
            stop = min(frame * step + 0.5 + spans[voice] / 2, end)
            start = max(min(frame * step + 0.5, end) - spans[voice] / 2, 0.0)
            first, last = np.uint64(start), np.uint64(stop)
            parts_of_cells = (stop - last) * power[last] - (start - first) * power[
                first
            ]
            inside = total[last] - total[first] + parts_of_cells
            rows[voice, frame] = max(inside, 0.0) / (stop - start)
