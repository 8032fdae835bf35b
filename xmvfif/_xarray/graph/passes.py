"""Run a job over the blocks of its variables, whichever public call they come from.

Usually one task does all to its block. With ``share`` or ``segment`` a first pass sums
the spectra that the filters are fitted to, and a second one applies those filters.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import SLOT
from xmvfif._xarray.graph import segmented, shared_bank
from xmvfif._xarray.graph.blocks import (
    Output,
    block_sizes,
    is_lazy,
    map_blocks,
    task_memory,
)
from xmvfif._xarray.graph.job import CHANNEL, Job
from xmvfif._xarray.graph.shared_bank import BIN


class Results(NamedTuple):
    """What a job has made. Any of it may be lazy."""

    outputs: dict[tuple[str, Hashable], xr.Variable]  # As in `Job.outputs`.
    n_outliers: xr.Variable  # Along the batches and `CHANNEL`.
    masks: xr.Variable  # These two lack the dimensions in ``share``.
    iterations: xr.Variable


def plan_chunks(
    variables: Mapping[Any, xr.Variable], jobs: Sequence[Job], force: bool
) -> dict[Hashable, int]:
    """Return chunks that suit every lazy job; ``force`` makes all jobs lazy."""
    sizes: dict[Hashable, int] = {}
    for job in jobs:
        sources = [variables[name] for name in job.group.names]
        lazy = [source for source in sources if is_lazy(source)]
        if force and not lazy:
            lazy = [sources[0].chunk()]
        for source in lazy:
            whole = job.dims[len(job.batch) :]
            for name, size in block_sizes(source, whole, job.record_bytes).items():
                sizes[name] = min(size, sizes.get(name, size))
        if job.options.segment:
            sizes[job.dim] = job.options.segment
    return sizes


def run(
    variables: Mapping[Any, xr.Variable],
    job: Job,
    fixed: Mapping[str, xr.Variable],
    chunks: Mapping[Hashable, int],
) -> Results:
    """Decompose the job's variables; ``fixed`` are arguments that fix the filters."""
    bank = _check_filters(job, fixed)
    inputs = _in_blocks(variables, job, bank, chunks)
    if level := segmented.first_level(job, inputs[0], bank):
        *outputs, n_outliers, masks, counts = segmented.run(job, level, inputs, bank)
    elif (job.options.share or job.options.segment) and inputs[0].size and not bank:
        bank, faults = _fit_shared_bank(job, inputs)
        *outputs, n_outliers, _, _ = _decompose(job, inputs, bank, faults, after=bank)
        masks, counts = bank
    else:
        *outputs, n_outliers, masks, counts = _decompose(job, inputs, bank)
    if job.options.segment:
        outputs = [each.chunk({job.dim: job.options.segment}) for each in outputs]
    named = {
        (kind, name): _in_order(each, variables[name].dims)
        for (kind, name), each in zip(job.outputs, outputs, strict=True)
    }
    return Results(named, n_outliers, masks, counts)


def _check_filters(job: Job, fixed: Mapping[str, xr.Variable]) -> list[xr.Variable]:
    """Return the masks that arguments fix, and the counts if they fix those too.

    Values that are in memory are checked at the call, and lazy ones when computed.
    """
    if not fixed:
        return []
    sizes = {dim: size for each in fixed.values() for dim, size in each.sizes.items()}
    steady = (SLOT, *(dim for dim in job.batch if dim in sizes))
    whole = (*steady, job.dim) if job.dim in sizes else steady
    inputs = [  # The masks or cutoffs, and then any counts.
        each.set_dims({dim: sizes[dim] for dim in dims})
        for each, dims in zip(fixed.values(), (whole, steady), strict=False)
    ]
    outputs = [Output(whole, np.float64), Output(steady, np.int64)]
    check = partial(_check_block, job, tuple(fixed), whole != steady)
    bank = map_blocks(check, inputs, outputs, steady[1:], {})
    return bank[:1] if fixed.keys() == {"mask_lengths"} else bank


def _check_block(
    job: Job, names: Sequence[str], varies: bool, *values: Array
) -> tuple[Array, Array]:
    given = dict(zip(names, values, strict=True))
    bank = fixed_bank(given, job.options, job.axis.length, varies)
    return bank.mask_lengths, bank.iterations


def _in_blocks(
    variables: Mapping[Any, xr.Variable],
    job: Job,
    bank: Sequence[xr.Variable],
    chunks: Mapping[Hashable, int],
) -> list[xr.Variable]:
    """Return the job's variables in its order, and in blocks that fit in memory."""
    inputs = [_in_order(variables[name], job.dims) for name in job.group.names]
    records, names = math.prod(inputs[0].shape[: len(job.batch)]), job.group.names
    lazy = any(map(is_lazy, (*inputs, *bank)))
    if not (chunks and (lazy or job.options.segment)):
        check_fits(listing(names), job.record_bytes, records, machine_memory())
        return inputs
    limit = task_memory(job.record_bytes)
    check_fits(listing(names), job.record_bytes, min(records, 1), limit)
    inputs = [each.chunk({dim: chunks[dim] for dim in job.dims}) for each in inputs]
    if job.options.share or job.options.segment:
        from xmvfif._xarray.graph.rereading import read_again  # Loads Dask.

        # The first pass gets reading tasks of its own. Otherwise, in ``data - trend``,
        # all that it read would wait in memory for the trend.
        inputs = [each.copy(data=read_again(each.data)) for each in inputs]
    return inputs


def _fit_shared_bank(
    job: Job, inputs: Sequence[xr.Variable]
) -> tuple[list[xr.Variable], xr.Variable | None]:
    """Return the bank of the summed spectra, and the faults found on the way."""
    series = (*job.batch, CHANNEL)
    spectra, faults = map_blocks(
        partial(_measure_block, job),
        inputs,
        [Output((*series, BIN), np.float64), Output(series, object)],
        job.batch,
        job.sizes | shared_bank.spectrum_size(job),
    )
    return shared_bank.fit(job, spectra), faults if job.options.finds_faults else None


def _measure_block(job: Job, *blocks: Array) -> tuple[Array, Array]:
    from xmvfif._core.fit.pooled import channel_spectra  # Loads Numba.

    record = job.prepare(blocks)
    faults = record.faults
    return (
        channel_spectra(record.values, job.options, job.axis.length),
        np.empty(record.values.shape[:-1], object) if faults is None else faults,
    )


def _decompose(
    job: Job,
    inputs: Sequence[xr.Variable],
    bank: Sequence[xr.Variable],
    faults: xr.Variable | None = None,
    after: Sequence[xr.Variable] | None = None,
) -> list[xr.Variable]:
    """Run `Job.decompose` on each block; ``after`` is what a first pass has made."""
    known = [] if faults is None else [faults]
    masks, counts = job.bank_outputs
    if job.dim in bank[0].dims if bank else job.options.method == "resampled":
        masks = Output((*masks.dims, job.dim), masks.dtype)
    n_outliers = Output((*job.batch, CHANNEL), np.int64)
    return map_blocks(
        partial(_decompose_block, job, len(bank)),
        [*inputs, *shared_bank.spread(job, bank, inputs[0]), *known],
        [*job.outputs.values(), n_outliers, masks, counts],
        job.batch,
        job.sizes,
        after and [*after, *known],
    )


def _decompose_block(job: Job, bank_size: int, *arrays: Array) -> list[Array]:
    blocks, rest = arrays[: len(job.dtypes)], arrays[len(job.dtypes) :]
    faults = rest[-1] if len(rest) > bank_size else None
    return job.decompose(blocks, rest[:bank_size], faults)


def _in_order(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Put ``dims`` last, in their order; a needless transpose slows a small call."""
    in_order = variable.dims[-len(dims) :] == dims
    return variable if in_order else variable.transpose(..., *dims)
