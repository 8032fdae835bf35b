"""Screen a block before it is decomposed, and describe what the user should know.

Fill values and outliers become gaps, as the option ``outliers`` says.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare.outliers import (
    beyond_range,
    extremes,
    find_outliers,
    is_code,
)
from xmvfif._core.prepare.wraps import describe_wraps, find_wraps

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
# A channel with this many times the standard deviation of any other has 99.99% of the
# weight of the two. It is suspected if its range is the second number of times theirs.
_DOMINANT, _DOMINANT_RANGE = 100.0, 30.0


class Screened(NamedTuple):
    """A block after screening."""

    values: Array  # The input itself if nothing became a gap.
    outliers: Flags | None  # None if there are none.
    ranges: Floats  # Each series' maximum less its minimum, outliers aside.
    findings: dict[str, str]  # By kind, what the user should be told.

    @property
    def flags(self) -> Flags:
        """The outliers, as an array even if there are none."""
        if self.outliers is None:
            return np.zeros(self.values.shape, np.bool_)
        return self.outliers


@dataclass(frozen=True)
class Screen:
    """The rule for one variable."""

    name: str  # As in a message.
    policy: str  # The option ``outliers``.
    valid: Interval = (-math.inf, math.inf)  # The declared range.
    fill: Interval | None = None  # A file's default fill, if it stores integers.
    in_pieces: bool = False  # Blocks hold segments of the series.
    missing: float | None = None  # A declared fill value that no decoder has masked.
    turn: float | None = None  # A full turn, if the variable is an angle.
    dim: Hashable = "time"  # As in a message.

    def __call__(self, block: Array) -> Screened:
        """Screen (..., time) data, which is never changed."""
        if not block.size:
            return Screened(block, None, np.zeros(block.shape[:-1]), {})
        values, outliers, _, findings = screened = self._mask(block)
        if self.turn:
            angles = values if outliers is None else np.where(outliers, np.nan, values)
            if len(wraps := find_wraps(angles, self.turn)):
                findings["wraps"] = describe_wraps(
                    self.name, self.dim, wraps, self.turn
                )
        return screened

    def _mask(self, block: Array) -> Screened:
        """Make gaps of fill values, and of the outliers that the policy names."""
        if self.missing is not None:
            absent = np.isclose(block, self.missing, rtol=_SINGLE_ROUNDING, atol=0)
            block = np.where(absent, np.nan, block) if absent.any() else block
        values, outliers, ranges = self._inspect(block)
        if self.policy == "keep":
            return Screened(block, outliers, ranges, {})
        if outliers is None:
            return Screened(values, None, ranges, {})
        if self.policy != "auto":
            return Screened(np.where(outliers, np.nan, values), outliers, ranges, {})

        # Real data in 16 bits can reach the fill value, so it must be an outlier too.
        unwritten = outliers & (block == INTEGER_FILLS.get(block.dtype.str[1:], np.nan))
        invalid = outliers & (
            (block.real < self.valid[0]) | (block.real > self.valid[1])
        )
        gaps = invalid | unwritten
        findings = self._describe(block[invalid & ~unwritten], block[outliers & ~gaps])
        values = np.where(gaps, np.nan, values) if gaps.any() else values
        return Screened(values, outliers, ranges, findings)

    def _inspect(self, block: Array) -> tuple[Array, Flags | None, Floats]:
        """Return the block with gaps for default fills, its outliers and its ranges."""
        if block.dtype.kind == "c":
            parts = np.stack([block.real, block.imag])
            cleaned, outliers, ranges = self._inspect(parts)
            if cleaned is not parts:
                block = np.where(np.isnan(cleaned).any(axis=0), np.nan, block)
            return (
                block,
                None if outliers is None else outliers[0] | outliers[1],
                np.hypot(*ranges),
            )
        series = block[None]
        ends = extremes(series)
        if (unwritten := self._unwritten(series, ends)) is not None:
            block = np.where(unwritten[0], np.nan, block)
            ends = extremes(series := block[None])
        outliers = find_outliers(series, ends)
        if (beyond := beyond_range(series, ends, *self.valid)) is not None:
            outliers = beyond if outliers is None else outliers | beyond
        if self.in_pieces:  # A code may fill one, and leave nothing to compare it with.
            stuck = (ends[..., 0] == ends[..., 1]) & is_code(ends[..., 0])
            if stuck.any():
                filled = stuck[..., None] & np.isfinite(series)
                outliers = filled if outliers is None else outliers | filled
        if outliers is not None:
            ends = extremes(np.where(outliers, np.nan, series))
        with np.errstate(over="ignore", invalid="ignore"):
            ranges = ends[0, ..., 1] - ends[0, ..., 0]
        return block, None if outliers is None else outliers[0], ranges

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


def find_dominant_channel(name: str, channels: Array, ranges: Floats) -> dict[str, str]:
    """Describe the finding, if one channel of a record has nearly all the weight.

    Of (..., channel, time) data with these ``ranges``, one record at most is read.
    """
    if channels.shape[-2] < 2 or not channels.size:
        return {}
    second, first = np.sort(np.nan_to_num(ranges, posinf=0))[..., -2:].T
    ratios = (first / np.where(second > 0, second, np.inf)).T
    if ratios.max() < _DOMINANT_RANGE:
        return {}
    record = channels[np.unravel_index(ratios.argmax(), ratios.shape)]
    deviations = np.array([_deviation(series) for series in record])
    second, first = np.sort(deviations)[-2:]
    if not first > _DOMINANT * second > 0:
        return {}
    return {
        "dominant": f"Among the channels of {name}, the one at position "
        f"{deviations.argmax()} varies {first / second:.3g} times as much as any "
        "other, so it alone chooses the filters. Leave it out, or use normalize=True "
        "to weigh all alike; normalize=False says that this is meant."
    }


def _deviation(series: Array) -> float:
    """Return the standard deviation about the linear trend, which filters ignore."""
    time = np.flatnonzero(np.isfinite(series))
    values = series[time].astype(np.result_type(series, float))
    if time.size < 3 or not (scale := np.abs(values).max()):
        return 0.0
    values, since = values / scale, time - time.mean()  # Squares must not overflow.
    return float(scale * np.std(values - since * (since @ values) / (since @ since)))
