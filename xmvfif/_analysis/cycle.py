"""Cycles of any shape, and anomalies: the arguments and the labels."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from xmvfif._analysis.cycle_job import CycleJob
from xmvfif._analysis.cycle_request import read_request
from xmvfif._core.options.declarations import FIXING
from xmvfif._core.options.defaults import resolve
from xmvfif._xarray.containers import as_dataset, assemble, listing, prefixed, unwrap
from xmvfif._xarray.format import (
    REFERENCES,
    describe_modes,
    make_writable,
    without_broken_links,
    without_settings,
)
from xmvfif._xarray.graph.blocks import Output, follow, map_blocks
from xmvfif._xarray.graph.job import plan_job
from xmvfif._xarray.graph.passes import plan_chunks
from xmvfif._xarray.settings import match_data
from xmvfif._xarray.time.axis import TimeAxis, read_time_axis
from xmvfif._xarray.time.clock import with_wrf_dates
from xmvfif._xarray.time.ignored_dates import warn_of_ignored_dates
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.variables import Channels, check_dim, select_groups
from xmvfif._xarray.warn_once import WarnOnce

CYCLE_PERIOD, TURN = "cycle_period", "turn"
# The attribute of `cycle` that says where its phase came from.
PHASE = "cycle_phase"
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
        The time over which the shape is averaged: a turn or more. By default each
        harmonic gets that which best predicts a turn from the others. ``"all"`` gives
        a fixed shape.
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
    >>> season = 10 * np.exp(-(((time.day_of_year.values - 200) / 40) ** 2))
    >>> weather = np.random.default_rng(0).normal(size=time.size)
    >>> result = xr.DataArray(season + weather, {"time": time}).mvfif.cycle("1 year")
    >>> round(float(result.anomaly.std()), 1)
    1.0
    >>> round(365 * float(result.waveform.idxmax()), -1)
    200.0
    """
    dataset, only = as_dataset(data)
    check_dim(dataset, dim)
    dataset = with_wrf_dates(dataset, dim)
    groups = select_groups(dataset, dim, channels, only)
    names = [name for each in groups for name in each.names]
    dataset = unwrap(dataset, names)
    axis = read_time_axis(dataset, dim)
    warn_of_ignored_dates(dataset, dim, axis)

    listed = isinstance(period, list | tuple) or getattr(period, "ndim", 0) > 0
    given = _as_list(period, listed)
    request = read_request(given, phase, span, harmonics, axis, dim)

    options, unset = resolve(axis.length, {}), dict.fromkeys([*FIXING, "normalize"])
    jobs = [
        plan_job(dataset.variables, dim, group, axis, options, unset)
        for group in groups
    ]
    angles = phase if isinstance(phase, xr.DataArray) else None
    waiting = angles is not None and angles.chunks is not None
    chunks = plan_chunks(dataset.variables, jobs, waiting)
    warner = WarnOnce(whole=not chunks)
    alone = len(jobs) == 1 and all(dataset.sizes[each] == 1 for each in jobs[0].batch)

    variables = {}
    for job in jobs:
        found = _run(CycleJob(job, request, alone, warner), dataset, angles, chunks)
        for (name, key), each in found.items():
            each = _describe(each, key, dataset.variables[name], dim, axis)
            if key == "cycle":
                each.attrs[PHASE] = "given" if angles is not None else phase or "clock"
            each = each if listed or key == "anomaly" else each[0]
            variables[prefixed(name, key, only)] = each
    coords = _coordinates(given if listed else [], request.points)
    if taken := {TURN, CYCLE_PERIOD, *variables} & {*dataset.coords, *dataset.dims}:
        raise ValueError(
            f"The input already has {listing(taken)}, which the result needs; rename "
            "or drop it."
        )
    result = assemble(variables, dataset.coords).assign_coords(coords)
    if any(
        each.attrs.keys() & REFERENCES or each.encoding for each in variables.values()
    ):
        # The variables that they name are left behind, unless those are coordinates.
        result = without_broken_links(result.set_coords(variables)).reset_coords(
            variables
        )
    for name in result.coords:
        make_writable(result.variables[name])
        follow(result.variables[name], chunks)
    return result.assign_attrs(without_settings(dataset.attrs))


def _as_list(period: Any, listed: bool) -> list[Any]:
    if listed and not len(period):
        raise ValueError("period is empty; give one period or more, or None.")
    given = list(period) if listed else [] if period is None else [period]
    return [
        each.values[()] if isinstance(each, xr.DataArray) else each for each in given
    ]


def _run(
    work: CycleJob,
    dataset: xr.Dataset,
    angles: xr.DataArray | None,
    chunks: Mapping[Hashable, int],
) -> dict[tuple[Hashable, str], xr.Variable]:
    """Return the results of one group, by their variable's name and their own."""
    job, names = work.job, work.job.group.names
    if job.dtype.kind == "c":
        raise TypeError(
            f"{listing(names)} is complex; give its real and imaginary parts as "
            "channels."
        )
    inputs = [dataset.variables[name].transpose(*job.dims) for name in names]
    if angles is not None:
        own = match_data("phase", angles.expand_dims(TURN), dataset, job.batch, job.dim)
        sizes = {name: dataset.sizes[name] for name in (*job.batch, job.dim)}
        inputs.append(own[0].set_dims(sizes))
    if any(each.chunks is not None for each in inputs):
        inputs = [each.chunk({d: chunks[d] for d in each.dims}) for each in inputs]
    series = job.dims[:-1]
    outputs = {
        (name, key): output
        for name, dtype in zip(names, job.dtypes, strict=True)
        for key, output in {
            "cycle": Output((*series, CYCLE_PERIOD, job.dim), dtype),
            "anomaly": Output(job.dims, dtype),
            "waveform": Output((*series, CYCLE_PERIOD, TURN), dtype),
            "waveform_error": Output((*series, CYCLE_PERIOD, TURN), dtype),
            "period": Output((*job.batch, CYCLE_PERIOD), np.float64),
        }.items()
    }
    sizes = {CYCLE_PERIOD: work.request.cycles, TURN: work.request.points}
    found = map_blocks(work, inputs, list(outputs.values()), job.batch, sizes)
    return dict(zip(outputs, found, strict=True))


def _coordinates(listed: list[Any], points: int) -> dict[str, Any]:
    """Return ``turn``, and label the periods of a list as they were given."""
    attrs = {"long_name": "part of a turn", "units": "1"}
    coords: dict[str, Any] = {TURN: (TURN, np.arange(points) / points, attrs)}
    if listed:
        numbers = {np.dtype(type(each)).kind for each in listed} <= set("iuf")
        text = np.array([str(each) for each in listed], object)  # As Zarr stores it.
        coords[CYCLE_PERIOD] = listed if numbers else text
    return coords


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
