"""Read a coordinate as a regular grid, or say why it is none."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._labelled.grid import fit_grid
from xmvfif._labelled.periods import (
    YEAR,
    Period,
    terms,
    unit_seconds,
    without_origin,
    year_of,
)

__all__ = ["Period", "TimeAxis", "read_time_axis"]


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """A regular, rising grid, and where the data's rows lie on it."""

    length: int
    step: float
    units: str
    falling: bool = False
    positions: Integers | None = None  # Rising; None if no row is missing.
    year: float = YEAR  # The seconds in a mean year of the data's calendar.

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
            f"({self.length * self.step:g}{unit})."
        )

    def duration(self, name: str, period: Any) -> float:
        """Convert a period, given as argument ``name``, to this axis' units.

        A bare unit, such as ``"days"``, stands for one of it.
        """
        if isinstance(period, Real) and not isinstance(period, bool | np.timedelta64):
            return float(period)
        lengths = [self._length(name, period, *term) for term in terms(name, period)]
        if not lengths or np.isnan(lengths).any():
            raise ValueError(
                f"{name} holds {period!r}, which is no period; use a number, a "
                "timedelta, or text such as '10min', '2 weeks' or '11 years'."
            )
        return sum(lengths)

    def _length(self, name: str, period: Any, count: float, unit: str) -> float:
        if unit == self.units:
            return count
        if unit in ("sample", "samples"):
            return count * self.step
        # As in pandas; but a coordinate in "m" is in metres.
        seconds = unit_seconds("min" if unit == "m" else unit, self.year)
        if seconds is None:
            return np.nan
        if self.unit_seconds is None:
            raise ValueError(
                f"{name} holds {period!r}, but the time coordinate has no unit of "
                f"time (its units are {self.units!r}); give a number in its units, "
                "or set its attribute 'units'."
            )
        return count * seconds / self.unit_seconds


def is_date_like(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate holds dates of any calendar."""
    if coordinate.dtype.kind != "O":
        return bool(coordinate.dtype.kind == "M")
    return coordinate.size > 0 and hasattr(coordinate[0].values.item(), "year")


def plain_stamps(coordinate: xr.DataArray) -> Array:
    """Return the values, with dates of Python and pandas as datetime64 in UTC."""
    index = coordinate.to_index()
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy()
    stamps = coordinate.values
    return stamps.astype("M8[us]") if isinstance(stamps[0], datetime.date) else stamps


def time_coordinate(
    data: xr.Dataset | xr.DataArray, dim: Hashable
) -> xr.DataArray | None:
    """Return the coordinate that gives the time of each row, if there is one."""
    if dim in data.coords:
        return None if isinstance(data.indexes.get(dim), pd.MultiIndex) else data[dim]
    along = [each for each in data.coords.values() if each.dims == (dim,)]
    dates = [each for each in along if is_date_like(each)]
    return dates[0] if len(dates) == 1 else None


def read_time_axis(data: xr.Dataset | xr.DataArray, dim: Hashable) -> TimeAxis:
    """Find the grid of ``dim``; without a coordinate its rows are the samples."""
    coordinate = time_coordinate(data, dim)
    rows = data.sizes[dim]
    if coordinate is None or rows == 0:
        return TimeAxis(rows, 1.0, "samples")
    stamps = plain_stamps(coordinate)
    if is_date_like(coordinate) or stamps.dtype.kind == "m":
        offsets, units = _elapsed_seconds(stamps), "s"
    elif stamps.dtype.kind in "iuf":
        # Integers are subtracted first: nanosecond counts exceed a float's precision.
        origin = stamps.min() if stamps.dtype.kind in "iu" else 0
        wide = np.int64 if stamps.dtype.kind == "i" else stamps.dtype
        offsets = (stamps.astype(wide) - origin).astype(np.float64)
        units = without_origin(str(coordinate.attrs.get("units", "1")))
    else:
        raise TypeError(
            f"The coordinate {coordinate.name!r} holds the like of '{stamps[0]}'; "
            "convert it to dates or numbers (with pandas.to_datetime, say), or use "
            f".drop_vars({coordinate.name!r}) if the rows are evenly spaced."
        )
    step, falling, positions = fit_grid(offsets, stamps, coordinate.name, dim)
    length = int(positions[-1]) + 1
    year = year_of(getattr(stamps[0], "calendar", coordinate.attrs.get("calendar")))
    return TimeAxis(
        length, step, units or "1", falling, None if length == rows else positions, year
    )


def _elapsed_seconds(stamps: Array) -> Floats:
    second = np.timedelta64(1, "s")
    if stamps.dtype.kind == "O":
        return np.asarray((stamps - stamps[0]).astype("timedelta64[us]") / second)
    # In nanoseconds, a difference of over 292 years would overflow.
    whole = stamps.astype(f"{stamps.dtype.kind}8[s]")
    return np.asarray((whole - whole[0]) / second + (stamps - whole) / second)
