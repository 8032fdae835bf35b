"""Find where an angle wraps, as from 359 to 0, which the modes take for a jump."""

from collections.abc import Hashable

import numpy as np

from xmvfif._core.aliases import Array

# A step of this share of a turn is a wrap; a tidal stream that reverses makes half.
_WRAP = 0.75
# Angles that span more turns than this are not confined to one.
_CONFINED = 1.01
# Beyond this many turns lie codes such as 999, but no longitudes that run to 380.
_LARGEST = 1.5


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
