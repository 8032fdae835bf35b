"""Time stamps of every kind, read once into one of pandas' indexes."""

import datetime
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array, Floats
from xmvfif._xarray.time.periods import without_origin


class Stamps(NamedTuple):
    """The time of each row: numbers, timedeltas, or dates of pandas or cftime."""

    name: Hashable
    times: "pd.Index[Any]"  # Dates keep their time zone.
    attrs: Mapping[Any, Any]

    @property
    def values(self) -> Array:
        """The times as NumPy holds them, which is in UTC."""
        times: Any = self.times
        zoned = getattr(times, "tz", None) is not None
        return np.asarray(times.tz_convert(None) if zoned else times)

    def take(self, rows: slice) -> "Stamps":
        """Return the stamps of some rows."""
        return self._replace(times=self.times[rows])

    @property
    def are_numbers(self) -> bool:
        """Whether they are neither dates nor timedeltas."""
        return self.times.dtype.kind in "iuf"

    @property
    def units(self) -> str:
        """The units of a step."""
        if not self.are_numbers:
            return "s"
        return without_origin(str(self.attrs.get("units", ""))) or "1"

    @property
    def calendar(self) -> str:
        """The name of the calendar, as CF has it."""
        first = _first_valid(self.times) if self.times.dtype == object else None
        return str(getattr(first, "calendar", self.attrs.get("calendar", "standard")))

    def convert(self, time: Any) -> Any:
        """Return a user's ``time`` as the kind of these, or raise if it is none."""
        times = self.times
        if self.are_numbers and isinstance(time, str):
            return float(time)
        is_number = isinstance(time, Real) and not isinstance(time, np.timedelta64)
        if is_number != self.are_numbers:
            raise TypeError(f"{time!r} is not like the values of {self.name!r}.")
        if is_number:
            return time
        time = str(time) if isinstance(time, str) else time  # pandas refuses np.str_.
        if isinstance(times, pd.TimedeltaIndex):
            return pd.Timedelta(time)
        if isinstance(times, pd.DatetimeIndex):
            date = pd.Timestamp(getattr(time, "start_time", time))  # Of a pd.Period.
            date = date if date.tz else date.tz_localize(times.tz)
            # Rounding a local time fails in the hour that daylight saving repeats.
            universal = date.tz_convert(None) if date.tz else date
            rounded = universal.ceil(times.unit)
            return rounded.tz_localize("UTC").tz_convert(times.tz)
        text = str(pd.Timestamp(time) if isinstance(time, np.datetime64) else time)
        calendar = self.calendar
        return xr.date_range(text, periods=1, calendar=calendar, use_cftime=True)[0]


def as_stamps(name: Hashable, variable: xr.Variable) -> Stamps:
    """Return the values of a 1-D variable, or raise if they are no times."""
    times: Any = variable.to_index()
    if isinstance(times, pd.CategoricalIndex):
        times = pd.Index(times.to_numpy())
    if isinstance(times, pd.PeriodIndex):
        times = times.to_timestamp()
    if times.dtype.kind not in "iufmM":
        first = _first_valid(times)
        if getattr(first, "tzinfo", None):
            times = pd.to_datetime(times, utc=True)
        elif isinstance(first, datetime.date):
            times = pd.Index(times.to_numpy(na_value=None).astype("M8[us]"))
        elif first is not None and not hasattr(first, "calendar"):
            raise TypeError(
                f"The coordinate {name!r} holds the like of '{first}'. Convert it to "
                "numbers or dates, as with .astype(float) or pandas.to_datetime, or "
                f"use .drop_vars({name!r}) if the rows are evenly spaced. If "
                f"{variable.dims[0]!r} is not time, set dim=."
            )
    return Stamps(name, times, variable.attrs)


def _first_valid(times: "pd.Index[Any]") -> Any:
    return next(filter(pd.notna, times), None)


def steps_between(stamps: Array) -> Floats:
    """Return the steps, in seconds unless the stamps are numbers; NaN at a bad one."""
    if stamps.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            return np.subtract(stamps[1:], stamps[:-1], dtype=np.float64)
    if stamps.dtype.kind in "iu":
        # Integers are subtracted first: nanosecond counts exceed a float's precision.
        whole = stamps.astype(np.int64, copy=False)
        return (whole[1:] - whole[:-1]).astype(np.float64)
    steps = stamps[1:] - stamps[:-1]
    if steps.dtype.kind == "O":
        steps = steps.astype("m8[us]")
    per_second = np.timedelta64(1, "s") / np.ones((), steps.dtype)
    seconds: Floats = steps.view(np.int64) / per_second
    seconds[np.isnat(steps)] = np.nan
    return seconds


def are_valid(stamps: Array) -> Array:
    """Flag the stamps that are neither missing nor infinite."""
    return np.isfinite(stamps) if stamps.dtype.kind == "f" else pd.notna(stamps)
