"""Read a coordinate as a regular grid, or say why it is none."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Integers
from xmvfif._xarray.time.clock import find_clock, read_stamps
from xmvfif._xarray.time.grid import OffGridError, fit_grid
from xmvfif._xarray.time.periods import (
    YEAR,
    as_text,
    per_cycle,
    terms,
    unit_ratio,
    unit_seconds,
    without_origin,
    year_of,
)
from xmvfif._xarray.time.stamps import first_value, is_date_like, plain_stamps
from xmvfif._xarray.time.stations import regrid_advice


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A regular, rising grid, and where the data's rows lie on it."""

    length: int
    step: float
    units: str
    falling: bool = False
    positions: Integers | None = None  # Rising; None if no row is missing.
    year: float = YEAR  # The seconds in a mean year of the data's calendar.
    start: Any = 0  # The earliest stamp.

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


def time_coordinate(
    data: xr.Dataset | xr.DataArray, dim: Hashable
) -> xr.DataArray | None:
    """Return the time of each row, if there is one; 202401 and the like are dates."""
    if (name := find_clock(data, dim)) is None:
        return None
    return xr.DataArray(read_stamps(name, data.coords.variables[name]), name=name)


def read_time_axis(data: xr.Dataset | xr.DataArray, dim: Hashable) -> TimeAxis:
    """Find the grid of ``dim``; without a coordinate its rows are the samples."""
    name, rows = find_clock(data, dim), data.sizes[dim]
    if name is None or rows == 0:
        return TimeAxis(rows, 1.0, "samples")
    coordinate = read_stamps(name, data.coords.variables[name])
    units, calendar = "s", coordinate.attrs.get("calendar")
    if coordinate.dtype.kind in "iuf":
        units = without_origin(str(coordinate.attrs.get("units", ""))) or "1"
    elif coordinate.dtype.kind not in "mM":
        first = first_value(coordinate)
        if not is_date_like(coordinate):
            raise TypeError(
                f"The coordinate {name!r} holds the like of '{first}'. Convert it to "
                "numbers or dates, as with .astype(float) or pandas.to_datetime, or "
                f"use .drop_vars({name!r}) if the rows are evenly spaced. If {dim!r} "
                "is not time, set dim=."
            )
        calendar = getattr(first, "calendar", None)
    try:
        step, falling, positions = fit_grid(coordinate)
    except OffGridError as error:
        where = f"{plain_stamps(coordinate)[error.row]} (row {error.row})"
        raise ValueError(
            f"The coordinate {name!r} {error.fault.value} at {where}. "
            + regrid_advice(data, name, coordinate)
        ) from None
    length = rows if positions is None else int(positions[-1]) + 1
    start = coordinate.to_index()[-1 if falling else 0]
    return TimeAxis(length, step, units, falling, positions, year_of(calendar), start)
