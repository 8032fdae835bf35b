"""Figures of the analyses: filter bank and correlation matrix."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.correlation import OTHER_IMF, correlation_matrix
from xmvfif._analysis.reader import mean
from xmvfif._analysis.spectra import FREQUENCY, power_density
from xmvfif._labelled.writing.metadata import IMF
from xmvfif._plots import common
from xmvfif._plots.periods import add_period_axis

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
    record = common.oscillations(common.one_record(data, dim, variable, average))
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

    ax = common.axes_or_new(ax, common.PAGE_WIDTH, 3.8)
    colours = common.pyplot().get_cmap("tab10")(np.arange(len(curves)) % 10)
    alpha = max(curves.shape[1] ** -0.3, 0.25)
    for label, channels, colour in zip(
        density[IMF].values, curves, colours, strict=True
    ):
        lines = ax.loglog(
            frequencies, channels.T, color=colour, linewidth=0.9, alpha=alpha
        )
        lines[0].set(label=common.mode_name(label), alpha=1)
    peaks = curves.max(axis=(1, 2))
    ax.set_ylim(_SPECTRUM_DEPTH * peaks.min(), 3 * peaks.max())
    ax.margins(x=0)
    add_period_axis(ax, "top", record.axis)
    ax.set_xlabel(common.with_units("frequency", record.axis.frequency_units))
    ax.set_ylabel(common.squared_label("power spectral density", record, True))
    ax.set_title(common.record_title(record), fontsize=10)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
    return ax


def correlation(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    average: Hashable | Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the correlation between the modes, averaged over channels.

    The parameters are those of `filterbank`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    record = common.one_record(data, dim, variable, average)
    matrix = correlation_matrix(record)
    matrix = mean(
        matrix, [name for name in matrix.dims if name not in (IMF, OTHER_IMF)]
    )
    ax = common.axes_or_new(ax, 5.2, 4.3)
    image = ax.imshow(matrix.values, cmap="RdBu_r", vmin=-1, vmax=1)
    names = [common.mode_name(label) for label in matrix[IMF].values]
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set_title(common.record_title(record), fontsize=10)
    ax.figure.colorbar(image, ax=ax, label="correlation")
    return ax
