"""The period and the strength of each IMF; `description` computes them."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis import significance
from xmvfif._analysis.ensemble import check_simulable, member_labels
from xmvfif._analysis.modes import VARIABLE, Modes, labelled_like
from xmvfif._analysis.readings import as_records, map_readings
from xmvfif._analysis.results import Quantities, describe, in_units, several
from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.options.checks import check_number
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis

if TYPE_CHECKING:
    from xmvfif._analysis.description import Describer
    from xmvfif._analysis.frames import Reading

# The quantities that get bounds.
_BOUNDED = "period", "peak_period", "amplitude", "peak_amplitude"
# Nearer to 1, an interval would take thousands of members.
_WIDEST = 0.9991


def _mean_frequencies(
    normalized: bool, is_imf: Flags, step: float, trend: bool, reading: "Reading"
) -> list[Floats]:
    from xmvfif._analysis.mode_spectra import mean_frequencies  # Loads Numba.

    found = mean_frequencies(reading.joint(normalized)) / step
    found[:, ~is_imf] = np.nan
    if trend:
        found[:, ~is_imf] = np.fmin.reduce(found, axis=1, keepdims=True)
    return [found]


def frequencies(modes: Modes, trend: bool = False) -> xr.Variable:
    """Return the ``frequency`` of `summary`, however few cycles an IMF has.

    With ``trend``, the trend gets that of the slowest IMF in place of NaN.
    """
    is_imf, step = modes.oscillating.values, modes.axis.step
    finish = partial(_mean_frequencies, modes.normalized, is_imf, step, trend)
    return map_readings(modes, None, finish, [[IMF]])[0]


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Return `frequencies` with their labels."""
    return labelled_like(modes.values, frequencies(modes))


def _describe(describer: "Describer", reading: "Reading") -> list[Floats]:
    return list(describer(reading).values())


def _describe_members(
    describer: "Describer", axis: TimeAxis, values: Floats, labels: Floats
) -> list[Floats]:
    return list(
        describer.members(as_records(axis, values), labels.astype(int)).values()
    )


def _bounds_of_tile(
    describer: "Describer", interval: float, axis: TimeAxis, values: Floats
) -> list[Floats]:
    from xmvfif._analysis.bounds import bounds  # Loads Numba.

    records = [bounds(describer, interval, each) for each in as_records(axis, values)]
    return [
        np.array([record[name][..., side] for record in records])
        for name in _BOUNDED
        for side in (0, 1)
    ]


def analyse(
    modes: Modes, units: str | None = None, interval: float | None = None
) -> Quantities:
    """Return the quantities of `summary`."""
    from xmvfif._analysis.description import Describer  # These load Numba.
    from xmvfif._analysis.model import read_model

    unit, axis = in_units(modes.axis, units)
    if interval is not None:
        check_simulable(modes, "summary(interval=)")
    describer = Describer(
        # The background is read off all modes, and lies under bands that stay fixed.
        read_model(modes) if modes.complete and not modes.bands_move else None,
        modes.normalized,
        modes.oscillating.values,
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
            [modes.values.variable, labels],
            [*series, modes.dim],
            [(dims, float) for dims in outputs],
        )
    for quantity, (_, name, own) in zip(found, columns.values(), strict=True):
        quantity.attrs = {"long_name": name, "units": own}
    table = dict(zip(columns, found, strict=True))
    if interval is None:
        return table
    sides = [(name, side) for name in _BOUNDED for side in ("low", "high")]
    limits = modes.map_series(
        partial(_bounds_of_tile, describer, interval),
        [modes.values.variable],
        [*series, modes.dim],
        [(columns[name][0], float) for name, _ in sides],
    )
    for (name, side), limit in zip(sides, limits, strict=True):
        _, text, own = columns[name]
        text = f"{text}: {side} end of the interval"
        table[f"{name}_{side}"] = describe(limit, text, own, interval=interval)
    tested = significance.analyse(modes, significance.NullModel())
    return {**table, "p_value": tested["p_value"]}


def quoted_periods(modes: Modes) -> Floats:
    """Return one record's peak periods, or mean ones for IMFs without a clear peak."""
    found = {name: each.values for name, each in analyse(modes).items()}
    peaks = found["peak_amplitude"].reshape(-1, found["period"].size)
    return np.where((peaks > 0).any(axis=0), found["peak_period"], found["period"])


def summary(
    modes: xr.DataArray | xr.Dataset,
    units: str | None = None,
    *,
    interval: float | None = None,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Return the period, the bandwidth and the strength of each IMF.

    Modes that are chunked along time are read piece by piece, however long they are.

    Parameters
    ----------
    units : str, optional
        The unit of periods, such as ``"h"``, ``"days"`` or ``"years"``; frequencies are
        in its inverse. By default seconds for dates, or else the coordinate's units.
    interval : float, optional
        A probability, such as 0.9. It adds bounds and p-values, for about the cost of
        an `ensemble`, and needs every mode and whole series in memory.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        From the spectrum, summed over channels, and NaN for empty slots and the trend:
        ``frequency``, its power-weighted mean, and ``period``, the inverse of that;
        ``peak_period``, where it is highest, apart from what leaks in from other IMFs;
        and ``bandwidth``, the octaves that hold the middle 80% of the energy. For a
        cycle, quote the peak: harmonics and noise in the same IMF shorten the mean
        period. These and ``peak_amplitude`` are NaN for an IMF of under two cycles.

        ``amplitude``, per channel, is that of a sine with the same mean square.
        ``peak_amplitude`` counts only what the IMF's clear peaks hold above the
        background, and is 0 if it has none. It is NaN if modes were selected away,
        or if bands move in time.

        ``energy`` is the mean square summed over channels (for the trend, about its
        mean), and ``variance_fraction`` its share of the sum over the modes that are
        present. Variables that were channels share their periods, and have their own
        energy.

        With ``interval``, ``p_value`` is that of `significance`, and four quantities
        get bounds ``<name>_low`` and ``<name>_high``, which are NaN under three cycles:

        - ``peak_period``: for the period of the line, or the centre of the resonance.
        - ``peak_amplitude``: for the amplitude of the oscillation in this record,
          without the noise. Without a clear peak they run from 0 to an upper limit.
        - ``period`` and ``amplitude``: for the IMF with its noise, as the same filter
          would give it on a far longer record. Any change of the IMF along the record
          counts as chance, so these are wide for a chirp or a single event.

    Notes
    -----
    The spectrum is a periodogram with gaps bridged, in which all times count the same,
    except that each end fades over one period. Beyond 32,768 samples, fast IMFs are
    measured in frames, whose periodograms are averaged.

    Members of an `ensemble` are known by their coordinate. Their peaks also vary as
    those of a resonance would from one record to the next, and a line counts as a peak
    even where their doubled noise hides it.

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
    if interval is not None:
        interval = check_number("interval", interval, 0, _WIDEST)
    return several(modes, dim, partial(analyse, units=units, interval=interval))
