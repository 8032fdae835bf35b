"""Each IMF as it could have been known at each time."""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.modes import NOWCAST, VARIABLE, Modes, ratio, read_modes
from xmvfif._analysis.results import Quantities, describe, gather
from xmvfif._analysis.summary import mean_frequency
from xmvfif._core.options.checks import check_window
from xmvfif._core.options.declarations import DECLARED, DEFAULTS, Outliers
from xmvfif._core.prepare.later_outliers import RealTimeScreen
from xmvfif._xarray.attributes import read_screen
from xmvfif._xarray.containers import (
    Container,
    as_dataset,
    dequantify,
    like,
    prefixed,
    unwrap,
)
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.format import IMF, INTERPOLATED, PREFIX, without_settings
from xmvfif._xarray.graph.blocks import is_lazy
from xmvfif._xarray.graph.real_time import FEWEST, LEAD, RealTimeJob
from xmvfif._xarray.settings import Cutoffs
from xmvfif._xarray.time.axis import TimeAxis, read_time_axis
from xmvfif._xarray.time.clock import with_wrf_dates
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.variables import Channels, check_dim
from xmvfif._xarray.warn_once import WarnOnce

IN_TRAINING = "in_training"
# The filters, as ``info`` names them.
BANK = ("mask_length", "iterations")

# A number this share of a step before a stamp is that stamp, rounded another way.
_ROUNDING = 0.01
# The mean length of a month depends on the span by far less than this share.
_SAME_STEP = 0.25
# Options, or values of them, that look at later samples; and what to do instead.
_NEED_THE_FUTURE = {
    "method": "leave it out",
    "boundary": "leave it out, as the end is always predicted",
    "gaps": "leave it out, as gaps are always bridged from the past",
    "jumps": "subtract known steps first, or train on a span without any",
    "segment": "leave it out, and select a shorter record",
    "precision": "leave it out, and round the result",
}
_QUANTITIES = {
    "mode": ("mode in real time", "{}"),
    "amplitude": ("amplitude in real time", "{}"),
    "phase": ("phase in real time", "radian"),
    "error": ("expected root mean square of the mode less its final value", "{}"),
    INTERPOLATED: ("the input was missing", None),
}


def nowcast(
    data: Container,
    /,
    dim: Hashable = "time",
    channels: Channels = None,
    *,
    train: Any,
    lead: Period | Sequence[Period] = 0,
    max_imfs: int | None = None,
    outliers: Outliers = DEFAULTS["outliers"],
    resolution: float | None = None,
    share: Channels = None,
    normalize: bool | None = None,
    mask_lengths: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    cutoffs: Cutoffs | None = None,
    **options: Any,
) -> xr.Dataset:
    """Return each IMF as it could have been known at each time.

    Every value from `decompose` depends on later samples, so a forecast that is tested
    on it scores too well. Here nothing after the training span depends on a later
    sample. That makes such a test honest; it does not make the forecast better.
    Dask-backed input gives a lazy result.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Real values. A Dataset's variables are chosen as in `decompose`.
    dim : hashable
        The time dimension.
    channels : hashable or list of hashable, optional
        What shares one set of filters. Channels also help to predict each other, where
        that does better on the last part of the training span.
    train : label or slice
        The last time of the span that everything is fitted on, or a slice of times.
        As in ``sel``, ``"1999"`` includes all of that year. It needs 32 samples or
        more; a series that has fewer there is NaN throughout.
    lead : str, timedelta, float or list of them
        The value at time t estimates the IMF at t + ``lead``, from the samples up to t.
        It is written as ``cutoffs`` are, and rounded to whole samples. A negative lead,
        such as ``"-6h"``, gives the later revision. A list adds the dimension ``lead``.
    outliers : {"auto", "mask", "keep"}
        As in `decompose`. After the training span, an outlier is a value ten times as
        far from the median as any before it, or three times for a code such as -999.
    max_imfs, resolution, share, normalize, mask_lengths, iterations, cutoffs : optional
        They choose the bands as in `decompose`, on the training span.
    **options
        Also ``xi``, ``spacing``, ``delta``, ``max_iterations`` and ``window``. The
        other options of `decompose` need later samples, and are refused.

    Returns
    -------
    xarray.Dataset
        For a Dataset each variable's name has its source's in front.

        ``mode``
            Along ``imf``, trend included. At lead 0 it sums to the input. Gaps hold
            estimates, which ``interpolated`` marks; before the first sample it is NaN.
        ``amplitude``, ``phase``
            As in `instantaneous`.
        ``error``
            The expected root mean square of ``mode`` less its final value. It grows
            through a gap, and when earlier values have turned out worse than expected.
        ``period``, ``mask_length``, ``iterations``
            Each IMF's mean period in the training span, and its filter. Give the last
            two to `decompose` to get the final modes.
        ``in_training``
            A coordinate that is true up to the end of the training span: those values
            are no honest test.

    Notes
    -----
    The part of an IMF's filter that lies in the future is applied to a forecast, by an
    autoregression. Train again if periods move away from those in the training span.
    The analyses refuse the result, because they assume final modes.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> live = signal.mvfif.nowcast(channels="channel", train=15, lead=[0, 0.25])
    >>> live.mode.dims
    ('lead', 'imf', 'channel', 'time')
    >>> bool(abs(live.mode.sel(lead=0).sum("imf") - signal).max() < 1e-9)
    True
    """
    _check_options(options, outliers)
    dataset, only = as_dataset(data)
    dataset = dequantify(dataset)
    if IMF not in dataset.dims:  # The label of one selected mode may go.
        dataset = dataset.drop_vars(IMF, errors="ignore")
    check_dim(dataset, dim)
    dataset = with_wrf_dates(dataset, dim)
    axis = read_time_axis(dataset, dim)
    rows, training = _training_span(train, axis)

    # 1. Fit the filters, as `decompose` does.
    modes, info = decompose(
        like(data, dataset.isel({dim: rows}), only),
        dim,
        channels,
        max_imfs=max_imfs,
        outliers=outliers,
        resolution=resolution,
        share=share,
        normalize=normalize,
        mask_lengths=mask_lengths,
        iterations=iterations,
        cutoffs=cutoffs,
        diagnostics=True,
        **options,
    )
    groups = read_modes(modes, dim)
    _check_fit(groups, axis)
    labels, leads = _read_leads(lead, replace(axis, step=groups[0].axis.step))
    window = check_window("window", options.get("window", DEFAULTS["window"]))
    dataset = unwrap(dataset, [name for each in groups for name in each.sources])

    # 2. Apply them from the past alone.
    def analyse(fitted: Modes) -> Quantities:
        fitted.check_free([LEAD, IN_TRAINING])
        names, span = list(fitted.sources), (training.start, training.stop)
        sources = [dataset.variables[name] for name in names]
        screens = [
            RealTimeScreen(**vars(read_screen(*each, dim, outliers)), training=span)
            for each in zip(names, sources, strict=True)
        ]
        warner = WarnOnce(whole=not any(map(is_lazy, sources)))
        job = RealTimeJob(axis, training, leads, window, screens, warner)
        bank = {key: info.variables[prefixed(names[0], key, only)] for key in BANK}
        whole = (*fitted.channel_dims, dim)
        found = job.run(sources, list(bank.values()), whole, VARIABLE)
        coords, period = dataset[names[0]].coords, ratio(1.0, mean_frequency(fitted))
        return {
            name: describe(xr.DataArray(each, coords), *_QUANTITIES[name])
            for name, each in zip(_QUANTITIES, found, strict=True)
        } | {
            "period": describe(period, "mean period in the training span", axis.units),
            **bank,
        }

    # 3. Label the results.
    result = gather(modes, groups, analyse)
    seen = axis.to_rows(np.arange(axis.length) < training.stop)
    result.coords[IN_TRAINING] = dim, seen, {"long_name": "no honest test"}
    result.coords[LEAD] = labels
    if not np.asarray(lead, object).ndim:
        result = result.squeeze(LEAD)
    marks = {key: value for key, value in info.attrs.items() if key.startswith(PREFIX)}
    marks[NOWCAST] = json.dumps({"train": str(train), "lead_samples": leads})
    result.attrs = without_settings(dataset.attrs) | marks
    for name in result.data_vars:
        result.variables[name].attrs |= marks
    return result


def _check_options(options: Mapping[str, Any], outliers: Any) -> None:
    """Refuse what needs later samples."""
    if isinstance(outliers, str) and outliers == "despike":
        raise ValueError(
            "outliers='despike' needs later samples, which nowcast may not use; use "
            "outliers='mask'."
        )
    for name, value in options.items():
        if name not in DECLARED:
            raise TypeError(f"nowcast() got an unexpected keyword argument {name!r}")
        is_default = value is None or (
            isinstance(value, str) and value == DEFAULTS[name]
        )
        if name in _NEED_THE_FUTURE and not is_default:
            raise ValueError(
                f"{name}={value!r} needs later samples, which nowcast may not use; "
                f"{_NEED_THE_FUTURE[name]}."
            )


def _check_fit(groups: Sequence[Modes], axis: TimeAxis) -> None:
    """Refuse filters that cannot go on past the training span."""
    for fitted in groups:
        if fitted.part is not None:
            raise TypeError(
                "nowcast takes real values; make the real and imaginary parts two "
                "channels."
            )
        if fitted.bands_move:
            raise ValueError(
                "cutoffs or mask_lengths that vary in time need later samples, which "
                "nowcast may not use; give one value for each IMF."
            )
        if abs(fitted.axis.step / axis.step - 1) > _SAME_STEP:
            raise ValueError(
                f"train selects samples that are {fitted.axis.step:g} apart, but the "
                f"record's are {axis.step:g}; use .mvfif.regrid() first."
            )


def _training_span(train: Any, axis: TimeAxis) -> tuple[slice, slice]:
    """Return the rows of the training span, and its samples on the grid."""
    times, numbers = axis.stamps.times, axis.stamps.are_numbers
    span = train if isinstance(train, slice) else slice(train)
    if pd.isna(train) is True or span.step is not None or not times.size:
        raise ValueError(
            f"train={train!r} is no span of {axis.stamps.name!r}; give its last time, "
            "or a slice of times without a step."
        )
    ends = [_read_end(span.start, axis), _read_end(span.stop, axis)]
    if axis.falling and ends[0] and ends[1] and ends[0][0] > ends[1][0]:
        ends.reverse()
    start, start_label = ends[0] or (times[0], times[0])
    end, end_label = ends[1] or (times[-1], times[-1])
    step = axis.step if numbers else timedelta(seconds=axis.step)
    if numbers:
        start, end_label = start - _ROUNDING * step, end + _ROUNDING * step
    first, stop = (
        int(times.searchsorted(start)),
        times.slice_indexer(None, end_label).stop,
    )
    early = start < times[0] - step and not times.slice_indexer(None, start_label).stop
    if early or end >= times[-1] + step:
        raise ValueError(
            f"train={train!r} reaches outside the record; use times from {times[0]} to "
            f"{times[-1]}."
        )
    if stop - first < FEWEST:
        raise ValueError(
            f"train={train!r} holds {max(stop - first, 0)} samples of a record that "
            f"runs from {times[0]} to {times[-1]}; use a span of {FEWEST} or more."
        )
    places = range(axis.length) if axis.positions is None else axis.positions
    rows = (times.size - stop, times.size - first) if axis.falling else (first, stop)
    return slice(*rows), slice(int(places[first]), int(places[stop - 1]) + 1)


def _read_end(end: Any, axis: TimeAxis) -> tuple[Any, Any] | None:
    """Return an end of ``train`` as a time, and as a label: "1999" is a whole year."""
    if end is None:
        return None
    end = end.values[()] if isinstance(end, xr.DataArray) else end
    time = axis.read_time("train", end)
    return time, str(end) if isinstance(
        end, str
    ) and not axis.stamps.are_numbers else time


def _read_leads(lead: Any, axis: TimeAxis) -> tuple[xr.Variable, list[int]]:
    """Return the coordinate of the leads, and each in samples."""
    durations, samples = [], []
    lead = lead.values[()] if isinstance(lead, xr.DataArray) else lead
    for each in lead if np.ndim(lead) else [lead]:
        sign = -1 if isinstance(each, str) and each.strip().startswith("-") else 1
        size = each.strip().lstrip("+-") if isinstance(each, str) else each
        duration = sign * axis.duration("lead", size)
        steps = duration / axis.step
        if duration and not 0.5 < abs(steps) < axis.length:
            raise ValueError(
                f"lead holds {each!r}, which is {steps:g} samples; use 0, or from "
                f"one up to the record's {axis.length}. A bare number is in the "
                "axis' units, seconds for dates; text such as '6h' names its own."
            )
        durations.append(duration)
        samples.append(round(steps))
    if not durations or len(set(durations)) < len(durations):
        raise ValueError(f"lead={lead!r} is not valid; list each lead once.")
    attributes = {"long_name": "lead"}
    if axis.stamps.are_numbers:
        return xr.Variable(LEAD, durations, attributes | {"units": axis.units}), samples
    times = pd.to_timedelta(durations, "s")
    return xr.Variable(LEAD, times, attributes), samples
