"""The outer loop of Multivariate Fast Iterative Filtering, for several records at once.

This is Algorithm 2 of Cicone and Pellegrino (2022, IEEE Trans. Signal Process. 70,
1521-1531). With W the frequency response of a mask, and k a count of iterations,

    IMF = iDFT((1 - W)^k DFT(remainder)),    remainder <- remainder - IMF

One mask and one count serve all channels of a record, which aligns their IMFs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.apply.remainder import Filters
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.declarations import Options


class Chooser(ABC):
    """Chooses the filters for the records of one remainder."""

    options: Options

    @abstractmethod
    def masks(self) -> Iterator[Floats]:
        """Yield each slot's masks, with 0 for a record that is done.

        The remainder loses a mode between one and the next.
        """

    def iterations(self, slot: int, filters: Filters) -> Integers:
        """Return how often to apply each filter: by default, the paper's stop rule."""
        thresholds = np.full(len(filters.masks), self.options.delta)
        return filters.settle(thresholds, self.options.max_iterations)

    def findings(self) -> dict[str, str]:
        """Return, by kind, what to warn of once the modes are split off."""
        return {}


class Replay(Chooser):
    """Reads a bank for the ``live`` records; counts left open are the ``counter``'s."""

    def __init__(self, bank: FilterBank, live: Flags, counter: Chooser) -> None:
        self.bank, self.live, self.counter = bank, live, counter

    def masks(self) -> Iterator[Floats]:
        for masks in self.bank.mask_lengths:
            yield np.ascontiguousarray(np.where(self.live, masks.T, 0).T)

    def iterations(self, slot: int, filters: Filters) -> Integers:
        if not self.bank.iterations.any():
            return self.counter.iterations(slot, filters)
        used = filters.masks.reshape(len(self.live), -1).any(axis=1)
        return np.asarray(self.bank.iterations[slot] * used)


def sift(
    filters_for: Callable[[Floats], Filters],
    chooser: Chooser,
    modes: Array,
    bank: FilterBank,
    rows: Integers,
) -> None:
    """Split IMFs off a remainder into ``modes``, and note the filters in ``bank``."""
    for slot, masks in zip(range(len(modes)), chooser.masks(), strict=False):
        filters = filters_for(masks)
        iterations = chooser.iterations(slot, filters)
        filters.split_off(iterations, modes[slot])
        bank.mask_lengths[slot, rows] = masks
        bank.iterations[slot, rows] = iterations
    bank.findings.update(chooser.findings())
