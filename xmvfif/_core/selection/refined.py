"""The default: bands for the spectrum's lines, and theta's masks between them."""

from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying.remainder import Filters
from xmvfif._core.selection import placement, scale
from xmvfif._core.selection.choosers import Chooser
from xmvfif._core.selection.survey import survey


class Refined(Chooser):
    """Theta proposes each mask, and the spectrum's lines overrule it."""

    @cached_property
    def _gauge(self) -> scale.Gauge:
        return scale.gauge(self.remainder.batch, self.options)

    @cached_property
    def _layout(self) -> placement.Layout:
        """The bands of the input; first asked for before any mode is removed."""
        batch, room = self.remainder.batch, self.remainder.room
        energies = survey(batch, self._gauge.weights, self.options, batch.size, 1, room)
        return placement.lay_out(energies, batch.spans.lengths, self.options)

    def masks(self) -> Iterator[Floats]:
        masks, energies = np.zeros((2, self.remainder.batch.records))
        for slot in count():
            slack = placement.LEFT_BEHIND * np.sqrt(energies)
            spacings = scale.measure(self.remainder.sampled, self._gauge, slack)
            proposed = 2 * self.options.xi * spacings
            masks = placement.place_masks(self._layout, masks, proposed, slot, energies)
            if not masks.any():
                return
            yield masks

    def iterations(self, slot: int, filters: Filters) -> Integers:
        least = placement.least_iterations(self._layout, filters.masks, self.options)
        return np.maximum(super().iterations(slot, filters), least)
