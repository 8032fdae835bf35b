"""Run the array core on a group of variables, at once or block by block."""

import math
import operator
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.decomposition import check_gaps, decompose_checked, output_dtype
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._labelled.chunks import block_sizes, task_memory
from xmvfif._labelled.fixed import Fixed, match_batches
from xmvfif._labelled.metadata import IMF
from xmvfif._labelled.selection import Group, listing
from xmvfif._labelled.time_axis import TimeAxis

INFO = {
    "mask_length": {"long_name": "half-length of the filter in samples", "units": "1"},
    "iterations": {"long_name": "iterations of the filter"},
    "n_imfs": {"long_name": "number of IMFs found"},
}


@dataclass(frozen=True, eq=False)
class Job:
    """Everything a worker needs besides the data."""

    group: Group
    dim: Hashable
    axis: TimeAxis
    options: Options
    fixed: tuple[str, ...]  # The arguments that fix the filters.


def _decompose_block(job: Job, *arrays: Array) -> tuple[Array, ...]:
    """Return each variable's modes, then the values of `INFO`.

    ``arrays`` are the variables as (batches, channels, time), then the values of
    ``job.fixed`` as (imf, batches).
    """
    names, channel_dims = job.group
    variables, fixed = arrays[: len(names)], arrays[len(names) :]
    for name, variable in zip(names, variables, strict=True):
        check_gaps(repr(name), variable, job.options)
    shape = variables[0].shape
    batch, channels = (
        shape[: -1 - len(channel_dims)],
        shape[-1 - len(channel_dims) : -1],
    )
    if len(names) > 1:
        dtype = np.result_type(*(output_dtype(each.dtype, "") for each in variables))
        stacked = np.stack(variables, axis=-2, dtype=dtype)
    else:
        stacked = variables[0].reshape(*batch, math.prod(channels), shape[-1])

    given = dict(zip(job.fixed, fixed, strict=True))
    bank = fixed_bank(given, job.options, batch, job.axis.length)
    modes, bank = decompose_checked(job.axis.to_grid(stacked), job.options, bank)

    modes = job.axis.to_rows(modes)
    if len(names) > 1:
        split = [
            _like(modes[..., index, :], each) for index, each in enumerate(variables)
        ]
    else:
        split = [modes.reshape(len(modes), *shape)]
    per_imf = [
        np.concatenate([values, np.zeros_like(values[:1])])  # The trend has no mask.
        for values in (bank.mask_lengths, bank.iterations)
    ]
    return (
        *split,
        *per_imf,
        np.asarray(np.count_nonzero(bank.iterations, axis=0), np.int64),
    )


def _like(modes: Array, source: Array) -> Array:
    dtype = output_dtype(source.dtype, "")
    return (modes if dtype.kind == "c" else modes.real).astype(dtype, copy=False)


def batch_dims(data: xr.Dataset, dim: Hashable, group: Group) -> list[Hashable]:
    """Return the dimensions along which records are independent."""
    whole = (*group.channel_dims, dim)
    return [name for name in data.variables[group.names[0]].dims if name not in whole]


def _record_bytes(data: xr.Dataset, job: Job) -> int:
    """Return the size of the modes of one record, all channels included."""
    names, channel_dims = job.group
    dtype = np.result_type(
        *(output_dtype(data.variables[name].dtype, "") for name in names)
    )
    channels = len(names) * math.prod(data.sizes[dim] for dim in channel_dims)
    return (job.options.max_imfs + 1) * channels * job.axis.length * dtype.itemsize


def plan_chunks(
    data: xr.Dataset, jobs: Sequence[Job], force: bool
) -> dict[Hashable, int]:
    """Return chunks that suit every lazy job; ``force`` makes all jobs lazy."""
    sizes: dict[Hashable, int] = {}
    for job in jobs:
        sources = [data.variables[name] for name in job.group.names]
        lazy = [source for source in sources if source.chunks is not None]
        if force and not lazy:
            lazy = [sources[0].chunk()]
        for source in lazy:
            whole = (*job.group.channel_dims, job.dim)
            for name, size in block_sizes(
                source, whole, _record_bytes(data, job)
            ).items():
                sizes[name] = min(size, sizes.get(name, size))
    return sizes


def run(
    data: xr.Dataset,
    job: Job,
    given: Fixed,
    chunks: Mapping[Hashable, int],
) -> tuple[dict[Hashable, xr.Variable], dict[str, xr.Variable]]:
    """Return the modes of each variable of the group, and their diagnostics."""
    names, channel_dims = job.group
    batch, whole = batch_dims(data, job.dim, job.group), (*channel_dims, job.dim)
    fixed = [match_batches(*each, data, batch) for each in given.items()]
    sources = [data.variables[name] for name in names]
    dtypes = [output_dtype(source.dtype, "") for source in sources]
    record_bytes = _record_bytes(data, job)
    records = math.prod(data.sizes[name] for name in batch)
    outputs: list[tuple[tuple[Hashable, ...], Any]] = [
        *(((IMF, *batch, *whole), dtype) for dtype in dtypes),
        ((IMF, *batch), np.float64),
        ((IMF, *batch), np.int64),
        (tuple(batch), np.int64),
    ]

    lazy = any(each.chunks is not None for each in (*sources, *fixed))
    limit = task_memory(record_bytes) if lazy else machine_memory()
    check_fits(
        listing(names), record_bytes, min(records, 1) if lazy else records, limit
    )
    inputs = [*(source.transpose(*batch, *whole) for source in sources), *fixed]
    if lazy:
        if all(each.chunks is None for each in fixed):  # Check what can be, now.
            values = dict(zip(given, (each.values for each in fixed), strict=True))
            shape = tuple(data.sizes[name] for name in batch)
            fixed_bank(values, job.options, shape, job.axis.length)
        arrays = _run_lazily(job, inputs, batch, {**chunks, IMF: -1}, outputs)
    else:
        arrays = _decompose_block(job, *(each.values for each in inputs))

    results = [
        xr.Variable(dims, array)
        for (dims, _), array in zip(outputs, arrays, strict=True)
    ]
    modes = {
        name: result.transpose(IMF, *source.dims)
        for name, source, result in zip(names, sources, results, strict=False)
    }
    info = dict(zip(INFO, results[len(names) :], strict=True))
    for name, variable in info.items():
        variable.attrs = INFO[name]
    return modes, info


def _run_lazily(
    job: Job,
    inputs: Sequence[xr.Variable],
    batch: Sequence[Hashable],
    sizes: Mapping[Hashable, int],
    outputs: Sequence[tuple[tuple[Hashable, ...], Any]],
) -> tuple[Any, ...]:
    """Build one task per block, and pick each output from its result.

    `dask.array.apply_gufunc` would write out a key per block and output, which is slow
    for many stations; blockwise layers stay symbolic.
    """
    import dask.array

    number = {name: index for index, name in enumerate(sizes)}
    arguments: list[Any] = []
    for each in inputs:
        chunked = each.chunk({name: sizes[name] for name in each.dims})
        arguments += [chunked.data, [number[name] for name in each.dims]]
    blocks = [number[name] for name in batch]
    results = dask.array.blockwise(
        partial(_decompose_block, job),
        blocks,
        *arguments,
        token="mvfif",
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * len(batch), object),
    )
    lengths = {**inputs[0].sizes, IMF: job.options.max_imfs + 1}
    return tuple(
        dask.array.blockwise(
            operator.itemgetter(index),
            [number[name] for name in dims],
            results,
            blocks,
            token="pick",
            new_axes={
                number[name]: lengths[name] for name in dims if name not in batch
            },
            align_arrays=False,
            meta=np.empty((0,) * len(dims), dtype),
        )
        for index, (dims, dtype) in enumerate(outputs)
    )
