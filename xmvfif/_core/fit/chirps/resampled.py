"""``method="resampled"``: the default's filters, revised wherever a record chirps.

1. The default runs on a copy, and proposes steady cuts.
2. Each record's tracks are found in its scalogram.
3. Steady cuts that cross a chirp give way to cuts that follow it.

A cut at the period P(t) is the mask L(t) = h P(t), where h is the product of frequency
and mask of which the filter takes one half.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.apply.remainder import Filters, Remainder
from xmvfif._core.apply.varying import VaryingFilters
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.filters.window import Window
from xmvfif._core.fit import theta
from xmvfif._core.fit.chirps import cuts
from xmvfif._core.fit.chirps.scalogram import draw
from xmvfif._core.fit.chirps.tracks import follow
from xmvfif._core.fit.refined import Refined
from xmvfif._core.fit.sift import Chooser, sift
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import SHARP_ITERATIONS, default_slots
from xmvfif._core.prepare.centring import Spans

# A shorter record has too few cycles to show a chirp.
_SHORTEST = 32

_half_gain = lru_cache(Window.half_gain)


class _Filter(NamedTuple):
    masks: Floats  # One, or one for each sample of the record's span.
    iterations: int


class Resampled(Chooser):
    """Chooses all of a record's filters before the first is applied."""

    def __init__(self, remainder: Remainder, options: Options) -> None:
        self.remainder, self.options = remainder, options
        self._default = Refined(remainder, options)
        self._chosen: Integers | None = None  # The counts of the masks last yielded.

    def masks(self) -> Iterator[Floats]:
        """Yield each slot's (record, time) masks."""
        batch, steady = self.remainder.batch, self._steady_bank()
        weights = theta.weigh_channels(batch, self.options).weights
        plans = [self._plan(row, steady, weights[row]) for row in range(batch.records)]
        _, starts, lengths = batch.spans
        for filters in zip_longest(*plans, fillvalue=_Filter(np.zeros(1), 0)):
            masks = np.empty((batch.records, batch.block_length))
            for row, (given, _) in enumerate(filters):
                start, stop = starts[row], starts[row] + lengths[row]
                masks[row, :start], masks[row, stop:] = given[0], given[-1]
                masks[row, start:stop] = given
            self._chosen = np.array([each.iterations for each in filters])
            yield masks

    def iterations(self, slot: int, filters: Filters) -> Integers:
        """Return the counts that were chosen, or find some for the user's masks."""
        if self._chosen is not None:
            return self._chosen
        counts = self._default.iterations(slot, filters)
        if isinstance(filters, VaryingFilters) and (rows := list(filters.warps)):
            # The peaks of the steady spectrum say nothing about these masks.
            counts[rows] = super().iterations(slot, filters)[rows]
        return counts

    def findings(self) -> dict[str, str]:
        """Return those of the default's filters."""
        return self._findings

    def _steady_bank(self) -> FilterBank:
        """Return the default's filters, from a trial on a copy of the records."""
        batch, records = self.remainder.batch, self.remainder.batch.records
        # As many as by default, so that a smaller max_imfs changes no mode.
        usual = default_slots(batch.block_length, self.options.resolution)
        slots = max(self.options.max_imfs, usual)
        options = replace(self.options, max_imfs=slots)
        spans = Spans(np.arange(records), 0 * batch.spans.starts, batch.spans.lengths)
        trial = replace(batch, spans=spans, remainder=batch.remainder.copy())
        scrap = np.empty(batch.remainder.shape)  # Every slot's mode overwrites it.
        modes = np.lib.stride_tricks.as_strided(
            scrap, (slots, *scrap.shape), (0, *scrap.strides)
        )
        bank = FilterBank.empty(slots, records, options.window)
        remainder = Remainder(trial, options.window)
        chooser = Refined(remainder, options)
        sift(remainder.filters, chooser, modes, bank, spans.rows)
        self._findings = bank.findings
        return bank

    def _plan(self, row: int, steady: FilterBank, weights: Floats) -> list[_Filter]:
        """Return one record's filters, fastest first."""
        batch, options = self.remainder.batch, self.options
        masks, counts = steady.mask_lengths[:, row], steady.iterations[:, row]
        masks, counts = masks[masks > 0], counts[masks > 0].tolist()
        filters = [_Filter(*pair) for pair in zip(masks[:, None], counts, strict=True)]
        length = int(batch.spans.lengths[row])
        if not filters or length < _SHORTEST:
            return filters

        # At unit variance the scalogram can be drawn in single precision.
        weights = weights / np.linalg.norm(weights * batch.baseline.deviation[row])
        parts = self.remainder.spectrum.parts[row] * weights[:, None]
        spectrum = parts.view(np.complex128)
        scalogram = draw(spectrum, batch.size, length)
        tracks = follow(spectrum, scalogram, batch.boundary == "predict")
        if not cuts.find_chirps(tracks).any():
            return filters

        steady_cuts = np.log(
            masks / [_half_gain(options.window, each) for each in counts]
        )
        slots = default_slots(length, options.resolution)
        kept, added = cuts.revise(steady_cuts, tracks, scalogram, slots)
        ranked = [(steady_cuts[slot], filters[slot]) for slot in np.flatnonzero(kept)]
        count = min(options.max_iterations, SHARP_ITERATIONS)
        for cut in added:
            varying = scalogram.periods(cut) * _half_gain(options.window, count)
            ranked.append((cut.mean(), _Filter(np.maximum(varying, 1), count)))
        return [each for _, each in sorted(ranked, key=lambda pair: pair[0])]
