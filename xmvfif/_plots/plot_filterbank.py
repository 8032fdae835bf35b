"""The spectra of the input and its IMFs, which explain where the cuts fall."""

import math
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Floats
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
    from xmvfif._analysis.model import per_sample, read_model, total  # Loads Numba.
    from xmvfif._core.fit.continuum import Bands

    model, step = read_model(record), record.axis.step
    values = record.values.transpose(*record.joint_dims, ..., IMF, record.dim)
    channels = math.prod(values.sizes[dim] for dim in record.joint_dims)
    grid = record.axis.to_grid(values.values)
    grid = model.without_steps(grid.reshape(channels, -1, *grid.shape[-2:]))
    first, last = np.flatnonzero(np.isfinite(grid).any(axis=(0, 1, 2)))[[0, -1]]
    figures.check_length(length := int(last + 1 - first))

    modes = per_sample(model.measure(grid, flat=False).sum(axis=1))[:, :, 0].swapaxes(
        0, 1
    )
    fitted = model.fit(
        model.measure(total(grid).reshape(1, -1, grid.shape[-1]), flat=False)
    )
    whole = np.vstack([fitted.channels.sum(axis=1), fitted.background, fitted.peaks])
    bands = Bands(model.bins[0], length, flat=False, bands=_POINTS_PER_OCTAVE)
    modes, whole = (
        2 * step * bands.density(each) for each in (modes, whole * fitted.unit)
    )
    return [bands.cycles / length / step, modes, *whole]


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
