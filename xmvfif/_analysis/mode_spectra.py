"""The periodograms of modes, and the band that each describes.

    mean frequency = sum of f P(f) / sum of P(f)

The peak is the top of P, by sinc interpolation, and the bandwidth lies between two
quantiles of P.
"""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.jit import kernel
from xmvfif._core.signal.periodogram import periodogram

# A decimated copy is true up to this frequency, per sample of its own, to within 1e-3.
_KEPT = 0.25
# The bandwidth leaves out a tenth of the energy on each side, and with it the leakage.
_QUANTILES = (0.1, 0.9)
# A periodogram padded twofold is band-limited, so these bins around its top give its
# values at these steps between them, and the peak to a thousandth of a cycle.
_NEIGHBOURS, _STEPS = np.arange(-16, 17), np.arange(-5, 6) / 8
_SINC = np.sinc(_STEPS - _NEIGHBOURS[:, None])
# Slow modes are transformed from every few samples. Longer strides would save little,
_LONGEST_STRIDE = 16
# and at least so many samples are kept, for the shape of the ends.
_FEWEST_KEPT = 256
# Samples kept to a cycle of (mean of f^4)^(1/4). Aliases then shift the mean frequency
# by under 1/64 of that at the very worst, and in practice by under 1e-3.
_PER_CYCLE = 8
# Samples that are transformed at once, which then stay in the cache.
_CACHED = 2**19
# A frequency is leakage where another IMF has this many times as much power.
_LEAKAGE = 2.0
# Spikes under this share of the tallest are not taken to be part of the same resonance.
_RIVAL = 0.4


class Spectra(NamedTuple):
    """Periodograms of series whose samples lie ``stride`` apart in the record."""

    power: Array  # (..., frequency), from an FFT of even size.
    stride: int = 1

    @property
    def size(self) -> int:
        """The length of the FFT."""
        return 2 * (int(self.power.shape[-1]) - 1)

    @property
    def frequencies(self) -> Floats:
        """In cycles per sample of the record."""
        return np.asarray(np.fft.rfftfreq(self.size, self.stride))


def slow_share(frequencies: Floats, stride: int) -> Floats:
    """Return the weight of a decimated copy, which takes over within an octave."""
    return np.asarray(np.clip(2 - 2 * frequencies * stride / _KEPT, 0, 1))


def fft_size(length: int, peaks: bool) -> int:
    """Return an FFT length that all strides divide; ``peaks`` need twice the record."""
    unit = 2 * _LONGEST_STRIDE
    units = math.ceil((2 if peaks else 1) * length / unit)
    return unit * int(scipy.fft.next_fast_len(units, real=True))


def by_span(filled: Floats, rows: Array) -> dict[tuple[int, int], list[int]]:
    """Group ``rows`` of series that are NaN only at their ends by start and stop."""
    groups = defaultdict(list)
    starts, stops = np.zeros(rows.size, int), np.full(rows.size, filled.shape[1])
    cut = np.isnan(filled[rows, 0] + filled[rows, -1])
    missing = np.isnan(filled[rows[cut]])
    starts[cut] = missing.argmin(axis=1)
    stops[cut] -= missing[:, ::-1].argmin(axis=1)
    for row, start, stop in np.array([rows, starts, stops]).T.tolist():
        groups[start, stop].append(row)
    return groups


def mode_spectra(filled: Floats, stats: Floats, size: int) -> Array:
    """Return the periodograms of rows, in units of the variances in their moments.

    Rows are NaN only at their ends. Each end fades over one period: an abrupt one
    would shift a slow mode's peak by several percent, and a longer fade hide events.
    """
    spectra = np.zeros((len(filled), size // 2 + 1), np.float32)  # Ample, and faster.
    step = max(_CACHED // size, 1)
    tapered = np.empty((min(step, len(filled)), size), np.float32)
    filled = np.require(filled, None, ["C", "A", "W"])
    for first in range(0, len(filled), step):
        part = slice(first, first + step)
        strides = np.zeros(len(filled[part]), np.int64)
        _taper(filled[part], stats[part], tapered, strides)
        for stride in set(strides.tolist()) - {0}:
            (rows,), kept = (strides == stride).nonzero(), size // stride
            power = periodogram(tapered[rows, :kept], np.ones(1))
            spectra[first + rows, : kept // 2 + 1] = power
    return spectra


@kernel
def _taper(filled: Floats, stats: Floats, tapered: Array, strides: Integers) -> None:
    """Write every few samples of each row, centred and under a taper of unit norm.

    The n-th difference of a sine of period T has the gain (2 sin(pi / T))^n. The first
    gives the period over which the ends fade, and the second gives the stride.
    """
    for row in range(len(filled)):
        start, stop, mean = 0, filled.shape[1], stats[row, 1]
        if not stats[row, 2] > 0:
            continue
        while start < stop and math.isnan(filled[row, start]):
            start += 1
        while start < stop and math.isnan(filled[row, stop - 1]):
            stop -= 1
        series, length = filled[row, start:stop], stop - start
        if length < 2:
            continue
        scale = math.sqrt(stats[row, 0] / stats[row, 2])
        changes, bends = (series[1] - series[0]) ** 2, 0.0
        for time in range(length - 2):
            change = series[time + 2] - series[time + 1]
            changes += change * change
            bends += (change - series[time + 1] + series[time]) ** 2
        gain = scale * math.sqrt(changes / (length - 1))
        period = math.pi / math.asin(min(max(gain / 2, 1 / length), 1.0))
        shortest = 2 * math.pi / math.sqrt(scale * math.sqrt(bends / length))
        longest = min(shortest / _PER_CYCLE, length / _FEWEST_KEPT, _LONGEST_STRIDE)
        stride = 1
        while 2 * stride <= longest:
            stride *= 2
        strides[row], count = stride, (length - 1) // stride + 1

        # The target holds the taper first, for the mean under it.
        target, fade = tapered[row], min(period / stride, count / 2)
        for time in range(count):
            target[time] = 1.0
        for time in range(int(fade + 0.5)):
            ramp = math.sin(math.pi / 2 * (time + 0.5) / fade) ** 2
            target[time] = target[count - 1 - time] = ramp
        weight = norm = total = 0.0
        for time in range(count):
            weight, norm = weight + target[time], norm + target[time] * target[time]
            total += target[time] * (series[np.uint64(time * stride)] - mean)
        mean, scale = mean + total / weight, scale / math.sqrt(norm)
        for time in range(count):
            target[time] *= (series[np.uint64(time * stride)] - mean) * scale
        for time in range(count, tapered.shape[1] // stride):
            target[np.uint64(time)] = 0.0


@np.errstate(divide="ignore", invalid="ignore")  # An empty slot gives NaN.
def mean_frequencies(parts: list[Spectra]) -> Floats:
    """Return the mean frequency of each spectrum, per sample.

    ``parts`` are those of the record, and for a long one then of its decimated copy.
    """
    power, frequencies = _splice(*parts)
    basis = np.array([frequencies, np.ones(frequencies.size)], power.dtype)
    sums = np.vecdot(power[..., None, :], basis).astype(float)
    return np.asarray(sums[..., 0] / sums[..., 1])


@np.errstate(divide="ignore", invalid="ignore")
def describe_bands(
    parts: list[Spectra], is_imf: Flags, reweighted: list[Spectra] | None = None
) -> tuple[Floats, Floats, Floats]:
    """Return the mean and peak frequency and the octaves of (record, mode) spectra.

    Among spikes of about equal height, ``reweighted`` spectra choose the peak.
    """
    low, high = _quantiles(*_splice(*parts))
    peak = np.full(high.shape, np.nan)
    # A peak's height depends on the resolution, so take the finest that holds the band.
    for index, part in enumerate(parts):
        highest = _KEPT / part.stride if index else 0.5
        judge = reweighted[index].power if reweighted else None
        best = _tallest(part, is_imf, highest, judge)
        peak = np.where((high < highest) | (index == 0), _refine(part, best), peak)
    return mean_frequencies(parts), peak, np.log2(high / low)


def _splice(fast: Spectra, slow: Spectra | None = None) -> tuple[Array, Floats]:
    """Return one spectrum and its frequencies, from a record's and its copy's."""
    if slow is None:
        return fast.power, fast.frequencies
    frequencies = np.concatenate([fast.frequencies, slow.frequencies])
    weights = slow_share(frequencies, slow.stride)
    weights[: fast.power.shape[-1]] = 1 - weights[: fast.power.shape[-1]]
    kept = np.flatnonzero(weights)
    kept = kept[np.argsort(frequencies[kept], kind="stable")]
    power = np.concatenate([fast.power, slow.power], axis=-1)
    return power[..., kept] * weights[kept], frequencies[kept]


def _quantiles(power: Array, frequencies: Floats) -> Floats:
    """Return the frequencies below which spectra have `_QUANTILES` of their energy."""
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    edges = np.concatenate([frequencies[:1], middles, frequencies[-1:]])
    # Running sums are slow, so they go over blocks, and then within one block.
    width, last = math.isqrt(frequencies.size), frequencies.size - 1
    starts = np.arange(0, frequencies.size, width)
    blocks = np.add.reduceat(power, starts, axis=-1)[..., None, :]
    wanted = blocks.sum(axis=-1, dtype=float) * _QUANTILES
    block, share = _reach(blocks, wanted)
    inside = starts[block][..., None] + np.arange(width)
    values = np.take_along_axis(power[..., None, :], inside.clip(max=last), axis=-1)
    values *= inside <= last
    index, share = _reach(values, share * values.sum(axis=-1, dtype=float))
    index = np.minimum(starts[block] + index, last)
    return np.asarray(np.moveaxis(edges[index] + share * np.diff(edges)[index], -1, 0))


def _reach(values: Array, wanted: Floats) -> tuple[Integers, Floats]:
    """Return the value at which a running sum reaches ``wanted``, and its share."""
    excess = values.cumsum(axis=-1, dtype=float) - wanted[..., None]
    index = (excess >= 0).argmax(axis=-1)
    shares = np.take_along_axis(1 - excess / values, index[..., None], axis=-1)
    return index, shares[..., 0]


def _tallest(
    spectra: Spectra, is_imf: Flags, highest: float, judge: Array | None
) -> Integers:
    """Return the bin, up to ``highest``, at which each mode's own power is tallest."""
    bins = slice(1, spectra.frequencies.searchsorted(highest, "right") + 1)
    power = spectra.power[..., bins]
    strongest = power.max(axis=1, keepdims=True, where=is_imf[:, None], initial=0)
    own = power * (power >= strongest / _LEAKAGE)
    if judge is not None:
        rivals = own >= _RIVAL * own.max(axis=-1, keepdims=True)
        rivals[..., 1:] &= own[..., 1:] >= own[..., :-1]
        rivals[..., :-1] &= own[..., :-1] >= own[..., 1:]
        own = judge[..., bins] * rivals
    best = own.argmax(axis=-1)
    # A mode that is all leakage has no other peak to report.
    leaked = np.take_along_axis(own, best[..., None], axis=-1)[..., 0] == 0
    best[leaked] = power[leaked].argmax(axis=-1)
    return np.asarray(1 + best)


def _refine(spectra: Spectra, best: Integers) -> Floats:
    """Return the frequency of the top that lies beside each ``best`` bin."""
    last = spectra.size // 2
    # A spectrum is mirrored about its first and its last bin.
    around = abs((best[..., None] + _NEIGHBOURS + last) % (2 * last) - last)
    fine = np.take_along_axis(spectra.power, around, axis=-1) @ _SINC
    index = 1 + fine[..., 1:-1].argmax(axis=-1)
    three = np.take_along_axis(fine, index[..., None] + [-1, 0, 1], axis=-1)
    left, top, right = np.moveaxis(three, -1, 0)
    shift = np.nan_to_num((right - left) / (2 * top - left - right) / 2).clip(-1, 1)
    position = best + _STEPS[index] + shift * (_STEPS[1] - _STEPS[0])
    frequency = np.minimum(position, last) / (spectra.size * spectra.stride)
    return np.where(top > 0, frequency, np.nan)
