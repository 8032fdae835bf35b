"""Notice dates beside the rows that show them to be uneven."""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from xmvfif._core.warning import warn
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.clock import is_named_time, read_clock, side_clocks
from xmvfif._xarray.time.grid import Grid, OffGridError, fit_grid
from xmvfif._xarray.time.packed_dates import says_nothing
from xmvfif._xarray.time.stamps import plain_stamps, steps_between
from xmvfif._xarray.time.stations import apparent_label, regrid_advice

# Months hold unequal numbers of rows, by up to this share.
_MONTHS_DIFFER = 0.1
# Of records with their own times, so many are checked: each may cost reading a chunk.
_RECORDS = 8
# Rounding makes over this share of the steps odd, which a missing row does not.
_ODD = 0.02
# Rounding errors span one unit, and a little more about a fitted line.
_ROUNDING = 1.1


def warn_of_ignored_dates(data: xr.Dataset, dim: Hashable, axis: TimeAxis) -> bool:
    """Warn, and return true, if the axis only counts rows and no dates agree."""
    if not says_nothing(axis.units) or data.sizes[dim] < 3:
        return False
    uneven = []
    for name, picks, stamps in _clocks(data, dim):
        try:
            if picks and axis.positions is None:  # Shorter records are padded.
                stamps = stamps[: np.flatnonzero(stamps.notnull()).max() + 1]
            grid = _grid_of(stamps)
        except (TypeError, ValueError):  # They are not all the dates they seem to be.
            continue
        if grid is not None and _agree(grid, axis):
            if not picks:
                return False
        elif not _only_coarse(stamps, grid) or apparent_label(data, stamps):
            uneven.append((name, stamps))
    if uneven:
        name, stamps = min(uneven, key=lambda each: str(each[0]).lower() != "time")
        warn(
            f"The rows of {dim!r} are taken as evenly spaced, but the dates in "
            f"{name!r} are not, so outages are closed up and periods may be wrong. "
            + regrid_advice(data, name, stamps)
        )
    return bool(uneven)


def _clocks(
    data: xr.Dataset, dim: Hashable
) -> Iterator[tuple[Hashable, dict[Hashable, int], xr.Variable]]:
    """Yield the stamps of each clock, and of some records if each has its own time."""
    for name, stamps in side_clocks(data, dim):
        yield name, {}, stamps
    for name, variable in data.variables.items():
        if variable.ndim > 1 and dim in variable.dims and is_named_time(name, variable):
            others = {key: size for key, size in variable.sizes.items() if key != dim}
            for record in itertools.islice(np.ndindex(*others.values()), _RECORDS):
                picks = dict(zip(others, record, strict=True))
                if (own := read_clock(name, variable.isel(picks))) is not None:
                    yield name, picks, own


def _grid_of(stamps: xr.Variable) -> Grid | None:
    try:
        return fit_grid(stamps)
    except OffGridError:
        return None


def _agree(grid: Grid, axis: TimeAxis) -> bool:
    if grid.positions is None or axis.positions is None:
        return grid.positions is axis.positions
    return np.array_equal(grid.positions, axis.positions)


def _only_coarse(stamps: xr.Variable, grid: Grid | None) -> bool:
    """Tell even times that are written too coarsely, such as 60 Hz in hundredths."""
    if grid is None and _counts_out_rows(stamps):
        return True
    steps = np.abs(steps_between(plain_stamps(stamps)))
    if steps.size < 2 or not np.isfinite(steps).all():
        return False
    unit = steps[steps > 0].min(initial=np.inf)
    odd = np.abs(steps - np.median(steps)) > unit / 2
    rows, elapsed = np.arange(steps.size), np.cumsum(steps)
    error = elapsed - np.polyval(np.polyfit(rows, elapsed, 1), rows)
    return bool(odd.mean() > _ODD and np.ptp(error) < _ROUNDING * unit)


def _counts_out_rows(stamps: xr.Variable) -> bool:
    """Tell dates coarser than the rows, such as the day of each hour, that fit them."""
    values = plain_stamps(stamps)
    starts = np.flatnonzero(values[1:] != values[:-1]) + 1
    if starts.size < 2:
        return True
    rows = np.diff(starts)
    if np.ptp(rows) > _MONTHS_DIFFER * rows.max():
        return False
    try:
        return fit_grid(stamps[np.r_[0, starts]]).positions is None
    except OffGridError:
        return False
