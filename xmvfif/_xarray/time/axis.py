"""The time axis, read once: its stamps, their regular grid, and periods on it."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array, Integers
from xmvfif._xarray.time.clock import find_clock, read_stamps, regrid_advice
from xmvfif._xarray.time.grid import OffGridError, fit_grid
from xmvfif._xarray.time.periods import (
    DAY,
    as_text,
    per_cycle,
    terms,
    unit_ratio,
    unit_seconds,
    year_of,
)
from xmvfif._xarray.time.stamps import Stamps

# A number this share of a step after a stamp is that stamp, rounded another way.
_ROUNDING = 0.01
# No mean step of monthly data is shorter.
_MONTH = 29 * DAY
# Nor that of daily data in a time zone.
_LOCAL_DAY = DAY * 23 / 24
# A date that does not start with a full year, as 02/04/2014, 2.4.14 or 020414.
_SHORT_DATE = re.compile(
    r"(?<![\d:./-])(?:(\d\d?)[./ -]+(\d\d?)[./, -]+(\d{4}|\d\d)(?![\d:])"
    r"|^\d{6}(?!\d))"
)


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A regular, rising grid of *samples*, and where the data's *rows* lie on it."""

    length: int
    step: float
    units: str
    falling: bool = False
    positions: Integers | None = None  # Rising; None if no row is missing.
    # Rising. An axis that was sent to a worker, or made by hand, has only the first.
    stamps: Stamps = Stamps("time", pd.RangeIndex(1), {})  # noqa: RUF009

    def __getstate__(self) -> dict[str, Any]:
        """Keep the stamps out of Dask's tasks, which need only the grid."""
        return {**vars(self), "stamps": self.stamps.take(slice(1))}

    @property
    def year(self) -> float:
        """The seconds in a mean year of the data's calendar."""
        return year_of(self.stamps.calendar)

    @property
    def unit_seconds(self) -> float | None:
        """The seconds in one of `units`, or None if that is no unit of time."""
        return unit_seconds(self.units, self.year)

    @property
    def frequency_units(self) -> str:
        """The units of one over a period."""
        if self.unit_seconds == 1:
            return "Hz"
        return "1" if self.units == "1" else f"1/{self.units}"

    def to_grid(self, values: Array) -> Array:
        """Spread rows (the last axis) over the grid, with NaN where none lies."""
        rising = values[..., ::-1] if self.falling else values
        if self.positions is None:
            return rising
        dtype = values.dtype if values.dtype.kind in "fc" else np.float64
        grid = np.full((*values.shape[:-1], self.length), np.nan, dtype)
        grid[..., self.positions] = rising
        return grid

    def to_rows(self, grid: Array) -> Array:
        """Undo `to_grid`."""
        rising = grid if self.positions is None else grid.take(self.positions, axis=-1)
        return rising[..., ::-1] if self.falling else rising

    def read_time(self, name: str, time: Any) -> Any:
        """Return a ``time`` from the argument ``name`` as the kind of the stamps."""
        stamps = self.stamps
        if isinstance(time, str) and stamps.times.dtype.kind in "MO":
            _refuse_ambiguous(name, str(time))
        try:
            return stamps.convert(time)
        except (TypeError, ValueError) as error:
            raise self._no_time(name, time) from error

    def samples_from(self, name: str, times: Iterable[Any]) -> list[int]:
        """Return the first sample at or after each time in the argument ``name``."""
        stamps, rows = self.stamps.times, []
        for time in times if self.length else ():
            wanted = self.read_time(name, time)
            if self.stamps.are_numbers:
                wanted = wanted - _ROUNDING * self.step
            rows.append(int(stamps.searchsorted(wanted)))
            if not 0 < rows[-1] < len(stamps):
                raise self._no_time(name, time)
        return rows if self.positions is None else self.positions[rows].tolist()

    def _no_time(self, name: str, time: Any) -> ValueError:
        stamps, shown = (
            self.stamps.times,
            time if isinstance(time, Real) else f"'{time}'",
        )
        offset = ", with its offset from UTC" if getattr(stamps, "tz", None) else ""
        return ValueError(
            f"{name} holds {shown}, which is no time inside {self.stamps.name!r}; use "
            f"a time after {stamps[0]} and up to {stamps[-1]}{offset}."
        )

    def label(self, sample: int) -> Any:
        """Return the time of a sample on the grid, whether or not it has a row."""
        start, since = self.stamps.times[0], sample * self.step
        if self.stamps.are_numbers:
            return float(start) + since
        return start + timedelta(seconds=since)

    def describe(self, sample: int) -> str:
        """Return the time of a sample, as text that `samples_from` takes."""
        start, time = self.stamps.times[0], self.label(sample)
        if self.stamps.are_numbers:
            digits = max(2 - int(np.log10(self.step)), 0)
            return np.format_float_positional(time, digits, trim="-")
        if self.step >= _MONTH and hasattr(start, "day"):
            # Months differ in length, so only their middles are sure to be hit.
            return str(time + timedelta(days=15 - start.day)).split()[0][:-3]
        if self.step < _LOCAL_DAY:
            return str(time)
        if getattr(start, "tz", None):  # Daylight saving must not change the date.
            time += timedelta(hours=12 - start.hour)
        return str(time).rsplit(" ", 1)[0]

    def out_of_range(self, name: str, period: float) -> ValueError:
        """Return the error for a period that this axis cannot hold."""
        unit = "" if self.units == "1" else f" {self.units}"
        return ValueError(
            f"{name} holds a period of {period:g}{unit}; use periods longer than 2 "
            f"samples ({2 * self.step:g}{unit}) and within the record's {self.length} "
            f"({self.length * self.step:g}{unit}). A bare number is in the axis' "
            "units, seconds for dates; text such as '400D' names its own."
        )

    def duration(self, name: str, period: Any) -> float:
        """Convert a period, given as argument ``name``, to this axis' units.

        A bare unit, such as ``"days"``, stands for one of it.
        """
        if isinstance(period, Real) and not isinstance(period, bool | np.timedelta64):
            return float(period)
        text = as_text(period)
        counts = [cycle] if (cycle := per_cycle(text)) else terms(name, text)
        lengths = [self._length(name, period, *term) for term in counts]
        if not lengths or np.isnan(lengths).any():
            raise ValueError(
                f"{name} holds {period!r}, which is no period; use a number, a "
                "timedelta, or text such as '10min', '11 years' or '12 Hz'."
            )
        return sum(lengths)

    def _length(self, name: str, period: Any, count: float, unit: str) -> float:
        if unit == self.units:
            return count
        if unit in ("sample", "samples"):
            return count * self.step
        if ratio := unit_ratio(unit, self.units):
            return count * ratio
        # As in pandas; but on an axis of lengths "m" is metres.
        seconds = unit_seconds("min" if unit == "m" else unit, self.year)
        if seconds is None and not unit_ratio(unit, unit):
            return np.nan
        if seconds is None or self.unit_seconds is None:
            raise ValueError(
                f"{name} holds {period!r}, but the coordinate has no unit of "
                f"{'time' if seconds else 'that kind'} (its units are {self.units!r}); "
                "give a number in its units, or set its attribute 'units'."
            )
        return count * seconds / self.unit_seconds


def _refuse_ambiguous(name: str, text: str) -> None:
    """Raise if a date does not show which of its numbers are day, month and year."""
    if not (date := _SHORT_DATE.search(text.strip())):
        return
    advice = "write the year in full, then the month and the day, as in '2014-04-23'"
    if date[3] and len(date[3]) == 4:
        first, second = int(date[1]), int(date[2])
        if first == second or max(first, second) > 12:
            return
        advice = (
            f"write '{date[3]}-{second:02}-{first:02}' if the day comes first, or "
            f"'{date[3]}-{first:02}-{second:02}' if the month does"
        )
    raise ValueError(f"{name} holds {text!r}, which can be read in two ways; {advice}.")


def counted_axis(length: int, dim: Hashable = "time") -> TimeAxis:
    """Return the axis of rows that have no stamps but their numbers."""
    stamps = Stamps(dim, pd.RangeIndex(length), {"units": "samples"})
    return TimeAxis(length, 1.0, stamps.units, stamps=stamps)


def read_time_axis(data: xr.Dataset | xr.DataArray, dim: Hashable) -> TimeAxis:
    """Find the grid of ``dim``; without a coordinate its rows are the samples."""
    name, rows = find_clock(data, dim), data.sizes[dim]
    if name is None or rows == 0:
        return counted_axis(rows, dim)
    stamps = read_stamps(name, data.coords.variables[name])
    try:
        step, falling, positions = fit_grid(stamps)
    except OffGridError as error:
        raise ValueError(
            f"The coordinate {name!r} {error.fault} at {stamps.values[error.row]} "
            f"(row {error.row}). {regrid_advice(dim, stamps)}"
        ) from None
    if falling:
        stamps = stamps.take(slice(None, None, -1))
    length = rows if positions is None else int(positions[-1]) + 1
    return TimeAxis(length, step, stamps.units, falling, positions, stamps)
