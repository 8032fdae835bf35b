"""The Hilbert spectrum: the energy of all IMFs by frequency and time.

    E(j, t) = sum of a(t)^2 / 2 over the IMFs and channels whose f(t) is in bin j

a and f are the instantaneous amplitude and frequency (Huang et al., 1998).
"""

import math
from collections.abc import Hashable
from functools import partial
from numbers import Integral

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.psd import FREQUENCY, with_frequencies
from xmvfif._analysis.results import describe, single
from xmvfif._analysis.tiles import on_grid
from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.options.checks import check_count, check_number, check_numbers
from xmvfif._xarray.containers import Container
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis

# Fine enough to follow a chirp, coarse enough to stay near the modes' size.
_BINS_PER_OCTAVE = 6
# More bins than this can only be a mistake, and would exhaust the memory.
_MOST_BINS = 10**6


def frequency_edges(bins: int | ArrayLike | None, axis: TimeAxis) -> Floats:
    """Return the edges that ``bins`` counts or names."""
    if bins is None or isinstance(bins, Integral):
        octaves = math.log2(max(axis.length, 4) / 2)
        count = math.ceil(_BINS_PER_OCTAVE * octaves) if bins is None else bins
        count = check_count("bins", count, most=_MOST_BINS)
        return 0.5 / axis.step * np.exp2(np.linspace(-octaves, 0, count + 1))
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
    out: list[Floats],
) -> None:
    from xmvfif._analysis import sample_loops  # Loads Numba.

    grid = axis.to_grid(values.reshape(*oscillating.shape, -1, values.shape[-1]))
    used = np.nonzero(oscillating[..., None] & (grid != 0).any(axis=-1))
    amplitude, _, frequency = sample_loops.polar(grid[used], axis.step)
    if smooth is not None:
        sample_loops.smooth(amplitude, frequency, smooth, axis.step)
    with on_grid(axis, out) as (energy,):
        records = used[0].copy()
        sample_loops.histogram(amplitude, frequency, axis.step, records, edges, energy)
        if not np.isfinite(grid[:, 0, 0]).all():
            energy.swapaxes(1, 2)[~np.isfinite(grid).any(axis=(1, 2))] = np.nan


def _hilbert_spectrum(
    modes: Modes, bins: int | ArrayLike | None, smooth: float | None
) -> xr.DataArray:
    edges = frequency_edges(bins, modes.axis)
    centres = (edges[:-1] + edges[1:]) / 2
    if bins is None or isinstance(bins, Integral):
        centres = np.sqrt(edges[:-1] * edges[1:])
        # The outer bins take the rest: no energy is lost.
        edges[[0, -1]] = -np.inf, np.inf
    if smooth is not None:
        smooth = check_number("smooth", smooth, 0, np.inf)
    energy = modes.map_series(
        partial(_histogram, edges, smooth),
        [modes.values, modes.oscillating],
        [IMF, *modes.channel_dims, modes.dim],
        [([FREQUENCY, modes.dim], float)],
        {FREQUENCY: centres.size},
        writes=True,
    )
    return describe(with_frequencies(energy, centres, modes.axis), "energy", "{}^2")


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
        ridges.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Notes
    -----
    Each IMF has one frequency at each instant, so the picture is as sharp as its bins.
    An IMF that holds two oscillations is drawn between them.

    References
    ----------
    Huang, N. E. et al. (1998). The empirical mode decomposition and the Hilbert
    spectrum for nonlinear and non-stationary time series analysis. *Proceedings of the
    Royal Society A*, 454, 903-995.
    """
    return single(modes, dim, partial(_hilbert_spectrum, bins=bins, smooth=smooth))
