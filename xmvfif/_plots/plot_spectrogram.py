"""The energy of the IMFs by time and frequency, as an image.

Each IMF is a curve of frequency against time. It is drawn straight into cells of about
one pixel, and shares its energy between the two nearest rows, so a glide has no steps.
"""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.spectrogram import frequency_edges
from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_number
from xmvfif._plots import figures
from xmvfif._plots.ticks import TimeLabels, add_period_axis, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The image has about one cell for each pixel.
_ROWS, _COLUMNS = 400, 600
# Short records are interpolated to this many points a column, to join steep curves.
_POINTS = 8
# Rows over which a curve is spread, so that a small figure does not lose it.
_BLUR = 1.0
# The weakest such share of the cells with energy is black, which keeps the contrast.
_DARK = 0.2
# The least and the greatest ratio of energies that the colours span.
_COLOUR_RANGE = (1e2, 1e5)
# This share of the values, at each end, may lie off the scales.
_STRAYS = 0.001
# The frequencies shown reach this factor beyond those of the visible curves.
_MARGIN = 1.25
# Inches: the colour bar's width, and the room before it for the axis of periods.
_BAR_WIDTH, _BAR_PAD = 0.12, 0.9


def _visible_edges(energy: Floats, frequency: Floats, nyquist: float) -> Floats:
    """Return rows that span the frequencies of whatever is strong enough to be seen."""
    shown = (energy > 0) & (frequency > 0)
    if not shown.any():
        return np.geomspace(nyquist / energy.shape[1], nyquist, _ROWS + 1)
    shown &= energy >= np.quantile(energy[shown], 1 - _STRAYS) / _COLOUR_RANGE[1]
    low, high = np.quantile(frequency[shown], [_STRAYS, 1 - _STRAYS])
    return np.geomspace(low / _MARGIN, min(high * _MARGIN, nyquist), _ROWS + 1)


def _draw(energy: Floats, frequency: Floats, edges: Floats) -> Floats:
    """Return the (row, column) mean energy of (series, time) curves; NaN in gaps."""
    length, rows, width = energy.shape[1], edges.size - 1, _COLUMNS
    count = max(length, _POINTS * width)
    times = np.linspace(0, length - 1, count)
    columns = np.arange(count) * width // count
    image, seen = np.zeros((rows + 1) * width), np.zeros(width, np.bool_)
    for curves in zip(energy, frequency, strict=True):
        power, rate = (np.interp(times, np.arange(length), each) for each in curves)
        samples = np.bincount(columns, np.isfinite(power), width)
        seen |= samples > 0
        inside = (power > 0) & (rate >= edges[0]) & (rate <= edges[-1])
        places = np.interp(rate[inside], (edges[1:] + edges[:-1]) / 2, np.arange(rows))
        power = power[inside] / samples[columns[inside]]
        cells = places.astype(np.int64) * width + columns[inside]
        image += np.bincount(cells, power * (1 - places % 1), image.size)
        image += np.bincount(cells + width, power * (places % 1), image.size)
    return np.where(seen, image.reshape(-1, width)[:-1], np.nan)


def _colour_limits(image: Floats) -> tuple[float, float]:
    """Return the energies of the darkest and the brightest colour."""
    shown = image[image > 0]
    dark, top = np.quantile(shown, [_DARK, 1 - _STRAYS]) if shown.size else (1.0, 1.0)
    return top / np.clip(top / dark, *_COLOUR_RANGE), top


def spectrogram(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    bins: int | ArrayLike | None = None,
    smooth: float | None = 8,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the energy of one record's IMFs by time and frequency; gaps stay white.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    bins : int or array_like, optional
        As for the ``spectrogram`` analysis; by default, fine bins that span the visible
        curves.
    smooth : float or None
        Average each IMF over this many of its periods. None draws each instant as it
        is.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from scipy.ndimage import gaussian_filter1d  # Slow to import.

    from xmvfif._analysis import sample_loops  # Loads Numba.

    record = figures.oscillations(figures.one_record(data, dim, variable))
    record, axis = figures.comparable(record), record.axis
    series = axis.to_grid(figures.channel_rows(record)[0]).reshape(-1, axis.length)
    amplitude, _, frequency = sample_loops.polar(series, axis.step)
    if smooth is not None:
        periods = check_number("smooth", smooth, 0, np.inf) / np.sqrt(2)
        for _ in range(2):  # One running mean would turn a burst into a box.
            sample_loops.smooth(amplitude, frequency, periods, axis.step)
    energy = amplitude**2 / 2
    if bins is None:
        edges = _visible_edges(energy, frequency, 0.5 / axis.step)
    else:
        edges = frequency_edges(bins, axis)
    image = _draw(energy, frequency, edges)
    if bins is None:
        image = gaussian_filter1d(image, _BLUR, axis=0, truncate=3)
    bottom, top = _colour_limits(image)

    ax = figures.axes_or_new(ax, figures.PAGE_WIDTH, 3.6)
    times = TimeLabels(axis)
    first, last = times.values[[0, -1]]
    borders = first + (last - first) * np.linspace(0, 1, _COLUMNS + 1)
    mesh = ax.pcolormesh(
        borders,
        edges,
        np.maximum(image, bottom),
        norm="log",
        vmin=bottom,
        vmax=top,
        cmap="magma",
        rasterized=True,
    )
    if bins is None or np.ndim(bins) == 0:
        ax.set_yscale("log")
        add_period_axis(ax, "right", axis)
    observed = np.flatnonzero(np.isfinite(image[0]))
    if observed.size:
        ax.set_xlim(borders[observed[0]], borders[observed[-1] + 1])
    times.decorate(ax.xaxis)
    ax.set_ylabel(with_units("frequency", axis.frequency_units))
    ax.set_title(figures.record_title(record), fontsize=10)
    bar = None
    if not ax.figure.get_constrained_layout():  # No other layout sees the periods.
        from mpl_toolkits import axes_grid1  # type: ignore[import-untyped]

        divider = axes_grid1.make_axes_locatable(ax)
        bar = divider.append_axes("right", _BAR_WIDTH, pad=_BAR_PAD)
    label = figures.squared_label("energy", record)
    ax.figure.colorbar(mesh, cax=bar, ax=ax, label=label, extend="both")
    return ax
