"""Apply masks that vary in time: resample, filter as usual, and resample back.

    IMF = x - R^-1 iDFT((1 - (1 - W)^k) DFT(R x))

x is the remainder, and R takes it to the clock of `warping`, on which the mask is
steady. There W and k are a steady filter's response and count. This is resampled
iterative filtering (Barbarino and Cicone, 2021, arXiv:2111.02764), for many channels.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Floats, Integers
from xmvfif._core.apply import inner_loop, upsampling
from xmvfif._core.apply.inner_loop import Response, Spectrum
from xmvfif._core.apply.remainder import Filters, Remainder
from xmvfif._core.apply.warping import Warp
from xmvfif._core.filters.window import Window
from xmvfif._core.prepare import extension
from xmvfif._core.prepare.batch import Batch

# Ticks per period at the filter's first zero: the spline then errs by under 1e-5.
_OVERSAMPLING = 5.5
# Two clocks are compared at about this many times.
_PROBES = 256


class VaryingRemainder(Remainder):
    """Applies (record, time) masks; those that never change take the steady path."""

    def __init__(self, batch: Batch, window: Window) -> None:
        super().__init__(batch, window)
        # The masks on whose clock each record's padding was last predicted.
        self._clocks: dict[int, Floats] = {}

    def filters(self, masks: Floats) -> Filters:
        """Return the filters of these masks, which are in the block's time."""
        if masks.ndim == 1:
            return super().filters(masks)
        constant = (masks == masks[:, :1]).all(axis=1)
        steady, warps, stale = np.where(constant, masks[:, 0], 0), {}, []
        zero, predicts = self.window.first_zero, self.batch.boundary == "predict"
        for record in sorted({*np.flatnonzero(~constant).tolist(), *self._clocks}):
            lengths = self._complete(record, masks[record])
            if (lengths != lengths[0]).any():
                warps[record] = Warp(
                    lengths, self.batch.size, _OVERSAMPLING * zero, zero
                )
            else:
                steady[record] = lengths[0]
            if predicts and lengths[0] and self._changes_clock(record, lengths):
                stale.append(record)
        if stale:
            padded = self.batch.remainder[stale]
            extension.predict_ends(padded, self.batch.spans.lengths[stale])
            self._transform(np.array(stale), padded)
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

    def _changes_clock(self, record: int, lengths: Floats) -> bool:
        """Note a record's next clock; tell if plain time is nearer to it than the last.

        By the clock of a chirp a steady tone is a chirp, and is continued badly.
        """
        last = self._clocks.pop(record, None)
        new = lengths[:: lengths.size // _PROBES + 1] / lengths[0]
        if (bend := new.max() / new.min()) > 1:
            self._clocks[record] = new
        return last is not None and bend < (change := new / last).max() / change.min()

    def bins(self, record: int) -> Complexes:
        """Return the part of a record's (channel, bin) DFT that is not yet emptied."""
        parts, limits, _ = self.spectrum
        return parts[record, :, : 2 * limits[record]].view(np.complex128)

    def replace(self, records: Integers, padded: Floats, mode: Array) -> None:
        """Make these the records' remainders, and write what they lose as a mode."""
        upsampling.write_mode(upsampling.Sampled(padded, 1, records), self.batch, mode)
        self._transform(records, padded)

    def _transform(self, records: Integers, padded: Floats) -> None:
        bins = scipy.fft.rfft(padded)
        self.spectrum.parts[records] = bins.view(np.float64)
        self.spectrum.limits[records] = bins.shape[2]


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
            (counts[record],) = inner_loop.count_iterations(
                *self._as_steady(warp, bins), thresholds[[record]], most
            )
        return counts

    def split_off(self, iterations: Integers, mode: Array) -> None:
        """Take a mode from the remainder, and write it to its place in a block."""
        self.steady.split_off(iterations, mode)
        if not self.warps:
            return
        remainder, batch = self.remainder, self.remainder.batch
        padded = np.empty((len(self.warps), *batch.remainder.shape[1:]))
        for new, (record, warp) in zip(padded, self.warps.items(), strict=True):
            samples = warp.sample(remainder.bins(record))
            bins = warp.forward(samples, batch.boundary == "predict")
            spectrum, response = self._as_steady(warp, bins)
            inner_loop.remove_mode(spectrum, response, iterations[record : record + 1])
            warp.back(bins[:, : spectrum.limits[0]], new)
        remainder.replace(np.array(list(self.warps)), padded, mode)

    def _as_steady(self, warp: Warp, bins: Complexes) -> tuple[Spectrum, Response]:
        limits = np.array([bins.shape[1]])
        return (
            Spectrum(bins.view(np.float64)[None], limits, warp.ticks),
            self.remainder.response(np.array([warp.mean_length])),
        )
