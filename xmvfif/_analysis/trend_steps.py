"""The steps that ``jumps=`` has put into a trend.

They are no part of a record's noise. Modes do not carry their times, but the rest of
a trend is smooth, so the search that found them finds them again.
"""

from dataclasses import replace

import numpy as np

from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Floats, Integers
from xmvfif._xarray.format import IMF, TREND
from xmvfif._xarray.time.axis import TimeAxis


def _has_steps(modes: Modes) -> bool:
    return "jumps" in modes.settings and not modes.is_oscillation.all()


def step_times(modes: Modes, trend: Floats) -> Integers:
    """Return the samples that follow steps in one record's (channel, time) trend."""
    if not _has_steps(modes):
        return np.zeros(0, np.int64)
    from xmvfif._core.prepare.steps import separate_steps  # Loads Numba.

    return np.flatnonzero(separate_steps(trend)[1].any(axis=0))


def _steps(axis: TimeAxis, trends: Floats) -> Floats:
    from xmvfif._core.prepare.steps import separate_steps  # Loads Numba.

    return axis.to_rows(separate_steps(axis.to_grid(trends)[:, None])[0][:, 0])


def without_steps(modes: Modes) -> Modes:
    """Return the modes with a trend that has no steps."""
    if not _has_steps(modes):
        return modes
    values, time = modes.values, [modes.dim]
    trend = values.sel({IMF: TREND}, drop=True)
    steps = modes.map_series(_steps, [trend], time, [(time, float)])
    smooth = values.where(modes.is_oscillation, (trend - steps).astype(values.dtype))
    return replace(modes, values=smooth.transpose(*values.dims))
