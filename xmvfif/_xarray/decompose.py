"""The decomposition of DataArrays and Datasets."""

from collections.abc import Hashable, Mapping
from typing import Any, Literal, TypedDict, Unpack, overload

import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._core.options.checks import check_switch
from xmvfif._core.options.declarations import (
    DEFAULTS,
    Boundary,
    Gaps,
    Jumps,
    Method,
    Outliers,
    Spacing,
    WindowLike,
)
from xmvfif._xarray.containers import (
    Container,
    as_dataset,
    assemble,
    like,
    prefixed,
    rewrap,
    unwrap,
)
from xmvfif._xarray.format import (
    IMF,
    INTERPOLATED,
    JUMP,
    JUMP_ERROR,
    MODES,
    PREFIX,
    compression,
    describe_jumps,
    describe_modes,
    info_variables,
    label_index,
    make_writable,
    settings_attributes,
    without_settings,
    without_unused_quantization,
)
from xmvfif._xarray.graph import passes
from xmvfif._xarray.graph.blocks import follow
from xmvfif._xarray.graph.job import CHANNEL, Job, plan_job
from xmvfif._xarray.settings import Cutoffs, match_data, read_fixed, read_options
from xmvfif._xarray.time.axis import read_time_axis
from xmvfif._xarray.time.clock import with_wrf_dates
from xmvfif._xarray.time.ignored_dates import warn_of_ignored_dates
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.variables import Channels, check_dim, holds_no_series, select_groups


class _Settings(TypedDict, total=False):
    method: Method
    max_imfs: int | None
    boundary: Boundary | None
    gaps: Gaps
    outliers: Outliers
    jumps: Jumps | None
    resolution: float | None
    share: Channels
    segment: Period | None
    precision: float | None
    normalize: bool | None
    xi: float | None
    spacing: Spacing
    delta: float
    max_iterations: int
    window: WindowLike
    mask_lengths: ArrayLike | None
    iterations: ArrayLike | None
    cutoffs: Cutoffs | None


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
    jumps: Jumps | None = None,
    resolution: float | None = None,
    share: Channels = None,
    segment: Period | None = None,
    precision: float | None = None,
    normalize: bool | None = None,
    xi: float | None = None,
    spacing: Spacing = DEFAULTS["spacing"],
    delta: float = DEFAULTS["delta"],
    max_iterations: int = DEFAULTS["max_iterations"],
    window: WindowLike = DEFAULTS["window"],
    mask_lengths: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    cutoffs: Cutoffs | None = None,
    diagnostics: bool = False,
) -> Container | tuple[Container, xr.Dataset]:
    r"""Split records into oscillatory modes (IMFs) that are aligned across channels.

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
    method : {"refined", "reference", "resampled"}
        ``"reference"`` reproduces the authors' MvFIF_v7. With ``"resampled"`` masks
        follow each oscillation in time, which keeps chirps whole.
    max_imfs : int, optional
        Slots for IMFs, by default ``floor(log2(N)) - 1`` for N samples, and twice
        that with a ``resolution`` under 1.5. What does not fit stays in the trend.
    boundary : {"predict", "reflect", "antireflect", "periodic"}, optional
        How the record goes on past its ends: by default ``"predict"``, and
        ``"periodic"`` for the reference method.
    gaps : {"fill", "interpolate", "raise"}
        Bridge missing values, or refuse them. With ``"fill"`` the modes are NaN where
        the input is missing. With ``"interpolate"`` they keep their values inside
        gaps, which a coordinate ``interpolated`` marks; analyses leave those out.
    outliers : {"auto", "mask", "despike", "keep"}
        What to do with outliers, such as an undeclared -999. ``"auto"`` warns, and
        makes gaps of those outside a declared valid range; ``"mask"`` makes gaps of
        all. Both take NetCDF's default fill for a gap; ``"keep"`` changes nothing.
        ``"despike"`` is ``"mask"``, and makes gaps of spikes too: runs of a few
        samples that their neighbours do not predict.
    jumps : "auto" or sequence, optional
        Find steps, or name their times, and put each whole into the trend. Channels
        share a step's time, and each has its own size. By default a step that
        dominates the modes gets a `DataWarning`; an empty list says there is none.
    resolution : float, optional
        The smallest ratio of periods to tell apart, above 1. By default peaks closer
        than 1.5 stay one beating mode. With ``cutoffs`` it sets their sharpness.
    share : hashable or list of hashable, optional
        Batch dimensions whose records all get one adaptive set of filters, so that an
        IMF is the same band in each. Unlike channels, they stay in separate blocks.
    segment : str, timedelta or float, optional
        Work along time in pieces of this length, written as ``cutoffs`` are. The
        result is lazy, and chunked so. IMFs slower than a segment are found too.
    precision : float, optional
        Round the modes to a power of two that is at most this share of each series'
        standard deviation (without its ``jumps``), and set them to be written
        compressed. Each mode, and their sum, changes by at most that. Try 0.001.
    normalize : bool, optional
        Weigh each channel by 1/std when choosing masks; modes keep their units. By
        default only if the channels are variables whose ``units`` differ. Unless
        it is given, a channel with nearly all the weight is warned of.
    xi : float, optional
        A mask is ``2 * xi`` times the spacing of extrema: by default 4.15 (twice the
        window's first zero), and 1.6 for the reference method.
    spacing : "mean" or float
        Use the mean distance between extrema, or this percentile (0 to 100) of it.
    delta : float
        Sifting stops once an iteration changes the IMF by at most this share of its
        energy: summed over the channels, or in each for the reference method.
    max_iterations : int
        Sifting stops here at the latest. The default rises to what ``resolution``
        needs.
    window : "fokker-planck" or array_like
        The smoothing window, or the samples of a symmetric, non-negative one.
    mask_lengths, iterations : sequence or xarray.DataArray, optional
        Fix the masks (in samples), and with them the iteration counts: one value per
        IMF, or the arrays in ``info``, to replay a decomposition on other data.
        The masks in ``info`` keep their periods if those data have another time step.
    cutoffs : sequence, optional
        Periods at which a fixed filter bank splits, so that each IMF is the same band
        everywhere: text such as ``"10min"``, timedeltas, or numbers in the
        coordinate's units (seconds for dates). Each may be a DataArray that varies
        between records or along ``dim``, as may ``mask_lengths``.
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
        and ``n_imfs`` and ``n_outliers`` per batch, less the dimensions in ``share``.
        With ``jumps``, ``jump`` has each step's size at its time, and 0 elsewhere;
        ``jump_error`` has its standard error.
        For a Dataset each name has the variable's in front.

    Notes
    -----
    IMFs are taken one by one from a remainder :math:`r`, which starts as the input:

    .. math:: \mathrm{IMF} = F^{-1}\left[(1 - W_L)^k \, F r\right]

    Here :math:`F` is the discrete Fourier transform, :math:`W_L` is the response of a
    moving average of half-length :math:`L` (the mask), and :math:`k` is the number of
    iterations (Cicone and Zhou, 2021). What remains at the end is the trend.

    All channels of a record get the same :math:`L` and :math:`k`, which aligns their
    modes. The scale comes from the spacing of extrema. By default that is taken from
    the spectrum, by Rice's formula. With ``method="reference"`` or a percentile as
    ``spacing`` it comes from the angle by which the vector of channels turns from one
    sample to the next (Cicone and Pellegrino, 2022). The default method also keeps each
    filter's edge away from peaks in the spectrum, so its modes differ from those of the
    authors' code.

    References
    ----------
    A. Cicone and E. Pellegrino, "Multivariate Fast Iterative Filtering for the
    decomposition of nonstationary signals", IEEE Transactions on Signal Processing
    70, 1521-1531, 2022. doi:10.1109/TSP.2022.3157482

    A. Cicone and H. Zhou, "Numerical analysis for iterative filtering with new
    efficient implementations based on FFT", Numerische Mathematik 147, 1-28, 2021.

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
    if isinstance(data, xr.Dataset) and holds_no_series(data, dim):
        # The inner nodes of a DataTree are such, and must not stop a map over it.
        return (data.copy(), xr.Dataset()) if diagnostics else data.copy()
    dataset = _free_imf_name(dataset)
    check_dim(dataset, dim)
    dataset = with_wrf_dates(dataset, dim)
    groups = select_groups(dataset, dim, channels, only)
    given = dataset
    dataset = unwrap(given, [name for each in groups for name in each.names])

    # 1. Read the labels, and the arguments that depend on them.
    axis = read_time_axis(dataset, dim)
    # An outage that is closed up looks like a step, but its remedy is another.
    watch_steps = not warn_of_ignored_dates(dataset, dim, axis)
    fixed, notes = read_fixed(arguments, dataset, dim, axis)
    options = read_options(arguments, fixed, dataset, groups, axis)
    jobs = [
        plan_job(dataset.variables, dim, group, axis, options, arguments, watch_steps)
        for group in groups
    ]

    # 2. Prepare, fit and apply in each block: see `Job.decompose`.
    waiting = any(each.chunks is not None for each in fixed.values())
    force = waiting or bool(options.segment)
    chunks = passes.plan_chunks(dataset.variables, jobs, force)
    results = {}
    for job in jobs:
        lined_up = {
            name: match_data(name, values, dataset, job.batch, dim)
            for name, values in fixed.items()
        }
        results[job] = passes.run(dataset.variables, job, lined_up, chunks)

    # 3. Label the results.
    settings = settings_attributes(
        dim, groups[0].channel_dims, groups[0].names, options, **notes
    )
    result = _label_modes(dataset, results, chunks, settings, only)
    result = rewrap(result, given, [name for each in groups for name in each.names])
    if not diagnostics:
        return like(data, result, only)
    info = assemble(_label_info(dataset, results, only), result.coords)
    return like(data, result, only), info.assign_attrs(settings)


def _free_imf_name(dataset: xr.Dataset) -> xr.Dataset:
    """Free the name `imf`: the label of one selected mode may go, nothing else."""
    if IMF in dataset.coords and dataset[IMF].ndim == 0:
        return dataset.drop_vars(IMF)
    if IMF in dataset.dims or IMF in dataset.variables:
        raise ValueError(
            "The input already has 'imf', which the result needs; select one mode "
            "with .sel(imf=...), or use .rename(imf='parent_imf')."
        )
    return dataset


def _mark_gaps(
    result: xr.Dataset, name: Hashable, mark: str, flags: xr.Variable
) -> None:
    """Add the coordinate ``mark``, which says where the modes ``name`` are no data."""
    if mark in result.variables:
        raise ValueError(
            f"The input already has {mark!r}, which gaps='interpolate' needs; drop or "
            "rename it."
        )
    flags.attrs = {"long_name": "the input was missing"}
    result.coords[mark] = flags
    result.variables[name].attrs[PREFIX + INTERPOLATED] = mark


def _label_modes(
    dataset: xr.Dataset,
    results: Mapping[Job, passes.Results],
    chunks: dict[Hashable, int],
    settings: Mapping[str, Any],
    only: Hashable | None,
) -> xr.Dataset:
    """Return the data with modes in place of their sources."""
    modes, flags = {}, {}
    for job, found in results.items():
        for name in job.group.names:
            modes[name] = found.outputs[MODES, name]
            describe_modes(modes[name], dataset.variables[name], settings)
            if job.options.precision:
                modes[name].encoding |= compression(modes[name], job.dim)
            if job.options.gaps == "interpolate":
                flags[name] = found.outputs[INTERPOLATED, name]
    result = _assemble_modes(dataset, modes, job.options.max_imfs, chunks)
    result.attrs = without_settings(dataset.attrs) | dict(settings)
    for name, each in flags.items():
        _mark_gaps(result, name, prefixed(name, INTERPOLATED, only), each)
    return without_unused_quantization(result, dataset)


def _label_info(
    dataset: xr.Dataset, results: Mapping[Job, passes.Results], only: Hashable | None
) -> dict[str, xr.Variable]:
    """Return the variables of ``info``."""
    info: dict[str, xr.Variable] = {}
    for job, (outputs, n_outliers, masks, counts) in results.items():
        summed = [CHANNEL, *(d for d in job.batch if d in (job.options.share or ()))]
        for name in job.group.names:
            count = n_outliers[..., job.channels_of(name)].sum(summed)
            facts = info_variables(masks, counts, count, job.axis.step, job.axis.units)
            for kind in (JUMP, JUMP_ERROR):
                if (kind, name) in outputs:
                    source = dataset.variables[name]
                    facts[kind] = describe_jumps(outputs[kind, name], source, kind)
            info |= {prefixed(name, key, only): fact for key, fact in facts.items()}
    return info


def _assemble_modes(
    dataset: xr.Dataset,
    modes: dict[Hashable, xr.Variable],
    slots: int,
    chunks: dict[Hashable, int],
) -> xr.Dataset:
    """Put the modes in place of their sources, and make the rest fit to be written."""
    variables = {name: modes.get(name, dataset.variables[name]) for name in dataset}
    index = label_index(slots)
    # All is aligned already, and merging would take a tenth of a small call. This drops
    # the file's encoding: an unlimited time is stored in chunks of one step.
    everything = xr.Coordinates(
        {**variables, **index.create_variables(), **dataset.coords.variables},
        {IMF: index, **dataset.xindexes},
    )
    result = everything.to_dataset().reset_coords(list(variables))
    for name, variable in result.variables.items():  # These are shallow copies.
        if name not in modes:
            make_writable(variable)
            follow(variable, chunks)
    return result
