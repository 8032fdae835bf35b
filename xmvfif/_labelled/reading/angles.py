"""Notice angles that wrap, as a wind does between 359 and 1 degrees."""

import math
import re
from collections.abc import Hashable
from functools import lru_cache

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array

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
# A step of this share of a turn is a wrap; a tidal stream that reverses makes half.
_WRAP = 0.75
# Angles that span more turns than this are not confined to one.
_CONFINED = 1.01
# Beyond this many turns lie codes such as 999, but no longitudes that run to 380.
_LARGEST = 1.5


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


def find_wraps(block: Array, turn: float) -> Array:
    """Return the values before and after each wrap in (..., time) data, as rows."""
    low, high = np.fmin.reduce(block, axis=-1), np.fmax.reduce(block, axis=-1)
    span = np.subtract(high, low, dtype=np.float64)
    series = block[(span > _WRAP * turn) & (span <= _CONFINED * turn)]
    present = ~np.isnan(series)
    values, rows = series[present].astype(np.float64), present.nonzero()[0]
    wraps = np.flatnonzero(
        (np.abs(np.diff(values)) > _WRAP * turn) & (np.diff(rows) == 0)
    )
    return np.stack([values[wraps], values[wraps + 1]], axis=-1)


def describe_wraps(name: str, dim: Hashable, wraps: Array, turn: float) -> str:
    """Say that a variable wraps, and what to decompose in its place."""
    period, radians = ("360", "np.deg2rad(x)") if turn == 360 else ("2 * np.pi", "x")
    times = "once" if len(wraps) == 1 else f"{len(wraps)} times"
    return (
        f"{name} is an angle that wraps {times}, as from {wraps[0, 0]:g} to "
        f"{wraps[0, 1]:g}, and the modes take that for a jump. With x for it, set "
        f"x = x.where(np.fabs(x) < {_LARGEST * turn:.3g}), and decompose "
        f"x.copy(data=np.unwrap(x.as_numpy().interpolate_na({dim!r}, 'nearest', "
        f"use_coordinate=False).fillna(0), period={period}, "
        f"axis=x.get_axis_num({dim!r}))).where(x.notnull()) or, if it turns "
        f"erratically, np.exp(1j * {radians})."
    )
