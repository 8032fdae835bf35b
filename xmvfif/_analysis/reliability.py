"""The cone of influence: where an end or a long gap may have bent an IMF."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xmvfif._analysis.reader import Modes
from xmvfif._analysis.results import describe, single
from xmvfif._analysis.summary import mean_frequency
from xmvfif._core.aliases import Flags, Floats
from xmvfif._labelled.containers import Container
from xmvfif._labelled.metadata import IMF
from xmvfif._labelled.time_axis import TimeAxis

# This many periods from an end, cutting a record changes an IMF by under a tenth.
_REACH = 2.0
# A gap of more periods than this disturbs nearly as much as an end.
_LONG_GAP = 0.25
# A moving band's frequency is averaged over this many periods, to steady it.
_SMOOTHING = 3.0


def _cone(seen: Flags, cycles: Floats, reach: float) -> Flags:
    """Flag one series' samples; ``cycles`` counts its periods up to each sample."""
    changes = np.flatnonzero(np.diff(seen, prepend=False, append=False))
    starts, stops = changes[::2], changes[1::2]
    long = cycles[starts[1:]] - cycles[stops[:-1]] > _LONG_GAP
    starts = np.append(starts[:1], starts[1:][long])
    stops = np.append(stops[:-1][long], stops[-1:])
    firsts = np.searchsorted(cycles, cycles[starts] + reach).clip(starts, stops)
    lasts = np.searchsorted(cycles, cycles[stops] - reach, "right") - 1
    edges = np.column_stack([firsts, lasts.clip(firsts, stops)]).ravel()
    runs = np.diff(edges, prepend=0, append=seen.size)
    return np.asarray(seen & np.repeat(np.arange(runs.size) % 2 == 1, runs))


def _local_frequency(series: Floats, step: float) -> Floats:
    from xmvfif._analysis import polar  # Loads Numba.

    amplitude, _, frequency = polar.polar(series[None], np.ones(1, np.bool_), step)
    polar.smooth(amplitude, frequency, _SMOOTHING, step)
    known = np.flatnonzero(frequency[0] > 0)
    if not known.size:
        return np.zeros(series.size)
    return np.asarray(np.interp(np.arange(series.size), known, frequency[0, known]))


def _flag(
    moving: bool, reach: float, axis: TimeAxis, values: Floats, frequency: Floats
) -> Flags:
    grid = axis.to_grid(values)
    flags, samples = np.isfinite(grid), np.arange(axis.length + 1.0)
    for row in np.flatnonzero(frequency > 0):
        cycles = samples * (frequency[row] * axis.step)
        if moving and np.fmax.reduce(abs(grid[row])) > 0:
            cycles[1:] = np.cumsum(_local_frequency(grid[row], axis.step)) * axis.step
        flags[row] = _cone(flags[row], cycles, reach)
    return axis.to_rows(flags)


def reliable_flags(modes: Modes) -> xr.DataArray:
    """Return the quantity of `reliable`."""
    modes.check_fits()
    frequency = mean_frequency(modes)
    # The trend is what the slowest IMF has left, so it has that one's errors.
    slowest = frequency.fillna(np.inf).min(IMF, skipna=False)
    frequency = frequency.where(modes.is_oscillation, slowest.where(slowest < np.inf))
    flags = modes.map_series(
        partial(_flag, modes.bands_move, _REACH),
        [modes.values, frequency],
        [modes.dim],
        [([modes.dim], bool)],
    )
    return describe(flags, "far enough from ends and long gaps")


def reliable(modes: Container, *, dim: Hashable | None = None) -> Container:
    """Flag where each mode is clear of the ends and long gaps: the cone of influence.

    A sample is reliable if it lies two of its IMF's periods from the record's ends,
    and from any gap in its channel that is longer than a quarter of a period. There a
    longer record would change the IMF by less than about a tenth of its root mean
    square. Where bands move in time, the periods are the local ones.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Flags with the modes' dimensions, false in all gaps. The trend has the cone of
        the slowest IMF; an empty slot has none.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> flags = signal.mvfif.decompose(channels="channel").mvfif.reliable()
    >>> flags.sel(imf="imf02", time=[1, 3]).any("channel").values
    array([False,  True])
    """
    return single(modes, dim, reliable_flags)
