"""Each IMF as it could have been known at each time."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._analysis.modes import NOWCAST, VARIABLE, Modes, ratio, read_modes
from xmvfif._analysis.results import Quantities, describe, gather
from xmvfif._analysis.summary import mean_frequency
from xmvfif._core.aliases import Array
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.filters.window import Window
from xmvfif._core.options.checks import check_window
from xmvfif._core.options.declarations import DECLARED, DEFAULTS, Outliers
from xmvfif._core.prepare.later_outliers import RealTimeScreen
from xmvfif._core.prepare.record import output_dtype
from xmvfif._xarray.attributes import read_screen
from xmvfif._xarray.containers import as_dataset, dequantify, like, prefixed, unwrap
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.format import IMF, PREFIX, SLOT, without_settings
from xmvfif._xarray.graph.blocks import Output, block_sizes, map_blocks
from xmvfif._xarray.settings import Cutoffs
from xmvfif._xarray.time.axis import TimeAxis, read_time_axis
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.variables import Channels, check_dim
from xmvfif._xarray.warn_once import WarnOnce

LEAD, IN_TRAINING = "lead", "in_training"

# Fewer samples give a predictor of a handful of terms, whose error is a guess.
_FEWEST = 32
# Samples that are worked on at a time, which bounds the memory beside the result.
_TILE = 2**16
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
}


def nowcast(
    data: xr.DataArray | xr.Dataset,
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
        Also ``xi``, ``spacing``, ``delta``, ``max_iterations`` and ``window``. The other
        options of `decompose` need later samples, and are refused.

    Returns
    -------
    xarray.Dataset
        ``mode`` along ``imf``, trend included; at lead 0 it sums to the input. Its
        ``amplitude`` and ``phase``, as in `instantaneous`. ``error``, the expected root
        mean square of ``mode`` less its final value, which grows through a gap. Gaps
        hold estimates. ``period`` is each IMF's mean period in the training span. The
        coordinate ``in_training`` is true up to that span's end: those values are no
        honest test. For a Dataset each name has the variable's in front.

    Notes
    -----
    The part of an IMF's filter that lies in the future is applied to a forecast, by an
    autoregression. ``error`` holds as long as the record behaves as it did in training.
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
    check_dim(dataset, dim)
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
        sources = {name: dataset[name] for name in fitted.sources}
        screens = [
            RealTimeScreen(
                **vars(read_screen(name, each.variable, dim, outliers)),
                training=(training.start, training.stop),
            )
            for name, each in sources.items()
        ]
        lazy = any(each.chunks is not None for each in sources.values())
        job = _Job(axis, training, leads, window, screens, WarnOnce(whole=not lazy))
        first = next(iter(sources))
        bank = [
            info[prefixed(first, key, only)] for key in ("mask_length", "iterations")
        ]
        period = ratio(1.0, mean_frequency(fitted))
        return _run(job, fitted, list(sources.values()), bank) | {
            "period": describe(period, "mean period in the training span", axis.units)
        }

    # 3. Label the results.
    result = gather(modes, groups, analyse)
    seen = axis.to_rows(np.arange(axis.length) < training.stop)
    result.coords[IN_TRAINING] = dim, seen, {"long_name": "no honest test"}
    result.coords[LEAD] = labels
    if np.ndim(lead) == 0:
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
    stamps, times = axis.stamps, axis.stamps.times
    given = [train.start, train.stop] if isinstance(train, slice) else [None, train]
    given = [
        each.values[()] if isinstance(each, xr.DataArray) else each for each in given
    ]
    if train is None or getattr(train, "step", None) is not None or times.size < 2:
        raise ValueError(
            f"train={train!r} is no span of {stamps.name!r}; give its last time, or a "
            "slice of times without a step."
        )
    try:
        exact = [None if each is None else stamps.convert(each) for each in given]
    except (TypeError, ValueError):
        raise ValueError(
            f"train={train!r} is no time of {stamps.name!r}; use one like {times[0]}."
        ) from None
    if None not in exact and axis.falling and exact[0] > exact[1]:
        given, exact = given[::-1], exact[::-1]
    margin = _ROUNDING * axis.step
    # Text stays text, so that "1999" means all of that year.
    start, end = (
        time + shift
        if stamps.are_numbers and time is not None
        else str(text)
        if isinstance(text, str)
        else time
        for text, time, shift in zip(given, exact, (-margin, margin), strict=True)
    )
    first, stop, _ = times.slice_indexer(start, end).indices(times.size)
    step = axis.step - margin if stamps.are_numbers else timedelta(seconds=axis.step)
    early = start is not None and not times.slice_indexer(None, start).stop
    if (early and exact[0] <= times[0] - step) or (
        end is not None and exact[1] >= times[-1] + step
    ):
        raise ValueError(
            f"train={train!r} reaches outside the record; use times from {times[0]} to "
            f"{times[-1]}."
        )
    if stop - first < _FEWEST:
        raise ValueError(
            f"train={train!r} holds {max(stop - first, 0)} samples of the record, which "
            f"runs from {times[0]} to {times[-1]}; use a span of {_FEWEST} or more."
        )
    places = range(axis.length) if axis.positions is None else axis.positions
    rows = (times.size - stop, times.size - first) if axis.falling else (first, stop)
    return slice(*rows), slice(int(places[first]), int(places[stop - 1]) + 1)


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
                f"lead holds {each!r}, which is {steps:g} samples; use 0, or from one "
                f"sample up to the record's {axis.length}. A bare number is in the "
                "axis' units, seconds for dates; text such as '6h' names its own."
            )
        durations.append(duration)
        samples.append(round(steps))
    if not durations or len(set(durations)) < len(durations):
        raise ValueError(f"lead={lead!r} is not valid; list each lead once.")
    attributes = {"long_name": "lead"}
    if axis.stamps.are_numbers:
        return xr.Variable(LEAD, durations, attributes | {"units": axis.units}), samples
    return xr.Variable(LEAD, pd.to_timedelta(durations, "s"), attributes), samples


@dataclass(frozen=True, eq=False)
class _Job:
    """What is done to one block."""

    axis: TimeAxis
    training: slice
    leads: Sequence[int]
    window: Window
    screens: Sequence[RealTimeScreen]
    warner: WarnOnce

    def __call__(self, *arrays: Array) -> list[Array]:
        """Return the quantities as (lead, imf, batches, variable, channels, time)."""
        from xmvfif._core.apply.causal import nowcast_records  # Loads Numba.

        *blocks, masks, counts = arrays
        values = np.stack(list(map(self._screen, self.screens, blocks)), masks.ndim - 1)
        values[np.isinf(values)] = np.nan
        values[np.isfinite(values[..., self.training]).sum(-1) < _FEWEST] = np.nan
        bank = FilterBank(masks, counts, self.window).reshape(
            math.prod(masks.shape[1:])
        )
        records, length = bank.iterations.shape[1], self.axis.length
        channels = math.prod(values.shape[masks.ndim - 1 : -1])
        flat = values.reshape(records, channels, length)
        outer, dtype = (len(self.leads), len(masks) + 1), _dtype(blocks)
        shape = (*outer, records * channels, length)
        found = [np.zeros(shape, dtype) for _ in _QUANTITIES]
        size = max(_TILE // max(channels * length, 1), 1)
        for start in range(0, records, size):
            rows = np.arange(start, min(start + size, records))
            series = slice(start * channels, (start + size) * channels)
            out = [each[:, :, series] for each in found]
            nowcast_records(flat[rows], bank.take(rows), self.training, self.leads, out)
        return [
            self.axis.to_rows(each.reshape(*outer, *values.shape)) for each in found
        ]

    def _screen(self, screen: RealTimeScreen, block: Array) -> Array:
        """Return a block on the grid, and warn of what `decompose` has not seen."""
        grid = self.axis.to_grid(block)
        values, outliers, _, findings = screen(grid)
        if outliers is not None and outliers[..., self.training.stop :].any():
            self.warner.tell({screen.name + key: findings[key] for key in findings})
        return values.astype(np.float64)


def _dtype(arrays: Sequence[Any]) -> np.dtype[Any]:
    """Return the dtype that holds the modes of all ``arrays``."""
    return np.result_type(*(output_dtype(each.dtype, "") for each in arrays))


def _run(
    job: _Job,
    fitted: Modes,
    sources: Sequence[xr.DataArray],
    bank: Sequence[xr.DataArray],
) -> dict[str, xr.DataArray]:
    """Map a job over the blocks of variables that share the filters in ``bank``."""
    first, whole = sources[0], (*fitted.channel_dims, fitted.dim)
    batch = {dim: size for dim, size in first.sizes.items() if dim not in whole}
    inputs = [each.variable.transpose(*batch, *whole) for each in sources]
    slots = fitted.values.sizes[IMF] - 1
    for each in bank:
        imfs = each.drop_vars(IMF).rename({IMF: SLOT}).variable.isel({SLOT: slice(-1)})
        inputs.append(imfs.set_dims({SLOT: slots, **batch}))
    sizes = {LEAD: len(job.leads), IMF: slots + 1, VARIABLE: len(sources)}
    dtype = _dtype(sources)
    if any(each.chunks is not None for each in inputs):
        values = math.prod([*sizes.values(), *(first.sizes[dim] for dim in whole)])
        record_bytes = len(_QUANTITIES) * values * dtype.itemsize
        lazy = inputs[0].chunk()
        inputs[0] = lazy.chunk(block_sizes(lazy, whole, record_bytes))
    output = Output((LEAD, IMF, *batch, VARIABLE, *whole), dtype)
    found = map_blocks(job, inputs, [output] * len(_QUANTITIES), list(batch), sizes)
    coords = first.drop_vars(IMF, errors="ignore").coords
    return {
        name: describe(
            xr.DataArray(each.transpose(LEAD, IMF, VARIABLE, *first.dims), coords),
            *labels,
        )
        for (name, labels), each in zip(_QUANTITIES.items(), found, strict=True)
    }
