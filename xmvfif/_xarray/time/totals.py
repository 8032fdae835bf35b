"""Move totals, such as amounts of rain, to even cells without changing their sum.

Each total is spread evenly over its own cell. A new cell gets what falls within it,
which is the rise of the cumulative sum from its start to its end. See the CF
conventions, sections 7.1 and 7.3.
"""

import math
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.prepare.spacing import CALENDAR, find_gaps_on_grid
from xmvfif._core.warning import warn
from xmvfif._xarray.time.even_axis import EvenAxis
from xmvfif._xarray.time.periods import YEAR, unit_seconds
from xmvfif._xarray.time.rows import read_rows
from xmvfif._xarray.time.stamps import Stamps, are_valid, steps_between

# One entry of cell_methods, such as "lat: time: sum"; and a remark in brackets.
_METHOD, _REMARK = re.compile(r"((?:[^\s:]+:\s*)+)(\w+)"), re.compile(r"\(.*?\)")
# Where a stamp may lie in its cell, as a share of it.
_SIDES = {"start": 0.0, "middle": 0.5, "end": 1.0}
# An edge this share of a step from a new one is on it, but for rounding.
_ROUNDING = 1e-6
# Cells overlap if they do so by this share; less may be the rounding of their bounds.
_OVERLAP = 0.1


class Cells(NamedTuple):
    """The rows' cells, measured so that the new cell k runs from k to k + 1."""

    edges: tuple[xr.Variable, xr.Variable]  # Starts and ends, shaped as the clock is.
    side: str  # Where the new stamps lie in their cells.
    axis: EvenAxis

    def with_bounds(
        self, result: xr.Dataset, data: xr.Dataset, name: Hashable
    ) -> xr.Dataset:
        """Return ``result`` with the new bounds of ``name``, if ``data`` has bounds."""
        clock = data.variables[name]
        if (key := bounds_name(clock)) not in data.variables:
            return result
        stamps = self.axis.widened(1, 1).stamps
        edges = stamps[:-1] + np.diff(stamps) * (1 - _SIDES[self.side])
        (side,) = set(data.variables[key].dims) - set(clock.dims)
        result = result.assign({key: ((name, side), np.c_[edges[:-1], edges[1:]])})
        index = result.variables[name]
        index.attrs["bounds"] = key
        if stamps.dtype.kind in "MO":  # Or xarray may write the two in other units.
            units = clock.encoding.get("units", "seconds since 1970-01-01")
            index.encoding = {"units": units, "dtype": np.dtype(np.float64)}
            result.variables[key].encoding = dict(index.encoding)
        return result.set_coords(key) if key in data.coords else result


def bounds_name(clock: xr.Variable) -> Any:
    """Return the name of a clock's bounds, or None."""
    return clock.attrs.get("bounds", clock.encoding.get("bounds"))


def is_total(data: xr.Dataset, key: Hashable, clock: Stamps, dim: Hashable) -> bool:
    """Tell whether the last of a variable's cell methods along the rows is a sum."""
    names = {str(each) for each in (clock.name, dim, clock.attrs.get("standard_name"))}
    # The standard name serves for any axis of time, unless another one has that name.
    timed = clock.units == "1" or unit_seconds(clock.units, YEAR) is not None
    if timed and ("time" not in data.variables or dim in data["time"].dims):
        names.add("time")
    text = _REMARK.sub("", str(data.variables[key].attrs.get("cell_methods", "")))
    methods = [
        method
        for axes, method in _METHOD.findall(text.lower())
        if set(axes.replace(":", " ").split()) & {name.lower() for name in names}
    ]
    return methods[-1:] == ["sum"]


def find_cells(
    data: xr.Dataset,
    clock: xr.Variable,
    stamps: Stamps,
    records: list[Integers],
    axis: EvenAxis,
) -> tuple[EvenAxis, Cells]:
    """Return the axis, widened to hold every row's cell, and those cells."""
    edges = np.full((2, axis.places.size), np.nan)
    for rows in records:
        edges[:, rows] = _since_last_stamp(axis.places[rows])
    side = "end"
    if (key := bounds_name(clock)) in data.variables:
        offsets = _read_bounds(key, data.variables[key], clock, stamps) / axis.length
        lengths = offsets[1] - offsets[0]
        if (given := lengths > 0).any():
            share = np.median(-offsets[0, given] / lengths[given])
            side = min(_SIDES, key=lambda each: abs(_SIDES[each] - share))
            edges += (1 - _SIDES[side]) * (edges[1] - edges[0])
            edges[:, given] = (axis.places + offsets)[:, given]
    elif key is not None:
        warn(
            f"The bounds {key!r} are absent, so each total is taken to end at its "
            "stamp. To use them, regrid the Dataset that holds them."
        )
    edges += _SIDES[side]
    whole = np.rint(edges)
    snapped = np.abs(edges - whole) < (CALENDAR if axis.kept else _ROUNDING)
    edges = np.where(snapped & (whole[0] < whole[1]), whole, edges)
    _warn_of_overlap(stamps.name, edges, records)
    before = max(math.ceil(-np.nanmin(edges) - _ROUNDING), 0)
    after = max(math.ceil(np.nanmax(edges) - _ROUNDING) - axis.stamps.size, 0)
    axis = axis.widened(before, after)
    starts, ends = (
        xr.Variable(clock.dims, each.reshape(clock.shape)) for each in edges + before
    )
    return axis, Cells((starts, ends), side, axis)


def _since_last_stamp(places: Floats) -> Floats:
    """Return cells that end at the places. After a gap, one has the usual length."""
    distinct = np.unique(places[np.isfinite(places)])
    lengths = np.diff(distinct)
    if not lengths.size:
        return np.array([places - 1, places])
    usual = np.quantile(lengths, 0.5, method="lower")
    # Rows of a logger may be missing whatever the new step is.
    gaps = find_gaps_on_grid(lengths / usual)
    lengths = np.r_[usual, np.where(gaps, np.minimum(lengths, usual), lengths)]
    own = distinct.searchsorted(places).clip(max=distinct.size - 1)
    return np.array([places - lengths[own], places])


def _read_bounds(
    key: Hashable, bounds: xr.Variable, clock: xr.Variable, stamps: Stamps
) -> Floats:
    """Return the time from each stamp to the start and the end of its cell."""
    sides = [dim for dim in bounds.dims if dim not in clock.dims]
    if [bounds.sizes[dim] for dim in sides] != [2]:
        raise ValueError(
            f"The bounds {key!r} have the dimensions {dict(bounds.sizes)}; they need "
            "those of the stamps, and one of size 2. Without them, each total is taken "
            f"to end at its stamp: use .drop_vars({key!r})."
        )
    offsets = np.full((2, clock.size), np.nan)
    both = bounds.to_base_variable().set_dims({sides[0]: 2, **clock.sizes}).values
    for offset, side in zip(offsets, both, strict=True):
        variable = xr.Variable(clock.dims, side, clock.attrs)
        edges = read_rows(stamps.name, variable).values
        valid = are_valid(edges) & are_valid(stamps.values)
        offset[valid] = steps_between(np.stack([stamps.values[valid], edges[valid]]))[0]
    return np.sort(offsets, axis=0)


def _warn_of_overlap(name: Hashable, edges: Floats, records: list[Integers]) -> None:
    for rows in records:
        starts, ends = np.sort(edges[:, rows], axis=1)
        if (ends[:-1] - starts[1:] > _OVERLAP * (ends - starts)[1:]).any():
            warn(
                f"Some totals cover the same time in {name!r}, and are added up. If "
                "rows are repeated, or are running totals, keep only those that do not "
                "overlap."
            )
            return


def share_out(totals: Floats, starts: Floats, ends: Floats, size: int) -> Floats:
    """Return what falls in each new cell; NaN if no valid total reaches it."""
    valid = np.isfinite(totals)
    totals, starts, ends = totals[valid], starts[valid], ends[valid]
    first = np.floor(starts + _ROUNDING).clip(0, size - 1).astype(np.intp)
    counts = np.ceil(ends - _ROUNDING).clip(first + 1, size).astype(np.intp) - first
    # One entry for each new cell that a row reaches.
    rows = np.arange(totals.size).repeat(counts)
    cells = np.arange(rows.size) + (first - np.cumsum(counts) + counts)[rows]
    shares = np.minimum(ends[rows], cells + 1) - np.maximum(starts[rows], cells)
    shares = np.where(counts[rows] == 1, 1.0, shares)
    shares /= np.bincount(rows, shares)[rows]
    sums = np.bincount(cells, shares * totals[rows], size)
    return np.where(np.bincount(cells, minlength=size) > 0, sums, np.nan)
