"""A filter bank: what is fitted to some records, and then applied to them.

With W_j the response of mask j and k_j its count, IMF j passes the share

    G_j = T_j (1 - T_1) ... (1 - T_(j-1)),    T_j = (1 - W_j)^k_j

of each frequency's amplitude, and the trend passes the rest (Cicone and Zhou, 2021,
Numer. Math. 147, 1-28).
"""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.filters.window import Window


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A mask and an iteration count for each IMF of each record.

    A mask of 0 leaves its slot empty, and a count of 0 beside a mask is left to the
    stop rule. Masks that vary in time have a last axis more than the counts.
    """

    mask_lengths: Floats  # (imf, records...) or (imf, records..., time), in samples.
    iterations: Integers  # (imf, records...)
    window: Window
    step: float = 1.0  # The time from one of those samples to the next.
    # What their choice has to warn of, by kind; each text follows a variable's name.
    findings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def empty(
        cls, slots: int, records: int, window: Window, time: tuple[int, ...] = ()
    ) -> Self:
        """Return a bank with nothing in its slots."""
        counts = np.zeros((slots, records), np.int64)
        return cls(np.zeros((slots, records, *time)), counts, window)

    @property
    def varies(self) -> bool:
        """Whether the masks vary in time."""
        return self.mask_lengths.ndim > self.iterations.ndim

    def at_step(self, step: float) -> Self:
        """Return filters with the same periods, for samples that are ``step`` apart."""
        masks = self.mask_lengths / (step / self.step)
        return replace(self, mask_lengths=masks, step=step)

    def gains(self, frequencies: Floats) -> Floats:
        """Return G of steady masks as (mode, records..., frequency), the trend last.

        ``frequencies`` are in cycles for each unit of the time that `step` is in.
        """
        products = self.mask_lengths[..., None] * (frequencies * self.step)
        counts = self.iterations[..., None]
        taken = self.window.taken(products, counts) * (counts > 0)
        whole = np.ones((1, *taken.shape[1:]))
        left = np.cumprod(np.concatenate([whole, 1 - taken]), axis=0)
        return np.asarray(left * np.concatenate([taken, whole]))

    def reshape(self, *records: int) -> Self:
        """Return the same filters with their records in another shape."""
        shape = (len(self.iterations), *records)
        time = self.mask_lengths.shape[self.iterations.ndim :]
        masks, counts = self.mask_lengths.reshape(*shape, *time), self.iterations
        return replace(self, mask_lengths=masks, iterations=counts.reshape(shape))

    def take(self, rows: Integers) -> Self:
        """Return the filters of some records of a flat bank."""
        masks, counts = self.mask_lengths[:, rows], self.iterations[:, rows]
        return replace(self, mask_lengths=masks, iterations=counts)
