"""Find what dates the rows: the index, or a *clock*, a variable of times beside it."""

from collections.abc import Hashable, Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._xarray.containers import holds_integers, plain
from xmvfif._xarray.time.packed_dates import (
    apparent_layout,
    declared_layout,
    unpack_dates,
)
from xmvfif._xarray.time.stamps import is_date_like, text_form

_NAMES = ("time", "times", "date", "datetime", "timestamp")
# CESM writes the date, and the second of that day, as integers.
_INTEGER_NAMES = ("date", "datesec", "time")


def find_clock(data: xr.Dataset | xr.DataArray, dim: Hashable) -> Hashable | None:
    """Return the name of the coordinate that gives the time of each row, if any.

    That is the index of ``dim``. If there is none, or it repeats as a counter does
    from file to file, it is a coordinate of dates.
    """
    coords = data.coords.variables
    dates = [
        name
        for name, variable in coords.items()
        if variable.dims == (dim,) and name != dim and is_date_like(variable)
    ]
    if dim not in coords:
        return dates[0] if len(dates) == 1 else None
    if coords[dim].dtype.kind == "O" and isinstance(
        coords[dim].to_index(), pd.MultiIndex
    ):
        return None
    if not dates or is_ordered(coords[dim]):
        return dim
    return next((name for name in dates if is_ordered(coords[name])), dim)


def side_clocks(
    data: xr.Dataset, dim: Hashable
) -> Iterator[tuple[Hashable, xr.Variable]]:
    """Yield the name and stamps of each clock beside the index; coordinates first."""
    for name in [*data.coords, *data.data_vars]:
        variable = data.variables[name]
        along = variable.dims == (dim,) and name != dim
        if along and (stamps := read_clock(name, variable)) is not None:
            yield name, stamps


def is_named_time(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable is called time, or the like."""
    return str(name).lower() in _NAMES or variable.attrs.get("standard_name") == "time"


def is_clock(name: Hashable, variable: xr.Variable) -> bool:
    """Tell a 1-D variable of dates, or of numbers whose labels say they are dates."""
    if variable.ndim != 1:
        return False
    if variable.dtype.kind not in "iuf":
        return is_date_like(variable)
    return (
        str(name).upper().startswith("YYYYMM")
        or " since " in str(variable.attrs.get("units", ""))
        or declared_layout(variable) is not None
        or (str(name).lower() in _INTEGER_NAMES and holds_integers(variable))
    )


def read_clock(name: Hashable, variable: xr.Variable) -> xr.Variable | None:
    """Return the stamps in a 1-D variable, or None if it does not date the rows."""
    kind, lazy = variable.dtype.kind, variable.chunks is not None
    named = is_named_time(name, variable)
    if kind in "OSU" and lazy and not named and "calendar" not in variable.encoding:
        return None  # Other text is not worth computing.
    with suppress(TypeError, ValueError):  # They are not all the dates they seem to be.
        if is_clock(name, variable) and name != "datesec":  # Which restarts each day.
            return read_stamps(name, variable)
        form = text_form(variable) if kind in "OSU" and variable.size else None
        if form == "ISO":
            # WRF has an underscore between the day and the hour.
            text = np.char.replace(variable.values.astype(str), "_", "T")
            dates = pd.to_datetime(text, format="ISO8601", utc=True)
            variable = xr.Variable(variable.dims, dates.tz_convert(None))
        elif named and form == "digits":
            variable = xr.Variable(variable.dims, variable.values.astype(float))
        elif not (
            (named and kind in "iufm")
            or (kind in "iu" and not lazy and apparent_layout(variable))
        ):
            return None
        # Unless they are sorted these may be measurements, such as reaction times.
        stamps = read_stamps(name, variable)
        index = stamps.to_index().dropna()
        ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if ordered or (named and stamps.dtype.kind == "M"):
            return stamps
    return None


def read_stamps(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a 1-D variable in memory, unwrapped, and as dates if it spells some."""
    bare = plain(name, variable)
    loaded = isinstance(bare, xr.IndexVariable) or bare.chunks is None
    return unpack_dates(name, bare if loaded else bare.compute())


def is_ordered(stamps: xr.Variable) -> bool:
    """Tell whether stamps rise or fall throughout."""
    index = stamps.to_index()
    ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return bool(ordered and index.is_unique)
