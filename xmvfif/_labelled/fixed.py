"""Line up ``cutoffs``, ``mask_lengths`` and ``iterations`` with the data."""

import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.options.checks import check_numbers
from xmvfif._core.options.declarations import FIXING
from xmvfif._labelled.metadata import IMF, TREND
from xmvfif._labelled.selection import listing
from xmvfif._labelled.time_axis import TimeAxis

Fixed = dict[str, xr.DataArray]


def read_fixed(
    arguments: Mapping[str, Any], axis: TimeAxis
) -> tuple[Fixed, dict[str, Any]]:
    """Return those given, in samples and with `imf` first, and their attributes."""
    fixed = {}
    notes: dict[str, Any] = {"masks": "adaptive"}
    for name in FIXING:
        if (values := arguments[name]) is None:
            continue
        if name == "cutoffs":
            periods = _periods(values, axis)
            fixed[name] = periods / axis.step
            notes = {"masks": name, name: json.dumps(periods.values.tolist())}
        else:
            fixed[name], notes["masks"] = _per_imf(name, values), "fixed"
    return fixed, notes


def _periods(cutoffs: Any, axis: TimeAxis) -> xr.DataArray:
    if isinstance(cutoffs, xr.DataArray):
        cutoffs = np.atleast_1d(cutoffs.values)
    if isinstance(cutoffs, str) or not isinstance(cutoffs, Iterable):
        cutoffs = [cutoffs]
    periods = sorted(axis.duration("cutoffs", period) for period in cutoffs)
    for period in periods:
        if not 2 < period / axis.step <= axis.length:
            raise axis.out_of_range("cutoffs", period)
    return xr.DataArray(check_numbers("cutoffs", periods), dims=IMF)


def _per_imf(name: str, values: Any) -> xr.DataArray:
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"{name} is a Dataset; pass one of {listing(values.data_vars)}."
        )
    if isinstance(values, xr.DataArray) and IMF in values.dims:
        if IMF in values.indexes:
            values = values.drop_sel({IMF: TREND}, errors="ignore")
        labelled: xr.DataArray = values.transpose(IMF, ...)
        return labelled
    numbers = check_numbers(name, values)
    if numbers.ndim > 1:
        raise ValueError(
            f"{name} has shape {numbers.shape}; use one value per IMF, or a "
            "DataArray with the dimension 'imf', as in info."
        )
    return xr.DataArray(numbers, dims=IMF)


def match_batches(
    name: str, values: xr.DataArray, data: xr.Dataset, batch: Sequence[Hashable]
) -> xr.Variable:
    """Line ``values`` up with ``data``, as (imf, batches)."""
    for dim in values.dims[1:]:
        if dim not in batch:
            raise ValueError(
                f"{name} varies along {dim!r}, which is no batch dimension of the data "
                f"(those are {listing(batch)}); select one element with .isel({dim}=0)."
            )
        if dim in values.indexes and dim in data.indexes:
            wanted, given = data.indexes[dim], values.indexes[dim]
            if not wanted.equals(given):
                rows = given.get_indexer(wanted)
                if (rows < 0).any():
                    raise ValueError(
                        f"{name} has no entry for {dim}={wanted[rows < 0][0]!r}; "
                        f"select matching data, or one entry with .isel({dim}=0)."
                    )
                values = values.isel({dim: rows})
        elif values.sizes[dim] != data.sizes[dim]:
            raise ValueError(
                f"{name} has {values.sizes[dim]} entries along {dim!r} and the data "
                f"has {data.sizes[dim]}; make them equal."
            )
    sizes = {dim: data.sizes[dim] for dim in batch}
    spread: xr.Variable = values.variable.set_dims({IMF: values.sizes[IMF], **sizes})
    return spread
