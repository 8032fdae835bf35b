"""Turn fill values and wild values into gaps, as the option ``outliers`` says."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.options.declarations import Outliers
from xmvfif._core.signal.outliers import beyond_range, extremes, find_wild, is_code

Interval = tuple[float, float]

# A value and its attribute may differ by this share, if one was stored as float32.
_SINGLE_ROUNDING = 2e-7
# What NetCDF leaves where nothing was written, in float32 and float64 alike.
_FLOAT_FILL = (9.9692e36, 9.9693e36)
# The same for integers. NetCDF gives bytes none.
INTEGER_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}


class Screened(NamedTuple):
    """A block after screening."""

    values: Array  # The input itself if nothing became a gap.
    wild: Flags | None  # None if no value is.
    n_outliers: Integers  # For each series.
    findings: dict[str, str]  # By kind, what the user should be told.


@dataclass(frozen=True)
class Screen:
    """The rule for one variable."""

    name: str  # As in a message.
    policy: Outliers
    valid: Interval = (-math.inf, math.inf)  # The declared range.
    fill: Interval | None = None  # A file's default fill, if it stores integers.
    in_pieces: bool = False  # Blocks hold segments of the series.
    missing: float | None = None  # A declared fill value that no decoder has masked.

    def __call__(self, block: Array) -> Screened:
        """Screen (..., time) data, which is never changed."""
        counts = np.zeros(block.shape[:-1], np.int64)
        if not block.size:
            return Screened(block, None, counts, {})
        if self.missing is not None:
            absent = np.isclose(block, self.missing, rtol=_SINGLE_ROUNDING, atol=0)
            block = np.where(absent, np.nan, block) if absent.any() else block
        values, wild = self._inspect(block)
        if wild is None:
            kept = block if self.policy == "keep" else values
            return Screened(kept, None, counts, {})
        counts += wild.sum(axis=-1)
        if self.policy == "keep":
            return Screened(block, wild, counts, {})
        if self.policy == "mask":
            return Screened(np.where(wild, np.nan, values), wild, counts, {})

        # Sixteen bits can reach their fill value honestly, so it must be wild too.
        unwritten = wild & (block == INTEGER_FILLS.get(block.dtype.str[1:], np.nan))
        invalid = wild & ((block.real < self.valid[0]) | (block.real > self.valid[1]))
        gaps = invalid | unwritten
        findings = self._describe(block[invalid & ~unwritten], block[wild & ~gaps])
        values = np.where(gaps, np.nan, values) if gaps.any() else values
        return Screened(values, wild, counts, findings)

    def _inspect(self, block: Array) -> tuple[Array, Flags | None]:
        """Return the block with gaps for default fills, and where it is wild."""
        if block.dtype.kind == "c":
            parts = np.stack([block.real, block.imag])
            cleaned, wild = self._inspect(parts)
            if cleaned is not parts:
                block = np.where(np.isnan(cleaned).any(axis=0), np.nan, block)
            return block, None if wild is None else wild[0] | wild[1]
        series = block[None]
        ends = extremes(series)
        if (unwritten := self._unwritten(series, ends)) is not None:
            block = np.where(unwritten[0], np.nan, block)
            ends = extremes(series := block[None])
        wild = find_wild(series, ends)
        if (beyond := beyond_range(series, ends, *self.valid)) is not None:
            wild = beyond if wild is None else wild | beyond
        if self.in_pieces:  # A code may fill one, and leave nothing to compare it with.
            stuck = (ends[..., 0] == ends[..., 1]) & is_code(ends[..., 0])
            if stuck.any():
                filled = stuck[..., None] & np.isfinite(series)
                wild = filled if wild is None else wild | filled
        return block, None if wild is None else wild[0]

    def _unwritten(self, block: Array, ends: Floats) -> Flags | None:
        fills = [_FLOAT_FILL] if self.fill is None else [_FLOAT_FILL, self.fill]
        if block.dtype.kind in "iu" and block.itemsize > 2:
            fills = [(INTEGER_FILLS[block.dtype.str[1:]],) * 2]
        found = None
        for low, high in fills:
            if ((ends[..., 1] >= low) & (ends[..., 0] <= high)).any():
                inside = (block >= low) & (block <= high)
                found = inside if found is None else found | inside
        return found if found is not None and found.any() else None

    def _describe(self, masked: Array, kept: Array) -> dict[str, str]:
        findings, (low, high) = {}, self.valid
        if masked.size:
            findings["masked"] = (
                f"{self._having(masked)} far from the rest and outside its valid "
                f"range, {low:g} to {high:g}. Such values are taken as gaps; use "
                "outliers='mask' to confirm this, or outliers='keep' if they are real."
            )
        if kept.size:
            findings["kept"] = (
                f"{self._having(kept)} far from the rest. Such values are decomposed "
                "as data, and may swamp the modes; use outliers='mask' to make them "
                "gaps, or outliers='keep' if they are real."
            )
        return findings

    def _having(self, values: Array) -> str:
        if values.size == 1:
            return f"{self.name} has 1 value, {values[0]:g},"
        return f"{self.name} has {values.size} values, such as {values[0]:g},"
