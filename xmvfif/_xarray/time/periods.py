"""Lengths of time: their units, the calendars' years, and periods written as text."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

Period = str | float | datetime.timedelta | np.timedelta64

DAY = 86_400.0
YEAR = 365.2425 * DAY  # The Gregorian mean.

_DAYS_A_YEAR = {
    "noleap": 365,
    "365_day": 365,
    "all_leap": 366,
    "366_day": 366,
    "360_day": 360,
    "julian": 365.25,
}


def _by_name(sizes: dict[float, str]) -> dict[str, float]:
    return {name: size for size, names in sizes.items() for name in names.split()}


_SECONDS = _by_name(
    {
        1e-9: "ns nano nanos nanosecond nanoseconds",
        1e-6: "us µs micro micros microsecond microseconds",
        1e-3: "ms msec milli millis millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        DAY: "d day days",
        7 * DAY: "w wk week weeks",
        365 * DAY: "common_year common_years",
    }
)
_YEARS = _by_name(
    {
        1 / 12: "mo mon month months",
        1.0: "a y yr yrs year years yyyy",
        10.0: "decade decades",
        100.0: "century centuries",
        1e3: "ka ky kyr kyrs kiloyear kiloyears millennium millennia",
        1e6: "ma my myr myrs",
    }
)
# What says where an axis starts, as in "days since 1950" or "cal kyr BP".
_ORIGIN = re.compile(
    r"^cal\.? |\s+((since|before|after|as)\s.*|ago|b\.?p\.?|b2k|a\.?d\.?|c\.?e\.?)$",
    re.IGNORECASE,
)
_TERM = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*([^\W\d]+)[\s,+]*")
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d*)?)$")
_ISO_8601 = re.compile(r"P([\d.YMWD]*)(?:T([\d.HMS]+))?")


def year_of(calendar: Any) -> float:
    """Return the seconds in a mean year of a CF calendar."""
    days = _DAYS_A_YEAR.get(str(calendar).lower())
    return YEAR if days is None else days * DAY


def without_origin(units: str) -> str:
    """Return the units of a difference between two values of a coordinate."""
    return _ORIGIN.sub("", units.strip())


def unit_seconds(unit: str, year: float) -> float | None:
    """Return the seconds in a unit, or None if it is no unit of time."""
    name = unit.lower()
    return _YEARS[name] * year if name in _YEARS else _SECONDS.get(name)


def terms(name: str, period: Any) -> list[tuple[float, str]]:
    """Split the argument ``name`` into counts of units; none if it is no period."""
    if isinstance(period, np.timedelta64):
        unit, multiple = np.datetime_data(period.dtype)
        if np.isnat(period) or unit == "generic":
            return []
        count = float(period.astype(np.int64)) * multiple
        return [(count, {"M": "months", "m": "min"}.get(unit, unit))]
    if isinstance(period, datetime.timedelta):
        return [(pd.Timedelta(period) / np.timedelta64(1, "s"), "s")]
    if not isinstance(period, str):
        return []
    if re.search(r"\d,\d", period):
        raise ValueError(
            f"{name} holds {period!r}, which is ambiguous; write decimals with a "
            "point, and thousands without a separator."
        )
    text = _CLOCK.sub(r"\1h\2min\3s", period.strip())
    if parts := _ISO_8601.fullmatch(text):
        text = parts[1].replace("M", "months") + (parts[2] or "").replace("M", "min")
    if text[:1].isalpha():
        text = f"1 {text}"
    if _TERM.sub("", text):
        return []
    found = [(float(count), unit) for count, unit in _TERM.findall(text)]
    if any(unit in ("M", "MS") for _, unit in found):  # Months, as pandas frequencies.
        raise ValueError(
            f"{name} holds {period!r}, which is ambiguous; write 'months', 'min' or "
            "'ms'."
        )
    return found
