"""Energy by frequency: each IMF's spectrum, and the Hilbert spectrum of all."""

import math
from collections.abc import Hashable
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.reader import Modes
from xmvfif._analysis.results import bracket, describe, single
from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.options.checks import check_count, check_number, check_numbers
from xmvfif._labelled.containers import Container
from xmvfif._labelled.timing.time_axis import TimeAxis
from xmvfif._labelled.writing.metadata import IMF

FREQUENCY = "frequency"
# Fine enough to follow a chirp, coarse enough to stay near the modes' size.
_BINS_PER_OCTAVE = 6


def _with_frequencies(
    quantity: xr.DataArray, values: Floats, axis: TimeAxis
) -> xr.DataArray:
    attributes = {"long_name": "frequency", "units": axis.frequency_units}
    return quantity.assign_coords({FREQUENCY: (FREQUENCY, values, attributes)})


def _periodogram(axis: TimeAxis, values: Floats) -> Floats:
    import scipy.fft

    from xmvfif._analysis.analytic import bridged
    from xmvfif._analysis.moments import moments  # Loads Numba.

    count, mean, squares = moments(values).T
    used = squares > 0
    centred = values[used]
    centred -= mean[used, None]
    # Zeros in the gaps would spread slow modes over all frequencies.
    filled = bridged(axis.to_grid(centred))
    inside = ~np.isnan(filled)
    if inside.all():
        inside = inside[:1]  # One window serves all.
    else:
        filled = np.where(inside, filled, 0)
    span = inside.sum(axis=-1, keepdims=True)
    filled *= np.sin(np.pi * (np.cumsum(inside, axis=-1) - 0.5) / span) ** 2
    power = np.abs(scipy.fft.rfft(filled))
    power *= power
    power[:, 1 : (axis.length + 1) // 2] *= 2
    scale = squares[used] / count[used] * axis.length * axis.step / power.sum(axis=-1)
    density = np.zeros((len(values), power.shape[1]))
    power *= scale[:, None]
    density[used], density[count == 0] = power, np.nan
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
    density = _with_frequencies(density, frequencies, axis)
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
    """
    return single(modes, dim, power_density)


def _edges(bins: int | ArrayLike | None, axis: TimeAxis) -> Floats:
    if bins is None or isinstance(bins, Integral):
        octaves = math.log2(max(axis.length, 4) / 2)
        count = math.ceil(_BINS_PER_OCTAVE * octaves) if bins is None else bins
        return (
            0.5
            / axis.step
            * np.exp2(np.linspace(-octaves, 0, check_count("bins", count) + 1))
        )
    edges = check_numbers("bins", bins)
    rising = edges.ndim == 1 and edges.size > 1 and (np.diff(edges) > 0).all()
    if not (rising and np.isfinite(edges).all()):
        raise ValueError(
            f"bins={bins!r} is not valid; use a count, or rising frequencies."
        )
    return edges


def _histogram(
    edges: Floats,
    smooth: float | None,
    axis: TimeAxis,
    values: Floats,
    oscillating: Flags,
) -> Floats:
    from xmvfif._analysis import polar  # Loads Numba.

    grid = axis.to_grid(values.reshape(*oscillating.shape, -1, values.shape[-1]))
    used = np.nonzero(oscillating[..., None] & (grid != 0).any(axis=-1))
    amplitude, _, frequency = polar.polar(grid[used], axis.step)
    if smooth is not None:
        polar.smooth(amplitude, frequency, smooth, axis.step)
    energy = np.zeros((len(grid), edges.size - 1, axis.length))
    polar.histogram(amplitude, frequency, used[0].copy(), edges, energy)
    energy.swapaxes(1, 2)[~np.isfinite(grid).any(axis=(1, 2))] = np.nan
    return axis.to_rows(energy)


def hilbert_spectrum(
    modes: Modes, bins: int | ArrayLike | None, smooth: float | None = None
) -> xr.DataArray:
    """Return the quantity of `spectrogram`."""
    edges = _edges(bins, modes.axis)
    centres = (edges[:-1] + edges[1:]) / 2
    if bins is None or isinstance(bins, Integral):
        centres = np.sqrt(edges[:-1] * edges[1:])
        # The outer bins take the rest: no energy is lost.
        edges[[0, -1]] = -np.inf, np.inf
    if smooth is not None:
        smooth = check_number("smooth", smooth, 0, np.inf)
    energy = modes.map_series(
        partial(_histogram, edges, smooth),
        [modes.values, modes.is_oscillation],
        [IMF, *modes.channel_dims, modes.dim],
        [([FREQUENCY, modes.dim], float)],
        {FREQUENCY: centres.size},
    )
    return describe(_with_frequencies(energy, centres, modes.axis), "energy", "{}^2")


def spectrogram(
    modes: Container,
    bins: int | ArrayLike | None = None,
    *,
    smooth: float | None = None,
    dim: Hashable | None = None,
) -> Container:
    """Return the energy of the IMFs by frequency and time (the Hilbert spectrum).

    At each instant, each IMF and channel adds ``amplitude**2 / 2`` to the bin of its
    frequency. Summed over ``frequency`` and averaged over time, that is the summed
    ``energy`` of the IMFs in `summary`. A channel adds nothing in its own gaps.

    Parameters
    ----------
    bins : int or array_like, optional
        The number of logarithmic bins from one cycle per record to the Nyquist
        frequency (by default six per octave), or the edges of the bins.
    smooth : float, optional
        First average each IMF's power and frequency over this many of its local
        periods, as an IMFogram does. About 5 turns the speckle of noisy modes into
        lines.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.
    """
    return single(modes, dim, partial(hilbert_spectrum, bins=bins, smooth=smooth))
