"""Energy by frequency: each IMF's spectrum, and the Hilbert spectrum of all."""

import math
from collections.abc import Hashable
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.instantaneous import polar
from xmvfif._analysis.reader import Modes
from xmvfif._analysis.results import bracket, describe, single
from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_count, check_numbers
from xmvfif._labelled.containers import Container
from xmvfif._labelled.metadata import IMF
from xmvfif._labelled.time_axis import TimeAxis

FREQUENCY = "frequency"
# Fine enough to follow a chirp, coarse enough to stay near the modes' size.
_BINS_PER_OCTAVE = 6


def _with_frequencies(
    quantity: xr.DataArray, values: Floats, axis: TimeAxis
) -> xr.DataArray:
    attributes = {"long_name": "frequency", "units": axis.frequency_units}
    return quantity.assign_coords({FREQUENCY: (FREQUENCY, values, attributes)})


def _periodogram(axis: TimeAxis, values: Floats) -> Floats:
    from xmvfif._core.preparing.analytic import bridged  # Loads Numba.

    grid = axis.to_grid(values)
    seen = np.isfinite(grid)
    count = np.where(seen.any(axis=-1), seen.sum(axis=-1), np.nan)[..., None]
    centred = grid - np.where(seen, grid, 0).sum(axis=-1, keepdims=True) / count
    variance = np.where(seen, centred**2, 0).sum(axis=-1, keepdims=True) / count
    # Zeros in the gaps would spread slow modes over all frequencies.
    filled = bridged(centred)
    inside = np.isfinite(filled)
    span = np.maximum(inside.sum(axis=-1, keepdims=True), 1)
    window = np.sin(np.pi * (np.cumsum(inside, axis=-1) - 0.5) / span) ** 2
    power = np.abs(np.fft.rfft(np.where(inside, filled, 0) * window)) ** 2
    power[..., 1 : (axis.length + 1) // 2] *= 2
    total = power.sum(axis=-1, keepdims=True)
    scale = variance * axis.length * axis.step / np.where(total > 0, total, 1)
    return np.asarray(power * scale)


def power_density(modes: Modes) -> xr.DataArray:
    """Return the quantity of `psd`."""
    axis = modes.axis
    frequencies = np.fft.rfftfreq(axis.length, axis.step).astype(np.float64)
    density = modes.map_series(
        _periodogram,
        [modes.values],
        [modes.dim],
        [([FREQUENCY], float)],
        {FREQUENCY: frequencies.size},
    )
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
    edges: Floats, summed: int, _: TimeAxis, power: Floats, frequency: Floats
) -> Floats:
    """Sum power over the ``summed`` axes before time, into (..., frequency, time)."""
    *batch, times = (*power.shape[: -1 - summed], power.shape[-1])
    shape = (math.prod(batch), math.prod(power.shape[-1 - summed : -1]), times)
    power, frequency = power.reshape(shape), frequency.reshape(shape)
    bins = edges.size - 1
    which = np.searchsorted(edges, frequency, side="right") - 1
    counted = (which >= 0) & (which < bins)
    cells = (np.arange(shape[0])[:, None, None] * bins + which) * times + np.arange(
        times
    )
    total = np.bincount(cells[counted], power[counted], shape[0] * bins * times)
    seen = np.isfinite(power).any(axis=1, keepdims=True)
    energy = np.where(seen, total.reshape(shape[0], bins, times), np.nan)
    return energy.reshape(*batch, bins, times)


def hilbert_spectrum(modes: Modes, bins: int | ArrayLike | None) -> xr.DataArray:
    """Return the quantity of `spectrogram`."""
    edges = _edges(bins, modes.axis)
    centres = (edges[:-1] + edges[1:]) / 2
    if bins is None or isinstance(bins, Integral):
        centres = np.sqrt(edges[:-1] * edges[1:])
        edges[[0, -1]] = (
            -np.inf,
            np.inf,
        )  # The outer bins take the rest: no energy is lost.
    amplitude, _, frequency = polar(modes)
    summed = [IMF, *modes.channel_dims]
    energy = modes.map_series(
        partial(_histogram, edges, len(summed)),
        [amplitude**2 / 2, frequency],
        [*summed, modes.dim],
        [([FREQUENCY, modes.dim], float)],
        {FREQUENCY: centres.size},
    )
    return describe(_with_frequencies(energy, centres, modes.axis), "energy", "{}^2")


def spectrogram(
    modes: Container,
    bins: int | ArrayLike | None = None,
    *,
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
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.
    """
    return single(modes, dim, partial(hilbert_spectrum, bins=bins))
