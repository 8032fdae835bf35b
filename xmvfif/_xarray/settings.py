"""Read the arguments whose meaning depends on labels, and line them up with data."""

import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.options.checks import check_jumps, check_numbers
from xmvfif._core.options.declarations import FIXING, Options
from xmvfif._core.options.defaults import resolve
from xmvfif._xarray.containers import listing, plain
from xmvfif._xarray.format import IMF, SLOT, TIME_STEP, TIME_STEP_UNITS, TREND
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import Period, per_cycle, unit_ratio, unit_seconds
from xmvfif._xarray.variables import Group

Cutoffs = Sequence[Period | xr.DataArray] | Period | xr.DataArray

# Steps that differ by under this share are one step: the mean length of a month, or of
# a jittered clock's tick, depends on the span that is selected.
_SAME_STEP = 0.02


def read_fixed(
    arguments: Mapping[str, Any], data: xr.Dataset, dim: Hashable, axis: TimeAxis
) -> tuple[dict[str, xr.DataArray], dict[str, Any]]:
    """Return those given, in samples and with `SLOT` first, and their attributes."""
    fixed = {}
    notes: dict[str, Any] = {"masks": "adaptive"}
    for name in FIXING:
        if (values := arguments[name]) is None:
            continue
        if name == "cutoffs":
            periods = _stack(name, values, data, dim, partial(_in_units, axis))
            fixed[name], notes["masks"] = periods / axis.step, name
            if periods.ndim == 1:
                notes[name] = json.dumps(sorted(periods.values.tolist()))
        else:
            values = _at_step(values, axis, arguments["method"] == "reference")
            fixed[name], notes["masks"] = _stack(name, values, data, dim), "fixed"
            if fixed[name].ndim == 1 and fixed[name].chunks is None:
                notes[name] = json.dumps(fixed[name].values.astype(float).tolist())
    if fixed:
        varying = (each for values in fixed.values() for each in values.dims[1:])
        notes["masks_vary"] = tuple(dict.fromkeys(varying))
    return fixed, notes


def _at_step(masks: Any, axis: TimeAxis, whole: bool) -> Any:
    """Return masks from an ``info`` in this axis' samples, which keeps their periods.

    Anything that does not say how long its samples were is returned as it is. So
    are masks that the user has scaled: arithmetic keeps attributes, but no encoding.
    """
    if isinstance(masks, list | tuple):
        return type(masks)(_at_step(each, axis, whole) for each in masks)
    if not isinstance(masks, xr.DataArray) or not (
        TIME_STEP in masks.attrs and masks.encoding
    ):
        return masks
    step, units = float(masks.attrs[TIME_STEP]), masks.attrs.get(TIME_STEP_UNITS, "1")
    if "samples" in (units, axis.units):
        return masks
    seconds = unit_seconds(units, axis.year)
    if seconds and axis.unit_seconds:
        unit = seconds / axis.unit_seconds
    else:
        unit = 1.0 if units == axis.units else unit_ratio(units, axis.units) or 0.0
    ratio = step * (unit or 1.0) / axis.step
    if abs(ratio - 1) < _SAME_STEP:
        return masks
    if not unit:
        raise ValueError(
            f"mask_lengths is for a step of {step:g} (units {units!r}), which cannot "
            f"be converted to the data's {axis.step:g} (units {axis.units!r}); set the "
            "coordinate's attribute 'units', or keep the masks in samples with "
            ".drop_attrs()."
        )
    return (masks * ratio).round() if whole else masks * ratio


def _in_units(axis: TimeAxis, periods: Any) -> Any:
    """Convert a cutoff, or a DataArray of them, to the axis' units."""
    if isinstance(periods, xr.DataArray) and periods.dtype.kind in "iuf":
        given, bare = periods.variable, plain("cutoffs", periods.variable)
        periods = periods.copy(data=bare.data)
        units = str(bare.attrs.get("units", axis.units))
        # Other attributes are left over from arithmetic, as in 1 / frequency.
        fitting = unit_seconds(units, axis.year) or unit_ratio(units, axis.units)
        if bare is given and not (fitting or units == "samples"):
            return periods
        one = axis.duration("cutoffs", f"1 {units}")
        return one / periods if per_cycle(f"1 {units}") else one * periods
    if isinstance(periods, xr.DataArray) and periods.dtype.kind == "m":
        return periods / np.timedelta64(1, "s") * axis.duration("cutoffs", "1s")
    if isinstance(periods, xr.DataArray):
        each = np.vectorize(partial(_in_units, axis), otypes=[float])
        return periods.copy(data=each(periods.values))
    period = axis.duration("cutoffs", periods)
    if not 2 < period / axis.step <= axis.length:
        raise axis.out_of_range("cutoffs", period)
    return period


def _stack(
    name: str,
    values: Any,
    data: xr.Dataset,
    dim: Hashable,
    convert: Callable[[Any], Any] = lambda value: value,
) -> xr.DataArray:
    """Return a DataArray, or a list of numbers and DataArrays, along `SLOT`."""
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"{name} is a Dataset; pass one of {listing(values.data_vars)}."
        )
    if isinstance(values, xr.DataArray):
        if IMF in values.xindexes:
            values = values.drop_sel({IMF: TREND}, errors="ignore")
        foreign = [each for each in values.dims if each not in data.dims]
        if foreign:
            listed = IMF if IMF in foreign else foreign[0]
            unlabelled = values.drop_vars(listed, errors="ignore").rename(
                {listed: SLOT}
            )
            stacked: xr.DataArray = convert(unlabelled.transpose(SLOT, ...))
            return stacked
        varies = dim in values.dims or values.ndim > 1
        values = [values] if varies else list(np.atleast_1d(values.values))
    if isinstance(values, str) or not np.iterable(values):
        values = [values] if name == "cutoffs" else check_numbers(name, values)
    given = list(values)
    entries = [
        convert(_along_time(name, each, len(given), data, dim)) for each in given
    ]
    if not any(isinstance(each, xr.DataArray) for each in entries):
        return xr.DataArray(check_numbers(name, entries), dims=SLOT)
    arrays = (xr.DataArray(each).reset_coords(drop=True) for each in entries)
    return xr.concat(xr.broadcast(*xr.align(*arrays, join="exact")), SLOT)


def _along_time(
    name: str, entry: Any, count: int, data: xr.Dataset, dim: Hashable
) -> Any:
    """Label a plain array that has a value for each row."""
    if isinstance(entry, xr.DataArray) or not np.ndim(entry):
        return entry
    if np.shape(entry) != (data.sizes[dim],):
        raise ValueError(
            f"{name} has shape {(count, *np.shape(entry))}; use one value per IMF, or "
            "a DataArray with the dimension 'imf', as in info."
        )
    return xr.DataArray(entry, dims=[dim])


def match_data(
    name: str,
    values: xr.DataArray,
    data: xr.Dataset,
    batch: Sequence[Hashable],
    time: Hashable,
) -> xr.Variable:
    """Line ``values`` up with ``data`` along the batches and time, by their labels."""
    if time in values.dims and name != "iterations":
        batch = (*batch, time)
    for dim in values.dims[1:]:
        if dim not in batch:
            raise ValueError(
                f"{name} varies along {dim!r}, which is no batch dimension of the data "
                f"(those are {listing(batch)}); select one with .sel({{{dim!r}: ...}})."
            )
        if dim in values.xindexes and dim in data.xindexes:
            wanted, given = (
                data[dim].variable.to_index(),
                values[dim].variable.to_index(),
            )
            if not wanted.equals(given):
                rows = given.get_indexer(wanted)
                if (rows < 0).any():
                    raise ValueError(
                        f"{name} has no entry for {dim}={wanted[rows < 0][0]!r}; "
                        f"select matching data, or one with .isel({{{dim!r}: 0}})."
                    )
                values = values.isel({dim: rows})
        elif values.sizes[dim] != data.sizes[dim]:
            raise ValueError(
                f"{name} has {values.sizes[dim]} entries along {dim!r} and the data "
                f"has {data.sizes[dim]}; make them equal."
            )
    return values.variable


def read_options(
    arguments: Mapping[str, Any],
    fixed: Mapping[str, xr.DataArray],
    data: xr.Dataset,
    groups: Sequence[Group],
    axis: TimeAxis,
) -> Options:
    """Return the options of a call of `decompose`, with lengths in samples."""
    dim = arguments["dim"]
    converted = {
        "share": _shared_dims(arguments["share"], data, dim, groups),
        "segment": _segment(arguments["segment"], axis),
        "jumps": _jumps(arguments["jumps"], data, dim, axis),
    }
    options = resolve(axis.length, {**arguments, **fixed, **converted})
    if options.gaps == "raise" and axis.positions is not None:
        raise ValueError(
            f"{axis.length - axis.positions.size} rows are missing from the regular "
            f"grid of {dim!r} and gaps='raise'; use gaps='fill' to bridge them."
        )
    units = {str(data.variables[name].attrs.get("units")) for name in groups[0].names}
    if arguments["normalize"] is None and len(units) > 1:
        return replace(options, normalize=True)
    return options


def _jumps(jumps: Any, data: xr.Dataset, dim: Hashable, axis: TimeAxis) -> Any:
    times = None if jumps is None else check_jumps("jumps", jumps)
    if not isinstance(times, list):
        return times
    if len(times) == data.sizes[dim] > 0:
        raise ValueError(
            f"jumps has a value for each row of {dim!r}; list only the times of steps, "
            f"such as those at which info.jump is not 0."
        )
    return axis.samples_from("jumps", times)


def _shared_dims(
    share: Any, data: xr.Dataset, dim: Hashable, groups: Sequence[Group]
) -> tuple[Hashable, ...] | None:
    if share is None:
        return None
    many = isinstance(share, Iterable) and not isinstance(share, str)
    names = list(share) if many else [share]
    batch = {
        name: None
        for group in groups
        for name in data.variables[group.names[0]].dims
        if name not in (dim, *group.channel_dims)
    }
    if not names or any(name not in list(batch) for name in names):
        raise ValueError(
            f"share={share!r} is not valid; name some of the batch dimensions "
            f"({listing(batch)}), which are neither dim nor channels."
        )
    return tuple(dict.fromkeys(names))


def _segment(segment: Any, axis: TimeAxis) -> float | None:
    if segment is None:
        return None
    samples = axis.duration("segment", segment) / axis.step
    if not 2 <= samples < float("inf"):
        raise ValueError(
            f"segment={segment!r} is {samples:g} samples; use a longer time, such as "
            "'100000 samples'."
        )
    return samples
