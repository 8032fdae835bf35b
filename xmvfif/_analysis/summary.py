"""One line per IMF: its period and its strength."""

from collections.abc import Hashable

import xarray as xr

from xmvfif._analysis.instantaneous import polar
from xmvfif._analysis.reader import Modes, mean, ratio, variance
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._labelled.metadata import IMF


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Average the instantaneous frequency over time and channels, weighted by power."""
    amplitude, _, frequency = polar(modes)
    power, dims = amplitude**2 * modes.weights(), (*modes.joint_dims, modes.dim)
    return ratio((power * frequency).sum(dims), power.sum(dims))


def analyse(modes: Modes) -> Quantities:
    """Return the quantities of `summary`."""
    frequency = mean_frequency(modes)
    square = mean(modes.values**2, [modes.dim])
    energy = square.where(modes.is_oscillation, variance(modes.values, modes.dim))
    if modes.channel_dims:
        energy = energy.sum(modes.channel_dims, min_count=1)
    fraction = ratio(energy, energy.sum(IMF))
    return {
        "period": describe(ratio(1.0, frequency), "mean period", modes.axis.units),
        "frequency": describe(frequency, "mean frequency", modes.axis.frequency_units),
        "energy": describe(energy, "mean square, summed over channels", "{}^2"),
        "variance_fraction": describe(fraction, "share of the energy", "1"),
    }


def summary(
    modes: xr.DataArray | xr.Dataset, *, dim: Hashable | None = None
) -> xr.Dataset:
    """Return the mean period and the strength of each IMF, over all its channels.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        ``frequency``, the power-weighted mean of the instantaneous frequency, and
        ``period``, its inverse: NaN for empty slots and the trend. ``energy``, the mean
        square summed over channels (for the trend, about its mean), and
        ``variance_fraction``, its share of the sum over the modes that are present.
        Variables that were channels share their period, and have their own energy.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> period = signal.mvfif.decompose(channels="channel").mvfif.summary().period
    >>> round(float(period.sel(imf="imf02")), 2), period.units
    (1.0, 's')
    """
    return several(modes, dim, analyse)
