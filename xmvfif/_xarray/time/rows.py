"""Find and read the stamps of uneven rows, and warn of those that look wrong."""

from collections.abc import Hashable
from itertools import chain

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.warning import warn
from xmvfif._xarray.containers import listing
from xmvfif._xarray.time.clock import (
    find_clock,
    is_named_time,
    read_clock,
    read_stamps,
    side_clocks,
)
from xmvfif._xarray.time.packed_dates import says_nothing
from xmvfif._xarray.time.stamps import Stamps

# Rows that cover the same time this many times over are likely of several stations.
_OVERLAP = 1.5
# Rows that go back in time this often are shuffled, and no runs of stations.
_SHUFFLED = 0.1
# So many stamps along a dimension show whether time rises along it.
_GLANCE = 20
# It does if steps forward are this many times as common as the others.
_SURELY = 10
# Strays are at most this share of the stamps, and are not sought among very few.
_STRAYS, _FEWEST = 0.01, 10
# Each stray would add at least this many empty points to the grid.
_EMPTY = 100
# A grid is all but empty if one interval is this share of it.
_VOID = 0.99


def find_rows(
    data: xr.Dataset, dim: Hashable, time: Hashable | None
) -> tuple[Hashable, Hashable]:
    """Return the dimension of the rows, and the name of their clock."""
    if time is None and dim not in data.dims:
        time = dim
    elif time is None:
        named = (
            name
            for name, variable in data.variables.items()
            if dim in variable.dims and is_named_time(name, variable)
        )
        clocks = chain((each.name for each in side_clocks(data, dim)), named)
        time = find_clock(data, dim)
        if time is None or (time == dim and _counts_rows(data.variables[dim])):
            time = next((name for name in clocks if name != dim), dim)
    if time not in data.variables or not data.variables[time].ndim:
        dated = (name for name, variable in data.variables.items() if variable.ndim)
        raise ValueError(
            f"There are no stamps called {time!r}; use time= to name the variable that "
            f"dates the rows, and step= for the step. There are {listing(dated)}."
        )
    along = data.variables[time].dims
    if dim in along:
        return dim, time
    if dim not in (time, "time"):
        raise ValueError(
            f"time={time!r} lies along {listing(along)}; use one of those for dim, "
            f"not {dim!r}."
        )
    return along[0] if len(along) == 1 else _rising_dim(data.variables[time]), time


def _rising_dim(clock: xr.Variable) -> Hashable:
    """Return the last dimension along which a clock rises; by default, the last."""
    corner = clock[(slice(_GLANCE),) * clock.ndim].values
    # Ranks serve for every kind of stamp; a missing one has -1.
    ranks = pd.factorize(corner.ravel(), sort=True)[0].reshape(corner.shape)
    for axis in reversed(range(clock.ndim)):
        steps = np.diff(np.where(ranks < 0, np.nan, ranks), axis=axis)
        if (steps > 0).sum() > _SURELY * (steps <= 0).sum():
            return clock.dims[axis]
    return clock.dims[-1]


def _counts_rows(index: xr.Variable) -> bool:
    bare = index.dtype.kind in "iu" and says_nothing(index.attrs.get("units", ""))
    return bare and bool((np.diff(index.values) == 1).all())


def read_rows(name: Hashable, clock: xr.Variable) -> Stamps:
    """Return the stamps of all records in turn; text is parsed, whatever its name."""
    flat = clock if clock.ndim == 1 else clock.stack({"__row__": clock.dims})
    parsed = read_clock("time", flat) if flat.dtype.kind in "OSU" else None
    return read_stamps(name, flat) if parsed is None else parsed._replace(name=name)


def warn_of_overlap(name: Hashable, places: Floats) -> None:
    """Warn if most stamps repeat, or long runs of rows go over the same time."""
    places = places[np.isfinite(places)]
    steps = np.diff(places) * np.sign(np.median(np.diff(places)))
    in_runs = np.mean(steps < 0) < _SHUFFLED
    again = in_runs and steps[steps > 0].sum() > _OVERLAP * np.ptp(places)
    if again or places.size > _OVERLAP * np.unique(places).size:
        warn(
            f"The rows cover the times in {name!r} more than once, and are merged into "
            "one record. If they are of several stations, name their label with by=; "
            "for a CF ragged array, regrid the whole Dataset as it was opened."
        )


def find_strays(clock: Stamps, times: Floats, records: list[Integers]) -> Flags:
    """Return, and warn of, the few rows that lie far from the rest of their record.

    ``times`` are the stamps as numbers. A clock that was reset gives such rows.
    """
    strays = np.zeros(times.size, np.bool_)
    rising = np.sort(times[np.isfinite(times)])
    if np.count_nonzero(np.diff(rising)) < _FEWEST:
        return strays
    few = max(int(_STRAYS * rising.size), 1)
    span = rising[-1 - few] - rising[few]
    interval = span / max(map(len, records))
    far = np.maximum(span / 2, _EMPTY * interval * np.arange(1, few + 1))
    for sign, end in ((1, rising[: few + 1]), (-1, -rising[::-1][: few + 1])):
        if span and (jumps := np.flatnonzero(np.diff(end) > far)).size:
            strays |= sign * times <= end[jumps[-1]]
    if strays.any():
        for rows in records:  # A station may well have a time of its own.
            strays[rows] &= (np.isfinite(times[rows]) & ~strays[rows]).any()
    if strays.any():
        warn(
            f"{strays.sum()} of the stamps in {clock.name!r}, such as "
            f"{clock.times[int(strays.argmax())]}, lie far from all others, as when a "
            "clock is reset. Their rows are left out; to keep them, correct the stamps."
        )
    elif np.diff(rising).max() > _VOID * np.ptp(rising):
        after = np.diff(rising).argmax()
        ends = [clock.times[int(np.argmax(times == rising[after + i]))] for i in (0, 1)]
        warn(
            f"{clock.name!r} has no stamp between {ends[0]} and {ends[1]}, which is "
            "nearly all of the grid. If a clock was reset, correct its stamps; or else "
            "select the rows of one side."
        )
    return strays
