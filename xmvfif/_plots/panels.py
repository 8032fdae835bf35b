"""Rows of curves that share a time axis, however long the record."""

from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._plots import figures
from xmvfif._plots.ticks import TimeLabels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Curves keep their extremes in this many columns: one per pixel, in print.
_COLUMNS = 2000
# Columns of fewer samples than this save too little to be worth an outline.
_NARROWEST = 4
# Inches for the title and the time axis.
_MARGINS = 1.3


def outline(values: Floats, columns: int = _COLUMNS) -> Integers:
    """Return the indices of the least and greatest value in each column, in order."""
    width = values.size // columns
    if width < _NARROWEST:
        return np.arange(values.size)
    whole = values.size // width * width
    table = values[:whole].reshape(-1, width)
    missing = np.isnan(table)
    low = high = table
    if missing.any():
        low, high = np.where(missing, np.inf, table), np.where(missing, -np.inf, table)
    kept = np.array([low.argmin(1), high.argmax(1)]) + np.arange(0, whole, width)
    return np.union1d(kept, [0, *range(whole - 1, values.size)])


class Panels:
    """A figure with one titled row for each of ``titles``."""

    def __init__(
        self,
        record: Modes,
        titles: Sequence[str],
        row_height: float,
        figsize: tuple[float, float] | None,
    ) -> None:
        self.times = TimeLabels(record.axis)
        height = _MARGINS + row_height * len(titles)
        self.figure: Figure = figures.pyplot().figure(
            figsize=figsize or (figures.PAGE_WIDTH, height),
            layout="constrained",
        )
        self.axes = self.figure.subplots(len(titles), sharex=True, squeeze=False)[:, 0]
        for ax, title in zip(self.axes, titles, strict=True):
            ax.set_ylabel(title, rotation=0, ha="left", va="center", fontsize=9)
            ax.yaxis.set_label_position("right")
            ax.locator_params(axis="y", nbins=3)
            ax.ticklabel_format(axis="y", useOffset=False)
            ax.tick_params(labelsize=8)
            ax.yaxis.get_offset_text().set_fontsize(8)
            ax.spines[["top", "right"]].set_visible(False)
            ax.margins(x=0)
        self.figure.suptitle(figures.record_title(record), fontsize=10)
        self._legend: dict[str, Any] = {}

    def draw(self, ax: "Axes", values: Floats, name: str = "", **style: Any) -> None:
        """Draw a curve by its outline, which is traced again on zooming."""
        times, kept = self.times, outline(values)
        (line,) = ax.plot(times.values[kept], values[kept], **style)
        if name:
            self._legend.setdefault(name, line)

        @lru_cache(maxsize=1)  # Each artist that is added sets the limits anew.
        def retrace(limits: tuple[float, float]) -> None:
            first, last = np.searchsorted(times.numbers, sorted(limits))
            first = max(first - 1, 0)
            kept = first + outline(values[first : last + 1])
            line.set_data(times.values[kept], values[kept])

        if kept.size < values.size:
            ax.callbacks.connect("xlim_changed", lambda _: retrace(ax.get_xlim()))

    def shade(self, ax: "Axes", unreliable: Flags) -> None:
        """Put grey behind these times."""
        changes = np.flatnonzero(np.diff(unreliable, prepend=False, append=False))
        if changes.size:
            ends = self.times.numbers[np.minimum(changes, unreliable.size - 1)]
            self._footnote("grey: too near an end or a gap to trust")
            ax.broken_barh(
                np.c_[ends[::2], ends[1::2] - ends[::2]].tolist(),
                (0, 1),
                transform=ax.get_xaxis_transform(),
                facecolor="0.88",
                zorder=0,
            )

    def band(self, ax: "Axes", limits: Floats, interval: float, **style: Any) -> None:
        """Fill between the (2, time) limits of an interval."""
        self._footnote(f"bands: {100 * interval:g}% intervals")
        ax.fill_between(self.times.values, *limits, lw=0, rasterized=True, **style)

    def _footnote(self, text: str) -> None:
        self.figure.supxlabel(text, x=0.01, ha="left", fontsize=8, color="0.4")

    def mark(
        self,
        axes: Sequence["Axes"],
        samples: Integers,
        name: str,
        span: tuple[float, float],
    ) -> None:
        """Draw upright lines at these samples, over a ``span`` of each row's height."""
        for ax in axes if samples.size else ():
            self._legend[name] = ax.vlines(
                self.times.numbers[samples],
                *span,
                transform=ax.get_xaxis_transform(),
                color="0.2",
                linewidth=0.7,
                linestyle="dashed" if span[0] == 0 else "solid",
                zorder=1,
            )

    def finish(self, value_label: str) -> None:
        """Add the labels, and a legend of what has been drawn."""
        self.times.decorate(self.axes[-1].xaxis)
        self.axes[-1].xaxis.get_offset_text().set_fontsize(8)
        self.figure.supylabel(value_label, fontsize=10)
        if self._legend:
            legend = self.axes[0].legend(
                self._legend.values(),
                self._legend,
                loc="lower right",
                bbox_to_anchor=(1, 1),
                ncols=len(self._legend),
                frameon=False,
                fontsize=8,
                borderaxespad=0,
            )
            figures.pyplot().setp(legend.get_lines(), linewidth=2)
