"""The cone of influence: where an end or a long gap may have bent an IMF."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.results import describe, single
from xmvfif._analysis.summary import frequencies
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.containers import Container
from xmvfif._xarray.time.axis import TimeAxis

# This many periods from an end, cutting a record changes an IMF by under a tenth.
_REACH = 2.5
# A gap of more periods than this disturbs nearly as much as an end.
_LONG_GAP = 0.25
# A moving band's frequency is averaged over this many periods, to steady it.
_SMOOTHING = 3.0


def _follow_band(series: Floats, step: float, rates: Floats) -> None:
    """Write the local frequency to ``rates``, unless the series has none."""
    from xmvfif._analysis import sample_loops  # Loads Numba.

    amplitude, _, frequency = sample_loops.polar(series[None], step)
    sample_loops.smooth(amplitude, frequency, _SMOOTHING, step)
    known = np.flatnonzero(frequency[0] > 0)
    if known.size:
        rates[:] = np.interp(np.arange(series.size), known, frequency[0, known])


def _flag(
    reach: float, axis: TimeAxis, known: Flags, frequency: Floats, *moving: Floats
) -> Flags:
    """Clear the cones of series, whose values are given too if their bands move."""
    from xmvfif._analysis.sample_loops import clear_cone  # Loads Numba.

    flags = np.greater(axis.to_grid(known), False, order="C")
    rows = frequency > 0
    if not moving:  # Without gaps, a steady cone is just a margin at each end.
        whole = np.flatnonzero(rows & flags.all(axis=1))
        margins = np.ceil(reach / (frequency[whole] * axis.step)).astype(int)
        for row, margin in zip(whole.tolist(), margins.tolist(), strict=True):
            flags[row, :margin] = flags[row, -margin:] = False
        rows[whole] = False
    for row in np.flatnonzero(rows).tolist():
        rates = np.full(axis.length, frequency[row])
        if moving:
            _follow_band(axis.to_grid(moving[0][row]), axis.step, rates)
        clear_cone(flags[row], rates * axis.step, reach, _LONG_GAP)
    return axis.to_rows(flags)


def reliable_flags(modes: Modes) -> xr.Variable:
    """Return the quantity of `reliable`."""
    if not modes.complete and not modes.oscillating.all():
        raise ValueError(
            "reliable needs every IMF to judge the trend; call it on the whole result, "
            "and select afterwards."
        )
    modes.check_fits()
    # The trend is what the slowest IMF has left, so it has that one's errors.
    frequency = frequencies(modes, trend=True)
    # A filter that parts periods in the ratio r rings for about 1 / (r - 1) of them.
    reach = max(_REACH, 1 / (modes.settings.get("resolution", np.inf) - 1))
    values = modes.values.variable
    flags: xr.Variable = modes.map_series(
        partial(_flag, reach),
        [values.copy(data=np.isfinite(values.data)), frequency]
        + [values] * modes.bands_move,
        [modes.dim],
        [([modes.dim], bool)],
    )
    return describe(flags, "far enough from ends and long gaps")


def reliable(modes: Container, *, dim: Hashable | None = None) -> Container:
    """Flag where each mode is clear of the ends and long gaps: the cone of influence.

    A sample is reliable if it lies 2.5 of its IMF's periods from the record's ends,
    and from any gap in its channel that is longer than a quarter of a period. There a
    longer record would change the IMF by less than about a tenth of its root mean
    square. A finer ``resolution`` widens the cone. Where bands move in time, the
    periods are the local ones.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Flags with the modes' dimensions, false in all gaps. The trend has the cone of
        the slowest IMF; an empty slot has none.

    Notes
    -----
    The cone is a fixed rule, like that of a wavelet transform. It does not depend on
    how noisy the record is, or on how well its ends can be predicted; `ensemble` does.

    References
    ----------
    Torrence, C. and Compo, G. P. (1998). A practical guide to wavelet analysis.
    *Bulletin of the American Meteorological Society*, 79, 61-78.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> flags = signal.mvfif.decompose(channels="channel").mvfif.reliable()
    >>> flags.sel(imf="imf02", time=[1, 3]).any("channel").values
    array([False,  True])
    """
    return single(modes, dim, reliable_flags)
