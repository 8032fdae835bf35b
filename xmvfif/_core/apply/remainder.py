"""What is left of a batch's records, from which modes are split off one by one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply import inner_loop, upsampling
from xmvfif._core.apply.inner_loop import Response
from xmvfif._core.apply.upsampling import Sampled
from xmvfif._core.filters.window import Window, first_minimum
from xmvfif._core.prepare.batch import Batch

# The stop rule pools the main lobe into this many bands, over which W barely changes.
_BANDS = 48


class Filters(ABC):
    """One mask for each record of a remainder, ready to apply; 0 skips a record."""

    masks: Floats

    @abstractmethod
    def settle(self, thresholds: Floats, most: int) -> Integers:
        """Count the iterations until one changes at most a share of the energy."""

    @abstractmethod
    def split_off(self, iterations: Integers, mode: Array) -> None:
        """Take a mode from the remainder, and write it to its place in a block."""


class Remainder:
    """Applies steady masks, cut off at their first zero.

    Each leaves a band-limited remainder, which can be handled at a reduced rate.
    """

    def __init__(self, batch: Batch, window: Window) -> None:
        self.batch, self.window = batch, window
        parts, self.workspace = inner_loop.allocate_spectra(batch.remainder, 2)
        self.spectrum = inner_loop.transform(batch.remainder, parts)
        # The records that the last mode changed, at the rates that they need; from
        # the first mode on they lie in the workspace.
        self.sampled = [Sampled(batch.remainder, 1, np.arange(batch.records))]

    def filters(self, masks: Floats) -> Filters:
        """Return the filters of these masks."""
        return _SteadyFilters(self, masks, self.response(masks))

    def response(self, masks: Floats) -> Response:
        """Return the frequency response of each mask."""
        lobe = self.window.main_lobe
        per_bin = (lobe.size - 1) / self.window.first_zero / self.batch.size
        return Response(lobe[None], masks * per_bin, _BANDS)

    def strides(self) -> Integers:
        """Return the stride at which each record may be sampled."""
        return upsampling.choose_strides(self.spectrum)


class FullRateRemainder(Remainder):
    """Applies whole masks with their side lobes, as the authors do."""

    def response(self, masks: Floats) -> Response:
        """Return the transform of each mask, lowered to 0 at its first minimum."""
        distinct, which = np.unique(masks, return_inverse=True)
        tables = np.array([self._transform(int(mask)) for mask in distinct])[which]
        return Response(tables, np.sign(masks), tables.shape[1])

    def _transform(self, length: int) -> Floats:
        response = self.window.transform(length, self.batch.size)
        return np.asarray(np.maximum(response - response[first_minimum(response)], 0))

    def strides(self) -> Integers:
        """Return ones."""
        return np.ones(self.batch.records, np.int64)


@dataclass(eq=False)
class _SteadyFilters(Filters):
    remainder: Remainder
    masks: Floats
    response: Response

    def settle(self, thresholds: Floats, most: int) -> Integers:
        spectrum = self.remainder.spectrum
        return inner_loop.count_iterations(spectrum, self.response, thresholds, most)

    def split_off(self, iterations: Integers, mode: Array) -> None:
        remainder, batch = self.remainder, self.remainder.batch
        inner_loop.remove_mode(remainder.spectrum, self.response, iterations)
        strides = remainder.strides() * (self.masks > 0)
        remainder.sampled, workspace = [], remainder.workspace.reshape(-1)
        for stride in set(strides.tolist()) - {0}:
            members = (strides == stride).nonzero()[0]
            new = upsampling.to_time_domain(
                remainder.spectrum, stride, members, workspace
            )
            upsampling.write_mode(new, batch, mode)
            remainder.sampled.append(new)
            workspace = workspace[new.values.size :]
