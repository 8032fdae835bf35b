"""Cycles of any shape, and anomalies: the arguments and the labels."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xmvfif._analysis.cycle_job import CycleJob, needed_length
from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_count
from xmvfif._core.options.declarations import FIXING
from xmvfif._core.options.defaults import resolve
from xmvfif._xarray.containers import as_dataset, assemble, listing, prefixed, unwrap
from xmvfif._xarray.format import (
    describe_modes,
    make_writable,
    without_settings,
)
from xmvfif._xarray.graph.blocks import Output, follow, map_blocks
from xmvfif._xarray.graph.job import plan_job
from xmvfif._xarray.graph.passes import plan_chunks
from xmvfif._xarray.settings import match_data
from xmvfif._xarray.time.axis import TimeAxis, read_time_axis
from xmvfif._xarray.time.ignored_dates import warn_of_ignored_dates
from xmvfif._xarray.time.periods import DAY, Period
from xmvfif._xarray.time.turns import clock_turns, is_whole
from xmvfif._xarray.variables import Channels, check_dim, select_groups
from xmvfif._xarray.warn_once import WarnOnce

CYCLE_PERIOD, TURN = "cycle_period", "turn"
# A waveform has two points a sample, within these limits, or 360 if its period is not
# known before the data are read.
_FEWEST_POINTS, _MOST_POINTS, _USUAL_POINTS = 48, 768, 360
_LONG_NAMES = {
    "cycle": "cycle",
    "anomaly": "anomaly",
    "waveform": "mean cycle",
    "waveform_error": "standard error of the mean cycle",
}


def cycle(
    data: xr.DataArray | xr.Dataset,
    period: Period | Sequence[Period] | None = None,
    dim: Hashable = "time",
    channels: Channels = None,
    *,
    phase: Literal["follow"] | xr.DataArray | None = None,
    span: Period | None = None,
    harmonics: int | None = None,
) -> xr.Dataset:
    r"""Split records into repeating shapes, which may change slowly, and an anomaly.

    Use it for a seasonal or daily cycle, or a tide. Gaps, trends and steps do not bias
    the shape. Dask-backed input gives a lazy result.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Records, as for `decompose`: not modes.
    period : str, timedelta, float or list of them, optional
        The length of a turn: text such as ``"1 year"`` or ``"1D"``, or a number in the
        coordinate's units (seconds for dates). Years and months follow the calendar,
        and days and weeks follow the coordinate's time zone. The periods of a list are
        fitted together, and a harmonic that two share goes to the shorter. By default
        each record takes the fundamental of its strongest peak.
    dim : hashable
        The dimension of time. Its stamps must lie on a regular grid.
    channels : hashable or list of hashable, optional
        What shares one period and one phase: dimensions, or a Dataset's variables.
        Each channel has its own shape.
    phase : "follow" or xarray.DataArray, optional
        By default the cycle keeps to the clock. ``"follow"`` takes the phase from the
        oscillation near ``period``, for a cycle whose length wanders. A DataArray is
        the phase in radians, such as the angle of a shaft, and needs no ``period``.
    span : str, timedelta, float or "all", optional
        The time over which the shape is averaged. By default each harmonic gets that
        which best predicts a turn from the others. ``"all"`` gives a fixed shape.
    harmonics : int, optional
        Fit all harmonics up to this one, or up to the Nyquist frequency. By default
        those that stand out from the noise are fitted, up to the 192nd.

    Returns
    -------
    xarray.Dataset
        For a Dataset each name has the variable's in front. With a list of periods,
        all but ``anomaly`` have the dimension ``cycle_period``.

        ``cycle``
            Along time, also in gaps. It has no mean over a turn.
        ``anomaly``
            The data less all cycles, and less the mean of what then remains. It keeps
            the trend.
        ``waveform``, ``waveform_error``
            The mean shape and its standard error, along ``turn`` (0 to 1). The error
            is infinite in a part of the turn that is always missing. By the clock,
            turn 0 is 1 January, Monday, or midnight.
        ``period``
            The mean length of a turn, in the coordinate's units (seconds for dates).

    Raises
    ------
    ValueError
        If the record has under two turns, is too short to tell the periods apart, or
        has no peak to take a period from. One such record among others is NaN instead,
        with a `DataWarning`.

    Notes
    -----
    A cycle is a sum of harmonics of its phase :math:`\theta`:

    .. math:: c(t) = \sum_h \mathrm{Re}\left[a_h(t) \, e^{i h \theta(t)}\right]

    The mean of each :math:`a_h` comes from least squares over the real samples, and
    its change from a running mean over turns. See :doc:`/method/cycles`.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xmvfif
    >>> time = xr.date_range("1991", "2020-12-31", freq="D")
    >>> season = 10 * np.exp(-(((time.dayofyear.values - 200) / 40) ** 2))
    >>> weather = np.random.default_rng(0).normal(size=time.size)
    >>> result = xr.DataArray(season + weather, {"time": time}).mvfif.cycle("1 year")
    >>> round(float(result.anomaly.std()), 1)
    1.0
    >>> round(365 * float(result.waveform.idxmax()), -1)
    200.0
    """
    dataset, only = as_dataset(data)
    check_dim(dataset, dim)
    groups = select_groups(dataset, dim, channels, only)
    dataset = unwrap(dataset, [name for each in groups for name in each.names])
    axis = read_time_axis(dataset, dim)
    warn_of_ignored_dates(dataset, dim, axis)

    listed = isinstance(period, list | tuple) or np.ndim(period) > 0  # type: ignore[arg-type]
    given: list[Any] = [] if period is None else list(period) if listed else [period]  # type: ignore[arg-type]
    periods = _read_periods(given, listed, axis)
    _check_phase(phase, len(periods), dim)
    if harmonics is not None:
        harmonics = check_count("harmonics", harmonics)
    clocks = _clocks(axis, periods) if phase is None else []
    points = _USUAL_POINTS
    if periods:
        points = 2 * round(max(periods) / axis.step)
        points = min(max(points, _FEWEST_POINTS), _MOST_POINTS)

    options = resolve(axis.length, {})
    unset = dict.fromkeys([*FIXING, "normalize"])
    jobs = [
        plan_job(dataset.variables, dim, each, axis, options, unset) for each in groups
    ]
    chunks = plan_chunks(
        dataset.variables, jobs, getattr(phase, "chunks", None) is not None
    )
    warner, variables = WarnOnce(whole=not chunks), {}
    for job in jobs:
        if job.dtype.kind == "c":
            raise TypeError(
                f"{listing(job.group.names)} is complex; give its real and imaginary "
                "parts as channels."
            )
        inputs = [
            dataset.variables[name].transpose(*job.dims) for name in job.group.names
        ]
        alone = len(jobs) == 1 and math.prod(inputs[0].shape[:-1]) * len(inputs) == 1
        if isinstance(phase, xr.DataArray):
            angle = match_data(
                "phase", phase.expand_dims(TURN), dataset, job.batch, dim
            )[0]
            dims = (*job.batch, dim)
            inputs.append(
                angle.set_dims({name: dataset.sizes[name] for name in dims}).transpose(
                    *dims
                )
            )
        if chunks and (
            isinstance(phase, xr.DataArray) or any(each.chunks for each in inputs)
        ):
            inputs = [
                each.chunk({name: chunks.get(name, -1) for name in each.dims})
                for each in inputs
            ]
        work = CycleJob(
            job,
            [each / axis.step for each in periods],
            clocks,
            isinstance(phase, str),
            _read_span(span, periods, axis),
            harmonics,
            points,
            alone,
            warner,
        )
        series = (*job.batch, *job.group.channel_dims)
        outputs = {
            "cycle": (*series, CYCLE_PERIOD, dim),
            "anomaly": (*series, dim),
            "waveform": (*series, CYCLE_PERIOD, TURN),
            "waveform_error": (*series, CYCLE_PERIOD, TURN),
            "period": (*job.batch, CYCLE_PERIOD),
        }
        _check_free(
            dataset,
            [
                CYCLE_PERIOD,
                TURN,
                *(
                    prefixed(name, key, only)
                    for name in job.group.names
                    for key in outputs
                ),
            ],
        )
        found = iter(
            map_blocks(
                work,
                inputs,
                [
                    Output(dims, np.float64 if key == "period" else dtype)
                    for dtype in job.dtypes
                    for key, dims in outputs.items()
                ],
                job.batch,
                {CYCLE_PERIOD: max(len(periods), 1), TURN: points},
            )
        )
        for name in job.group.names:
            for key in outputs:
                variable = _describe(
                    next(found), key, dataset.variables[name], dim, axis
                )
                variables[prefixed(name, key, only)] = (
                    variable
                    if listed
                    else variable[0]
                    if CYCLE_PERIOD in variable.dims
                    else variable
                )

    result = assemble(variables, dataset.coords)
    for name in result.coords:
        make_writable(result.variables[name])
        follow(result.variables[name], chunks)
    result.coords[TURN] = (
        TURN,
        np.arange(points) / points,
        {"long_name": "part of a turn", "units": "1"},
    )
    if listed:
        are_numbers = all(
            np.asarray(each).dtype.kind in "iuf" and not hasattr(each, "to")
            for each in given
        )
        labels = (
            given if are_numbers else np.array([str(each) for each in given], object)
        )
        result.coords[CYCLE_PERIOD] = (CYCLE_PERIOD, labels)
    return result.assign_attrs(without_settings(dataset.attrs))


def _read_periods(given: list[Any], listed: bool, axis: TimeAxis) -> list[float]:
    """Return the periods in the axis' units, if the axis can hold them."""
    if listed and not given:
        raise ValueError("period is empty; give one period or more, or None.")
    periods = [axis.duration("period", each) for each in given]
    for each, length in zip(given, periods, strict=True):
        if not 1.95 <= length / axis.step < math.inf:
            raise ValueError(
                f"period={each!r} is {length / axis.step:g} samples; use 2 or more. A "
                "bare number is in the axis' units, seconds for dates; text such as "
                "'12h' names its own."
            )
    if periods:
        needed, which = needed_length(np.array(periods) / axis.step)
        names = " and ".join(repr(given[each]) for each in which)
        if math.isinf(needed):
            raise ValueError(f"period holds {names}, which are the same; drop one.")
        if axis.length < 0.99 * needed:
            aim, remedy = (
                ("Two turns of", "a shorter period")
                if len(which) == 1
                else ("To tell apart", "only one of them")
            )
            raise ValueError(
                f"{aim} {names} the record needs {_length(needed, axis)}, but it has "
                f"{_length(axis.length, axis)}; use a longer record, or {remedy}."
            )
    return periods


def _length(samples: float, axis: TimeAxis) -> str:
    text, seconds = (
        f"{samples:.0f} samples",
        samples * axis.step * (axis.unit_seconds or 0),
    )
    return f"{text} ({seconds / DAY:.1f} days)" if seconds >= DAY else text


def _check_phase(phase: Any, periods: int, dim: Hashable) -> None:
    if phase is None:
        return
    if isinstance(phase, xr.DataArray):
        if dim not in phase.dims or phase.dtype.kind not in "iuf":
            raise ValueError(f"phase must hold angles in radians along {dim!r}.")
        if str(phase.attrs.get("units", "")).startswith("deg"):
            raise ValueError(
                "phase is in degrees; convert it to radians, and set its attribute 'units' to 'rad'."
            )
    elif not (isinstance(phase, str) and phase == "follow"):
        shown = repr(phase) if isinstance(phase, str) else type(phase).__name__
        raise ValueError(
            f"phase={shown} is not valid; use None, 'follow', or a DataArray of angles in radians."
        )
    if periods > 1:
        raise ValueError(
            "phase is that of one cycle, but period lists several; fit one, and then the next to its anomaly."
        )


def _clocks(axis: TimeAxis, periods: list[float]) -> list[tuple[Floats, float]]:
    """Return the clocks of the periods, or else those that a peak is likely to keep."""
    if not periods and axis.unit_seconds:
        usual = (each / axis.unit_seconds for each in (DAY, 7 * DAY, axis.year))
        periods = [each for each in usual if 2 <= each / axis.step <= axis.length]
    civil = any(is_whole(each / DAY) for each in periods)
    return [clock_turns(axis, each, civil) for each in periods]


def _read_span(span: Any, periods: list[float], axis: TimeAxis) -> float | None:
    """Return the span in samples."""
    if span is None:
        return None
    length = (
        math.inf
        if isinstance(span, str) and span == "all"
        else axis.duration("span", span)
    )
    if not length >= max(periods, default=2 * axis.step):
        raise ValueError(
            f"span={span!r} is shorter than a turn; use several turns of the longest period, or 'all'."
        )
    return length / axis.step


def _check_free(data: xr.Dataset, names: Sequence[Hashable]) -> None:
    if taken := [name for name in names if name in data.coords or name in data.dims]:
        raise ValueError(
            f"The input already has {listing(taken)}, which the result needs; rename or drop it."
        )


def _describe(
    variable: xr.Variable, key: str, source: xr.Variable, dim: Hashable, axis: TimeAxis
) -> xr.Variable:
    """Give a result its attributes, and the order of its source's dimensions."""
    order = [
        TURN if name == dim and TURN in variable.dims else name for name in source.dims
    ]
    variable = variable.transpose(CYCLE_PERIOD, *order, missing_dims="ignore")
    if key == "period":
        variable.attrs = {"long_name": "mean length of a turn", "units": axis.units}
        return variable
    describe_modes(variable, source, {})
    name = variable.attrs.get("long_name")
    variable.attrs["long_name"] = _LONG_NAMES[key] + (f" of {name}" if name else "")
    if TURN in variable.dims:
        variable.attrs.pop("cell_methods", None)  # It names time.
    return variable
