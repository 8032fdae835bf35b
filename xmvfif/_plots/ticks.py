"""Ticks and labels of axes: periods in a unit that suits them, and any calendar."""

import datetime
import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Array, Floats
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import DAY, YEAR, unit_seconds

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_DECIMAL = (1, 10, 100, 3, 30, 300, 2, 20, 200, 5, 50, 500)
# Each unit, the least count at which it is used, and its round counts, roundest first.
# With three digits, 0.9995 is written as 1.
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
NO_UNITS = (None, "", "1", "-", "none", "dimensionless", "unitless")


def literal(text: object) -> str:
    """Return names or units as matplotlib must get them, lest it read TeX in them."""
    return str(text).replace("$", r"\$")


def with_units(name: Any, units: str | None) -> str:
    """Format an axis label."""
    return literal(name if units in NO_UNITS else f"{name} [{units}]")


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
        sizes = {name: (unit_seconds(name, axis.year) or 1) / own for name in _UNITS}
        ranked = [
            (rank, count * sizes[name], f"{count} {name}")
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
        apart = min((abs(math.log(period / each)) for each in chosen), default=np.inf)
        if low <= period <= high and apart > _TICK_SPACING * math.log(high / low):
            chosen[period] = label
    return chosen


def add_period_axis(ax: "Axes", side: Literal["top", "right"], axis: TimeAxis) -> None:
    """Add an axis of periods opposite a logarithmic one of frequencies."""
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
    facing.set_label_text("period" if plain else with_units("period", axis.units))


class TimeLabels:
    """The time of each point of the regular grid, so that missing rows show as gaps."""

    def __init__(self, axis: TimeAxis) -> None:
        self.origin: Any = None  # Set for calendars that Matplotlib does not know.
        self.values: Array
        stamps, elapsed = axis.stamps, np.arange(axis.length) * axis.step
        first, kind = stamps.values[0], stamps.times.dtype.kind
        if kind == "M":
            self.values = first.astype("M8[us]") + (elapsed * 1e6).astype("m8[us]")
            self.label = ""
        elif kind == "O":
            self.origin, self.values = first, elapsed / DAY
            self.label = f"date ({stamps.calendar} calendar)"
        elif kind == "m":
            seconds = first / np.timedelta64(1, "s") + elapsed
            units, size = natural_unit(np.abs(seconds).max() / 2)
            self.values, self.label = seconds / size, with_units(stamps.name, units)
        else:
            self.values = first + elapsed
            self.label = with_units(stamps.name, stamps.attrs.get("units"))

    @cached_property
    def numbers(self) -> Array:
        """The same times as the plain numbers that an axis holds."""
        from matplotlib.dates import date2num

        return np.asarray(
            date2num(self.values) if self.values.dtype.kind == "M" else self.values
        )

    def decorate(self, axis: "Axis", most_ticks: int = 8) -> None:
        """Set the label and the ticks."""
        from matplotlib import dates, ticker

        axis.set_label_text(self.label)
        if self.values.dtype.kind == "M":
            # With a narrower range of counts, some spans would fit no interval.
            locator = dates.AutoDateLocator(
                minticks=most_ticks * 3 // 8, maxticks=most_ticks
            )
            axis.set_major_locator(locator)
            axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        elif self.origin is not None:
            self._calendar_ticks(axis, most_ticks)
        else:
            axis.set_major_locator(ticker.MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))

    def _calendar_ticks(self, axis: "Axis", most: int) -> None:
        from matplotlib.ticker import MaxNLocator

        span, day = float(self.values[-1]), datetime.timedelta(days=1)
        first, last = self.origin, self.origin + span * day
        midnight = first.replace(hour=0, minute=0, second=0, microsecond=0)
        if last.year - first.year > 2:
            locator = MaxNLocator(most, steps=[1, 2, 5, 10], integer=True)
            years = [int(year) for year in locator.tick_values(first.year, last.year)]
            ticks = [
                midnight.replace(year=year, month=1, day=1)
                for year in years
                if year >= first.year
            ]
            pattern = "%Y"
        else:
            days = MaxNLocator(most // 2 + 1, integer=True).tick_values(0, span + 1)
            ticks = [midnight + float(offset) * day for offset in days]
            pattern = "%Y-%m-%d"
            if span < 2:
                ticks = [first + share * span * day for share in (0, 0.5, 1)]
                pattern += " %H:%M"
        ticks = [tick for tick in ticks if first <= tick <= last]
        axis.set_ticks(
            [(tick - first) / day for tick in ticks],
            [tick.strftime(pattern) for tick in ticks],
        )
