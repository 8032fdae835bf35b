"""Fit a regular grid to time stamps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._xarray.time.periods import DAY, YEAR
from xmvfif._xarray.time.stamps import Stamps, are_valid, steps_between

# A step may be off by this share: covers clock jitter, rounded stamps and months.
_JITTER = 0.25
# Stamps may wander by half a step, or by this share of the span (clock drift).
_DRIFT = 1e-3
# A grid with more points per row than this is mostly invention.
_SPARSEST = 20
# The grid's step is the smallest that is this common, so a stray stamp sets none.
_COMMON = 0.04
# Jitter makes one step at most this many times as long as another.
_SAME_STEP = 1.6
# Stamps read at a time: enough to hide Python's overhead, and they stay in cache.
_PIECE = 2**17


class Grid(NamedTuple):
    """A rising grid, and where the rows lie on it."""

    step: float
    falling: bool = False
    positions: Integers | None = None  # Rising; None if no row is missing.


class OffGridError(ValueError):
    """Stamps lie on no grid: ``fault`` says why, and ``row`` first shows it."""

    def __init__(self, fault: str, row: int | np.integer) -> None:
        super().__init__(fault, row)
        self.fault, self.row = fault, int(row)


def fit_grid(stamps: Stamps) -> Grid:
    """Return the grid of dates, timedeltas or numbers, or raise `OffGridError`."""
    if step := _even_step(stamps):
        return Grid(abs(step), step < 0)
    values = stamps.values
    if not (valid := are_valid(values)).all():
        raise OffGridError("has no valid stamp", np.argmin(valid))
    if values.size == 1:
        return Grid(1.0)

    steps = steps_between(values)
    falling = bool(2 * np.count_nonzero(steps < 0) > steps.size)
    steps = -steps if falling else steps
    if (steps <= 0).any():
        if (repeats := stamps.times.duplicated()).any():
            raise OffGridError("has a duplicate stamp", np.argmax(repeats))
        raise OffGridError("is not sorted", np.argmax(steps < 0) + 1)

    try:
        counts = _count_steps(steps)
    except OffGridError:
        dates = _as_dates(stamps)
        if dates is None or (composites := _count_composites(dates)) is None:
            raise
        counts = composites
        _check_density(counts)
    total = counts.sum()
    positions = np.zeros(values.size, np.int64)
    np.cumsum(counts[::-1] if falling else counts, out=positions[1:])
    return Grid(
        float(steps.sum() / total), falling, None if total == steps.size else positions
    )


def _pieces(stamps: Stamps) -> Iterator[Floats]:
    """Yield the steps, with never more than a piece of them in memory."""
    for start in range(0, stamps.times.size - 1, _PIECE):
        yield steps_between(stamps.take(slice(start, start + _PIECE + 1)).values)


def _even_step(stamps: Stamps) -> float | None:
    """Return the signed step if the rows fill a grid, as they nearly always do."""
    count = stamps.times.size - 1
    least, most, span = np.inf, -np.inf, 0.0
    for steps in _pieces(stamps):
        low, high = float(steps.min()), float(steps.max())
        if not np.isfinite(low + high):
            return None
        least, most, span = min(least, low), max(most, high), span + steps.sum()
    step = float(span / count) if span else 0.0
    if not step or max(most - step, step - least) > _JITTER * abs(step):
        return None
    if most - least > _DRIFT * abs(step):
        ahead = 0.0
        for steps in _pieces(stamps):
            drift = ahead + np.cumsum(steps / step - 1)
            if np.abs(drift).max() > _drift_allowed(count):
                return None
            ahead = drift[-1]
    return step


def _drift_allowed(total: float) -> float:
    return max(0.5, _DRIFT * total)


def _count_steps(steps: Floats) -> Integers:
    """Return how many steps of the grid each step between stamps takes."""
    ratios = steps / _common_step(steps)
    counts = np.maximum(np.rint(ratios), 1)
    uneven = np.abs(ratios - counts) > _JITTER
    if uneven.any():
        raise OffGridError("is irregular", np.argmax(uneven) + 1)
    _check_density(counts)
    total = counts.sum()
    drift = np.cumsum(steps * (total / steps.sum()) - counts)
    adrift = np.abs(drift) > _drift_allowed(total)
    if adrift.any():
        raise OffGridError("is irregular: it drifts off", np.argmax(adrift) + 1)
    return counts.astype(np.int64)


def _check_density(counts: Array) -> None:
    if counts.sum() + 1 > _SPARSEST * (counts.size + 1):
        fault = f"fills under 1 in {_SPARSEST} points of its grid; its longest gap ends"
        raise OffGridError(fault, np.argmax(counts) + 1)


def _common_step(steps: Floats) -> float:
    """Estimate the grid's step from the steps between stamps, which are positive."""
    rank = max(int(_COMMON * steps.size), min(steps.size // 3, 1))
    small = np.partition(steps, rank)[rank]
    ratios = steps / small
    step = float(steps[(ratios > 1 - _JITTER) & (ratios < _SAME_STEP)].mean())
    # Gaps that fit this estimate sharpen it, which the longest gaps need.
    counts = np.rint(steps / step)
    fitting = (counts > 0) & (np.abs(steps / step - counts) <= _JITTER)
    return (
        float(steps[fitting].sum() / counts[fitting].sum()) if fitting.any() else step
    )


def _as_dates(stamps: Stamps) -> Array | None:
    """Return dates, also from the like of "days since 2001" if xarray can."""
    attributes = stamps.attrs if stamps.are_numbers else {}
    variable = xr.Variable("time", stamps.values, attributes)
    try:
        dates = xr.coders.CFDatetimeCoder(use_cftime=True).decode(variable).values
    except (ValueError, OverflowError):
        return None
    return dates if dates.dtype.kind in "MO" else None


def _count_composites(dates: Array) -> Integers | None:
    """Count steps of some days that start afresh each year or month, if these do.

    The last of a cycle is longer or shorter than the rest, as with 8-day composites
    and pentads, yet counts as one step.
    """
    steps = np.abs(steps_between(dates))
    sizes, frequency = np.unique(np.rint(steps / DAY), return_counts=True)
    days = int(sizes[frequency.argmax()])
    if days < 2:
        return None
    parts = xr.DataArray(dates).dt
    year, month = parts.year.values, parts.month.values
    for cycle, day, length in [
        (year, parts.day_of_year.values - 1, YEAR / DAY),
        (12 * year + month, parts.day.values - 1, YEAR / DAY / 12),
    ]:
        slots = (day - np.bincount(day % days).argmax()) / days
        slot = np.rint(slots).astype(np.int64)
        per_cycle = max(round(length / days), slot.max() + 1)
        counts: Integers = np.abs(np.diff(cycle * per_cycle + slot))
        on_their_days = ((slots == slot) | (slot == per_cycle - 1)).all()
        if per_cycle > 2 and on_their_days and counts.all():
            return counts
    return None
