"""Amplitude, phase and frequency at each instant."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._analysis.reader import Modes, ratio
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._core.aliases import Array, Floats
from xmvfif._labelled.time_axis import TimeAxis


def _polar(axis: TimeAxis, values: Floats) -> tuple[Array, ...]:
    from xmvfif._core.preparing.analytic import analytic_signal  # Loads Numba.

    signal = analytic_signal(axis.to_grid(values))
    # Each sample's frequency is the mean of the phase steps into it and out of it.
    steps = np.full((*signal.shape[:-1], axis.length + 1), np.nan)
    steps[..., 1:-1] = np.angle(signal[..., 1:] * signal[..., :-1].conj())
    into, out_of = steps[..., :-1], steps[..., 1:]
    turn = np.where(np.isnan(into + out_of), np.fmax(into, out_of), (into + out_of) / 2)
    frequency = axis.to_rows(turn) / (2 * np.pi * axis.step)
    signal = np.where(np.isfinite(values), axis.to_rows(signal), np.nan)
    amplitude = np.abs(signal)
    angles = (
        np.where(amplitude > 0, each, np.nan) for each in (np.angle(signal), frequency)
    )
    return amplitude, *angles


def polar(modes: Modes) -> tuple[xr.DataArray, ...]:
    """Return each channel's amplitude, phase and frequency; the trend has none."""
    values = modes.values.where(modes.is_oscillation)
    return tuple(
        modes.map_series(_polar, [values], [modes.dim], [([modes.dim], float)] * 3)
    )


def analyse(modes: Modes) -> Quantities:
    """Return the quantities of `instantaneous`."""
    amplitude, phase, frequency = polar(modes)
    power = amplitude**2 * modes.weights()
    total = power.sum(modes.joint_dims, min_count=1)
    joint = ratio((power * frequency).sum(modes.joint_dims), total)
    # Without one of its channels, the sum would pass for a weaker oscillation.
    lacking = (amplitude.isnull() & amplitude.notnull().any([modes.dim])).any(
        modes.joint_dims
    )
    total = total.where(~lacking)
    units = modes.axis.frequency_units
    return {
        "amplitude": describe(amplitude, "instantaneous amplitude", "{}"),
        "phase": describe(phase, "instantaneous phase", "radian"),
        "frequency": describe(frequency, "instantaneous frequency", units),
        "joint_amplitude": describe(
            total**0.5, "joint amplitude", "1" if modes.normalized else "{}"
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

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> found = signal.mvfif.decompose(channels="channel").mvfif.instantaneous()
    >>> round(float(found.joint_frequency.sel(imf="imf02", time=15)), 1)
    1.0
    """
    return several(modes, dim, analyse)
