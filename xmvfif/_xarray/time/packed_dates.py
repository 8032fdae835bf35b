"""Read numbers such as 202401 and 20240131 as the dates that they spell.

The attributes may declare the layout. Otherwise the numbers give it away by a *jump*
where a field carries over, as from 195012 to 195101, which as dates is a usual step.
"""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._xarray.time.periods import DAY, YEAR, year_of
from xmvfif._xarray.time.stamps import steps_between

_LAYOUTS = (
    "YYYYMM",
    "YYYY.MM",
    "YYYYDDD",
    "YYYYMMDD",
    "YYYYMMDDHH",
    "YYYYMMDDHHMM",
    "YYYYMMDDHHMMSS",
)
_NO_UNITS = re.compile(
    r"[-1#]?|n/?a|none|unitless|dimensionless|date|index|(count|number|record|row|sample)s?"
)
# Dates in other years need more evidence.
_YEARS = range(1000, 3000)
# Numbers that jump as dates do are faulty dates if this share is valid; 12 in 13 is.
_MOSTLY = 0.9
# A step so many times the usual one is a jump; from 00:30 to 01:00 is 70 against 30.
_JUMP = 2
# A step between dates is the usual one up to this ratio, as months are.
_USUAL = 1.25
# Separate campaigns may by chance give fewer jumps than this that dates would shorten.
_SHORTENED = 3
# An error lists no more rows than this.
_LISTED = 10
# So many stamps are tried first, which spares reading a long counter.
_TRIAL = 10_000
# A glance at so many of those rules out most layouts.
_GLANCE = 50


def unpack_dates(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a 1-D variable as dates if its numbers spell some, or else as it is."""
    if variable.dtype.kind not in "iuf" or not variable.size:
        return variable
    declared = declared_layout(variable)
    layout = declared or apparent_layout(variable)
    if layout is None:
        return variable
    numbers = variable.values
    calendar = str(variable.attrs.get("calendar", "standard"))
    dates, valid = _read(numbers, layout, calendar)
    if valid.all():
        return xr.Variable(variable.dims, dates)
    if "calendar" not in variable.attrs:
        dates, lenient = _read(numbers, layout, "360_day")
        if lenient.all():  # There is a 30 February.
            return xr.Variable(variable.dims, dates)
    rows = np.flatnonzero(~valid)[:_LISTED].tolist()
    raise ValueError(
        f"{name!r} {'is declared as' if declared else 'counts like'} {layout}, but "
        f"{numbers[rows[0]]} (row {rows[0]}) is no such date; drop such rows, as with "
        f"ds.drop_isel({{{variable.dims[0]!r}: {rows}}}), or correct the "
        f"{'attributes' if declared else 'numbers'}."
    )


def says_nothing(units: object) -> bool:
    """Tell the units that people give to bare numbers."""
    return bool(_NO_UNITS.fullmatch(str(units).strip().lower()))


def declared_layout(variable: xr.Variable) -> str | None:
    """Return the layout of dates, such as YYYYMM, that the attributes name."""
    units = str(variable.attrs.get("units", ""))
    if says_nothing(units):
        units = str(variable.attrs.get("long_name", ""))
    # The second spelling is that of CDO's absolute time axis.
    text = units.replace("%Y%m%d", "YYYYMMDD").replace("%Y%m", "YYYYMM").upper()
    found = re.search(r"YYYY(\.MM|[MDHS]+)", text.replace("-", "").replace("_", ""))
    return found[0] if found and found[0] in _LAYOUTS else None


def apparent_layout(variable: xr.Variable) -> str | None:
    """Return the layout of numbers that jump where a date's digits would."""
    units = str(variable.attrs.get("units", ""))
    if " since " in units:
        return None
    trial = (variable[:_TRIAL] if variable.size > _TRIAL else variable).values
    steps = np.abs(steps_between(trial))
    if steps.size < 2 or steps.max() <= _USUAL * steps.min():
        return None  # Evenly spaced numbers serve as they are.
    distinct, bare = np.unique(trial), says_nothing(units)
    evidence = {each: _evidence(distinct, each, bare) for each in _LAYOUTS}
    layout = max(evidence, key=evidence.__getitem__)
    return layout if evidence[layout] else None


def _evidence(rising: Array, layout: str, bare: bool) -> int:
    """Return 0 unless the numbers are dates, and more for each jump that this explains.

    ``bare`` says that the numbers have no units.
    """
    # 1. Nearly all must be valid dates.
    few = rising[:: rising.size // _GLANCE + 1]
    year = _fields(_scaled(few, layout), layout)[0][few.size // 2]
    if not 0 < year < 10_000 or _read(few, layout, "")[1].mean() < _MOSTLY / 2:
        return 0
    numbers = _scaled(rising, layout)
    dates, valid = _read(rising, layout, "")
    if layout != "YYYYMMDD":  # Only days have fractions.
        valid &= np.abs(numbers - np.rint(numbers)) < 0.02  # As float32 holds 1950.01.
    numbers = numbers[valid]
    if valid.mean() < _MOSTLY or numbers.size < 3:
        return 0
    # 2. Count the jumps that are shorter as dates, and those that become usual steps.
    raw, steps = np.diff(numbers), steps_between(dates[valid])
    usual_raw, usual = (np.sort(each)[each.size // 4] for each in (raw, steps))
    shortened = raw * usual > _JUMP * usual_raw * steps
    explained = np.count_nonzero(shortened & (steps <= _USUAL * usual))
    # 3. In unlikely years one explained jump may be chance. In likely ones none is
    # needed, if bare numbers are all dates and a field carries over.
    if not all(
        year in _YEARS for year in _fields(numbers[[0, -1]], layout)[0].tolist()
    ):
        return int(explained) if explained > 1 else 0
    carries = np.ptp(numbers // (1000 if layout == "YYYYDDD" else 100)) > 0
    likely = bare and carries and valid.all()
    return int(explained + (likely or np.count_nonzero(shortened) >= _SHORTENED))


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
    if not day.any():  # Months, as 19500100.
        day = day + 1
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
    if starts.dtype == object:
        elapsed = elapsed.astype(object)
    return starts + elapsed, valid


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
