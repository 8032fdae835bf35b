"""The spectra of the IMFs, which show the filter bank."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import mean
from xmvfif._analysis.psd import FREQUENCY, power_density
from xmvfif._plots import figures
from xmvfif._plots.ticks import add_period_axis, with_units
from xmvfif._xarray.format import IMF

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Spectra are shown down to this share of the weakest IMF's peak.
_SPECTRUM_DEPTH = 1e-4
# Points per octave of a drawn spectrum; averaging tames a periodogram's noise.
_POINTS_PER_OCTAVE = 24


def filterbank(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    average: Hashable | Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the spectrum of each IMF in its own colour, one line per channel.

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
    record = figures.oscillations(figures.one_record(data, dim, variable, average))
    density = power_density(record).isel({FREQUENCY: slice(1, None)})
    batch = [
        name
        for name in density.dims
        if name not in (IMF, FREQUENCY, *record.joint_dims)
    ]
    density = (mean(density, batch) if batch else density).transpose(
        IMF, ..., FREQUENCY
    )
    bins = np.arange(1, density.sizes[FREQUENCY] + 1)
    _, firsts, widths = np.unique(
        np.floor(_POINTS_PER_OCTAVE * np.log2(bins)),
        return_index=True,
        return_counts=True,
    )
    frequencies, curves = (
        np.add.reduceat(values, firsts, axis=-1) / widths
        for values in (density[FREQUENCY].values, density.values)
    )
    curves = np.ma.masked_invalid(curves.reshape(len(curves), -1, firsts.size))

    ax = figures.axes_or_new(ax, figures.PAGE_WIDTH, 3.8)
    colours = figures.pyplot().get_cmap("tab10")(np.arange(len(curves)) % 10)
    alpha = max(curves.shape[1] ** -0.3, 0.25)
    for label, channels, colour in zip(
        density[IMF].values, curves, colours, strict=True
    ):
        lines = ax.loglog(
            frequencies, channels.T, color=colour, linewidth=0.9, alpha=alpha
        )
        lines[0].set(label=figures.mode_name(label), alpha=1)
    peaks = curves.max(axis=(1, 2))
    ax.set_ylim(_SPECTRUM_DEPTH * peaks.min(), 3 * peaks.max())
    ax.margins(x=0)
    add_period_axis(ax, "top", record.axis)
    ax.set_xlabel(with_units("frequency", record.axis.frequency_units))
    ax.set_ylabel(figures.squared_label("power spectral density", record, True))
    ax.set_title(figures.record_title(record), fontsize=10)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
    return ax
