"""Screen a variable as its attributes direct, and warn once of what is found."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Integers
from xmvfif._core.options.declarations import Options
from xmvfif._core.preparing.screening import INTEGER_FILLS, Interval, Screen
from xmvfif._labelled.reading import angles
from xmvfif._labelled.reading.messenger import Messenger


@dataclass(frozen=True, eq=False)
class VariableScreen:
    """What a worker needs to screen the blocks of one variable."""

    rule: Screen
    dim: Hashable
    turn: float | None  # Of an angle.
    messenger: Messenger

    def __call__(self, block: Array) -> Array:
        """Return (..., time) data with gaps where due; itself if there are none."""
        values, wild, _, findings = self.rule(block)
        if self.turn is not None and block.size:
            honest = values if wild is None else np.where(wild, np.nan, values)
            if len(wraps := angles.find_wraps(honest, self.turn)):
                findings["wraps"] = angles.describe_wraps(
                    self.rule.name, self.dim, wraps, self.turn
                )
        self.messenger.tell(findings)
        return values

    def count(self, block: Array) -> tuple[Integers]:
        """Return the number of wild values in each series, as (..., 1)."""
        return (replace(self.rule, policy="keep")(block).n_outliers[..., None],)


def screen_for(
    name: Hashable, variable: xr.Variable, dim: Hashable, options: Options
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
    messenger = Messenger(whole=variable.chunks is None and not in_pieces)
    return VariableScreen(rule, dim, angles.full_turn(name, variable), messenger)


def _number(attribute: Any, pick: Callable[[Array], Any], default: Any) -> Any:
    """Read an attribute, which may be absent, free text, or a number per component."""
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
