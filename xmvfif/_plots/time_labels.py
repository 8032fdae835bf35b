"""Put the time coordinate on an axis, whatever its calendar."""

import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from xmvfif._analysis.reader import Modes
from xmvfif._core.aliases import Array
from xmvfif._labelled.timing.time_axis import (
    is_date_like,
    plain_stamps,
    time_coordinate,
)
from xmvfif._plots.common import with_units
from xmvfif._plots.periods import natural_unit

if TYPE_CHECKING:
    from matplotlib.axis import Axis

_DAY = 86_400


class TimeLabels:
    """The time of each point of the regular grid, so that missing rows show as gaps."""

    def __init__(self, modes: Modes) -> None:
        axis, coordinate = modes.axis, time_coordinate(modes.values, modes.dim)
        self.origin: Any = None  # Set for calendars that Matplotlib does not know.
        self.label = with_units(modes.dim, axis.units)
        self.values: Array = np.arange(axis.length)
        if coordinate is None:
            return
        stamps = plain_stamps(coordinate)[:: -1 if axis.falling else 1]
        elapsed = np.arange(axis.length) * axis.step
        if stamps.dtype.kind == "M":
            first = stamps[0].astype("datetime64[us]")
            self.values = first + (elapsed * 1e6).astype("timedelta64[us]")
            self.label = ""
        elif is_date_like(coordinate):
            self.origin, self.values = stamps[0], elapsed / _DAY
            self.label = f"date ({stamps[0].calendar} calendar)"
        elif stamps.dtype.kind == "m":
            seconds = stamps[0] / np.timedelta64(1, "s") + elapsed
            units, size = natural_unit(np.abs(seconds).max() / 2)
            self.values, self.label = seconds / size, with_units(modes.dim, units)
        else:
            self.values = stamps[0] + elapsed
            self.label = with_units(coordinate.name, coordinate.attrs.get("units"))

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
