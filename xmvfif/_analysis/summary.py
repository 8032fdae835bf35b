"""The period and the strength of each IMF; `description` computes them."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.ensemble import member_labels
from xmvfif._analysis.modes import VARIABLE, Modes
from xmvfif._analysis.readings import map_readings, on_grid
from xmvfif._analysis.results import Quantities, several
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

if TYPE_CHECKING:
    from xmvfif._analysis.description import Describer
    from xmvfif._analysis.frames import Reading


def _frequencies(
    normalized: bool, is_imf: Flags, step: float, trend: bool, reading: "Reading"
) -> list[Floats]:
    from xmvfif._analysis.mode_spectra import mean_frequencies  # Loads Numba.

    found = mean_frequencies(reading.joint(normalized)) / step
    found[:, ~is_imf] = np.nan
    if trend:
        found[:, ~is_imf] = np.fmin.reduce(found, axis=1, keepdims=True)
    return [found]


def mean_frequency(modes: Modes, trend: bool = False) -> xr.DataArray:
    """Return the ``frequency`` of `summary`, however few cycles an IMF has.

    With ``trend``, the trend gets that of the slowest IMF in place of NaN.
    """
    is_imf, step = modes.is_oscillation.values, modes.axis.step
    finish = partial(_frequencies, modes.normalized, is_imf, step, trend)
    return map_readings(modes, None, finish, [[IMF]])[0]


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


def _describe(describer: "Describer", reading: "Reading") -> list[Floats]:
    return list(describer(reading).values())


def _describe_members(
    describer: "Describer", axis: TimeAxis, values: Floats, labels: Floats
) -> list[Floats]:
    return list(describer.members(on_grid(axis, values), labels.astype(int)).values())


def analyse(modes: Modes, units: str | None = None) -> Quantities:
    """Return the quantities of `summary`."""
    from xmvfif._analysis.description import Describer  # These load Numba.
    from xmvfif._analysis.model import read_model

    unit, axis = _in_units(modes.axis, units)
    describer = Describer(
        # The background is read off all modes, and lies under bands that stay fixed.
        read_model(modes) if modes.complete and not modes.bands_move else None,
        modes.normalized,
        modes.is_oscillation.values,
        axis.step / unit,
        len(modes.sources),
    )
    series = [*modes.joint_dims, IMF]
    columns: dict[str, tuple[list[Hashable], str, str]] = {
        "period": ([IMF], "mean period", axis.units),
        "frequency": ([IMF], "mean frequency", axis.frequency_units),
        "energy": ([VARIABLE, IMF], "mean square, summed over channels", "{}^2"),
        "variance_fraction": ([VARIABLE, IMF], "share of the energy", "1"),
        "peak_period": ([IMF], "peak period", axis.units),
        "bandwidth": ([IMF], "width of 80% of the energy", "octave"),
        "amplitude": (series, "amplitude of a sine of equal energy", "{}"),
        "peak_amplitude": (series, "amplitude less the background", "{}"),
    }
    outputs = [dims for dims, _, _ in columns.values()]
    if (labels := member_labels(modes)) is None:
        finish = partial(_describe, describer)
        found = map_readings(modes, describer.model, finish, outputs, peaks=True)
    else:
        found = modes.map_series(
            partial(_describe_members, describer),
            [modes.values, labels],
            [*series, modes.dim],
            [(dims, float) for dims in outputs],
        )
    for quantity, (_, name, own) in zip(found, columns.values(), strict=True):
        quantity.attrs = {"long_name": name, "units": own}
    return dict(zip(columns, found, strict=True))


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
        ``peak_amplitude`` counts only what the IMF's clear peaks hold above the
        background, and is 0 if it has none. It is NaN if modes were selected away,
        or if bands move in time.

        ``energy`` is the mean square summed over channels (for the trend, about its
        mean), and ``variance_fraction`` its share of the sum over the modes that are
        present. Variables that were channels share their periods, and have their own
        energy.

    Notes
    -----
    The spectrum is a periodogram with gaps bridged, in which all times count the same,
    except that each end fades over one period. Beyond 32,768 samples, fast IMFs are
    measured in frames, whose periodograms are averaged.

    References
    ----------
    Harris, F. J. (1978). On the use of windows for harmonic analysis with the discrete
    Fourier transform. *Proceedings of the IEEE*, 66, 51-83.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> period = signal.mvfif.decompose(channels="channel").mvfif.summary().period
    >>> round(float(period.sel(imf="imf02")), 2), period.units
    (1.0, 's')
    """
    return several(modes, dim, partial(analyse, units=units))
