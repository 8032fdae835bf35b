"""Notice dates beside the rows that show them to be uneven."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._core.warning import warn
from xmvfif._labelled.reading.selection import tells_time
from xmvfif._labelled.timing import remedies
from xmvfif._labelled.timing.grid import Grid, OffGridError, fit_grid
from xmvfif._labelled.timing.stamps import is_date_like, plain_stamps
from xmvfif._labelled.timing.time_axis import TimeAxis, read_stamps

# Months hold unequal numbers of rows, by up to this share.
_MONTHS_DIFFER = 0.1


def warn_of_ignored_dates(data: xr.Dataset, dim: Hashable, axis: TimeAxis) -> None:
    """Warn if the axis only counts rows, and no dates along it agree with it."""
    if axis.units not in ("samples", "1") or data.sizes[dim] < 3:
        return
    uneven = {}
    for name, variable in data.variables.items():
        if name == dim or variable.dims != (dim,) or not _is_clock(name, variable):
            continue
        try:
            stamps = read_stamps(name, variable)
            if _agree(fit_grid(stamps), axis):
                return
        except OffGridError:
            if _counts_out_rows(stamps):
                continue
        except (TypeError, ValueError):  # They are not all the dates they seem to be.
            continue
        uneven[name] = stamps
    if uneven:
        name = min(uneven, key=lambda each: str(each).lower() != "time")
        warn(
            f"The rows of {dim!r} are taken as evenly spaced, but the dates in "
            f"{name!r} are not, so outages are closed up and periods may be wrong. "
            + _remedy(data, dim, name, uneven[name])
        )


def _agree(grid: Grid, axis: TimeAxis) -> bool:
    if grid.positions is None or axis.positions is None:
        return grid.positions is axis.positions
    return np.array_equal(grid.positions, axis.positions)


def _remedy(
    data: xr.Dataset, dim: Hashable, name: Hashable, stamps: xr.Variable
) -> str:
    if name in data.xindexes and dim in data.xindexes.get_all_coords(name):
        return f"Make them the axis with ds.unstack({dim!r}), and use dim={name!r}."
    code = remedies.as_dimension(dim, name)
    single = f"make them the axis with {code}, and use dim={name!r}."
    loaded = data if data[name].chunks is None else data.assign({name: stamps})
    return remedies.one_or_several(loaded, dim, name, single)


def _is_clock(name: Hashable, variable: xr.Variable) -> bool:
    if variable.dtype.kind == "O" and variable.chunks is not None:
        return "calendar" in variable.encoding  # Text is not worth computing.
    # The second of the day starts afresh each midnight.
    return is_date_like(variable) or (tells_time(name, variable) and name != "datesec")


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
