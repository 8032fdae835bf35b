"""Divide rows among stations: by a label, or as a CF ragged array declares."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Integers
from xmvfif._core.warning import warn
from xmvfif._xarray.containers import listing
from xmvfif._xarray.time.stamps import Stamps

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
    data: xr.Dataset, dim: Hashable, by: Hashable | None = None
) -> Stations | None:
    """Return the stations that ``by`` names, or else that CF attributes declare."""
    return _declared(data, dim) if by is None else _labelled(data, dim, by)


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


def _declared(data: xr.Dataset, dim: Hashable) -> Stations | None:
    """Return the stations that CF attributes put along ``dim``, if any."""
    for name, variable in data.variables.items():
        attributes = variable.attrs
        if attributes.get("sample_dimension") == dim and variable.ndim == 1:
            counts = np.nan_to_num(variable.values).astype(np.int64)
            if counts.sum() == data.sizes[dim]:  # Or else some rows were selected.
                codes = np.repeat(np.arange(counts.size), counts)
                return Stations(name, variable.dims[0], _rows(codes, counts.size))
        elif variable.dims == (dim,) and "instance_dimension" in attributes:
            codes = np.nan_to_num(variable.values, nan=-1).astype(np.int64)
            target = attributes["instance_dimension"]
            count = data.sizes.get(target, codes.max(initial=0) + 1)
            return Stations(name, target, _rows(codes, count))
        elif variable.dims == (dim,) and attributes.get("cf_role") in _IDENTIFIERS:
            return _labelled(data, dim, name)
    return None


def _rows(codes: Integers, count: int) -> list[Integers]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.searchsorted(codes[order], np.arange(count + 1)))[1:-1]


def check_one_station(data: xr.Dataset, dim: Hashable) -> None:
    """Refuse a ragged array of several stations."""
    stations = _declared(data, dim)
    if stations and sum(rows.size > 0 for rows in stations.rows) > 1:
        raise ValueError(
            f"{dim!r} holds several stations (a CF ragged array); give them a "
            f"dimension with .mvfif.regrid({dim!r})."
        )


def warn_if_mixed(data: xr.Dataset, stations: Stations, stamps: Stamps) -> None:
    """Warn of a ragged array that was sorted by time, which makes its counts wrong."""
    counted = "sample_dimension" in data.variables[stations.source].attrs
    several = sum(rows.size > 0 for rows in stations.rows) > 1
    if counted and several and stamps.times.is_monotonic_increasing:
        warn(
            "The rows are of several stations (a CF ragged array), but are in order of "
            "time. If sorting has mixed them, use .mvfif.regrid() on the data as it "
            "was opened."
        )
