"""Figures of the analyses: filter bank, correlation matrix and spectrogram."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.correlation import OTHER_IMF, correlation_matrix
from xmvfif._analysis.reader import VARIABLE, Modes, mean
from xmvfif._analysis.results import bracket
from xmvfif._analysis.spectra import FREQUENCY, hilbert_spectrum, power_density
from xmvfif._core.aliases import Floats
from xmvfif._labelled.metadata import IMF
from xmvfif._plots import common
from xmvfif._plots.time_labels import TimeLabels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Spectra are shown down to this share of the weakest IMF's peak.
_SPECTRUM_DEPTH = 1e-4
# The spectrogram's colours span this ratio of energies.
_COLOUR_RANGE = 1e6
# Longer records are averaged down to this many columns, about one per pixel.
_MOST_COLUMNS = 1200
# Points per octave of a drawn spectrum; averaging tames a periodogram's noise.
_POINTS_PER_OCTAVE = 24
# Matplotlib tries an axis' transform at 0.
_TINY = 1e-100


def _squared_label(name: str, record: Modes, per: str = "") -> str:
    units = common.value_units(record)
    squared = None if units is None else f"{bracket(units)}\N{SUPERSCRIPT TWO}{per}"
    return common.with_units(name, squared)


def _add_periods(ax: "Axes", side: Literal["top", "right"], record: Modes) -> None:
    """Face a logarithmic axis of frequencies with one of periods."""
    units, size = record.axis.units, 1.0
    if units == "s":
        units, size = common.natural_unit(record.axis.step * record.axis.length**0.75)

    def invert(values: ArrayLike) -> Floats:
        return np.asarray(1 / (size * np.maximum(values, _TINY)))

    if side == "top":
        axis: Axis = ax.secondary_xaxis(side, functions=(invert, invert)).xaxis
    else:
        axis = ax.secondary_yaxis(side, functions=(invert, invert)).yaxis
    axis.set_label_text(common.with_units("period", units))
    axis.set_major_formatter("{x:g}")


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
    _add_periods(ax, "top", record)
    units = record.axis.frequency_units
    ax.set_xlabel(common.with_units("frequency", units))
    ax.set_ylabel(
        _squared_label("power spectral density", record, "/" + bracket(units))
    )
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


def spectrogram(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    bins: int | ArrayLike | None = None,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the energy of one record's IMFs by time and frequency; gaps stay white.

    ``bins`` is as for the ``spectrogram`` analysis, and the other parameters are those
    of `filterbank`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    record = common.oscillations(common.one_record(data, dim, variable))
    if record.normalized and len(record.sources) > 1:  # Their energies cannot be added.
        sources = {name: each.drop_attrs() for name, each in record.sources.items()}
        record = replace(
            record, values=record.values * record.weights() ** 0.5, sources=sources
        )
    energy = hilbert_spectrum(record, bins).sum(VARIABLE, min_count=1)
    times = TimeLabels(record)
    grid = record.axis.to_grid(energy.values)
    firsts = np.arange(0, grid.shape[1], -(-grid.shape[1] // _MOST_COLUMNS))
    counts = np.add.reduceat(np.isfinite(grid), firsts, axis=1)
    image = np.add.reduceat(np.nan_to_num(grid), firsts, axis=1) / np.where(
        counts, counts, np.nan
    )
    top = np.nan_to_num(image).max() or 1.0

    ax = common.axes_or_new(ax, common.PAGE_WIDTH, 3.6)
    mesh = ax.pcolormesh(
        times.values[firsts],
        energy[FREQUENCY].values,
        np.maximum(image, top / _COLOUR_RANGE),
        norm="log",
        vmin=top / _COLOUR_RANGE,
        vmax=top,
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    if bins is None or np.ndim(bins) == 0:
        ax.set_yscale("log")
        _add_periods(ax, "right", record)
    observed = times.values[np.isfinite(grid).any(axis=0)]
    if observed.size > 1:
        ax.set_xlim(observed[0], observed[-1])
    times.decorate(ax.xaxis)
    ax.set_ylabel(common.with_units("frequency", record.axis.frequency_units))
    ax.set_title(common.record_title(record), fontsize=10)
    ax.figure.colorbar(
        mesh, ax=ax, label=_squared_label("energy", record), extend="min"
    )
    return ax
