"""Divide rows among stations: by a label, or as a CF ragged array declares.

See the CF conventions, chapter 9. Selecting or sorting with xarray leaves the counts
and indices as they were, so they are checked against the rows.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Flags, Integers
from xmvfif._core.warning import warn
from xmvfif._xarray.containers import listing
from xmvfif._xarray.time.stamps import Stamps, are_valid

_IDENTIFIERS = ("timeseries_id", "trajectory_id")


class Stations(NamedTuple):
    """The stations whose samples share one dimension."""

    source: Hashable  # The variable that tells them apart.
    dim: Hashable  # The dimension that they have, or get.
    rows: list[Integers]  # Of each.
    labels: xr.Variable | None = None  # Of a new dimension.

    def fixed_values(self, variable: xr.Variable) -> xr.Variable | None:
        """Return each station's value of a 1-D variable, if it has but one."""
        if variable.ndim > 1:
            return None
        values = variable.values
        if any(pd.unique(values[rows]).size != 1 for rows in self.rows):
            return None
        firsts = [rows[0] for rows in self.rows]
        return xr.Variable([self.dim], values[firsts], variable.attrs)


def find_stations(
    data: xr.Dataset, dim: Hashable, by: Hashable | None, stamps: Stamps
) -> Stations | None:
    """Return the stations that ``by`` names, or else that CF attributes declare."""
    if by is not None:
        return _labelled(data, dim, by)
    if (name := _declaration(data, dim)) is None:
        return None
    attributes = data.variables[name].attrs
    if attributes.get("sample_dimension") == dim:
        return _counted(data, dim, name, stamps)
    if "instance_dimension" in attributes:
        return _indexed(data, dim, name, stamps)
    return _labelled(data, dim, name)


def _declaration(data: xr.Dataset, dim: Hashable) -> Hashable | None:
    """Return the count, index or identifier that divides the rows of ``dim``."""
    for name, variable in data.variables.items():
        attributes = variable.attrs
        counts = attributes.get("sample_dimension") == dim and variable.ndim <= 1
        labels = attributes.get("cf_role") in _IDENTIFIERS
        if counts or (
            variable.dims == (dim,) and (labels or "instance_dimension" in attributes)
        ):
            return name
    return None


def _labelled(data: xr.Dataset, dim: Hashable, by: Hashable) -> Stations:
    """Return a station for each value of the variable ``by``, in sorted order."""
    along = [name for name, each in data.variables.items() if each.dims == (dim,)]
    if by not in along:
        raise ValueError(
            f"by={by!r} must be one of the variables along {dim!r}: {listing(along)}."
        )
    codes, labels = pd.factorize(data.variables[by].values, sort=True)
    named = xr.Variable([by], labels, data.variables[by].attrs)
    return Stations(by, by, _rows(codes, labels.size), named)


def _counted(
    data: xr.Dataset, dim: Hashable, name: Hashable, stamps: Stamps
) -> Stations | None:
    """Return the stations of a contiguous ragged array; None if one is left."""
    variable, size = data.variables[name], data.sizes[dim]
    counts, dated = _whole_numbers(variable).clip(0), _dated(stamps, size)
    total, times = int(counts.sum()), stamps.times
    # Unused rows have no stamp. They come last, or else are not counted.
    fits = total <= size and not dated[total:].any()
    rows = np.arange(total) if fits else np.flatnonzero(dated)
    if counts.size == 1 and rows.size <= total:
        counts[0] = rows.size
    elif rows.size != total:
        if rows.size in counts and times.dropna().is_monotonic_increasing:
            return None
        fault = f"counts {total} rows, but {dim!r} has {rows.size} with a stamp"
        raise _misfit(name, fault)
    if not variable.ndim:
        return None
    codes = np.full(size, -1)
    codes[rows] = np.repeat(np.arange(counts.size), counts)
    if np.count_nonzero(counts) > 1:
        used = np.flatnonzero(dated & (codes >= 0))
        _check_order(name, codes[used], pd.factorize(times[used], sort=True)[0])
    return Stations(name, variable.dims[0], _rows(codes, counts.size))


def _check_order(name: Hashable, codes: Integers, ranks: Integers) -> None:
    """Refuse counts if time starts afresh elsewhere than they say."""
    steps = np.diff(ranks)
    ranks = -ranks if (steps < 0).sum() > (steps > 0).sum() else ranks
    restarts = np.flatnonzero(ranks[1:] < ranks[:-1])
    parted = codes[1:] != codes[:-1]
    if not restarts.size:
        warn(
            "The rows are of several stations (a CF ragged array), but are in order of "
            "time. If sorting has mixed them, use .mvfif.regrid() on the data as it "
            "was opened."
        )
    elif restarts.size <= parted.sum():  # With more, the rows are just not sorted.
        inside = restarts[~parted[restarts]]
        # One wrong stamp is no restart: time goes on as before it.
        earlier = ranks[np.maximum(inside - 1, 0)]
        later = ranks[np.minimum(inside + 2, ranks.size - 1)]
        if ((ranks[inside + 1] < earlier) & (later < ranks[inside])).any():
            raise _misfit(name, "starts the stations elsewhere than their stamps do")


def _indexed(
    data: xr.Dataset, dim: Hashable, name: Hashable, stamps: Stamps
) -> Stations | None:
    """Return the stations of an indexed ragged array; None if one is left."""
    variable = data.variables[name]
    target = variable.attrs["instance_dimension"]
    codes = np.where(_dated(stamps, variable.size), _whole_numbers(variable), -1)
    last = int(codes.max(initial=0))
    selected = target not in data.dims and any(
        not each.ndim and (key == target or each.attrs.get("cf_role") in _IDENTIFIERS)
        for key, each in data.variables.items()
    )
    count = 1 if selected else data.sizes.get(target, last + 1)
    if count == 1 and (codes[codes >= 0] == last).all():
        codes = codes.clip(max=0)
    elif last >= count:
        fault = f"holds the index {last}, but {target!r} has only {count} (from 0)"
        raise _misfit(name, fault)
    return None if selected else Stations(name, target, _rows(codes, count))


def _whole_numbers(variable: xr.Variable) -> Integers:
    """Return counts or indices, which are negative where they are missing."""
    return np.asarray(np.nan_to_num(variable.values, nan=-1), np.int64).ravel()


def _dated(stamps: Stamps, size: int) -> Flags:
    return np.asarray(are_valid(stamps.values).reshape(-1, size).any(axis=0))


def _misfit(name: Hashable, fault: str) -> ValueError:
    return ValueError(
        f"{name!r} {fault}, as when a CF ragged array is selected from or sorted. "
        "Regrid the Dataset as it was opened, and select afterwards; or name each "
        f"row's station with by=. If all are of one station, use .drop_vars({name!r})."
    )


def _rows(codes: Integers, count: int) -> list[Integers]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(count + 1)))[1:-1]


def check_one_station(data: xr.Dataset, dim: Hashable) -> None:
    """Refuse a ragged array of several stations."""
    if (name := _declaration(data, dim)) is None:
        return
    variable = data.variables[name]
    if variable.attrs.get("sample_dimension") == dim:
        counts = _whole_numbers(variable).clip(0)
        several = np.count_nonzero(counts) > 1 and counts.sum() <= data.sizes[dim]
    elif "instance_dimension" in variable.attrs:
        several = np.count_nonzero(pd.unique(_whole_numbers(variable)) >= 0) > 1
    else:
        several = pd.factorize(variable.values)[1].size > 1
    if several:
        raise ValueError(
            f"{dim!r} holds several stations (a CF ragged array); give them a "
            f"dimension with .mvfif.regrid({dim!r})."
        )
