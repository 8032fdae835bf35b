"""A filter bank: what is chosen for some records, and then applied to them."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from xmvfif._core.aliases import Floats, Integers


@dataclass(frozen=True, eq=False)
class FilterBank:
    """A mask and an iteration count for each IMF of each record.

    A mask of 0 leaves its slot empty, and a count of 0 beside a mask is left to the
    stop rule. Masks that vary in time have a last axis more than the counts.
    """

    mask_lengths: Floats  # (imf, records...) or (imf, records..., time), in samples.
    iterations: Integers  # (imf, records...)
    # What their choice has to warn of, by kind; each text follows a variable's name.
    findings: dict[str, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, slots: int, records: int, time: tuple[int, ...] = ()) -> Self:
        """Return a bank with nothing in its slots."""
        return cls(
            np.zeros((slots, records, *time)), np.zeros((slots, records), np.int64)
        )

    @property
    def varies(self) -> bool:
        """Whether the masks vary in time."""
        return self.mask_lengths.ndim > self.iterations.ndim

    def reshape(self, *records: int) -> Self:
        """Return the same filters with their records in another shape."""
        shape = (len(self.iterations), *records)
        time = self.mask_lengths.shape[self.iterations.ndim :]
        return type(self)(
            self.mask_lengths.reshape(*shape, *time),
            self.iterations.reshape(shape),
            self.findings,
        )

    def take(self, rows: Integers) -> Self:
        """Return the filters of some records of a flat bank."""
        return type(self)(self.mask_lengths[:, rows], self.iterations[:, rows])
