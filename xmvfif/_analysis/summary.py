"""One line per IMF: its period and its strength."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, ratio
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

_COLUMN = "__column__"


def _read_table(
    normalized: bool, axis: TimeAxis, values: Floats, oscillating: Flags
) -> list[Floats]:
    """Return the centre, peak and width of each IMF, and each channel's energy."""
    from xmvfif._analysis.bands import describe_bands  # Loads Numba.
    from xmvfif._analysis.tally import MOMENTS

    table = values.reshape(*oscillating.shape, -1, values.shape[-1])
    count, mean, squares = np.moveaxis(table[..., :MOMENTS], -1, 0)
    variance = squares / np.maximum(count, 1)
    # Joining results of different sizes pads slots with NaN; these are empty.
    live = count.any(axis=1, keepdims=True)
    energy = np.where(live, variance + oscillating[..., None] * mean**2, np.nan)
    spread = variance.sum(axis=1, keepdims=True)
    weights = np.ones_like(spread)
    if normalized:
        np.divide(1, spread, out=weights, where=spread > 0)
    weights = weights * oscillating[..., None]
    spectra = weights[:, :, None] @ table[..., MOMENTS:]
    bands = describe_bands(spectra.reshape(oscillating.size, -1), axis.length)
    return [*bands[:2] / axis.step, bands[2], energy]


def _read_series(
    normalized: bool, axis: TimeAxis, values: Floats, oscillating: Flags
) -> list[Floats]:
    from xmvfif._analysis.tally import Tally  # Loads Numba.

    series = axis.to_grid(values.reshape(-1, values.shape[-1]))
    table = Tally(*series.shape).add(0, series).table
    return _read_table(normalized, axis, table, oscillating)


def _measure(modes: Modes) -> tuple[xr.DataArray, ...]:
    read, values, along = _read_series, modes.values, modes.dim
    if modes.is_segmented:
        from xmvfif._analysis.pieces import tabulate  # Loads Dask and Numba.

        read, values, along = _read_table, tabulate(modes, _COLUMN), _COLUMN
    return tuple(
        modes.map_series(
            partial(read, modes.normalized),
            [values, modes.is_oscillation],
            [IMF, *modes.joint_dims, along],
            [([IMF], float)] * 3 + [([IMF, *modes.joint_dims], float)],
        )
    )


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Return the ``frequency`` of `summary`."""
    return _measure(modes)[0]


def _in_units(axis: TimeAxis, units: str | None) -> tuple[float, TimeAxis]:
    """Return the length of one of ``units``, and an axis that names them."""
    if units in (None, axis.units):
        return 1.0, axis
    if not isinstance(units, str) or not (
        units == "samples" or unit_seconds(units, axis.year)
    ):
        raise ValueError(
            f"units={units!r} is not valid; name a unit, such as 'h' or 'days'."
        )
    return axis.duration("units", units), replace(axis, units=units)


def analyse(modes: Modes, units: str | None = None) -> Quantities:
    """Return the quantities of `summary`."""
    unit, axis = _in_units(modes.axis, units)
    centre, peak, width, square = _measure(modes)
    frequency = centre * unit
    amplitude = (2 * square.where(modes.is_oscillation)) ** 0.5
    energy = square
    if modes.channel_dims:
        energy = square.sum(modes.channel_dims, min_count=1)
    fraction = ratio(energy, energy.sum(IMF))
    return {
        "period": describe(ratio(1.0, frequency), "mean period", axis.units),
        "frequency": describe(frequency, "mean frequency", axis.frequency_units),
        "energy": describe(energy, "mean square, summed over channels", "{}^2"),
        "variance_fraction": describe(fraction, "share of the energy", "1"),
        "peak_period": describe(ratio(1 / unit, peak), "peak period", axis.units),
        "bandwidth": describe(width, "width of 80% of the energy", "octave"),
        "amplitude": describe(amplitude, "amplitude of a sine of equal energy", "{}"),
    }


def summary(
    modes: xr.DataArray | xr.Dataset,
    units: str | None = None,
    *,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Return the period, the bandwidth and the strength of each IMF.

    Modes that are chunked along time are read piece by piece, however long they are.

    Parameters
    ----------
    units : str, optional
        The unit of periods, such as ``"h"``, ``"days"`` or ``"years"``; frequencies are
        in its inverse. By default seconds for dates, or else the coordinate's units.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        From the spectrum, summed over channels, and NaN for empty slots and the trend:
        ``frequency``, its power-weighted mean, and ``period``, the inverse of that;
        ``peak_period``, where it is highest; and ``bandwidth``, the octaves that hold
        the middle 80% of the energy. For a cycle, quote the peak: harmonics and noise
        in the same IMF shorten the mean period.

        ``amplitude``, per channel, is that of a sine with the same mean square.
        ``energy`` is the mean square summed over channels (for the trend, about its
        mean), and ``variance_fraction`` its share of the sum over the modes that are
        present. Variables that were channels share their periods, and have their own
        energy.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> period = signal.mvfif.decompose(channels="channel").mvfif.summary().period
    >>> round(float(period.sel(imf="imf02")), 2), period.units
    (1.0, 's')
    """
    return several(modes, dim, partial(analyse, units=units))
