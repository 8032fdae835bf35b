"""The moments and spectra of series, summed over pieces of time in any order.

A short record is transformed whole. A long one is cut into overlapping frames, which
measure its fast part and pass on a thinned copy: a shorter record, treated likewise.
The frames are fixed on the record's grid, so the pieces do not affect the result.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._analysis import band_limits
from xmvfif._analysis.analytic import bridged
from xmvfif._analysis.moments import moments, pooled
from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import kernel

# A frame resolves the slowest frequency that it answers for to better than 1%.
_HOP = 2**13
# A record up to this long costs no more whole than in frames.
_LONGEST_WHOLE = 4 * _HOP
# Each level has this many times fewer samples than the one below.
_RATIO = 16
# Thinning keeps frequencies up to this, per thinned sample, to within 1e-4.
_KEPT = 0.25
_REACH = 5 * _RATIO
_LOWPASS = np.sinc(np.arange(-_REACH, _REACH + 1) / _RATIO)
_LOWPASS *= np.kaiser(_LOWPASS.size, 7.9)
_LOWPASS /= _LOWPASS.sum()
# The squares of two overlapping windows sum to 1: every sample counts the same.
_WINDOW = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))

MOMENTS = 3

Parts = list[tuple[int, Floats]]


@dataclass(frozen=True)
class Level:
    """A record at one rate."""

    length: int
    step: int  # In the record's own samples.
    first: int  # Where its spectrum starts, among those of all levels.

    @cached_property
    def whole(self) -> bool:
        """Whether one frame holds it all, which makes it the last level."""
        return self.length <= _LONGEST_WHOLE

    @cached_property
    def size(self) -> int:
        """The FFT length: twice a whole record's, or its peaks fall between bins."""
        if not self.whole:
            return 2 * _HOP
        unit = 2 * min(band_limits.MAX_STRIDE, 1 << (self.length // 64).bit_length())
        return unit * scipy.fft.next_fast_len(-(-2 * self.length // unit), real=True)

    @property
    def columns(self) -> slice:
        """Where its spectrum lies, among those of all levels."""
        return slice(self.first, self.first + self.size // 2 + 1)

    @cached_property
    def frequencies(self) -> Floats:
        """Those of the spectrum, in cycles per sample of the record."""
        return np.arange(self.size // 2 + 1) / (self.size * self.step)

    @cached_property
    def highest(self) -> float:
        """The frequency up to which this level is true to the record."""
        return np.inf if self.step == 1 else _KEPT / self.step

    def bounds(self, frame: int) -> tuple[int, int]:
        """Return where a frame starts and stops, which may be beyond the record."""
        return (
            (0, self.length) if self.whole else ((frame - 1) * _HOP, (frame + 1) * _HOP)
        )


@lru_cache(maxsize=8)
def levels(length: int) -> tuple[Level, ...]:
    """Return the levels of a record, from its own rate down."""
    found = [Level(length, 1, 0)]
    while not (last := found[-1]).whole:
        shorter = -(-last.length // _RATIO)
        found.append(Level(shorter, last.step * _RATIO, last.columns.stop))
    return tuple(found)


def table_width(length: int) -> int:
    """Return the number of columns of `Tally.table`."""
    return MOMENTS + int(levels(length)[-1].columns.stop)


class Tally:
    """What has been seen of so many series of one length.

    ``table`` holds each series' moments, then its energy by frequency at each level.
    """

    def __init__(self, rows: int, length: int) -> None:
        self.shape, self._levels = (rows, length), levels(length)
        self.table = np.zeros((rows, table_width(length)))
        self._waiting: dict[tuple[int, int], Parts] = {}  # By level and frame.

    def add(self, start: int, values: Array) -> "Tally":
        """Take in the (series, time) values from sample ``start`` on."""
        for first in range(0, values.shape[1], _LONGEST_WHOLE):  # Keeps copies small.
            part = values[:, first : first + _LONGEST_WHOLE]
            part = np.require(part, np.float64, ["C", "A", "W"])
            self.table[:, :MOMENTS] = pooled(self.table, moments(part))
            self._feed(0, start + first, part)
        return self

    def absorb(self, other: "Tally") -> "Tally":
        """Take in what another has seen, and leave that one as it is."""
        self.table[:, :MOMENTS] = pooled(self.table, other.table)
        self.table[:, MOMENTS:] += other.table[:, MOMENTS:]
        for (depth, frame), parts in other._waiting.items():
            self._offer(depth, frame, parts)
        return self

    def _feed(self, depth: int, start: int, values: Floats) -> None:
        level = self._levels[depth]
        stop = min(start + values.shape[1], level.length)
        frames = [0] if level.whole else range(start // _HOP, (stop - 1) // _HOP + 2)
        for frame in frames:
            first, last = np.clip(level.bounds(frame), start, stop).tolist()
            if first < last:
                part = values[:, first - start : last - start]
                self._offer(depth, frame, [(first, part)])

    def _offer(self, depth: int, frame: int, new: Parts) -> None:
        """Transform a frame if these parts complete it, and otherwise keep them."""
        level, parts = self._levels[depth], self._waiting.pop((depth, frame), [])
        first, last = level.bounds(frame)
        present = sum(part.shape[1] for _, part in parts + new)
        if present < min(last, level.length) - max(first, 0):
            # A view would keep its whole chunk alive.
            self._waiting[depth, frame] = parts + [
                (at, part.copy()) for at, part in new
            ]
            return
        if new[0][1].shape[1] == last - first:
            values = np.ascontiguousarray(new[0][1])
        else:
            values = np.full((len(self.table), last - first), np.nan)
            for start, part in parts + new:
                values[:, start - first : start - first + part.shape[1]] = part
        filled = bridged(values)
        _add_spectra(filled, level, self.table)
        if not level.whole:
            start, coarse = (first + _HOP // 2) // _RATIO, _thinned(values, filled)
            self._feed(depth + 1, max(start, 0), coarse[:, max(-start, 0) :])


def _thinned(values: Floats, filled: Floats) -> Floats:
    """Return the slow part of a frame's middle half."""
    middle = slice(_HOP // 2, _HOP // 2 + _HOP, _RATIO)
    windows = sliding_window_view(filled, _LOWPASS.size, axis=1)
    around = slice(middle.start - _REACH, middle.stop - _REACH, _RATIO)
    coarse: Floats = np.vecdot(windows[:, around], _LOWPASS)
    if filled is not values:  # Long gaps are bridged again, with more around them.
        cells = sliding_window_view(np.isnan(values), _RATIO, axis=1)
        coarse[cells[:, middle].all(axis=2)] = np.nan
    return coarse


def _add_spectra(series: Floats, level: Level, table: Floats) -> None:
    limits = band_limits.survey(series)
    window = np.ones(level.length) if level.whole else _WINDOW
    for stride, rows in limits.by_stride():
        coarse = np.zeros((rows.size, level.size // stride))
        band_limits.thin(series, limits, rows, coarse)
        _taper(coarse, limits.starts[rows], limits.lengths[rows], stride, window)
        spectrum = scipy.fft.rfft(coarse).view(np.float64)
        scale = stride**2 * level.step / level.size
        _add_power(spectrum, scale, rows, MOMENTS + level.first, table)


@kernel
def _taper(
    coarse: Floats, starts: Integers, lengths: Integers, stride: int, window: Floats
) -> None:
    """Centre and window thinned spans, and fade each end over about one period.

    An abrupt end would leak, and shift the peak of a slow mode by several percent.
    """
    weights = np.empty(coarse.shape[1])
    for row in range(coarse.shape[0]):
        values = coarse[row, : (lengths[row] - 1) // stride + 1]
        energy = change = 0.0
        for time in range(values.size - 1):
            energy += (values[time + 1] + values[time]) ** 2
            change += (values[time + 1] - values[time]) ** 2
        period = math.pi / math.atan2(math.sqrt(change), math.sqrt(energy))
        fade, own = min(values.size / 2, period), window[starts[row] :]
        for time in range(values.size):
            weights[time] = own[np.uint64(time * stride)]
        for time in range(int(fade + 0.5)):
            share = math.sin(math.pi / 2 * (time + 0.5) / fade) ** 2
            weights[time] *= share
            weights[values.size - 1 - time] *= share
        total = weight = 0.0
        for time in range(values.size):
            total += weights[time] * values[time]
            weight += weights[time]
        for time in range(values.size):
            values[time] = weights[time] * (values[time] - total / weight)


@kernel
def _add_power(
    spectrum: Floats, scale: float, rows: Integers, first: int, table: Floats
) -> None:
    for index in range(rows.size):
        parts, target = spectrum[index], table[rows[index], first:]
        for place in range(parts.size // 2):
            target[place] += scale * (parts[2 * place] ** 2 + parts[2 * place + 1] ** 2)
