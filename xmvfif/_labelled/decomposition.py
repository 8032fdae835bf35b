"""The decomposition of DataArrays and Datasets."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, TypedDict, Unpack, overload

import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._core.options.checks import check_switch
from xmvfif._core.options.declarations import (
    DEFAULTS,
    Boundary,
    Gaps,
    Method,
    Options,
    Outliers,
    Spacing,
    WindowLike,
)
from xmvfif._core.options.resolving import resolve
from xmvfif._labelled import blocks, metadata, provenance
from xmvfif._labelled.chunks import follow
from xmvfif._labelled.containers import Container, as_dataset, assemble, like, prefixed
from xmvfif._labelled.fixed import Fixed, read_fixed
from xmvfif._labelled.metadata import IMF
from xmvfif._labelled.selection import Channels, Group, check_dim, select_groups
from xmvfif._labelled.time_axis import Period, TimeAxis, read_time_axis


class _Settings(TypedDict, total=False):
    method: Method
    max_imfs: int | None
    boundary: Boundary | None
    gaps: Gaps
    outliers: Outliers
    resolution: float | None
    normalize: bool | None
    xi: float | None
    spacing: Spacing
    delta: float
    max_iterations: int
    window: WindowLike
    mask_lengths: ArrayLike | None
    iterations: ArrayLike | None
    cutoffs: Sequence[Period] | Period | None


@overload
def decompose(
    data: Container,
    dim: Hashable = ...,
    channels: Channels = ...,
    *,
    diagnostics: Literal[False] = ...,
    **settings: Unpack[_Settings],
) -> Container: ...
@overload
def decompose(
    data: Container,
    dim: Hashable = ...,
    channels: Channels = ...,
    *,
    diagnostics: Literal[True],
    **settings: Unpack[_Settings],
) -> tuple[Container, xr.Dataset]: ...
def decompose(
    data: Container,
    dim: Hashable = "time",
    channels: Channels = None,
    *,
    method: Method = DEFAULTS["method"],
    max_imfs: int | None = None,
    boundary: Boundary | None = None,
    gaps: Gaps = DEFAULTS["gaps"],
    outliers: Outliers = DEFAULTS["outliers"],
    resolution: float | None = None,
    normalize: bool | None = None,
    xi: float | None = None,
    spacing: Spacing = DEFAULTS["spacing"],
    delta: float = DEFAULTS["delta"],
    max_iterations: int = DEFAULTS["max_iterations"],
    window: WindowLike = DEFAULTS["window"],
    mask_lengths: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    cutoffs: Sequence[Period] | Period | None = None,
    diagnostics: bool = False,
) -> Container | tuple[Container, xr.Dataset]:
    """Split records into oscillatory modes (IMFs) that are aligned across channels.

    Dask-backed input gives a lazy result.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        In a Dataset, every numeric variable that has ``dim`` and the channel
        dimensions is decomposed. The rest, flags and bounds included, pass through.
    dim : hashable
        The dimension to decompose along. Its stamps must lie on a regular grid;
        rows missing from the grid count as gaps.
    channels : hashable or list of hashable, optional
        What shares one set of filters: a dimension, a list of dimensions, or a list
        of a Dataset's variables. By default each series is on its own. All other
        dimensions are independent batches.
    method : {"refined", "reference"}
        ``"reference"`` reproduces the authors' MvFIF_v7.
    max_imfs : int, optional
        Slots for IMFs, by default ``floor(log2(N)) - 1`` for N samples. What does not
        fit stays in the trend.
    boundary : {"predict", "reflect", "antireflect", "periodic"}, optional
        How the record goes on past its ends: by default ``"predict"``, and
        ``"periodic"`` for the reference method.
    gaps : {"fill", "raise"}
        Bridge missing values, or refuse them. Modes are NaN where the input is missing.
    outliers : {"auto", "mask", "keep"}
        What to do with wild values, such as an undeclared -999. ``"auto"`` warns, and
        makes gaps of those outside a declared valid range; ``"mask"`` makes gaps of
        all. Both take NetCDF's default fill for a gap; ``"keep"`` changes nothing.
    resolution : float, optional
        The smallest ratio of periods to tell apart, above 1. By default lines closer
        than 1.5 stay one beating mode. With ``cutoffs`` it sets their sharpness.
    normalize : bool, optional
        Weigh each channel by 1/std when choosing masks; modes keep their units. By
        default only if the channels are variables whose ``units`` differ.
    xi : float, optional
        A mask is ``2 * xi`` times the spacing of extrema: by default 4.15 (twice the
        window's first zero), and 1.6 for the reference method.
    spacing : "mean" or float
        Use the mean distance between extrema, or this percentile (0 to 100) of it.
    delta : float
        Sifting stops once an iteration changes every channel by at most this share
        of its energy.
    max_iterations : int
        Sifting stops here at the latest.
    window : "fokker-planck" or array_like
        The smoothing window, or the samples of a symmetric, non-negative one.
    mask_lengths, iterations : sequence or xarray.DataArray, optional
        Fix the masks (in samples), and with them the iteration counts: one value per
        IMF, or the arrays in ``info``, to replay a decomposition on other data.
    cutoffs : sequence, optional
        Periods at which a fixed filter bank splits, so that each IMF is the same band
        everywhere: text such as ``"10min"``, timedeltas, or numbers in the
        coordinate's units (seconds for dates).
    diagnostics : bool
        Also return ``info``.

    Returns
    -------
    modes : xarray.DataArray or xarray.Dataset
        Each decomposed variable with a leading dimension ``imf``, labelled
        ``"imf01"`` (fastest), ``"imf02"``, ..., ``"trend"``. Slots not needed hold
        zeros, and the sum over ``imf`` is the input.
    info : xarray.Dataset
        With ``diagnostics=True``: ``mask_length`` and ``iterations`` per IMF and batch,
        and ``n_imfs`` per batch. For a Dataset each name has the variable's in front.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> modes, info = signal.mvfif.decompose(channels="channel", diagnostics=True)
    >>> modes.dims
    ('imf', 'channel', 'time')
    >>> int(info.n_imfs)
    3
    """
    arguments = dict(locals())
    dataset, only = as_dataset(data)
    check_switch("diagnostics", diagnostics)
    if isinstance(data, xr.Dataset) and not data.data_vars:
        # The inner nodes of a DataTree are such, and must not stop a map over it.
        return (data.copy(), xr.Dataset()) if diagnostics else data.copy()
    dataset = _make_room(dataset)
    check_dim(dataset, dim)
    groups = select_groups(dataset, dim, channels, only)
    axis = read_time_axis(dataset, dim)
    fixed, notes = read_fixed(arguments, axis)
    options = _read_options(arguments | fixed, dataset, groups[0], axis)
    jobs = [blocks.Job(group, dim, axis, options, tuple(fixed)) for group in groups]
    settings = provenance.settings(dim, groups[0], options, **notes)
    result, info = _run(dataset, jobs, fixed, settings)
    if not diagnostics:
        return like(data, result, only)
    named = {prefixed(*key, only): fact for key, fact in info.items()}
    return like(data, result, only), assemble(named, result.coords).assign_attrs(
        settings
    )


def _make_room(dataset: xr.Dataset) -> xr.Dataset:
    """Free the name `imf`: the label of one selected mode may go, nothing else."""
    if IMF in dataset.coords and dataset[IMF].ndim == 0:
        return dataset.drop_vars(IMF)
    if IMF in dataset.dims or IMF in dataset.variables:
        raise ValueError(
            "The input already has 'imf', which the result needs; select one mode "
            "with .sel(imf=...), or use .rename(imf='parent_imf')."
        )
    return dataset


def _read_options(
    arguments: Mapping[str, Any], dataset: xr.Dataset, group: Group, axis: TimeAxis
) -> Options:
    """Check the options, and settle those that depend on labels."""
    options = resolve(axis.length, arguments)
    if options.gaps == "raise" and axis.positions is not None:
        raise ValueError(
            f"{axis.length - axis.positions.size} rows are missing from the regular "
            f"grid of {arguments['dim']!r} and gaps='raise'; use gaps='fill' to "
            "bridge them."
        )
    units = {str(dataset.variables[name].attrs.get("units")) for name in group.names}
    if arguments["normalize"] is None and len(units) > 1:
        return replace(options, normalize=True)
    return options


def _run(
    dataset: xr.Dataset,
    jobs: Sequence[blocks.Job],
    fixed: Fixed,
    settings: Mapping[str, Any],
) -> tuple[xr.Dataset, dict[tuple[Hashable, str], xr.Variable]]:
    """Return the data with modes in place of their sources, and each one's `info`."""
    waiting = any(each.chunks is not None for each in fixed.values())
    chunks = blocks.plan_chunks(dataset, jobs, force=waiting)
    modes: dict[Hashable, xr.Variable] = {}
    info: dict[tuple[Hashable, str], xr.Variable] = {}
    for job in jobs:
        found, facts = blocks.run(dataset, job, fixed, chunks)
        for name, variable in found.items():
            metadata.describe_modes(variable, dataset.variables[name], settings)
            modes[name] = variable
            info |= {(name, key): fact for key, fact in facts.items()}
    result = _assemble_modes(dataset, modes, jobs[0].options.max_imfs, chunks)
    result.attrs = metadata.without_settings(dataset.attrs) | dict(settings)
    return result, info


def _assemble_modes(
    dataset: xr.Dataset,
    modes: dict[Hashable, xr.Variable],
    slots: int,
    chunks: dict[Hashable, int],
) -> xr.Dataset:
    """Put the modes in place of their sources, and make the rest fit to be written."""
    variables = {name: modes.get(name, dataset.variables[name]) for name in dataset}
    # This drops the file's encoding: an unlimited time is stored in chunks of one step.
    result = xr.Dataset(
        {**variables, IMF: metadata.label_coordinate(slots)}, dataset.coords
    )
    for name, variable in result.variables.items():  # These are shallow copies.
        if name not in modes:
            metadata.settle_fill_values(variable)
            follow(variable, chunks)
    return result
