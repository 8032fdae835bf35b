"""The input above its modes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.reader import Modes
from xmvfif._core.aliases import Floats
from xmvfif._plots import common
from xmvfif._plots.time_labels import TimeLabels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches per row: twelve rows still fit on a page.
_ROW_HEIGHT = 0.72
# Channels whose means differ by this many deviations would be drawn as flat lines.
_APART = 5
# Beyond this many samples lines fill solid areas, and would hide one another.
_DENSE = 2000
# The colour bar names at most this many channels.
_MOST_NAMES = 16


def modes(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    dim: Hashable | None = None,
) -> "Figure":
    """Plot one record above its modes, with the channels overlaid.

    Each row states its mean period, and empty slots are left out. Channels that lie far
    apart are drawn less their means, and channels of different units in standard
    deviations; the figure then says so.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plt = common.pyplot()
    record = common.one_record(data, dim, variable)
    rows, names = common.channel_rows(record)
    rows, titles, value_label = _arrange(record, rows)
    times = TimeLabels(record)
    figure: Figure = plt.figure(
        figsize=(common.PAGE_WIDTH, 1.1 + _ROW_HEIGHT * len(rows)), layout="constrained"
    )
    axes = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    dense = len(names) > 1 and record.axis.length > _DENSE
    many = len(names) > len(common.PALETTE)
    colours = (
        plt.get_cmap("viridis")(np.linspace(0, 1, len(names)))
        if many
        else common.PALETTE
    )
    for ax, row, title in zip(axes, record.axis.to_grid(rows), titles, strict=True):
        ax.set_prop_cycle(color=colours)
        ax.plot(
            times.values,
            row.T,
            linewidth=0.4 if many else 0.7,
            alpha=0.6 if many or dense else 0.9,
        )
        ax.set_ylabel(title, rotation=0, ha="left", va="center", fontsize=9)
        ax.yaxis.set_label_position("right")
        ax.locator_params(axis="y", nbins=3)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.tick_params(labelsize=8)
        ax.spines[["top", "right"]].set_visible(False)
        ax.margins(x=0)
    times.decorate(axes[-1].xaxis)
    axes[-1].xaxis.get_offset_text().set_fontsize(8)
    figure.supylabel(value_label, fontsize=10)
    figure.suptitle(common.record_title(record), fontsize=10)
    if many:
        _colour_key(figure, axes, names, record)
    elif len(names) > 1:
        legend = axes[0].legend(
            names,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(names),
            frameon=False,
            fontsize=8,
            borderaxespad=0,
        )
        plt.setp(legend.get_lines(), linewidth=2)
    return figure


def _arrange(record: Modes, rows: Floats) -> tuple[Floats, list[str], str]:
    """Return comparable rows with the input on top, their titles, and a label."""
    total = np.ma.masked_invalid(rows.sum(axis=0))
    means, deviations = total.mean(axis=1), total.std(axis=1)
    has_trend = not record.is_oscillation.values[-1]
    titles = ["input" if record.complete else "sum", *common.mode_titles(record)]
    rows = np.concatenate([total.filled(np.nan)[None], rows])
    units = common.value_units(record)
    mixed = units is None and any(
        "units" in each.attrs for each in record.sources.values()
    )
    if has_trend and (mixed or np.ma.ptp(means) > _APART * deviations.max()):
        for index in (0, -1):
            rows[index] -= means.filled(0)[:, None]
            titles[index] += "\n\N{MINUS SIGN} mean"
    if mixed:
        rows /= np.where(deviations.filled(0) > 0, deviations.filled(0), 1)[:, None]
        return rows, titles, "standard deviations of each channel"
    name = ", ".join(str(name) for name in record.sources if name is not None)
    return rows, titles, common.with_units(name or "value", units)


def _colour_key(figure: "Figure", axes: Any, names: list[str], record: Modes) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    scale = ScalarMappable(Normalize(0, len(names) - 1), "viridis")
    bar = figure.colorbar(scale, ax=axes, aspect=50, pad=0.02)
    ticks = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    bar.set_ticks(ticks.tolist(), labels=[names[tick] for tick in ticks], fontsize=7)
    bar.set_label(", ".join(map(str, record.channel_dims)), fontsize=9)
