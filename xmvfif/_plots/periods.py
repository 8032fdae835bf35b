"""Write periods, each in a unit that suits its size."""

import math
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Floats
from xmvfif._labelled.timing.periods import YEAR, unit_seconds
from xmvfif._labelled.timing.time_axis import TimeAxis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DECIMAL = (1, 10, 100, 3, 30, 300, 2, 20, 200, 5, 50, 500)
# Each unit, how many of it make it the better one, and its round counts, best first.
_UNITS = {
    "Myr": (2, _DECIMAL),
    "kyr": (2, _DECIMAL),
    "yr": (2, _DECIMAL),
    "d": (2, (1, 10, 30, 100, 3, 2, 5, 20, 50, 200)),
    "h": (1.5, (1, 6, 12, 3, 2)),
    "min": (2, (1, 10, 30, 3, 2, 5, 20)),
    "s": (0.9995, (1, 10, 30, 3, 2, 5, 20)),
    "ms": (0.9995, _DECIMAL),
    "\N{MICRO SIGN}s": (0, _DECIMAL),
}
# Ticks are at least this share of their axis apart.
_TICK_SPACING = 0.1
# Matplotlib tries an axis' transform at 0.
_TINY = 1e-100


def natural_unit(seconds: float, year: float = YEAR) -> tuple[str, float]:
    """Return a unit that suits a duration, and its length in seconds."""
    sizes = ((name, unit_seconds(name, year) or 1.0) for name in _UNITS)
    return next(each for each in sizes if abs(seconds) >= _UNITS[each[0]][0] * each[1])


def format_period(period: float, units: str, year: float = YEAR) -> str:
    """Write a period with three digits; in ``units``, if that suits it."""
    own = unit_seconds(units, year)
    if own and (units == "s" or not 1 <= period < 1000):
        units, size = natural_unit(period * own, year)
        period *= own / size
    digits = max(2 - math.floor(math.log10(float(f"{period:.3g}"))), 0)
    number = f"{period:.{digits}f}"
    return f"period {number}" if units == "1" else f"{number} {units}"


def _round_periods(axis: TimeAxis, low: float, high: float) -> dict[float, str]:
    """Return round periods between two, with their labels, the roundest first."""
    if own := axis.unit_seconds:
        ranked = [
            (
                rank,
                count * (unit_seconds(name, axis.year) or 1) / own,
                f"{count} {name}",
            )
            for name, (_, counts) in _UNITS.items()
            for rank, count in enumerate(counts)
        ]
    else:
        ranked = [
            (rank, count * 10.0**power, f"{count * 10.0**power:g}")
            for power in range(math.floor(math.log10(low)), int(math.log10(high)) + 1)
            for rank, count in enumerate((1, 3, 2, 5))
        ]
    chosen: dict[float, str] = {}
    for _, period, label in sorted(ranked):
        room = min((abs(math.log(period / each)) for each in chosen), default=np.inf)
        if low <= period <= high and room > _TICK_SPACING * math.log(high / low):
            chosen[period] = label
    return chosen


def add_period_axis(ax: "Axes", side: Literal["top", "right"], axis: TimeAxis) -> None:
    """Face a logarithmic axis of frequencies with one of periods."""
    from matplotlib import ticker

    def invert(values: ArrayLike) -> Floats:
        return np.asarray(1 / np.maximum(values, _TINY))

    facing = (
        ax.secondary_xaxis(side, functions=(invert, invert)).xaxis
        if side == "top"
        else ax.secondary_yaxis(side, functions=(invert, invert)).yaxis
    )
    labels: dict[float, str] = {}

    class RoundPeriods(ticker.Locator):
        def __call__(self) -> list[float]:
            found = _round_periods(axis, *sorted(facing.get_view_interval()))
            labels.update(found)
            return sorted(found)

    facing.set_major_locator(RoundPeriods())
    facing.set_major_formatter(lambda period, _: labels.get(period, f"{period:g}"))
    facing.set_minor_locator(ticker.NullLocator())
    plain = axis.unit_seconds or axis.units == "1"
    facing.set_label_text("period" if plain else f"period [{axis.units}]")
