"""Amplitude, phase and frequency at each instant.

    z = a exp(i p),    f = (dp/dt) / (2 pi),    joint f = sum of w a^2 f / sum of w a^2

z is an IMF's analytic signal, a its amplitude and p its phase. The sums run over the
channels, with their weights w in the decomposition (Lilly and Olhede, 2010).
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._analysis.tiles import on_grid
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.time.axis import TimeAxis


def _measure(
    axis: TimeAxis,
    values: Floats,
    oscillating: Flags,
    weights: Floats,
    out: list[Floats],
) -> None:
    from xmvfif._analysis import sample_loops  # Loads Numba.

    if not (oscillating.any() and values.any()):  # Trends, or empty slots.
        amplitude, phase, frequency, total, joint = out
        amplitude[~oscillating] = total[~oscillating] = np.nan
        phase[:] = frequency[:] = joint[:] = np.nan
        return
    grid = axis.to_grid(values.reshape(len(values), -1, values.shape[-1]))
    with on_grid(axis, out) as (*found, total, joint):
        found = [each.reshape(grid.shape) for each in found]
        amplitude, _, frequency = sample_loops.polar(
            grid, axis.step, oscillating, found
        )
        weights = weights.reshape(grid.shape[:2])
        sample_loops.join(amplitude, frequency, weights, total, joint)


def analyse(modes: Modes) -> Quantities:
    """Return the quantities of `instantaneous`."""
    whole = [*modes.joint_dims, modes.dim]
    amplitude, phase, frequency, total, joint = modes.map_series(
        _measure,
        [modes.values.variable, modes.oscillating, modes.weights()],
        whole,
        [(whole, float)] * 3 + [([modes.dim], float)] * 2,
        writes=True,
    )
    units = modes.axis.frequency_units
    return {
        "amplitude": describe(amplitude, "instantaneous amplitude", "{}"),
        "phase": describe(phase, "instantaneous phase", "radian"),
        "frequency": describe(frequency, "instantaneous frequency", units),
        "joint_amplitude": describe(
            total, "joint amplitude", "1" if modes.normalized else "{}"
        ),
        "joint_frequency": describe(joint, "joint frequency", units),
    }


def instantaneous(
    modes: xr.DataArray | xr.Dataset, *, dim: Hashable | None = None
) -> xr.Dataset:
    """Return the amplitude, phase and frequency of each IMF's analytic signal.

    An IMF is ``amplitude * cos(phase)``. Across channels, the joint amplitude is the
    root of the summed squares, and the joint frequency the mean weighted by them.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        ``amplitude``, ``phase`` (radians) and ``frequency`` per channel, and
        ``joint_amplitude`` and ``joint_frequency``. All are NaN in gaps and for the
        trend; the joint amplitude also where only some channels have a gap. An empty
        slot has amplitude 0, and no phase or frequency.

    Notes
    -----
    The Hilbert transform is taken with gaps bridged and ends predicted. The frequency
    is the centred difference of the phase, and is noisy where the amplitude is small.

    References
    ----------
    Gabor, D. (1946). Theory of communication. *Journal of the Institution of Electrical
    Engineers, Part III*, 93, 429-457.

    Lilly, J. M. and Olhede, S. C. (2010). Bivariate instantaneous frequency and
    bandwidth. *IEEE Transactions on Signal Processing*, 58, 591-603.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> found = signal.mvfif.decompose(channels="channel").mvfif.instantaneous()
    >>> round(float(found.joint_frequency.sel(imf="imf02", time=15)), 1)
    1.0
    """
    return several(modes, dim, analyse)
