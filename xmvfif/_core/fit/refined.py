"""The default: bands for the spectrum's peaks, and theta's masks between them."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.apply.remainder import Filters, Remainder
from xmvfif._core.fit import placement, theta
from xmvfif._core.fit.background import measure_batch
from xmvfif._core.fit.bands import Bands
from xmvfif._core.fit.limits import find_limits
from xmvfif._core.fit.sift import Chooser
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import bins_per_octave

# What a mode leaves behind, as a share of its amplitude, is no new oscillation.
_LEFT_BEHIND = 1e-3


class BandChooser(Chooser):
    """The spacing of extrema proposes each mask, and the peaks' bands overrule it."""

    lengths: Integers  # Of each record.

    @abstractmethod
    def _measure(self) -> tuple[Floats, tuple[int, int]]:
        """Return the input's spectra and their bins, before any mode is removed."""

    @abstractmethod
    def _spacings(self, tolerances: Floats) -> Floats:
        """Return the spacing of the remainder's extrema, less the smaller wiggles."""

    @cached_property
    def _planned(self) -> tuple[placement.Plan, list[tuple[Integers, Bands]]]:
        return placement.make_plan(*self._measure(), self.lengths, self.options)

    def masks(self) -> Iterator[Floats]:
        plan, _ = self._planned
        self._masks, variances = np.zeros((2, self.lengths.size))
        for slot in count():
            spacings = self._spacings(_LEFT_BEHIND * np.sqrt(variances))
            proposed = 2 * self.options.xi * spacings
            self._masks = placement.place_masks(
                plan, slot, self._masks, proposed, variances
            )
            if not self._masks.any():
                return
            yield self._masks

    def findings(self) -> dict[str, str]:
        found: dict[str, str] = {}
        for rows, bands in self._planned[1]:
            lengths, masks = self.lengths[rows], self._masks[rows]
            found |= find_limits(bands, lengths, masks, self.options)
        return found

    def iterations(self, slot: int, filters: Filters) -> Integers:
        least = placement.least_iterations(
            self._planned[0], filters.masks, self.options
        )
        return np.maximum(super().iterations(slot, filters), least)


class Refined(BandChooser):
    """Chooses for each record of a batch from its own spectrum and its own theta."""

    def __init__(self, remainder: Remainder, options: Options) -> None:
        self.remainder, self.options = remainder, options
        self.lengths = remainder.batch.spans.lengths

    @cached_property
    def _weighting(self) -> theta.Weighting:
        return theta.weigh_channels(self.remainder.batch, self.options)

    def _measure(self) -> tuple[Floats, tuple[int, int]]:
        batch, workspace = self.remainder.batch, self.remainder.workspace.reshape(-1)
        bins = bins_per_octave(self.options.resolution), batch.block_length
        return measure_batch(batch, self._weighting.weights, bins, 1, workspace), bins

    def _spacings(self, tolerances: Floats) -> Floats:
        return theta.refined_spacing(
            self.remainder.sampled, self._weighting, tolerances, self.options.spacing
        )
