"""Screen a variable as its attributes direct: valid ranges, fill values and angles."""

import math
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Integers
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare.dominant_step import find_dominant_step
from xmvfif._core.prepare.screening import INTEGER_FILLS, Interval, Screen, Screened
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.instants import describe_sample
from xmvfif._xarray.warn_once import WarnOnce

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


@dataclass(frozen=True, eq=False)
class VariableScreen:
    """What a worker needs to screen the blocks of one variable."""

    rule: Screen
    dim: Hashable
    turn: float | None  # Of an angle.
    warner: WarnOnce
    axis: TimeAxis | None  # None if blocks hold segments of the series.
    watch_steps: bool

    def __call__(self, block: Array) -> Screened:
        """Screen (..., time) data, and warn of what is found."""
        values, outliers, _, findings = screened = self._despike(self.rule(block))
        real = values if outliers is None else np.where(outliers, np.nan, values)
        name, turn = self.rule.name, self.turn
        if turn is not None and block.size and len(wraps := find_wraps(real, turn)):
            findings["wraps"] = describe_wraps(name, self.dim, wraps, turn)
        elif self.axis and self.watch_steps:
            findings |= describe_step(name, self.axis.to_grid(real), self.axis)
        self.warner.tell(findings)
        return screened

    def missing(self, block: Array) -> tuple[Array]:
        """Return where the screened block has gaps."""
        return (~np.isfinite(self._despike(self.rule(block)).values),)

    def count(self, block: Array) -> tuple[Integers]:
        """Return the number of outliers in each series, as (..., 1)."""
        despikes = self.rule.policy == "despike"
        rule = self.rule if despikes else replace(self.rule, policy="keep")
        return (self._despike(rule(block)).n_outliers[..., None],)

    def _despike(self, screened: Screened) -> Screened:
        if self.rule.policy != "despike" or self.axis is None:
            return screened
        from xmvfif._core.prepare.events import find_spikes  # Loads Numba.

        spikes = self.axis.to_rows(find_spikes(self.axis.to_grid(screened.values)))
        outliers = spikes if screened.outliers is None else spikes | screened.outliers
        values = np.where(spikes, np.nan, screened.values)
        return screened._replace(values=values, outliers=outliers)


def screen_for(
    name: Hashable,
    variable: xr.Variable,
    dim: Hashable,
    axis: TimeAxis,
    options: Options,
    watch_steps: bool = True,
) -> VariableScreen:
    """Return the screen of a variable that is decomposed along ``dim``."""
    in_pieces = bool(options.segment)
    rule = Screen(
        repr(name),
        options.outliers,
        _valid_range(variable),
        default_fill(variable),
        in_pieces,
        _number(variable.attrs.get("FILLVAL"), np.min, None),
    )
    warner = WarnOnce(whole=variable.chunks is None and not in_pieces)
    turn, whole = full_turn(name, variable), None if in_pieces else axis
    watch_steps &= options.jumps is None
    return VariableScreen(rule, dim, turn, warner, whole, watch_steps)


def describe_step(name: str, grid: Array, axis: TimeAxis) -> dict[str, str]:
    """Describe the finding, if (..., time) data has a step that dominates its modes."""
    parts = (grid.real, grid.imag) if grid.dtype.kind == "c" else (grid,)
    for sample in filter(None, map(find_dominant_step, parts)):
        return {
            "step": f"{name} has a step near {describe_sample(sample, axis)}, which "
            "rings through the modes before and after it. Use jumps='auto', or list "
            "the times of all steps, to put them into the trend."
        }
    return {}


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
