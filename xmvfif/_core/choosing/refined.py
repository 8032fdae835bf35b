"""The default: theta's masks, moved off the peaks of the spectrum."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying.remainder import Filters
from xmvfif._core.choosing import peaks, placement, scale
from xmvfif._core.choosing.choosers import Chooser

# A mask cuts at its half-gain point, taken at the iterations typical beside a peak.
_TYPICAL_ITERATIONS = 40


class Refined(Chooser):
    """Theta proposes each mask, and the spectrum's peaks move it."""

    @cached_property
    def _gauge(self) -> scale.Gauge:
        return scale.gauge(self.remainder.batch, self.options)

    @cached_property
    def _peaks(self) -> peaks.Peaks:
        """The peaks of the input; first asked for before any mode is removed."""
        batch = self.remainder.batch
        origin = 2 * self.options.window.half_gain(_TYPICAL_ITERATIONS)
        return peaks.find_peaks(
            batch.remainder, self._gauge.weights, batch.spans.lengths, origin
        )

    def masks(self) -> Iterator[Floats]:
        masks, leakage = np.zeros((2, self.remainder.batch.records))
        for slot in count():
            spacings = scale.measure(self.remainder.sampled, self._gauge, leakage)
            proposed = 2 * self.options.xi * spacings
            masks = placement.adjust_masks(self._peaks, masks, proposed, slot, leakage)
            if not masks.any():
                return
            yield masks

    def iterations(self, slot: int, filters: Filters) -> Integers:
        options = self.options
        deltas = placement.stop_thresholds(self._peaks, filters.masks, options.delta)
        return filters.settle(deltas, options.max_iterations)
