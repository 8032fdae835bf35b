"""Read numbers such as 202401 and 20240131 as the dates that they spell."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._labelled.timing.periods import DAY, YEAR, year_of
from xmvfif._labelled.timing.stamps import plain_stamps

_LAYOUTS = (
    "YYYYMM",
    "YYYY.MM",
    "YYYYDDD",
    "YYYYMMDD",
    "YYYYMMDDHH",
    "YYYYMMDDHHMM",
    "YYYYMMDDHHMMSS",
)
_NO_UNITS = ("", "1", "none", "unitless", "date")
# Unless the attributes name a layout, only these years are believed.
_YEARS = range(1000, 3000)
# So many stamps are tried first, which spares reading a long counter.
_TRIAL = 10_000


def unpack_dates(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a 1-D variable as dates if its numbers spell some, or else as it is."""
    if variable.dtype.kind not in "iuf" or not variable.size:
        return variable
    declared = declared_layout(variable)
    layout = declared or _apparent_layout(variable)
    if layout is None:
        return variable
    numbers = plain_stamps(variable)
    calendar = str(variable.attrs.get("calendar", "standard"))
    dates, valid = _read(numbers, layout, calendar)
    if valid.all():
        return xr.Variable(variable.dims, dates)
    if "calendar" not in variable.attrs:
        dates, lenient = _read(numbers, layout, "360_day")
        if lenient.all():  # There is a 30 February.
            return xr.Variable(variable.dims, dates)
    if declared is None:
        return variable
    row = int(np.argmin(valid))
    raise ValueError(
        f"{name!r} is declared as {layout}, but {numbers[row]} (row {row}) is no such "
        f"date; drop such rows, as with .drop_isel({{{variable.dims[0]!r}: [{row}]}}), "
        "or correct the attributes."
    )


def declared_layout(variable: xr.Variable) -> str | None:
    """Return the layout of dates, such as YYYYMM, that the attributes name."""
    units = str(variable.attrs.get("units", ""))
    if units.lower() in _NO_UNITS:
        units = str(variable.attrs.get("long_name", ""))
    # The second spelling is that of CDO's absolute time axis.
    text = units.replace("%Y%m%d", "YYYYMMDD").replace("%Y%m", "YYYYMM").upper()
    found = re.search(r"YYYY(\.MM|[MDHS]+)", text.replace("-", "").replace("_", ""))
    return found[0] if found and found[0] in _LAYOUTS else None


def _apparent_layout(variable: xr.Variable) -> str | None:
    """Return the layout of bare numbers that jump where a date's digits would."""
    if str(variable.attrs.get("units", "")).lower() not in _NO_UNITS:
        return None
    trial = plain_stamps(variable[:_TRIAL] if variable.size > _TRIAL else variable)
    if not _YEARS.start <= trial[0] < np.inf:
        return None
    digits = len(str(int(trial[0])))
    layouts = [each for each in _LAYOUTS if len(each.partition(".")[0]) == digits]
    if not layouts or not _read(trial[:1], layouts[0], "")[1].all():
        return None
    (layout,) = layouts
    numbers = _scaled(trial, layout)
    last_field = 1000 if layout == "YYYYDDD" else 100
    plausible = (
        # Only days have fractions. A float32 holds 1950.01 to within this.
        (layout == "YYYYMMDD" or np.abs(numbers - np.rint(numbers)).max() < 0.02)
        and _fields(numbers, layout)[0].max() < _YEARS.stop
        and np.ptp(numbers // last_field) > 0
        and np.ptp(np.diff(numbers)) > 1  # Evenly spaced numbers serve as they are.
    )
    return layout if plausible else None


def _scaled(stamps: Array, layout: str) -> Floats:
    """Return the numbers without a point between their fields, and 0 for nonsense."""
    numbers = stamps.astype(np.float64)
    numbers[~((numbers > 0) & (numbers < 1e14))] = 0
    return numbers * 100 if "." in layout else numbers


def _fields(numbers: Floats, layout: str) -> list[Integers]:
    """Return the year, month, day, hour, minute and second."""
    digits = (np.rint(numbers) if "." in layout else numbers).astype(np.int64)
    if layout == "YYYYDDD":
        return [digits // 1000, 0 * digits + 1, digits % 1000, *[0 * digits] * 3]
    count = len(layout.replace(".", "")) // 2 - 2
    given = [digits // 100**place % 100 for place in reversed(range(count))]
    defaults = [np.full_like(digits, each) for each in (1, 1, 0, 0, 0)[count:]]
    return [digits // 100**count, *given, *defaults]


def _read(numbers: Array, layout: str, calendar: str) -> tuple[Array, Flags]:
    """Return the dates, and which numbers spell one."""
    scaled = _scaled(numbers, layout)
    year, month, day, hour, minute, second = _fields(scaled, layout)
    valid = (month >= 1) & (month <= 12) & (day >= 1)
    valid &= (hour <= 24) & (minute < 60) & (second < 60)
    seconds = (day - 1) * DAY + hour * 3600 + minute * 60 + second
    if layout == "YYYYMMDD":
        seconds += np.rint(scaled % 1 * DAY)

    months = np.where(valid, 12 * year + month - 1, 12 * 1970)
    starts = _month_starts(months, calendar)
    ends = _month_starts(months + (12 if layout == "YYYYDDD" else 1), calendar)
    valid &= day <= (ends - starts).astype("m8[D]").astype(np.int64)
    elapsed = seconds.astype("m8[s]")
    return starts + (
        elapsed.astype(object) if starts.dtype == object else elapsed
    ), valid


def _month_starts(months: Integers, calendar: str) -> Array:
    """Return the dates at which months begin, counted from the year 0."""
    if year_of(calendar) == YEAR:
        return (months - 12 * 1970).astype("M8[M]").astype("M8[s]")
    import cftime

    distinct, which = np.unique(months, return_inverse=True)
    starts = [
        cftime.datetime(each // 12, each % 12 + 1, 1, calendar=calendar)
        for each in distinct.tolist()
    ]
    return np.array(starts)[which]
