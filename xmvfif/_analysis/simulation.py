"""The errors that a decomposition makes on simulated records like the given one.

    record* = bend* + peaks* + noise*
    error*_k = D_k(record*, with the same ends and gaps) - G_k(bend* + peaks*)

D_k is the decomposition with the record's own filters. G_k is the filter of mode k on
an endless record, so the last term is the truth.

- ``bend*`` is the curved part of a cubic through the trend, with either sign.
- ``peaks*`` has the spectrum of the record's peaks, and random phases.
- ``noise*`` has the spectrum of the background (`continuum`), and the record's changes
  of variance. Its Fourier coefficients are drawn from the record's own, at frequencies
  nearby (a local bootstrap: Paparoditis and Politis, 1999).

Steps were taken out, but their sizes are uncertain. So ``bend*`` also has what is left
of each, drawn from the standard error of its size.

All channels get the same random phases and frequencies, which keeps their coherence
(Prichard and Theiler, 1994).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy import ndimage

from xmvfif._analysis.model import TINY, Model, detrend
from xmvfif._analysis.trend_steps import read_steps
from xmvfif._core.aliases import Array, Complexes, Flags, Floats, Integers
from xmvfif._core.decomposition import decompose_records
from xmvfif._core.fit import continuum
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.prepare.steps import separate_steps
from xmvfif._core.signal.periodogram import tukey

# Under this many cycles in the record, noise cannot be told from a trend,
_SLOWEST = 3
# so it goes on as the flattest power law of the next three octaves, up to f^-2.
_OCTAVES, _STEEPEST = 3, 2.0
# Coefficients are drawn from this share of a frequency to each side, plus these cycles.
_REACH, _LEAST_REACH = 0.35, 24
# A line is a spike that only this share of records of noise have,
_FALSE_LINES = 0.02
# with these bins to each side: the rest of the taper's main lobe.
_LOBE = 3
# The noise's variance is averaged over this many zero crossings to each side.
_CROSSINGS = 25
# Peaks under this share of a mode's noise are left out of its truth, to save an FFT.
_NEGLIGIBLE = 1e-4


class _Channel(NamedTuple):
    """The model of a channel; `Simulation` stacks these. Spectra are per sample."""

    spectra: Complexes  # (imf, frequency), with a Hann taper and without the cubic.
    background: Floats
    is_peak: Flags
    bend: Floats
    envelope: Floats  # The noise's standard deviation in time, relative to its mean.


def _describe_channel(model: Model, modes: Floats, size: int) -> _Channel:
    """Model (imf, time) modes over their own span, at the frequencies of ``size``."""
    seen = np.flatnonzero(np.isfinite(modes[-1]))
    before, after = seen[0], modes.shape[1] - 1 - seen[-1]
    modes = modes[:, before : seen[-1] + 1]
    gaps, length = np.isnan(modes[-1]), modes.shape[1]
    parts, total = fill_gaps(modes).copy(), fill_gaps(modes.sum(axis=0))
    # Through the whole record, a cubic would take part of a slow oscillation.
    trend, parts[-1] = parts[-1].copy(), detrend(parts[-1], 3)
    rest = total - trend + parts[-1]
    tapered = parts * tukey(length, 0.5)
    spectra = scipy.fft.rfft(np.pad(tapered, [(0, 0), (before, 0)]), size)

    bands, cycles = model.bands(length, flat=False), np.fft.rfftfreq(size) * length
    spectrum, level, _ = model.noise(
        continuum.spline, bands, rest, gaps, bands.freedom, _SLOWEST
    )
    curve = np.log2(bands.cycles), np.log2(level.density)
    falls = -np.diff(np.interp(np.log2(_SLOWEST) + np.arange(_OCTAVES + 1), *curve))
    background = np.exp2(np.interp(np.log2(np.maximum(cycles, _SLOWEST)), *curve))
    background /= np.clip(cycles / _SLOWEST, 0.1, 1) ** np.clip(
        falls.min(), 0, _STEEPEST
    )
    is_peak = np.interp(cycles, bands.cycles, spectrum.peaks) > 0
    # A line that is too weak for a clear peak is still no coefficient of noise.
    lines = abs(spectra.sum(axis=0)) ** 2 > background * np.log(
        length / 2 / _FALSE_LINES
    )
    is_peak |= ndimage.binary_dilation(lines & (cycles > _SLOWEST), iterations=_LOBE)

    # Noise bends a cubic too, by about its density at one cycle in each of two terms.
    bend = detrend(trend, 1) - parts[-1]
    chance = 2 * np.interp(1, cycles, background)
    bend *= np.sqrt(1 - chance / max(bend @ bend, chance))

    power = abs(spectra[:-1]) ** 2
    shares = power @ ~is_peak / np.maximum(power.sum(axis=1), TINY)
    envelope = _envelope(shares @ modes[:-1], bands.taper)
    ends = before, after
    bend, envelope = (np.pad(each, ends, "edge") for each in (bend, envelope))
    return _Channel(spectra, background, is_peak, bend, envelope)


def _envelope(noise: Floats, taper: Floats) -> Floats:
    """Return the local size of the noise's steps, with a tapered mean square of 1."""
    steps = np.diff(noise, append=np.nan)
    seen, steps = np.isfinite(steps), np.nan_to_num(steps)
    width = (
        2 * _CROSSINGS * seen.sum() // max(np.count_nonzero(np.diff(steps > 0)), 1) + 1
    )
    sums = np.array([steps**2, seen])
    for _ in range(2):
        sums = ndimage.uniform_filter1d(sums, int(width))
    # One more sample of the mean variance carries it across long gaps.
    mean = steps @ steps / max(seen.sum(), 1) + TINY
    variance = (sums[0] / mean + 1 / width) / (sums[1] + 1 / width)
    return np.asarray(np.sqrt(variance / (variance @ taper**2)))


def _stand_ins(free: Flags, reach: Integers) -> Integers:
    """Return each frequency's index if it is ``free``, or else that of one nearby."""
    index, usable = np.arange(free.size), np.flatnonzero(free)
    shifted = usable.searchsorted(index) + np.random.default_rng(0).integers(
        -reach, reach
    )
    mirrored = np.concatenate([usable, usable[::-1]])
    return np.where(free, index, mirrored.take(shifted, mode="wrap"))


def _step_errors(model: Model, modes: Floats) -> tuple[Integers, Floats]:
    """Return the times of the steps, and the (channel, step) errors of their sizes."""
    if not model.stepped:
        return np.zeros(0, np.int64), np.zeros((len(modes), 0))
    times = np.flatnonzero(read_steps(modes[:, -1], model.dtype).any(axis=0))
    _, _, errors = separate_steps(modes.sum(axis=1), times.tolist())
    return times, np.nan_to_num(errors[:, times])


class Simulation:
    """Records like the one with these (channel, imf, time) modes, of these sizes."""

    def __init__(self, model: Model, modes: Floats, sizes: Floats) -> None:
        self.sizes = sizes[:, None, None]
        self.step_times, step_errors = _step_errors(model, modes)
        self.step_errors = step_errors / sizes[:, None]
        modes = model.without_steps(modes) / self.sizes
        length, self.options, self.gaps = (
            modes.shape[2],
            model.options,
            np.isnan(modes[:, -1]),
        )
        # Twice the length leaves the two ends, and the mean, free to vary.
        self.size = scipy.fft.next_fast_len(2 * length, real=True)
        frequencies = np.fft.rfftfreq(self.size).astype(float)
        channels = [_describe_channel(model, each, self.size) for each in modes]
        spectra, background, is_peak, self.bend, envelope = map(
            np.array, zip(*channels, strict=True)
        )
        self.bank = model.filters((abs(spectra) ** 2).sum(axis=0), frequencies)
        envelope = np.pad(envelope, [(0, 0), (0, self.size - length)], "reflect")
        self.envelope, self.colour = envelope.astype(np.float32), np.sqrt(background)

        spectrum, is_peak = spectra.sum(axis=1), is_peak.max(axis=0)
        peaks = is_peak * np.maximum(abs(spectrum) ** 2 - background, 0)
        self.peaks = np.sqrt(peaks * self.size) * np.exp(1j * np.angle(spectrum))
        self.gains = {
            slot: gain
            for slot, gain in enumerate(self.bank.gains(frequencies)[:, 0])
            if ((peaks - _NEGLIGIBLE * background) @ gain**2 > 0).any()
        }

        # Whitened coefficients, and what scales those near each frequency to 1.
        cycles, index = frequencies * length, np.arange(frequencies.size)
        reach = (_REACH * index + _LEAST_REACH / cycles[1]).astype(int)
        self.low, self.high = np.clip([index - reach, index + reach], 0, index.size)
        free = ~is_peak & (cycles >= _SLOWEST) | (index == index[-1])
        shocks = (spectrum / self.colour)[:, _stand_ins(free, reach)]
        summed = np.pad(np.cumsum(abs(shocks) ** 2, axis=1), [(0, 0), (1, 0)])
        drawn = (summed[:, self.high] - summed[:, self.low]) / (self.high - self.low)
        drawn[:, 0] /= 2  # The mean has no imaginary part.
        self.unit = np.sqrt(self.size / (drawn + 1e-30)).astype(np.float32)
        self.shocks = shocks.astype(np.complex64)

    def errors(self, members: Sequence[int], seed: int) -> Array:
        """Return the errors of these members, as (member, channel, imf, time)."""
        shape, length = (3, self.low.size), self.gaps.shape[1]
        randoms = [np.random.default_rng([seed, member]) for member in members]
        uniform = np.array([each.random(shape, np.float32) for each in randoms])
        angles = 2 * np.pi * uniform[:, :2]
        turns = np.cos(angles) + 1j * np.sin(angles)
        donors = self.low + (uniform[:, 2] * (self.high - self.low)).astype(int)
        shocks = self.shocks[:, donors].swapaxes(0, 1) * turns[:, :1] * self.unit
        shocks = scipy.fft.irfft(shocks, self.size) * self.envelope
        noise, peaks = scipy.fft.rfft(shocks) * self.colour, self.peaks * turns[:, 1:]
        bend = np.multiply.outer((-1) ** np.array(members), self.bend)

        if self.step_times.size:  # What is left of a step belongs in the trend.
            steps, count = np.zeros(bend.shape), self.step_errors.shape
            draws = np.array([each.normal(size=count) for each in randoms])
            steps[..., self.step_times] = draws * self.step_errors
            bend -= steps.cumsum(axis=-1)
        records = scipy.fft.irfft(noise + peaks, self.size)[..., :length] + bend
        records[:, self.gaps] = np.nan
        bank = self.bank.take(np.zeros(len(members), np.int64))
        errors, _ = decompose_records(records, self.options, bank)
        for slot, gain in self.gains.items():
            errors[slot] -= scipy.fft.irfft(peaks * gain, self.size)[..., :length]
        errors[-1] -= bend
        return np.asarray(np.moveaxis(errors, 0, 2) * self.sizes)
