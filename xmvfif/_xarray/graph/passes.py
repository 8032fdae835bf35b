"""Run a job on variables, whichever public call they come from.

Usually that takes one pass over the blocks. With ``share`` or ``segment`` a first pass
chooses the filters from pooled periodograms, and a second one applies them.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF, SLOT
from xmvfif._xarray.graph import segmented, shared_bank
from xmvfif._xarray.graph.blocks import Output, block_sizes, map_blocks, task_memory
from xmvfif._xarray.graph.job import Job
from xmvfif._xarray.graph.shared_bank import CHANNEL, Bank

Variables = Sequence[xr.Variable]
Named = Mapping[Any, xr.Variable]
# The arguments that fix filters, as (slot, batches) or (slot, batches, time).
Given = Mapping[str, xr.Variable]


def plan_chunks(
    variables: Named, jobs: Sequence[Job], force: bool
) -> dict[Hashable, int]:
    """Return chunks that suit every lazy job; ``force`` makes all jobs lazy."""
    sizes: dict[Hashable, int] = {}
    for job in jobs:
        sources = [variables[name] for name in job.group.names]
        lazy = [source for source in sources if source.chunks is not None]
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
    variables: Named, job: Job, given: Given, chunks: Mapping[Hashable, int]
) -> tuple[Named, Named, Bank]:
    """Return each variable's modes and the sizes of its steps, and the filters."""
    sources = {name: variables[name] for name in job.group.names}
    waiting = any(each.chunks is not None for each in given.values())
    inputs = _inputs(variables, job, chunks, force=waiting)
    records = math.prod(inputs[0].shape[: len(job.batch)])
    if chunks and inputs[0].chunks is not None:
        limit, records = task_memory(job.record_bytes), min(records, 1)
        if not waiting:  # Fail at the call.
            job.bank(list(given), *(each.values for each in given.values()))
    else:
        limit = machine_memory()
    check_fits(listing(sources), job.record_bytes, records, limit)

    if not inputs[0].size:
        modes, bank = _in_one_pass(job, inputs, given)
    elif job.options.segment:
        modes, bank = _in_segments(job, inputs, given)
    elif job.options.share:
        modes, bank = _with_shared_bank(job, inputs)
    else:
        modes, bank = _in_one_pass(job, inputs, given)
    pairs = zip(sources.items(), modes, strict=False)
    found = {name: _in_order(each, (IMF, *like.dims)) for (name, like), each in pairs}
    return found, dict(zip(sources, modes[len(sources) :], strict=False)), bank


def count_outliers(
    variables: Named, job: Job, chunks: Mapping[Hashable, int]
) -> dict[Hashable, xr.Variable]:
    """Return how many outliers each variable has in the records of each bank."""
    counts = {}
    blocked = job.dims if job.options.segment else job.dims[:-1]
    summed = [
        dim
        for dim in job.dims
        if dim not in job.batch or dim in (job.options.share or ())
    ]
    inputs = _inputs(variables, job, chunks)
    for name, screen, source in zip(job.group.names, job.screens, inputs, strict=True):
        output = Output(job.dims, np.int64)
        (found,) = map_blocks(screen.count, [source], [output], blocked, {job.dim: 1})
        counts[name] = found.sum(summed)
    return counts


def flag_missing(
    variables: Named, job: Job, chunks: Mapping[Hashable, int]
) -> dict[Hashable, xr.Variable]:
    """Return where each variable has gaps, those that screening makes included."""
    flags = {}
    inputs = _inputs(variables, job, chunks, private=False)
    for name, screen, source in zip(job.group.names, job.screens, inputs, strict=True):
        output = Output(job.dims, np.bool_)
        (found,) = map_blocks(screen.missing, [source], [output], job.dims[:-1], {})
        flags[name] = found.transpose(*variables[name].dims)
    return flags


def _inputs(
    variables: Named,
    job: Job,
    chunks: Mapping[Hashable, int],
    *,
    force: bool = False,
    private: bool = True,
) -> list[xr.Variable]:
    """Return the job's variables in its order, and in its blocks if any is lazy.

    If ``private``, the first of two passes gets reading tasks of its own. Otherwise,
    in ``data - trend``, all that it read would wait in memory for the trend.
    """
    inputs = [_in_order(variables[name], job.dims) for name in job.group.names]
    force |= bool(job.options.segment)
    if not (chunks and (force or any(each.chunks is not None for each in inputs))):
        return inputs
    inputs = [each.chunk({dim: chunks[dim] for dim in job.dims}) for each in inputs]
    if private and (job.options.share or job.options.segment):
        from xmvfif._xarray.graph.rereading import read_again  # Loads Dask.

        inputs = [each.copy(data=read_again(each.data)) for each in inputs]
    return inputs


def _in_order(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    """Transpose only if need be: it is a large part of a small call."""
    return variable if variable.dims == dims else variable.transpose(*dims)


def _mode_outputs(job: Job) -> list[Output]:
    return [Output((IMF, *job.dims), dtype) for dtype in job.dtypes]


def _in_one_pass(
    job: Job, inputs: Variables, given: Given, after: Bank | None = None
) -> tuple[Variables, Bank]:
    varies = any(job.dim in each.dims for each in given.values())
    varies |= job.options.method == "resampled" and not given
    stepped = job.options.jumps is not None
    *modes, masks, counts = map_blocks(
        partial(job.decompose, tuple(given)),
        [*inputs, *given.values()],
        [
            *_mode_outputs(job),
            *(Output(job.dims, dtype) for dtype in job.dtypes * stepped),
            Output((SLOT, *job.batch, *[job.dim] * varies), np.float64),
            Output((SLOT, *job.batch), np.int64),
        ],
        job.batch,
        {IMF: job.options.max_imfs + 1, SLOT: job.options.max_imfs},
        after,
    )
    return modes, Bank(masks, counts)


def _spectra(job: Job, *variables: Array) -> tuple[Array]:
    from xmvfif._core.fit.pooled import channel_spectra  # Loads Numba.

    records = job.without_steps(*job.gather(*variables))[0]
    return (channel_spectra(records, job.options, job.axis.length),)


def _with_shared_bank(job: Job, inputs: Variables) -> tuple[Variables, Bank]:
    (spectra,) = map_blocks(
        partial(_spectra, job),
        inputs,
        [Output((*job.batch, CHANNEL, shared_bank.BIN), np.float64)],
        job.batch,
        {CHANNEL: job.channels}
        | shared_bank.spectrum_size(job.options, job.axis.length),
    )
    bank = shared_bank.choose(spectra, job.options, job.warn_of_choice)
    spread = bank.spread({dim: inputs[0].sizes[dim] for dim in job.batch})
    modes, _ = _in_one_pass(job, inputs, spread._asdict(), bank)
    return modes, bank


def _gather_floats(job: Job, *variables: Array) -> tuple[Array]:
    (records,) = job.gather(*variables)
    return (records.astype(np.finfo(job.dtype).dtype, copy=False),)


def _fixed_bank(job: Job, names: Sequence[str], *values: Array) -> tuple[Array, Array]:
    bank = job.bank(names, *values)
    assert bank is not None
    return bank.mask_lengths, bank.iterations


def _in_segments(job: Job, inputs: Variables, given: Given) -> tuple[Variables, Bank]:
    # The axis of a long record is large, and these tasks need none.
    bare, blocked = (
        replace(job, axis=replace(job.axis, positions=None)),
        (*job.batch, job.dim),
    )
    (records,) = map_blocks(
        partial(_gather_floats, bare),
        inputs,
        [Output((*job.batch, CHANNEL, job.dim), np.finfo(job.dtype).dtype)],
        blocked,
        {CHANNEL: job.channels},
    )
    bank = None
    if given:
        dims = (SLOT, *job.batch)
        bank = Bank(
            *map_blocks(
                partial(_fixed_bank, bare, tuple(given)),
                list(given.values()),
                [Output(dims, np.float64), Output(dims, np.int64)],
                job.batch,
                {},
            )
        )
    counted = given.keys() != {"mask_lengths"}
    modes, bank = segmented.decompose(
        records, job.axis, job.options, bank, counted, bare.warn_of_choice
    )
    sizes = dict(zip(job.group.channel_dims, job.channel_shape, strict=True))
    last = [modes, _moments(records)] if job.options.precision else [modes]
    return map_blocks(bare.scatter, last, _mode_outputs(job), blocked, sizes), bank


def _moments(records: xr.Variable) -> xr.Variable:
    """Return the moments of all segments in one block, for each segment to read."""
    from xmvfif._core.signal.moments import MOMENTS, moments  # Loads Numba.

    *batch, channel, time = records.dims
    (pieces,) = map_blocks(
        lambda piece: (moments(piece),),
        [records],
        [Output(records.dims, np.float64)],
        (*batch, time),
        {time: MOMENTS},
    )
    return xr.Variable((*batch, channel, "__moment__"), pieces.chunk({time: -1}).data)
