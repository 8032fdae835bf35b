"""Units and the calendars' years; periods as text, frequencies or quantities."""

import datetime
import math
import re
from typing import Any, Protocol

import numpy as np
import pandas as pd


class Quantity(Protocol):
    """A number with a unit, from pint or astropy."""

    def to(self, *args: Any, **kwargs: Any) -> Any:
        """Convert to another unit."""


Period = str | float | datetime.timedelta | np.timedelta64 | Quantity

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
        1e6: "ma my myr myrs megayear",
    }
)
# Other kinds of axis: lengths in metres, and pressures in pascals.
_KINDS = (
    _by_name(
        {
            1e-9: "nm nanometer nanometre",
            1e-6: "um µm micron micrometer micrometre",
            1e-3: "mm millimeter millimetre",
            1e-2: "cm centimeter centimetre",
            0.3048: "ft foot feet",
            1.0: "m meter metre",
            1e3: "km kilometer kilometre",
        }
    ),
    _by_name(
        {
            1.0: "Pa pascal",
            1e2: "hPa hectopascal mbar millibar",
            1e3: "kPa kilopascal",
            1e4: "dbar decibar",
            1e5: "bar",
        }
    ),
)
_HERTZ = _by_name(
    {
        1e-9: "nHz nanohertz",
        1e-6: "uHz µHz microhertz",
        1e-3: "mHz millihertz",
        1 / 60: "rpm revolutions_per_minute",
        1.0: "Hz hz hertz",
        1e3: "kHz khz kilohertz",
        1e6: "MHz megahertz",
        1e9: "GHz gigahertz",
    }
)
_COUNT = re.compile(r"\s*(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)\s*(.+?)\s*")
# As in "cpd", "cycles per day", "1/day", "rad/s" and "day-1".
_RATE = re.compile(
    r"(?:cp|(?:1|cycles?|turn|(?P<angle>rad(?:ians?)?))?\s*(?:/|per\s)\s*)"
    r"(?P<unit>[^\W\d]+)|(?P<inverse>[^\W\d]+)(?:\^|\*\*)?-1"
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


def unit_ratio(unit: str, other: str) -> float | None:
    """Return one ``unit`` in ``other``, if both are lengths or both are pressures."""
    # A plural is a word: "ms" is no plural of "m".
    one, two = (re.sub(r"(?<=\w{3})s$", "", each) for each in (unit, other))
    ratios = (sizes[one] / sizes[two] for sizes in _KINDS if {one, two} <= set(sizes))
    return next(ratios, None)


def as_text(period: Any) -> Any:
    """Write a scalar quantity as text; return anything else as it is."""
    if hasattr(period, "magnitude") and not np.ndim(period):  # pint
        return f"{float(period.magnitude)} {period.units:D}"
    if hasattr(period, "to_value") and not np.ndim(period):  # astropy
        return f"{float(period.value)} {'metre' if period.unit == 'm' else period.unit}"
    return period


def per_cycle(text: Any) -> tuple[float, str] | None:
    """Return the period of a frequency such as "10 Hz", as a count of units."""
    parts = _COUNT.fullmatch(text) if isinstance(text, str) else None
    if not parts or not (count := float(parts[1])):
        return None
    if parts[2] in _HERTZ:
        return 1 / (count * _HERTZ[parts[2]]), "s"
    if rate := _RATE.fullmatch(parts[2]):
        turn = math.tau if rate["angle"] else 1
        return turn / count, rate["unit"] or rate["inverse"]
    return None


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
