"""Say how to mend rows that are no single, regular record.

Each remedy is code that can be pasted, with the data called ``ds``.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._xarray.time.clock import is_ordered, side_clocks
from xmvfif._xarray.time.grid import Fault, OffGridError
from xmvfif._xarray.time.periods import DAY
from xmvfif._xarray.time.stamps import (
    first_value,
    plain_stamps,
    steps_between,
    text_form,
)

# A new grid is as coarse as this share of the steps, so that few of its bins are empty.
_FILLED = 0.9
_FREQUENCIES = {"D": DAY, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6}
# Stations share at least this share of their stamps; files that overlap share fewer.
_SHARED = 0.25
_PLACE = re.compile(r"site|station|sensor|buoy|(\b|_)id$", re.IGNORECASE)
_PART_OF_TIME = re.compile(r"season|quarter|month|day|time|period", re.IGNORECASE)


class Stations(NamedTuple):
    """The variable that tells each row's station, and its code if it must be made."""

    name: Hashable
    code: str | None = None


def argument(name: Hashable, code: str) -> str:
    """Write an argument as a dictionary: not every name can be a keyword."""
    return f"{{{name!r}: {code}}}"


def as_dimension(dim: Hashable, name: Hashable, start: str = "ds") -> str:
    """Return code for the data with ``name`` in the place of ``dim``."""
    return start if name == dim else f"{start}.swap_dims({argument(dim, repr(name))})"


def from_text(dim: Hashable, name: Hashable, text: xr.Variable) -> str:
    """Return the method that turns text along ``dim`` into numbers or dates."""
    values = f"ds[{name!r}].values"
    match text_form(text):
        case "digits":  # pandas would take 200101 for a day of 2001.
            code = f"{values}.astype(float)"
        case "ISO":
            options = "format='ISO8601', utc=True"
            dates = f"np.char.replace({values}.astype(str), '_', 'T')"
            code = f"pd.to_datetime({dates}, {options}).tz_convert(None)"
        case _:
            code = f"pd.to_datetime({values})"
    return f".assign_coords({argument(name, f'({dim!r}, {code})')})"


def declared_stations(
    data: xr.Dataset, dim: Hashable, *, renamed: bool = False
) -> Stations | None:
    """Return each row's station, if CF attributes put several along ``dim``.

    With ``renamed``, counts along a dimension that is gone are taken for its own.
    """
    for name, variable in data.variables.items():
        attributes = variable.attrs
        if "sample_dimension" in attributes:
            counted = attributes["sample_dimension"]
            if counted == dim or (renamed and counted not in data.dims):
                counts = np.nan_to_num(variable.values)
                if counts.sum() == data.sizes[dim] and np.count_nonzero(counts) > 1:
                    whole = ".fillna(0).astype(int)" * (counts.dtype.kind != "i")
                    code = f"ds[{name!r}]{whole}.values"
                    code = f"np.repeat(np.arange({counts.size}), {code})"
                    return Stations("series", code)
        elif variable.dims == (dim,) and (
            "instance_dimension" in attributes
            or attributes.get("cf_role") in ("timeseries_id", "trajectory_id")
        ):
            labels = variable.values
            if (labels != labels[:1]).any():
                return Stations(name)
    return None


def labelled_stations(data: xr.Dataset, stamps: xr.Variable) -> Stations | None:
    """Return the labels that tell apart the rows of each stamp, as in a long table."""
    codes = pd.factorize(stamps.values, use_na_sentinel=False)[0]
    rows = np.bincount(codes)
    if np.mean(rows > 1) < _SHARED:
        return None
    for name, variable in data.variables.items():
        if variable.dims != stamps.dims:
            continue
        # The hours of a day and the seasons of a year tell rows apart too.
        if _PLACE.search(str(name)) or (
            variable.dtype.kind in "OSU"
            and not _PART_OF_TIME.search(str(name))
            and str(first_value(variable))[:1].isalpha()
        ):
            labels, names = pd.factorize(variable.values, use_na_sentinel=False)
            pairs = pd.Index(codes * names.size + labels)
            if names.size == rows.max() and pairs.is_unique:
                return Stations(name)
    return None


def ragged(dim: Hashable, time: Hashable | None, stations: Stations) -> str:
    """Say that ``dim`` is a ragged array."""
    return f"{dim!r} holds several stations (a CF ragged array), so " + _separate(
        dim, time, stations
    )


def interleaved(dim: Hashable) -> str:
    """Say that a ragged array was sorted, after which its counts are of no use."""
    return (
        f"{dim!r} holds several stations (a CF ragged array), which sorting has mixed. "
        "Decompose the data as it was opened, to be told how to separate them."
    )


def _separate(dim: Hashable, time: Hashable | None, stations: Stations) -> str:
    name, code = stations
    labels = f"ds[{name!r}].values"
    first = f"{code} == 0" if code else f"{labels} == {labels}[0]"
    alone = f"take one at a time, as in ds.isel({argument(dim, first)})."
    if time is None:
        return alone
    rows = "row" if dim == time else dim
    made = f".assign_coords({{{name!r}: ({rows!r}, {code})}})" if code else ""
    return (
        f"give each a row first: {as_dimension(dim, rows)}{made}"
        f".set_index({argument(rows, repr([name, time]))}).unstack({rows!r})"
        f".sortby({time!r}), and use dim={time!r}. If their stamps differ, {alone}"
    )


def one_or_several(data: xr.Dataset, dim: Hashable, time: Hashable, single: str) -> str:
    """Return the remedy for a ragged array or ``single``, or both if in doubt.

    The ragged array comes first: sorting would interleave its stations unnoticed.
    """
    stamps = data.variables[time]
    if stations := declared_stations(data, dim):
        return ragged(dim, time, stations)
    if stations := declared_stations(data, dim, renamed=True):
        mixed = stamps.to_index().is_monotonic_increasing
        return interleaved(dim) if mixed else ragged(dim, time, stations)
    stamps = stamps.to_base_variable().compute()
    if stations := labelled_stations(data, stamps):
        how = f"that {stations.name!r} names"
    elif is_ordered(stamps) or dim == time:
        return single[0].upper() + single[1:]
    else:
        index, values = stamps.to_index(), f"ds[{time!r}].values"
        if not (index.is_monotonic_increasing or index.is_monotonic_decreasing):
            how = "end to end"
            code = f"np.r_[0, np.cumsum({values}[1:] <= {values}[:-1])]"
        elif (turns := index.value_counts()).nunique() == 1:
            how = "in the same order at every stamp"
            code = f"np.arange({index.size}) % {turns.iloc[0]}"
        else:
            return f"Separate stations first, if there are several; otherwise {single}"
        stations = Stations("series", code)
    return (
        f"If {dim!r} holds several stations {how} (a ragged array), "
        f"{_separate(dim, time, stations)} Only for a single record, {single}"
    )


def off_grid(
    data: xr.Dataset, name: Hashable, coordinate: xr.Variable, error: OffGridError
) -> ValueError:
    """Return the error for ``name``, which was read as ``coordinate``."""
    (dim,), row, stamps = coordinate.dims, error.row, plain_stamps(coordinate)
    start = as_dimension(dim, name)
    end = "" if name == dim else f", and use dim={name!r}"
    match error.fault:
        case Fault.INVALID:
            test = "np.isfinite" if stamps.dtype.kind == "f" else "pd.notna"
            valid = argument(dim, f"{test}(ds[{name!r}].values)")
            remedy = f"Drop such rows with ds.isel({valid})."
        case Fault.DUPLICATE | Fault.UNSORTED:
            if error.fault is Fault.DUPLICATE:
                start += f".drop_duplicates({name!r})"
            single = f"mend it with {start}.sortby({name!r}){end}."
            sound = [key for key, each in side_clocks(data, dim) if is_ordered(each)]
            if sound:
                single = f"use {as_dimension(dim, sound[0])}, and dim={sound[0]!r}."
            remedy = one_or_several(data, dim, name, single)
        case Fault.SPARSE:
            index = f"ds[{name!r}].to_index()"
            before = 2 * row > stamps.size
            side = f"None, {index}[{row - 1}]" if before else f"{index}[{row}], None"
            stretch = argument(name, f"slice({side})")
            remedy = f"Take one stretch with {start}.sel({stretch}){end}."
        case Fault.IRREGULAR | Fault.ADRIFT:
            means = _bin_means(name, data.variables[name], stamps)
            remedy = f"Take bin means with {means}{end}, or regrid it with .interp."
    return ValueError(
        f"The coordinate {name!r} {error.fault.value} at {stamps[row]} (row {row}). "
        + remedy
    )


def _bin_means(name: Hashable, given: xr.Variable, stamps: Array) -> str:
    step = float(np.quantile(np.abs(steps_between(stamps)), _FILLED))
    if stamps.dtype.kind in "iuf":
        width = f"{float(f'{step:.2g}'):g}"
        centres = f"ds[{name!r}].copy(data=np.rint(ds[{name!r}] / {width}) * {width})"
        return f"ds.assign_coords({argument(name, centres)}).groupby({name!r}).mean()"
    code = as_dimension(given.dims[0], name)
    if given.dtype.kind in "iuf":  # Dates such as 20240131.
        digits = len(str(int(given[0])))
        layout = "%Y%j" if digits == 7 else "%Y%m%d%H%M%S"[: digits - 2]
        text = f"ds[{name!r}].values.astype(int).astype(str)"
        dates = f"pd.to_datetime({text}, format={layout!r})"
        code += f".assign_coords({argument(name, dates)})"
    if stamps[0] > stamps[-1]:
        code += f".sortby({name!r})"
    unit = next((key for key, size in _FREQUENCIES.items() if step >= size), "us")
    frequency = f"{max(round(step / _FREQUENCIES[unit]), 1)}{unit}"
    return f"{code}.resample({argument(name, repr(frequency))}).mean()"
