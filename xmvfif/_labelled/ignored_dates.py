"""Notice dates beside the rows that show them to be uneven."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._core.warning import warn
from xmvfif._labelled import remedies
from xmvfif._labelled.grid import OffGridError, fit_grid
from xmvfif._labelled.selection import tells_time
from xmvfif._labelled.stamps import is_date_like, plain_stamps
from xmvfif._labelled.time_axis import TimeAxis, read_stamps

# Months hold unequal numbers of rows, by up to this share.
_MONTHS_DIFFER = 0.1


def warn_of_ignored_dates(data: xr.Dataset, dim: Hashable, axis: TimeAxis) -> None:
    """Warn if the axis only counts rows, and no dates along it agree with it."""
    if axis.units not in ("samples", "1") or data.sizes[dim] < 3:
        return
    uneven = []
    for name, variable in data.variables.items():
        if name == dim or variable.dims != (dim,) or not _is_clock(name, variable):
            continue
        try:
            stamps = read_stamps(name, variable)
        except ValueError:  # Numbers that are not the dates they claim to be.
            continue
        try:
            if np.array_equal(fit_grid(stamps).positions, axis.positions):  # type: ignore[arg-type]
                return
        except OffGridError:
            if not _counts_out_rows(stamps):
                uneven.append(name)
        else:
            uneven.append(name)
    if not uneven:
        return
    name = min(uneven, key=lambda each: str(each).lower() != "time")
    code = remedies.as_dimension(dim, name)
    if dim in data.variables and data.variables[dim].dtype.kind == "O":
        code = code.replace("ds", f"ds.reset_index({dim!r})", 1)  # A MultiIndex.
    warn(
        f"The rows of {dim!r} are taken as evenly spaced, but the dates in {name!r} "
        "are not, so outages are closed up and periods may be wrong. "
        + remedies.one_or_several(
            data, dim, name, f"make them the axis with {code}, and use dim={name!r}."
        )
    )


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
