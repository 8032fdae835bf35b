"""Turn points in time into samples of the grid, and back into text."""

from collections.abc import Hashable
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._xarray.time.axis import TimeAxis, time_coordinate

# A number this share of a step after a stamp is that stamp, rounded another way.
_ROUNDING = 0.01
_DAY = 86400
_MONTH = 29 * _DAY


def samples_from(
    name: str, times: list[Any], data: xr.Dataset, dim: Hashable, axis: TimeAxis
) -> list[int]:
    """Return the first sample at or after each of ``times``, the argument ``name``."""
    coordinate = time_coordinate(data, dim)
    stamps = pd.RangeIndex(axis.length) if coordinate is None else coordinate.to_index()
    stamps = stamps[::-1] if axis.falling else stamps
    rows = []
    for time in times if len(stamps) else ():
        try:
            row = int(stamps.searchsorted(_like_stamps(time, stamps, axis.step)))
        except (TypeError, ValueError):
            row = 0
        if not 0 < row < len(stamps):
            shown = time if isinstance(time, Real) else f"'{time}'"
            raise ValueError(
                f"{name} holds {shown}, which is no time inside {dim!r}; use 'auto', "
                f"or a list of times after {stamps[0]} and up to {stamps[-1]}."
            )
        rows.append(row)
    return rows if axis.positions is None else axis.positions[rows].tolist()


def _like_stamps(time: Any, stamps: "pd.Index[Any]", step: float) -> Any:
    is_number = isinstance(time, Real) and not isinstance(time, np.timedelta64)
    if is_number != (stamps.dtype.kind in "iuf"):
        raise TypeError
    if is_number:
        return time - _ROUNDING * step
    time = str(time) if isinstance(time, str) else time  # pandas refuses NumPy's text.
    if isinstance(stamps, xr.CFTimeIndex):
        text = str(pd.Timestamp(time) if isinstance(time, np.datetime64) else time)
        calendar = stamps.calendar
        return xr.date_range(text, periods=1, calendar=calendar, use_cftime=True)[0]
    if isinstance(stamps, pd.DatetimeIndex):
        date = pd.Timestamp(time)
        date = date.tz_convert(stamps.tz) if date.tz else date.tz_localize(stamps.tz)
        return date.ceil(stamps.unit)
    return pd.Timedelta(time) if stamps.dtype.kind == "m" else time


def describe_sample(sample: int, axis: TimeAxis) -> str:
    """Return the time of a sample, as text that ``jumps`` takes."""
    start, since = axis.start, sample * axis.step
    if isinstance(start, Real):
        digits = max(2 - int(np.log10(axis.step)), 0)
        return np.format_float_positional(float(start) + since, digits, trim="-")
    if axis.step >= _MONTH and hasattr(start, "day"):
        # Months differ in length, so only their middles are sure to be hit.
        return str(start + timedelta(15 - start.day, since)).split()[0][:-3]
    text = str(start + timedelta(seconds=since))
    return text.rsplit(" ", 1)[0] if axis.step >= _DAY else text
