"""The spectra of the input and its IMFs, which explain where the cuts fall."""

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.trend_steps import without_steps
from xmvfif._core.aliases import Floats
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._plots import figures
from xmvfif._plots.ticks import add_period_axis, with_units
from xmvfif._xarray.format import IMF

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Spectra are shown down to this share of the weakest IMF's peak.
_SPECTRUM_DEPTH = 1e-3
# Points per octave of a drawn spectrum; averaging tames a periodogram's noise.
_POINTS_PER_OCTAVE = 24
# Golden steps through a colour map never repeat, and keep neighbours far apart.
_COLOUR_STEP = (3 - math.sqrt(5)) / 2


def _spectra(record: Modes) -> list[Floats]:
    """Return frequencies, and densities as the choice of bands measures them.

    These are the modes' as (mode, channel, frequency), then the input's, its
    background's and its clear peaks', each as a mean over channels and records.
    """
    from scipy.signal import detrend  # Slow to import.

    from xmvfif._core.fit import background, spectra
    from xmvfif._core.prepare import filling  # Loads Numba.

    values = without_steps(record).values
    values = values.transpose(IMF, *record.joint_dims, ..., record.dim)
    channels = math.prod(values.sizes[dim] for dim in record.joint_dims)
    grid = record.axis.to_grid(values.values)
    grid = grid.reshape(len(grid), channels, -1, grid.shape[-1])
    seen = np.asarray(np.isfinite(grid).any(axis=0))
    first, last = np.flatnonzero(seen.any(axis=(0, 1)))[[0, -1]]
    series = np.where(seen, [*grid, np.nansum(grid, axis=0)], np.nan)
    series = np.nan_to_num(filling.fill_gaps(series[..., first : last + 1], ends=True))
    live, length = seen.any(axis=-1), series.shape[-1]
    figures.check_length(length)

    bins = bins_per_octave(record.settings.get("resolution")), length
    weights = record.weights().broadcast_like(values[0, ..., 0]).values.reshape(1, -1)
    weights = np.sqrt(weights / (weights @ live.ravel()))
    total = detrend(series[-1]).reshape(1, -1, length)
    measured = background.measure(total, weights, bins)
    model = background.fit(measured, bins, length)
    modes, _ = spectra.binned_periodogram(
        series[:-1], np.ones((1, live.shape[1])), spectra.bin_edges(*bins)
    )
    modes /= live.sum(axis=1, keepdims=True).clip(1)

    # Bins narrower than one cycle a record would be drawn as stairs.
    cycles = np.exp2(np.arange(0, np.log2(length / 2), 1 / _POINTS_PER_OCTAVE))
    ends = np.unique((cycles.round() + 0.5).clip(max=length / 2)) / length
    limits = np.log2(0.5 / np.array([ends[1:], ends[:-1]])) * bins[0]
    rows = modes.reshape(-1, modes.shape[-1]), measured[0], *model[:2]
    step = record.axis.step
    modes, *others = (spectra.sum_bins(each, limits) / np.diff(ends) for each in rows)
    return [
        (ends[1:] + ends[:-1]) / 2 / step,
        modes.reshape(len(grid), channels, -1) * step,
        *(each[0] * step for each in others),
    ]


def filterbank(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    average: Hashable | Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the spectrum of each IMF in its own colour, one line per channel.

    Behind them are the input's spectrum and its background, as means over the channels.
    Clear peaks are shaded: the default method gives each one a band of its own.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    average : hashable or list of hashable, optional
        Batch dimensions to average over, such as realisations of noise.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    whole = figures.comparable(figures.one_record(data, dim, variable, average))
    record = figures.oscillations(whole)
    frequencies, curves, total, background, peaks = _spectra(whole)
    curves = np.ma.masked_equal(curves[whole.is_oscillation.values], 0)

    ax = figures.axes_or_new(ax, figures.PAGE_WIDTH, 3.8)
    shades = (0.1 + _COLOUR_STEP * np.arange(len(curves))) % 1
    colours = 0.85 * figures.pyplot().get_cmap("turbo")(shades)[:, :3]  # Darkened.
    alpha = max(curves.shape[1] ** -0.3, 0.25)
    for label, channels, colour in zip(
        record.values[IMF].values, curves, colours, strict=True
    ):
        lines = ax.loglog(
            frequencies, channels.T, color=colour, linewidth=0.9, alpha=alpha
        )
        lines[0].set(label=figures.mode_name(label), alpha=1)
    name = "input" if whole.complete else "sum"
    ax.plot(frequencies, total, color="0.75", linewidth=2.5, zorder=1, label=name)
    ax.plot(frequencies, background, "k--", linewidth=1, label="background")
    tops = np.where(peaks > 0, np.maximum(total, background), background)
    ax.fill_between(
        frequencies, background, tops, fc="#ffe9a0", label="peaks", zorder=0
    )
    heights = curves.max(axis=(1, 2))
    ax.set_ylim(_SPECTRUM_DEPTH * heights.min(), 3 * heights.max())
    ax.margins(x=0)
    add_period_axis(ax, "top", record.axis)
    ax.set_xlabel(with_units("frequency", record.axis.frequency_units))
    ax.set_ylabel(figures.squared_label("power spectral density", record, True))
    ax.set_title(figures.record_title(record), fontsize=10)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
    return ax
