"""What attributes say of a variable's values: valid ranges, fill values and angles."""

import math
import re
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.prepare.screening import INTEGER_FILLS, Interval, Screen

# Only words of the compass may go with the unit, which rules out degC and deg/s.
_COMPASS = (
    r"[ _.,()]|[newtm]|north|east|west|south|true|mag(netic)?|compass|geographic|"
    r"(anti|counter)?-?clockwise|c?cw|from|to|towards?|of|relative|the|angle|0-360"
)
_UNITS = re.compile(
    r"((decimal|angular|arc|compass|true)[ _]?)?"
    rf"([°º]|deg(ree)?s?|(?P<radians>rad(ian)?s?))({_COMPASS})*"
)
# "dir" after other words is as often direct sunlight.
_NAMED = re.compile(
    r"\b(direction|longitude|lon|azimuth|heading|bearing|"
    r"(w|wi?nd|wave|curr|current) ?dir(ection)?)\b|^dir$"
)
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
# What follows these is not what is measured, as in "stress in the x direction".
_ASIDE = re.compile(r" (in|at|along|across|by|per) .*")


def read_screen(
    name: Hashable,
    variable: xr.Variable,
    dim: Hashable,
    policy: str = "auto",
    in_pieces: bool = False,
) -> Screen:
    """Return the screen of a variable whose series lie along ``dim``."""
    return Screen(
        repr(name),
        policy,
        _valid_range(variable),
        default_fill(variable),
        in_pieces,
        _number(variable.attrs.get("FILLVAL"), np.min, None),
        full_turn(name, variable),
        dim,
    )


def _number(attribute: Any, pick: Callable[[Array], Any], default: Any) -> Any:
    """Read an attribute, which may be absent, free text, or a number per component."""
    if attribute is None:
        return default
    try:
        number = float(pick(np.asarray(attribute, float)))
    except (TypeError, ValueError):
        return default
    return default if math.isnan(number) else number


def _unpacked(variable: xr.Variable, low: float, high: float) -> Interval:
    scale = float(variable.encoding.get("scale_factor", 1))
    offset = float(variable.encoding.get("add_offset", 0))
    ends = low * scale + offset, high * scale + offset
    return min(ends), max(ends)


def _valid_range(variable: xr.Variable) -> Interval:
    """Return the declared range, in the units of the decoded values."""
    attributes = variable.attrs
    ends: list[Any] = [
        attributes.get("valid_min", attributes.get("VALIDMIN")),
        attributes.get("valid_max", attributes.get("VALIDMAX")),
    ]
    if np.size(attributes.get("valid_range", ())) == 2:
        ends = list(np.ravel(attributes["valid_range"]))
    low, high = _number(ends[0], np.min, -math.inf), _number(ends[1], np.max, math.inf)
    # CF has the range in packed units, but one in floats for integers is unpacked.
    stored = np.dtype(variable.encoding.get("dtype", "i2")).kind
    in_floats = any(np.asarray(end).dtype.kind == "f" for end in ends)
    return (
        (low, high) if in_floats and stored != "f" else _unpacked(variable, low, high)
    )


def default_fill(variable: xr.Variable) -> Interval | None:
    """Return what unwritten samples decode to, if their file names no other fill."""
    encoding = variable.encoding
    if "dtype" not in encoding or encoding.get("_FillValue") is not None:
        return None
    stored = np.dtype(encoding["dtype"])
    packed = "scale_factor" in encoding or "add_offset" in encoding
    fill: float | None = INTEGER_FILLS.get(stored.str[1:])
    if stored.kind == "f" and packed:  # The screen knows the plain one.
        fill = 9.969209968386869e36
    if fill is None:
        return None
    if stored.kind == "i" and encoding.get("_Unsigned") == "true":
        if not packed:  # The fill falls at mid-scale, where raw counts often rest.
            return None
        fill %= 2 ** (8 * stored.itemsize)
    margin = max(0.5, 2e-7 * abs(fill))  # They may be decoded to float32.
    return _unpacked(variable, fill - margin, fill + margin)


def full_turn(name: Hashable, variable: xr.Variable) -> float | None:
    """Return the size of a turn if the labels say that a variable is an angle."""
    if variable.dtype.kind == "c":
        return None
    units = str(variable.attrs.get("units", "")).strip().lower()
    if match := _UNITS.fullmatch(units):
        return 2 * math.pi if match["radians"] else 360.0
    standard_name = str(variable.attrs.get("standard_name", ""))
    # A second word makes it a count or an error of the quantity.
    labels = [] if " " in standard_name else [standard_name]
    if not units:
        labels += [str(name), str(variable.attrs.get("long_name", ""))]
    return 360.0 if any(map(_names_angle, labels)) else None


@lru_cache  # Small calls come in loops, with the same labels.
def _names_angle(label: str) -> bool:
    words = " ".join(_WORD.findall(label)).lower()
    return bool(_NAMED.search(_ASIDE.sub("", words)))
