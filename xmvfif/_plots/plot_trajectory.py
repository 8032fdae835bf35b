"""Modes as vectors that rotate about the time axis."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from xmvfif._analysis.reconstruct import Choice
from xmvfif._plots import figures
from xmvfif._plots.ticks import TimeLabels, with_units
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Panels per row: more would crowd their three axes.
_COLUMNS = 2


def trajectory(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    imfs: Choice | None = None,
    channels: Sequence[Hashable] | None = None,
    dim: Hashable | None = None,
) -> "Figure":
    """Plot two channels of each mode against time, in 3-D, where rotation is a helix.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    imfs : optional
        The modes to draw, as for ``reconstruct``; by default all that are not empty.
    channels : pair of labels, optional
        The two channels to draw; by default the first two.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plt = figures.pyplot()
    record = figures.one_record(data, dim, variable)
    chosen = figures.chosen_rows(record, imfs)
    record = replace(record, values=record.values.isel({IMF: chosen}))
    rows, names = figures.channel_rows(record)
    pair = names[:2] if channels is None else [str(label) for label in channels]
    if len(pair) != 2 or not set(pair) <= set(names):
        raise ValueError(
            f"A trajectory needs two channels, got {pair!r}; "
            + (
                f"choose from {listing(names)}."
                if names[1:]
                else "decompose with channels=... first."
            )
        )
    times, columns = TimeLabels(record.axis), min(len(rows), _COLUMNS)
    height = math.ceil(len(rows) / columns)
    figure: Figure = plt.figure(
        figsize=(figures.PAGE_WIDTH / _COLUMNS * columns, 0.3 + 2.4 * height),
        layout="constrained",
    )
    panels = zip(record.axis.to_grid(rows), figures.mode_titles(record), strict=True)
    for index, (row, title) in enumerate(panels):
        ax: Any = figure.add_subplot(height, columns, index + 1, projection="3d")
        first, second = (row[names.index(name)] for name in pair)
        ax.plot(times.numbers, first, second, color=figures.PALETTE[0], linewidth=0.7)
        ax.set_title(title.replace("\n", ", "), fontsize=9, y=0.92)
        ax.set_box_aspect((2, 1, 1), zoom=1.05)
        ax.view_init(elev=18, azim=-55)
        times.decorate(ax.xaxis, most_ticks=6)
        ax.xaxis.get_offset_text().set_fontsize(7)
        ax.xaxis.label.set_fontsize(8)
        ax.tick_params(labelsize=7, pad=-2)
        for axis, name in zip((ax.yaxis, ax.zaxis), pair, strict=True):
            own = record.sources[name].attrs if name in record.sources else {}
            units = own.get("units") or figures.value_units(record)
            axis.set_label_text(with_units(name, units), fontsize=8)
            axis.labelpad = -4
            axis.set_major_locator(plt.MaxNLocator(3))
    figure.suptitle(figures.record_title(record), fontsize=10)
    return figure
