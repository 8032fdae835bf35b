"""The phase of a cycle by the clock and the calendar, in turns."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xmvfif._core.aliases import Floats
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import DAY
from xmvfif._xarray.time.stamps import steps_between

# Turns count from the start of this year, a Monday at midnight.
_ORIGIN = 2001


def _is_whole(number: float) -> bool:
    """Tell whether a number is 1, 2, 3, ..., but for rounding."""
    return number > 0.5 and math.isclose(number, round(number), rel_tol=1e-9)


def clock_turns(axis: TimeAxis, periods: Sequence[float]) -> list[tuple[Floats, float]]:
    """Return each period's turns at the samples of the grid, and its samples a turn.

    ``periods`` are in the axis' units. Whole months follow the calendar. Whole days
    follow the time zone, and beside them so do whole parts of a day; alone, a period
    of 12 hours is more likely a tide's.
    """
    civil = any(_is_whole(period / DAY) for period in periods)
    return [_turns(axis, period, civil) for period in periods]


def _turns(axis: TimeAxis, period: float, civil: bool) -> tuple[Floats, float]:
    times: Any = axis.stamps.times
    samples, first = np.arange(axis.length), times[0]
    even = samples * (axis.step / period)
    if axis.stamps.are_numbers:
        return even + float(first) / period % 1, period / axis.step
    if isinstance(times, pd.TimedeltaIndex):
        return even + first.total_seconds() / period % 1, period / axis.step

    months = 12 * period / axis.year
    by_calendar = _is_whole(months)
    local = by_calendar or (
        civil and (_is_whole(period / DAY) or _is_whole(DAY / period))
    )
    if getattr(times, "tz", None) is not None:
        times = times.tz_localize(None) if local else times.tz_convert(None)
    first = times[0].as_unit("us") if isinstance(times, pd.DatetimeIndex) else times[0]
    origin = first.replace(
        year=_ORIGIN, month=1, day=1, hour=0, minute=0, second=0, microsecond=0
    )
    start = (first - origin).total_seconds()
    if not local:
        return even + start / period % 1, period / axis.step

    seconds = start + np.append(0, steps_between(np.asarray(times)).cumsum())
    if by_calendar:
        # A month has its own length, and anything longer is a part of its year.
        each = 1 if round(months) == 1 else 12
        counts = range(12 * first.year, 12 * times[-1].year + 13, each)
        starts = (origin.replace(year=n // 12, month=n % 12 + 1) for n in counts)
        edges = [(time - origin).total_seconds() for time in starts]
        turns = np.interp(seconds, edges, np.subtract(counts, 12 * _ORIGIN)) / months
    else:
        turns = seconds / period
    if axis.positions is not None:
        turns = np.interp(samples, axis.positions, turns)
    # Values by the month, or by a part of it, have the same place in every year.
    count = max(round(period / axis.step), 1)
    offsets = turns - samples / count
    if by_calendar and np.ptp(offsets) * count < 0.5:
        return samples / count + offsets.mean() % 1, count
    return turns, period / axis.step
