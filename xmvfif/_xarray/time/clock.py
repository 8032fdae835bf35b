"""Find what dates the rows: the index, or a *clock*, a variable of times beside it."""

import re
from collections.abc import Hashable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._xarray.containers import holds_integers, plain
from xmvfif._xarray.time.packed_dates import (
    apparent_layout,
    declared_layout,
    unpack_dates,
)
from xmvfif._xarray.time.stamps import Stamps, as_stamps

_NAMES = ("time", "times", "date", "datetime", "timestamp")
# CESM writes the date, and the second of that day, as integers.
_INTEGER_NAMES = ("date", "datesec", "time")
# How text begins that holds a date, and text that holds a number such as 195001.
_ISO_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d|$)")
_NUMBER = re.compile(r"\s*\d+\.?\d*\s*$")


def find_clock(data: xr.Dataset | xr.DataArray, dim: Hashable) -> Hashable | None:
    """Return the name of the coordinate that gives the time of each row, if any.

    That is the index of ``dim``. If there is none, or it repeats as a counter does
    from file to file, it is a coordinate of dates.
    """
    coords = data.coords.variables
    dates = [
        name
        for name, variable in coords.items()
        if variable.dims == (dim,) and name != dim and _holds_dates(variable)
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


def with_wrf_dates(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """Index ``dim`` by the text in WRF's ``Times``, if no coordinate dates the rows."""
    text = data.variables.get("Times")
    if text is None or text.dims != (dim,) or text.dtype.kind not in "OSU":
        return data
    if dim in data.coords or find_clock(data, dim) is not None:
        return data
    if (stamps := read_clock("Times", text)) is None:
        return data
    index = xr.Variable([dim], stamps.values)
    return data.assign_coords({dim: index}) if is_ordered(index) else data


def side_clocks(data: xr.Dataset, dim: Hashable) -> Iterator[Stamps]:
    """Yield the stamps of each clock beside the index; coordinates first."""
    for name in [*data.coords, *data.data_vars]:
        variable = data.variables[name]
        along = variable.dims == (dim,) and name != dim
        if along and (stamps := read_clock(name, variable)) is not None:
            yield stamps


def is_named_time(name: Hashable, variable: xr.Variable) -> bool:
    """Tell whether a variable is called time, or the like."""
    return str(name).lower() in _NAMES or variable.attrs.get("standard_name") == "time"


def is_clock(name: Hashable, variable: xr.Variable) -> bool:
    """Tell a 1-D variable of dates, or of numbers whose labels say they are dates."""
    if variable.ndim != 1:
        return False
    if variable.dtype.kind not in "iuf":
        return _holds_dates(variable)
    return (
        str(name).upper().startswith("YYYYMM")
        or " since " in str(variable.attrs.get("units", ""))
        or declared_layout(variable) is not None
        or (str(name).lower() in _INTEGER_NAMES and holds_integers(variable))
    )


def _holds_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O":
        return bool(variable.dtype.kind == "M")
    return hasattr(_first_value(variable), "year")


def _first_value(variable: xr.Variable) -> Any:
    # Arrays of pandas cannot be made 0-D.
    return variable[:1].values.item() if variable.size else None


def read_clock(name: Hashable, variable: xr.Variable) -> Stamps | None:
    """Return the stamps in a 1-D variable, or None if it does not date the rows."""
    kind, lazy = variable.dtype.kind, variable.chunks is not None
    named = is_named_time(name, variable)
    if kind in "OSU" and lazy and not named and "calendar" not in variable.encoding:
        return None  # Other text is not worth computing.
    with suppress(TypeError, ValueError):  # They are not all the dates they seem to be.
        if is_clock(name, variable) and name != "datesec":  # Which restarts each day.
            return read_stamps(name, variable)
        if kind in "OSU":
            variable = _parse_text(variable, numbers=named)
        elif not (named or (kind in "iu" and not lazy and apparent_layout(variable))):
            return None
        # Unless they are sorted these may be measurements, such as reaction times.
        stamps = read_stamps(name, variable)
        times = stamps.times.dropna()
        ordered = times.is_monotonic_increasing or times.is_monotonic_decreasing
        if ordered or (named and times.dtype.kind == "M"):
            return stamps
    return None


def _parse_text(variable: xr.Variable, *, numbers: bool) -> xr.Variable:
    """Return 1-D text as ISO dates, or as ``numbers`` if allowed; or else raise."""
    first = _first_value(variable)
    text = first.decode("latin-1") if isinstance(first, bytes) else str(first)
    if numbers and _NUMBER.match(text):
        return xr.Variable(variable.dims, variable.values.astype(float))
    if not _ISO_DATE.match(text):
        raise ValueError(f"{text!r} is no time.")
    # WRF has an underscore between the day and the hour.
    texts = np.char.replace(variable.values.astype(str), "_", "T")
    dates = pd.to_datetime(texts, format="ISO8601", utc=True)
    return xr.Variable(variable.dims, dates.tz_convert(None))


def read_stamps(name: Hashable, variable: xr.Variable) -> Stamps:
    """Return the stamps in a 1-D variable; 202401 and the like are dates."""
    bare = plain(name, variable)
    loaded = isinstance(bare, xr.IndexVariable) or bare.chunks is None
    return as_stamps(name, unpack_dates(name, bare if loaded else bare.compute()))


def regrid_advice(dim: Hashable, stamps: Stamps, by: Hashable | None = None) -> str:
    """Say how to put the rows of ``dim`` on an even axis."""
    call = repr(dim) + ("" if stamps.name == dim else f", time={stamps.name!r}")
    call += "" if by is None else f", by={by!r}"
    advice = f"Put the rows on an even axis with .mvfif.regrid({call})."
    if by is None and not stamps.times.is_unique:
        advice += " It averages rows of one stamp; for several stations, add by=."
    return advice


def is_ordered(variable: xr.Variable) -> bool:
    """Tell whether stamps rise or fall throughout."""
    index = variable.to_index()
    ordered = index.is_monotonic_increasing or index.is_monotonic_decreasing
    return bool(ordered and index.is_unique)
