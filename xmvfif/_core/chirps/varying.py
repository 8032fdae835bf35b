"""Apply masks that vary in time: resample, filter as usual, and resample back."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats, Integers
from xmvfif._core.applying import sifting, upsampling
from xmvfif._core.applying.remainder import Filters, Remainder
from xmvfif._core.applying.sifting import Response, Spectrum
from xmvfif._core.applying.window import Window
from xmvfif._core.chirps.warping import Warp
from xmvfif._core.signal import extension
from xmvfif._core.signal.batch import Batch

# Ticks per period at the filter's first zero: the spline then errs by under 1e-5.
_OVERSAMPLING = 5.5
# Two clocks are compared at about this many times.
_PROBES = 256


class VaryingRemainder(Remainder):
    """Applies (record, time) masks; those that never change take the steady path."""

    def __init__(self, batch: Batch, window: Window) -> None:
        super().__init__(batch, window)
        # The log masks on whose clock each record's padding was last predicted.
        self._clocks: dict[int, Floats] = {}

    def filters(self, masks: Floats) -> Filters:
        """Return the filters of these masks, which are in the block's time."""
        if masks.ndim == 1:
            return super().filters(masks)
        steady, warps = np.zeros(len(masks)), {}
        zero = self.window.first_zero
        for record, given in enumerate(masks):
            lengths = self._complete(record, given)
            varies = lengths.min() < lengths.max()
            if (
                self.batch.boundary == "predict"
                and (varies or record in self._clocks)
                and lengths[0]
            ):
                self._change_clock(record, lengths)
            if not varies:
                steady[record] = lengths[0]
            else:
                size = self.batch.size
                warps[record] = Warp(lengths, size, _OVERSAMPLING * zero, zero)
        return VaryingFilters(self, super().filters(steady), warps)

    def _complete(self, record: int, given: Floats) -> Floats:
        """Return a mask at each sample of a record's span.

        Masks in gaps are never read, since a replay may not know them.
        """
        spans = self.batch.spans
        lengths = given[spans.starts[record] :][: spans.lengths[record]]
        known = self.batch.observed[record, : lengths.size] & (lengths > 0)
        if known.all():
            return lengths
        if not known.any():
            return np.zeros(1)
        times = np.arange(lengths.size)
        return np.asarray(np.interp(times, times[known], lengths[known]))

    def _change_clock(self, record: int, lengths: Floats) -> None:
        """Predict the ends again in plain time, if that is nearer to the next clock.

        By the clock of a chirp a steady tone is a chirp, and is continued badly.
        """
        last = self._clocks.pop(record, None)
        new = np.log(lengths[:: lengths.size // _PROBES + 1] / lengths[0])
        if new.any():
            self._clocks[record] = new
        if last is not None and np.ptp(new) < np.ptp(new - last):
            padded = self.batch.remainder[[record]]
            extension.extend(padded, self.batch.spans.lengths[[record]], "predict")
            self._transform(record, padded[0])

    def bins(self, record: int) -> Complexes:
        """Return the part of a record's (channel, bin) DFT that is not yet emptied."""
        parts, limits, _ = self.spectrum
        return parts[record, :, : 2 * limits[record]].view(np.complex128)

    def replace(self, record: int, padded: Floats, mode: Array) -> None:
        """Make this a record's remainder, and write what it has lost as a mode."""
        new = upsampling.Sampled(padded[None], 1, np.array([record]))
        upsampling.write_mode(new, self.batch, mode)
        self._transform(record, padded)

    def _transform(self, record: int, padded: Floats) -> None:
        bins = scipy.fft.rfft(padded)
        self.spectrum.parts[record] = bins.view(np.float64)
        self.spectrum.limits[record] = bins.shape[1]


@dataclass(eq=False)
class VaryingFilters(Filters):
    """Steady filters for some records, and a warp for each of the others.

    On its warp's clock, a varying mask is steady at its harmonic mean.
    """

    remainder: VaryingRemainder
    steady: Filters
    warps: dict[int, Warp]

    def __post_init__(self) -> None:
        self.masks = self.steady.masks.copy()
        for record, warp in self.warps.items():
            self.masks[record] = warp.mean_length

    def settle(self, thresholds: Floats, most: int) -> Integers:
        """Apply the stop rule, on each record's own clock."""
        counts = self.steady.settle(thresholds, most)
        for record, warp in self.warps.items():
            samples = warp.sample(self.remainder.bins(record))
            bins = warp.forward(samples, predict=False)
            # What is too fast for the ticks still counts as the mode's energy.
            bins[:, int(warp.ticks / _OVERSAMPLING) + 1 :] = 0
            held = 2 * (abs(bins) ** 2).sum(axis=1) - abs(bins[:, 0]) ** 2
            lost = warp.energies(samples) * warp.ticks**2 - held
            bins[:, -2] = np.sqrt(np.maximum(lost, 0) / 2)
            (counts[record],) = sifting.count_iterations(
                *self._as_steady(warp, bins), thresholds[[record]], most
            )
        return counts

    def split_off(self, iterations: Integers, mode: Array) -> None:
        """Take a mode from the remainder, and write it to its place in a block."""
        self.steady.split_off(iterations, mode)
        remainder = self.remainder
        predict = remainder.batch.boundary == "predict"
        for record, warp in self.warps.items():
            bins = warp.forward(warp.sample(remainder.bins(record)), predict)
            spectrum, response = self._as_steady(warp, bins)
            sifting.remove_mode(spectrum, response, iterations[[record]])
            remainder.replace(record, warp.back(bins[:, : spectrum.limits[0]]), mode)

    def _as_steady(self, warp: Warp, bins: Complexes) -> tuple[Spectrum, Response]:
        limits = np.array([bins.shape[1]])
        return (
            Spectrum(bins.view(np.float64)[None], limits, warp.ticks),
            self.remainder.response(np.array([warp.mean_length])),
        )
