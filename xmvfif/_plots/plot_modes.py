"""The input above its modes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.ensemble import MEMBER, simulate_errors
from xmvfif._analysis.modes import Modes
from xmvfif._analysis.reconstruct import Choice
from xmvfif._analysis.trend_steps import step_times
from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.options.checks import check_number
from xmvfif._plots import figures
from xmvfif._plots.panels import Panels
from xmvfif._plots.ticks import literal, with_units
from xmvfif._xarray.format import IMF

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
# A longer gap is no spike.
_LONGEST_SPIKE = 4
# Members behind a band: with fewer its edges are ragged.
_MEMBERS = 200


def modes(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    imfs: Choice | None = None,
    interval: float | None = None,
    figsize: tuple[float, float] | None = None,
    dim: Hashable | None = None,
) -> "Figure":
    """Plot one record above its modes, with the channels overlaid.

    Each row states the ``peak_period`` of ``summary``, or without a clear peak the
    ``period``, and is grey where it is not ``reliable``. Empty slots are left out.
    Channels that lie far apart are drawn less their means, and channels
    of different units in standard deviations; the figure then says so. What
    ``gaps="interpolate"`` estimated is dotted. The steps of ``jumps`` are marked, and
    so are short gaps after ``outliers="despike"``.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    imfs : optional
        The modes to draw below the input, as for ``reconstruct``; by default all.
    interval : float, optional
        Draw bands of this probability, such as 0.9, in place of the grey. They are
        quantiles of an ``ensemble`` of 200 members.
    figsize : pair of float, optional
        The width and height in inches.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    plt = figures.pyplot()
    record = figures.one_record(data, dim, variable)
    chosen = figures.chosen_rows(record, imfs)
    values, names = figures.channel_rows(record)
    names = list(map(literal, names))
    steps = step_times(record, record.axis.to_grid(values[-1]))
    spikes = _spike_times(record, values[-1])
    gaps = np.isnan(record.axis.to_grid(values[0]))
    if bridged := record.settings.get("gaps") == "interpolate":
        whole = figures.one_record(data, dim, variable, bridges=True)
        values = figures.channel_rows(whole)[0]
    grid = record.axis.to_grid(values)
    rows, titles, value_label, scales = _arrange(record, grid, chosen)
    errors = None if interval is None else _error_limits(record, interval)[:, chosen]
    panels = Panels(record, titles, _ROW_HEIGHT, figsize)
    dense = len(names) > 1 and record.axis.length > _DENSE
    many = len(names) > len(figures.PALETTE)
    colours = (
        plt.get_cmap("viridis")(np.linspace(0, 1, len(names)))
        if many
        else figures.PALETTE
    )
    for ax, row in zip(panels.axes, rows, strict=True):
        for curve, gap, name, colour in zip(row, gaps, names, colours, strict=False):
            if bridged:
                # One sample more on each side joins the dots to the solid line.
                dots = np.where(np.convolve(gap, [1, 1, 1])[1:-1], curve, np.nan)
                panels.draw(ax, dots, "", color=colour, linewidth=0.7, linestyle=":")
            panels.draw(
                ax,
                np.where(gap, np.nan, curve) if bridged else curve,
                name if len(names) > 1 and not many else "",
                color=colour,
                linewidth=0.4 if many else 0.7,
                alpha=0.6 if many or dense else 0.9,
            )
    if interval is None or errors is None:
        unreliable = figures.unreliable(record)[chosen]
        for ax, flags in zip(panels.axes[1:], unreliable, strict=True):
            panels.shade(ax, flags)
    else:
        limits = np.array(rows[1:]) - errors / scales
        for row, channel in np.ndindex(limits.shape[1:3]):
            band, colour = limits[:, row, channel], colours[channel]
            panels.band(panels.axes[1 + row], band, interval, color=colour, alpha=0.25)
    panels.mark(panels.axes, steps, "step", (0, 1))
    panels.mark(panels.axes[:1], spikes, "spike or short gap", (0.85, 1))
    panels.finish(value_label)
    if many:
        _add_colour_bar(panels.figure, panels.axes, names, record)
    return panels.figure


def _error_limits(record: Modes, interval: float) -> Floats:
    """Return two quantiles of the simulated errors, as (2, imf, channel, time)."""
    tail = (1 - check_number("interval", interval, 0, 1)) / 2
    errors = simulate_errors(record, _MEMBERS, 0)
    errors = errors.transpose(MEMBER, IMF, *record.joint_dims, record.dim)
    limits = np.quantile(errors.values, [tail, 1 - tail], axis=0)
    return record.axis.to_grid(limits.reshape(*limits.shape[:2], -1, limits.shape[-1]))


def _spike_times(record: Modes, values: Floats) -> Integers:
    """Return the gaps that despiking may have made; modes do not say which it did."""
    if record.settings.get("outliers") != "despike":
        return np.zeros(0, np.int64)
    import scipy.ndimage

    missing = record.axis.to_grid(np.isnan(values)) == 1
    long = scipy.ndimage.binary_opening(missing, np.ones((1, _LONGEST_SPIKE + 1), bool))
    return np.flatnonzero((missing & ~long).any(axis=0))


def _arrange(
    record: Modes, grid: Floats, chosen: list[int]
) -> tuple[list[Floats], list[str], str, Floats | float]:
    """Return comparable rows with the input on top, titles, a label and the scales."""
    total = np.ma.masked_invalid(grid.sum(axis=0, dtype=float))
    means, deviations = total.mean(axis=1), total.std(axis=1)
    has_trend = not record.is_oscillation.values[-1]
    titles = ["input" if record.complete else "sum", *figures.mode_titles(record)]
    rows = [total.filled(np.nan), *grid]
    units = figures.value_units(record)
    units_differ = units is None and any(
        "units" in each.attrs for each in record.sources.values()
    )
    if has_trend and (units_differ or np.ma.ptp(means) > _APART * deviations.max()):
        for index in (0, -1):
            rows[index] = rows[index] - means.filled(0)[:, None]
            titles[index] += "\n\N{MINUS SIGN} mean"
    kept = [0, *(row + 1 for row in chosen)]
    rows, titles = [rows[row] for row in kept], [titles[row] for row in kept]
    if units_differ:
        scales = np.where(deviations.filled(0) > 0, deviations.filled(0), 1)[:, None]
        label = "standard deviations"
        return [row / scales for row in rows], titles, label, scales
    name = ", ".join(str(name) for name in record.sources if name is not None)
    return rows, titles, with_units(name or "value", units), 1.0


def _add_colour_bar(
    figure: "Figure", axes: Any, names: list[str], record: Modes
) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    scale = ScalarMappable(Normalize(0, len(names) - 1), "viridis")
    bar = figure.colorbar(scale, ax=axes, aspect=50, pad=0.02)
    ticks = np.arange(0, len(names), -(-len(names) // _MOST_NAMES))
    bar.set_ticks(ticks.tolist(), labels=[names[tick] for tick in ticks], fontsize=7)
    bar.set_label(", ".join(map(literal, record.channel_dims)), fontsize=9)
