"""The kinds of time stamp, and the steps between stamps."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array, Floats

Labelled = xr.DataArray | xr.Variable


def is_date_like(coordinate: Labelled) -> bool:
    """Tell whether a 1-D coordinate holds dates of any calendar."""
    if coordinate.dtype.kind != "O":
        return bool(coordinate.dtype.kind == "M")
    return coordinate.size > 0 and hasattr(first_value(coordinate), "year")


def first_value(coordinate: Labelled) -> Any:
    """Return the first of 1-D values as an object of Python."""
    return coordinate[:1].values.item()  # Arrays of pandas cannot be made 0-D.


def text_form(coordinate: Labelled) -> str | None:
    """Tell whether 1-D text begins with "digits", such as 195001, or an "ISO" date."""
    first = first_value(coordinate)
    if not isinstance(first, str | bytes | int | float):
        return None
    text = first.decode("latin-1") if isinstance(first, bytes) else str(first)
    if re.fullmatch(r"\d+\.?\d*", text.strip()):
        return "digits"
    return "ISO" if re.match(r"\d{4}[-/]\d\d?([-/]\d|$)", text) else None


def plain_stamps(coordinate: Labelled) -> Array:
    """Return the values, with dates of Python and pandas as datetime64 in UTC."""
    if isinstance(coordinate.dtype, np.dtype) and coordinate.dtype.kind != "O":
        return coordinate.values
    index = coordinate.to_index()
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(index.to_numpy())
    if index.dtype == object and (
        index[0] is pd.NaT or getattr(index[0], "tzinfo", None)
    ):
        index = pd.to_datetime(index, utc=True)  # NumPy would warn of every row.
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().to_numpy()
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        return index.tz_convert(None).to_numpy()
    stamps = index.to_numpy()
    return stamps.astype("M8[us]") if isinstance(stamps[0], datetime.date) else stamps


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
