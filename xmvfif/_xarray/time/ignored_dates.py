"""Warn if rows that count as evenly spaced have dates beside them that are not.

A table with a column of times is such a case. Its outages would be closed up.
"""

import itertools
import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.warning import warn
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.clock import (
    is_named_time,
    read_clock,
    regrid_advice,
    side_clocks,
)
from xmvfif._xarray.time.packed_dates import says_nothing
from xmvfif._xarray.time.stamps import Stamps, are_valid, steps_between

# Of records with their own times, so many are checked: each may cost reading a chunk.
_RECORDS = 8
# Even times that are rounded, even to months, stay within so many of their least step.
_ROUNDING = 1.5
# Columns that number stations, and columns of words that tell times apart, not places.
_PLACE = re.compile(r"site|station|sensor|buoy|(\b|_)id$", re.IGNORECASE)
_PART_OF_TIME = re.compile(r"season|quarter|month|day|hour|time|period", re.IGNORECASE)


def warn_of_ignored_dates(data: xr.Dataset, dim: Hashable, axis: TimeAxis) -> bool:
    """Warn, and return true, if the axis only counts rows and no dates agree."""
    if not says_nothing(axis.units) or data.sizes[dim] < 3:
        return False
    uneven = []
    for stamps in side_clocks(data, dim):
        station = _station_label(data, dim, stamps)
        if station is None and _keep_pace(stamps, axis):
            return False
        uneven.append((stamps, station))
    own = _own_clocks(data, dim)
    uneven += [(stamps, None) for stamps in own if not _keep_pace(stamps, axis)]
    if uneven:
        stamps, station = min(uneven, key=lambda each: each[0].name != "time")
        warn(
            f"The rows of {dim!r} are taken as evenly spaced, but the dates in "
            f"{stamps.name!r} are not, so outages are closed up and periods may be "
            f"wrong. {regrid_advice(dim, stamps, station)}"
        )
    return bool(uneven)


def _own_clocks(data: xr.Dataset, dim: Hashable) -> Iterator[Stamps]:
    """Yield the stamps of the first records, if each has its own time."""
    for name, variable in data.variables.items():
        if variable.ndim > 1 and dim in variable.dims and is_named_time(name, variable):
            records = variable.transpose(..., dim)
            for record in itertools.islice(np.ndindex(records.shape[:-1]), _RECORDS):
                if (stamps := read_clock(name, records[record])) is not None:
                    yield stamps


def _keep_pace(stamps: Stamps, axis: TimeAxis) -> bool:
    """Tell whether the stamps lie on a straight line against their rows' samples."""
    valid = are_valid(stamps.values)
    steps = steps_between(stamps.values[valid])
    if not steps.any():
        return True
    samples = axis.to_rows(np.arange(axis.length))[valid]
    centred, elapsed = samples - samples.mean(), np.r_[0, np.cumsum(steps)]
    error = elapsed - centred * (centred @ elapsed / (centred @ centred))
    return bool(np.ptp(error) < _ROUNDING * np.abs(steps[steps != 0]).min())


def _station_label(data: xr.Dataset, dim: Hashable, stamps: Stamps) -> Hashable | None:
    """Return the column that tells the rows of each stamp apart, as in a long table."""
    if stamps.times.is_unique:
        return None
    times = pd.factorize(stamps.values, use_na_sentinel=False)[0]
    for name, variable in data.variables.items():
        words = variable.dtype.kind in "OSU" and not _PART_OF_TIME.search(str(name))
        if variable.dims == (dim,) and (words or _PLACE.search(str(name))):
            labels, names = pd.factorize(variable.values, use_na_sentinel=False)
            apart = pd.Index(times * names.size + labels).is_unique
            if apart and names.size == np.bincount(times).max():
                return name
    return None
