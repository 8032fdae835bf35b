"""The energy of the IMFs by time and frequency, as an image."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.modes import VARIABLE, Modes
from xmvfif._analysis.psd import FREQUENCY
from xmvfif._analysis.spectrogram import hilbert_spectrum
from xmvfif._core.aliases import Floats, Integers
from xmvfif._plots import figures
from xmvfif._plots.ticks import TimeLabels, add_period_axis, with_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Longer records are averaged down to this many columns, about one per pixel.
_MOST_COLUMNS = 600
# Bins per octave: a few pixels each, or fewer if the image would outgrow so many cells.
_BINS_PER_OCTAVE, _MOST_CELLS = (4, 14), 5e7
# The colours leave this share of the lit cells black, which keeps their contrast,
_DARK = 0.1
# but span at least and at most these ratios of energies.
_COLOUR_RANGE = (1e2, 1e6)
# Bins over which smoothing spreads a line, so that it passes from one to the next.
_BLUR = 1.0


def _pool(record: Modes, energy: xr.DataArray, firsts: Integers) -> Floats:
    """Average over the columns that start at ``firsts``, and add up the variables."""
    parts = []
    for part in energy.transpose(VARIABLE, FREQUENCY, record.dim).values:
        grid = record.axis.to_grid(part)
        missing = np.isnan(grid[0])
        grid[:, missing] = 0
        counts = np.add.reduceat(~missing, firsts)
        parts.append(
            np.add.reduceat(grid, firsts, 1) / np.where(counts, counts, np.nan)
        )
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))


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
        As for the ``spectrogram`` analysis; by default as many as can be seen.
    smooth : float or None
        Average each IMF over this many of its periods, and blur the bins slightly.
        None draws each instant as it is.
    ax : matplotlib.axes.Axes, optional
        Where to draw.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.axes.Axes
    """
    from scipy.ndimage import gaussian_filter1d  # Slow to import.

    record = figures.oscillations(figures.one_record(data, dim, variable))
    record = figures.comparable(record)
    length = record.axis.length
    if bins is None:
        fewest, most = np.multiply(_BINS_PER_OCTAVE, np.log2(length / 2))
        bins = int(np.clip(_MOST_CELLS / length, fewest, most))
    energy = hilbert_spectrum(record, bins, smooth)
    firsts = np.arange(0, length, max(length // _MOST_COLUMNS, 1))
    image = _pool(record, energy, firsts)
    lit = image[image > 0]
    dark, top = np.quantile(lit, [_DARK, 0.999]) if lit.size else (1.0, 1.0)
    bottom = top / np.clip(top / dark, *_COLOUR_RANGE)
    if smooth is not None:
        image = gaussian_filter1d(image, _BLUR, axis=0)

    ax, times = figures.axes_or_new(ax, figures.PAGE_WIDTH, 3.6), TimeLabels(record)
    centres = times.values[(firsts + np.append(firsts[1:], length) - 1) // 2]
    frequencies = energy[FREQUENCY].values
    mesh = ax.pcolormesh(
        centres,
        frequencies,
        np.maximum(image, bottom),
        norm="log",
        vmin=bottom,
        vmax=top,
        cmap="magma",
        shading="nearest",
        rasterized=True,
    )
    if np.ndim(bins) == 0:
        ax.set_yscale("log")
        add_period_axis(ax, "right", record.axis)
        # No IMF is nearly as slow as the record is long.
        slowest = np.argmax((image > 0).any(axis=1))
        ax.set_ylim(bottom=frequencies[slowest] if slowest else None)
    observed = centres[np.isfinite(image).any(axis=0)]
    if observed.size > 1:
        ax.set_xlim(observed[0], observed[-1])
    times.decorate(ax.xaxis)
    ax.set_ylabel(with_units("frequency", record.axis.frequency_units))
    ax.set_title(figures.record_title(record), fontsize=10)
    label = figures.squared_label("energy", record)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both")
    return ax
