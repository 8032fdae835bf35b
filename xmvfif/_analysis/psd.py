"""The power spectral density of each mode: a periodogram with a Hann taper."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.results import bracket, describe, single
from xmvfif._core.aliases import Floats
from xmvfif._xarray.containers import Container
from xmvfif._xarray.time.axis import TimeAxis

FREQUENCY = "frequency"


def with_frequencies(
    quantity: xr.DataArray, values: Floats, axis: TimeAxis
) -> xr.DataArray:
    attributes = {"long_name": "frequency", "units": axis.frequency_units}
    return quantity.assign_coords({FREQUENCY: (FREQUENCY, values, attributes)})


def _periodogram(axis: TimeAxis, values: Floats) -> Floats:
    from xmvfif._analysis.mode_spectra import by_span
    from xmvfif._core.prepare.filling import fill_gaps
    from xmvfif._core.signal.moments import moments  # These load Numba.
    from xmvfif._core.signal.periodogram import periodogram, tukey

    count, mean, squares = moments(values).T
    density = np.zeros((len(values), axis.length // 2 + 1))
    density[count == 0] = np.nan
    # Zeros in the gaps would spread slow modes over all frequencies.
    filled = fill_gaps(axis.to_grid(values))
    for (start, stop), rows in by_span(filled, np.flatnonzero(squares > 0)).items():
        centred = filled[rows, start:stop] - mean[rows, None]
        power = periodogram(centred, tukey(stop - start, 0.5), axis.length)
        scale = (
            squares[rows] / count[rows] * axis.length * axis.step / power.sum(axis=1)
        )
        density[rows] = power * scale[:, None]
    return density


def power_density(modes: Modes) -> xr.DataArray:
    """Return the quantity of `psd`."""
    axis = modes.axis
    density = modes.map_series(
        _periodogram,
        [modes.values],
        [modes.dim],
        [([FREQUENCY], float)],
        {FREQUENCY: axis.length // 2 + 1},
    )
    frequencies = np.fft.rfftfreq(axis.length, axis.step).astype(np.float64)
    density = with_frequencies(density, frequencies, axis)
    return describe(
        density, "power spectral density", "{}^2/" + bracket(axis.frequency_units)
    )


def psd(modes: Container, *, dim: Hashable | None = None) -> Container:
    """Return the one-sided power spectral density of each mode and channel.

    It is a Hann-windowed periodogram, with gaps bridged, scaled so that its integral
    over ``frequency``, which replaces the time dimension, is the mode's variance.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Notes
    -----
    A periodogram is not smoothed, so for noise each value is uncertain by its own size.
    Average over frequencies or records to steady it.

    References
    ----------
    Harris, F. J. (1978). On the use of windows for harmonic analysis with the discrete
    Fourier transform. *Proceedings of the IEEE*, 66, 51-83.
    """
    return single(modes, dim, power_density)
