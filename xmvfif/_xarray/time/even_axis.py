"""Choose the even axis that stands for uneven stamps."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.memory import machine_memory
from xmvfif._core.prepare.spacing import CALENDAR, ON_GRID, find_gaps
from xmvfif._core.warning import warn
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.grid import OffGridError, fit_grid
from xmvfif._xarray.time.periods import DAY, Period
from xmvfif._xarray.time.rows import find_strays
from xmvfif._xarray.time.stamps import Stamps, are_valid, steps_between

# Unlike jitter, months and rounded stamps have at most so many different intervals.
_FEW = 8
# A step does not stand for samples whose mean interval is this many times as long.
_SPARSE = 1.5
# The default step may be off the mean interval by this share, to be a round number.
_ROUNDING = 0.02
# Intervals this many times shorter than the mean lie within a cluster.
_CLUSTER = 20
# Working memory for each point of a series' grid.
_BYTES_A_POINT = 100


class EvenAxis(NamedTuple):
    """A rising grid, and where the rows lie on it."""

    stamps: Array
    places: Floats  # Of each row, in steps from the first stamp; NaN if it has none.
    step: str  # With its unit.
    length: float  # Of a step, in seconds unless the stamps are numbers.
    tick: Any  # A step, as it is added to a stamp.
    kept: bool  # The rows were even already, and keep their stamps.

    def labels(self, clock: Stamps) -> Any:
        """Return the stamps, in the time zone of ``clock`` if it has one."""
        zone = getattr(clock.times, "tz", None)
        if zone is None:
            return self.stamps
        return pd.DatetimeIndex(self.stamps, tz="UTC").tz_convert(zone)

    def widened(self, before: int, after: int) -> "EvenAxis":
        """Return this axis with more points at its ends."""
        head = self.stamps[:1] - np.arange(before, 0, -1) * self.tick
        tail = self.stamps[-1:] + np.arange(1, after + 1) * self.tick
        stamps = np.concatenate([head, self.stamps, tail])
        return self._replace(stamps=stamps, places=self.places + before)


def choose_axis(
    clock: Stamps, records: list[Integers], step: Period | None
) -> EvenAxis:
    """Return the axis for a ``clock`` whose rows are divided among ``records``."""
    name, valid = clock.name, are_valid(clock.values)
    distinct, elapsed, times = _measure(clock.values, valid)
    if (strays := find_strays(clock, times, records)).any():
        valid &= ~strays
        distinct, elapsed, times = _measure(clock.values, valid)
    span = elapsed[-1]
    runs = [np.diff(np.unique(times[rows[valid[rows]]])) for rows in records]
    if not any(run.size for run in runs):
        raise ValueError(
            f"{name!r} has no two different stamps for any one series, so there is "
            "nothing to regrid; check time= and by=."
        )
    usual = _usual_intervals(runs)
    # The rows at their mean interval, which give a step its units and its calendar.
    axis = TimeAxis(distinct.size, float(usual.mean()), clock.units, stamps=clock)
    size = None if step is None else axis.duration("step", step)
    if size is not None and not 0 < size <= span:
        raise ValueError(
            f"step={step!r} must be positive, and within the span of {name!r}, which "
            f"is {_length(span, axis)}."
        )

    # 1. Stamps that are even already stay as they are, and missing ones are added.
    positions = _even_positions(elapsed, size)
    if positions is not None and axis.step < _SPARSE * (own := span / positions[-1]):
        times[valid] = positions[elapsed.searchsorted(times[valid])]
        stamps = _completed(distinct, positions)
        tick = stamps[1] - stamps[0]
        return EvenAxis(stamps, times, _length(own, axis), own, tick, kept=True)

    # 2. A logger that mostly keeps its rate sets the step, and the grid follows it.
    median = np.quantile(usual, 0.5, method="lower")
    steady = usual[np.abs(usual / median - 1) < ON_GRID]
    regular = (
        2 * steady.size > usual.size and 1 / _SPARSE < axis.step / median < _SPARSE
    )
    if size is None and regular:
        size = _round(steady.mean(), ON_GRID / 10 * median / span, axis.units)
    # 3. Otherwise the step is the mean interval.
    elif size is None:
        size = min(_round(axis.step, _ROUNDING, axis.units), span)
    _check_step(size, span, axis, np.quantile(np.concatenate(runs), 0.25))
    anchor = None
    if regular and abs(size / median - 1) < ON_GRID:
        # The first stamp that the logger's rate follows from; else the very first.
        anchor = distinct[np.argmax(np.abs(np.diff(elapsed) / size - 1) < ON_GRID)]
    stamps, lead, size, tick = _lay_out(distinct[0], span, size, anchor)
    places = (times - lead) / size
    return EvenAxis(stamps, places, _length(size, axis), size, tick, kept=False)


def _measure(stamps: Array, valid: Flags) -> tuple[Array, Floats, Floats]:
    """Return the distinct stamps, their times since the first, and the rows'."""
    distinct, ranks = np.unique(stamps[valid], return_inverse=True)
    elapsed = np.r_[0, np.cumsum(steps_between(distinct))]
    times = np.full(valid.size, np.nan)
    times[valid] = elapsed[ranks]
    return distinct, elapsed, times


def _length(length: float, axis: TimeAxis) -> str:
    return f"{length:g}" if axis.units == "1" else f"{length:g} {axis.units}"


def _even_positions(elapsed: Floats, step: float | None) -> Integers | None:
    """Return where rising stamps lie on their own grid, if that has this ``step``."""
    try:
        grid = fit_grid(Stamps("elapsed", pd.Index(elapsed), {}))
    except OffGridError:
        return None
    positions = np.arange(elapsed.size) if grid.positions is None else grid.positions
    places = elapsed / (step or grid.step)
    intervals = np.unique(np.diff(places)[np.diff(positions) == 1].round(3))
    allowed = CALENDAR if intervals.size <= _FEW else ON_GRID
    return positions if np.abs(places - positions).max() < allowed else None


def _completed(stamps: Array, positions: Integers) -> Array:
    """Return stamps at all positions, spread evenly where some are missing."""
    counts = np.diff(positions)
    if (counts == 1).all():
        return stamps
    within = np.arange(positions[-1]) - positions[:-1].repeat(counts)
    added = (np.diff(stamps) / counts).repeat(counts) * within
    return np.concatenate([stamps[:-1].repeat(counts) + added, stamps[-1:]])


def _usual_intervals(runs: list[Floats]) -> Floats:
    """Return the intervals less the gaps, unless those part many short clusters."""
    intervals, gaps = np.concatenate(runs), np.concatenate([*map(find_gaps, runs)])
    sparse = intervals.sum() > _CLUSTER * intervals[~gaps].sum()
    clustered = sparse and np.count_nonzero(gaps) ** 2 > gaps.size
    return intervals if clustered else intervals[~gaps]


def _check_step(step: float, span: float, axis: TimeAxis, quartile: float) -> None:
    """Refuse a step that is too fine for memory; warn if clusters are far finer."""
    name = axis.stamps.name
    if span / step * _BYTES_A_POINT > machine_memory():
        raise ValueError(
            f"A step of {_length(step, axis)} makes {span / step:.3g} points of "
            f"{name!r}, which do not fit in memory; give a longer step=, or select a "
            f"shorter span. Samples are {_length(axis.step, axis)} apart, and span "
            f"{_length(span, axis)}."
        )
    if _CLUSTER * quartile < min(step, axis.step):
        warn(
            f"The stamps of {name!r} come in clusters, {_length(quartile, axis)} "
            f"apart, but the step is {_length(step, axis)}. Periods under two steps "
            "are lost, and may show as noise or as false slow modes. To look for them "
            "use a Lomb-Scargle periodogram (scipy.signal.lombscargle), or regrid one "
            "cluster at a time."
        )


def _round(step: float, tolerance: float, units: str) -> float:
    """Return the roundest number within a share ``tolerance`` of ``step``."""
    first = math.ceil(math.log10(step))
    sizes = [10.0**power for power in range(first, first - 15, -1)]
    if units == "s":
        sizes = [DAY, 3600, 60, *(size for size in sizes if size < 60)]
    rounded = (float(f"{round(step / size) * size:.15g}") for size in sizes)
    return next((each for each in rounded if abs(each / step - 1) <= tolerance), step)


def _lay_out(
    first: Any, span: float, step: float, anchor: Any
) -> tuple[Array, float, float, Any]:
    """Return stamps like ``first``, how far after it they start, their step and tick.

    They pass through the ``anchor``, or if that is None are multiples of the step.
    """
    tick: Any
    zero: Any
    second: Any
    if isinstance(first, np.datetime64 | np.timedelta64):
        # The coarsest unit that holds the step: nanoseconds span only six centuries.
        powers = {"s": 0, "ms": 3, "us": 6, "ns": 9}
        unit: Any = next(
            key for key, power in powers.items() if round(step, power) == round(step, 9)
        )
        tick = np.timedelta64(max(round(step * 10 ** powers[unit]), 1), unit)
        zero, second = np.zeros((), first.dtype), np.timedelta64(1, "s")
    elif isinstance(first, np.number):
        first, tick, zero, second = float(first), step, 0.0, 1.0
    else:
        tick, second = datetime.timedelta(seconds=step), datetime.timedelta(seconds=1)
        zero = first.replace(
            year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
        )
    if anchor is None:
        start = zero - (zero - first) // tick * tick
    else:
        anchor = float(anchor) if isinstance(first, float) else anchor
        start = anchor - round((anchor - first) / tick) * tick
    lead, step = float((start - first) / second), float(tick / second)
    count = math.floor((span - lead) / step + ON_GRID) + 1
    return start + np.arange(count) * tick, lead, step, tick
