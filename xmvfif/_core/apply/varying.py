"""Apply masks that vary in time: resample, filter as usual, and resample back.

    IMF = x - R^-1 iDFT((1 - (1 - W)^k) DFT(R x))

x is the remainder, and R takes it to the clock of `warping`, on which the mask is
steady. There W and k are a steady filter's response and count. This is resampled
iterative filtering (Barbarino and Cicone, 2021, arXiv:2111.02764), for many channels.
"""

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply import upsampling
from xmvfif._core.apply.inner_loop import Spectrum, remove_mode
from xmvfif._core.apply.remainder import Remainder
from xmvfif._core.apply.warping import Warp
from xmvfif._core.filters.window import Window
from xmvfif._core.prepare import extension
from xmvfif._core.prepare.batch import Batch

# Two clocks are compared at about this many times.
_PROBES = 256


class VaryingRemainder(Remainder):
    """Applies (record, time) masks; those that never change take the steady path."""

    def __init__(self, batch: Batch, window: Window) -> None:
        super().__init__(batch, window)
        # The masks on whose clock each record's padding was last predicted.
        self._clocks: dict[int, Floats] = {}

    def split_off(self, masks: Floats, counts: Integers, mode: Array) -> None:
        """Write an IMF of each record, given masks in the block's time."""
        batch, constant = self.batch, (masks == masks[:, :1]).all(axis=1)
        steady, moving, stale = np.where(constant, masks[:, 0], 0), {}, []
        for record in sorted({*np.flatnonzero(~constant).tolist(), *self._clocks}):
            lengths = self._complete(record, masks[record])
            if (lengths != lengths[0]).any():
                moving[record] = lengths
            else:
                steady[record] = lengths[0]
            predicts = batch.boundary == "predict" and lengths[0] > 0
            if predicts and self._changes_clock(record, lengths):
                stale.append(record)
        if stale:
            padded = batch.remainder[stale]
            extension.predict_ends(padded, batch.spans.lengths[stale])
            self._transform(np.array(stale), padded)

        super().split_off(steady, counts * (steady > 0), mode)
        if moving:
            records = np.array(list(moving))
            padded = np.array([self._filter(*each, counts) for each in moving.items()])
            upsampling.write_mode(padded, 1, records, batch, mode)
            self._transform(records, padded)

    def _filter(self, record: int, lengths: Floats, counts: Integers) -> Floats:
        """Return a record's next remainder, filtered on the clock of its mask."""
        zero, (bins, limits, size) = self.window.first_zero, self.spectrum
        warp = Warp(lengths, size, upsampling.OVERSAMPLING * zero, zero)
        samples = warp.sample(bins[record, :, : limits[record]])
        ticks = warp.forward(samples, self.batch.boundary == "predict")
        spectrum = Spectrum.of(ticks[None], warp.ticks)
        mask = np.array([warp.mean_length * warp.ticks / size])  # In ticks.
        remove_mode(spectrum, self.window, mask, counts[[record]], whole=False)
        return warp.back(ticks[:, : spectrum.limits[0]])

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

    def _transform(self, records: Integers, padded: Floats) -> None:
        self.spectrum.bins[records] = scipy.fft.rfft(padded)
        self.spectrum.limits[records] = self.spectrum.bins.shape[2]
