"""A cycle's mean shape, and how it changes."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.cycle import CYCLE_PERIOD, PHASE, TURN
from xmvfif._core.aliases import Array
from xmvfif._plots import figures
from xmvfif._plots.panels import outline
from xmvfif._plots.ticks import TimeLabels, format_period, literal, with_units
from xmvfif._xarray.time.axis import read_time_axis
from xmvfif._xarray.time.turns import clock_turns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NAMES = ("cycle", "waveform", "waveform_error", "period")
# Standard errors to each side of a 90% band.
_BAND = 1.645
# The image shows at most this many turns: one per pixel.
_COLUMNS = 1000
# The waveform is made this many times finer, so that straight lines can join it.
_FINER = 16
# Colours reach at least this share of the shape's size, lest rounding look like change.
_LEAST_CHANGE = 0.02
# A change of under this share is rounding alone.
_NO_CHANGE = 1e-3


def cycle(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    figsize: tuple[float, float] | None = None,
) -> "Figure":
    """Plot the mean shape of each cycle with its 90% band, and how it changes.

    The change is an image of the cycle less its mean shape. A cycle that does not keep
    to the clock is drawn along time instead.

    Parameters
    ----------
    data : xarray.Dataset
        What `cycle` gave, for one series.
    variable : hashable, optional
        The variable to draw, if a Dataset of several was fitted.
    figsize : (float, float), optional
        The figure's size in inches.

    Returns
    -------
    matplotlib.figure.Figure
    """
    result, dim = _one_series(data, variable)
    axis, count = read_time_axis(result, dim), result.sizes[CYCLE_PERIOD]
    times, periods = TimeLabels(axis), result.period.values.tolist()
    units = result.waveform.attrs.get("units")
    by_clock = result.cycle.attrs.get(PHASE) == "clock"
    clocks = clock_turns(axis, periods)
    figure: Figure = figures.pyplot().figure(
        figsize=figsize or (figures.PAGE_WIDTH, 0.7 + 2 * count), layout="constrained"
    )
    rows = figure.subplots(count, 2, squeeze=False, sharex="col", width_ratios=[2, 3])
    for index, (left, right) in enumerate(rows):
        own = result.isel({CYCLE_PERIOD: index})
        _draw_shape(left, own)
        period = format_period(periods[index], axis.units, axis.year)
        left.set_title(f"{literal(period)}: mean, and 90% band", fontsize=9)
        left.set_ylabel(with_units("cycle", units))
        wave = axis.to_grid(own.cycle.values)
        if by_clock:
            _draw_change(
                right, wave, own.waveform.values, clocks[index][0], times, units
            )
        else:
            kept = outline(wave)
            right.plot(times.values[kept], wave[kept], c=figures.PALETTE[0], lw=0.7)
            right.margins(x=0)
    rows[0, 1].set_title(
        "change from the mean" if by_clock else "along time", fontsize=9
    )
    rows[-1, 0].set_xlabel("part of a turn")
    times.decorate(rows[-1, 1].xaxis, most_ticks=6)
    figure.suptitle(literal(result.cycle.attrs.get("long_name", "")), fontsize=10)
    return figure


def _one_series(
    data: xr.DataArray | xr.Dataset, variable: Hashable | None
) -> tuple[xr.Dataset, Hashable]:
    """Load one series' results under their plain names, and find their time."""
    names = [str(name) for name in data] if isinstance(data, xr.Dataset) else []
    fronts = [each.removesuffix("waveform") for each in names]
    fronts = [each for each in fronts if all(each + key in names for key in _NAMES)]
    if not fronts:
        raise ValueError("plot.cycle draws the Dataset that .mvfif.cycle() gives.")
    prefix = figures.choose_prefix(fronts, variable)
    result = xr.Dataset({key: data[prefix + key] for key in _NAMES})
    others = [each for each in result.waveform.dims if each not in (CYCLE_PERIOD, TURN)]
    if many := [each for each in others if result.sizes[each] != 1]:
        raise ValueError(
            "A plot shows one series; select one first, as in "
            f".isel({dict.fromkeys(many, 0)})."
        )
    result = result.squeeze(others).compute()
    if result.waveform.isnull().any():
        raise ValueError("This series has no cycle, only NaN; select another.")
    if CYCLE_PERIOD not in result.dims:
        result = result.expand_dims(CYCLE_PERIOD)
    return result, next(each for each in result.cycle.dims if each != CYCLE_PERIOD)


def _draw_shape(ax: "Axes", result: xr.Dataset) -> None:
    """Draw the waveform and its band, but not where nothing is known."""
    turn = np.append(result[TURN], 1)
    shape, error = (
        np.resize(result[key].values, turn.size)
        for key in ("waveform", "waveform_error")
    )
    shape = np.where(np.isfinite(error), shape, np.nan)
    colour = figures.PALETTE[0]
    limits = shape - _BAND * error, shape + _BAND * error
    ax.fill_between(turn, *limits, color=colour, alpha=0.3, lw=0)
    ax.plot(turn, shape, color=colour, lw=1)
    ax.set_xlim(0, 1)


def _draw_change(
    ax: "Axes", wave: Array, shape: Array, turns: Array, times: TimeLabels, units: Any
) -> None:
    """Draw the cycle less its mean shape, with one turn in each column."""
    from scipy.signal import resample

    fine = resample(shape, _FINER * shape.size)
    change = wave - np.interp(turns, np.arange(fine.size) / fine.size, fine, period=1)
    starts = np.arange(np.floor(turns[0]), turns[-1], np.ptp(turns) // _COLUMNS + 1)
    parts = (np.arange(shape.size) + 0.5) / shape.size
    image = np.interp(starts + parts[:, None], turns, change, np.nan, np.nan)
    largest, size = np.nanmax(abs(image)), abs(shape).max()
    if largest <= _NO_CHANGE * size:
        ax.text(0.5, 0.5, "none found", ha="center", transform=ax.transAxes)
    limit = max(largest, _LEAST_CHANGE * size)
    drawn = ax.imshow(
        image,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        origin="lower",
        aspect="auto",
        extent=(times.numbers[0], times.numbers[-1], 0, 1),
    )
    ax.set_ylabel("part of a turn")
    ax.figure.colorbar(drawn, ax=ax, label=with_units("change", units))
