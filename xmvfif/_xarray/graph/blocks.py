"""Run NumPy functions on variables, block by block, in blocks that fit in memory."""

import math
import operator
import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xmvfif._core.memory import machine_memory


class Output(NamedTuple):
    """One of the arrays that a function returns."""

    dims: Sequence[Hashable]
    dtype: DTypeLike
    sizes: Mapping[Hashable, Any] = {}  # In a block, if unlike the other outputs'.


def is_lazy(variable: xr.Variable) -> bool:
    """Tell whether Dask holds the values; asking for ``chunks`` takes far longer."""
    return variable.__dask_graph__() is not None


def map_blocks(
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[xr.Variable],
    outputs: Sequence[Output],
    blocked: Sequence[Hashable],
    sizes: Mapping[Hashable, Any],
    after: Sequence[xr.Variable] | None = None,
) -> list[xr.Variable]:
    """Apply ``function`` to blocks, lazily if an input is lazy.

    Inputs are whole along all but the ``blocked`` dimensions. Along those they follow
    the first lazy one's chunks, or if their size differs, have as many of their own.
    ``sizes`` are the outputs' sizes in a block, where an input's do not hold.
    A second pass over the same input names what the first has made as ``after``, and
    then reads its input again.

    `dask.array.apply_gufunc` would write out a key per block and output, which is slow
    for many stations; blockwise layers stay symbolic.
    """
    lazy = [each for each in inputs if is_lazy(each)]
    if not lazy:
        arrays = function(*(each.values for each in inputs))
        pairs = zip(outputs, arrays, strict=True)
        return [xr.Variable(output.dims, array) for output, array in pairs]

    import dask.array

    lengths = {dim: size for each in inputs for dim, size in each.sizes.items()}
    lengths |= sizes
    number = {dim: index for index, dim in enumerate(lengths)}
    lead = lazy[0]
    arguments: list[Any] = []
    for each in inputs:
        chunks = {
            axis: lead.chunksizes[dim] if dim in blocked else -1
            for axis, (dim, size) in enumerate(each.sizes.items())
            if dim not in blocked or size == lead.sizes[dim]
        }
        if each.chunks is None:
            data = each.chunk({each.dims[axis]: chunks[axis] for axis in chunks}).data
        else:  # xarray's method would compute an array of objects, to look for dates.
            data = each.data.rechunk(chunks)
        arguments += [data, [number[dim] for dim in each.dims]]
    blocks = [number[dim] for dim in blocked]
    meta = np.empty((0,) * len(blocks), object)
    results = dask.array.blockwise(
        partial(_call, function if after is None else _pack),
        blocks,
        *arguments,
        token="mvfif",
        align_arrays=False,
        meta=meta,
    )
    if after is not None:
        from xmvfif._xarray.graph.rereading import read_again

        made = [each.data for each in after if each.chunks is not None]
        packed = read_again(results, made, arguments[::2])
        results = dask.array.blockwise(
            partial(_unpack, function), blocks, packed, blocks, token="mvfif", meta=meta
        )

    def pick(index: int, output: Output) -> xr.Variable:
        dims, own = output.dims, {**sizes, **output.sizes}
        picked = dask.array.blockwise(
            operator.itemgetter(index),
            [number[dim] for dim in dims],
            results,
            blocks,
            token="pick",
            new_axes={number[dim]: lengths[dim] for dim in dims if dim not in blocked},
            adjust_chunks={number[dim]: own[dim] for dim in blocked if dim in own},
            align_arrays=False,
            meta=np.empty((0,) * len(dims), output.dtype),
        )
        return xr.Variable(dims, picked)

    return [pick(index, output) for index, output in enumerate(outputs)]


def _call(function: Callable[..., Any], *blocks: Any) -> Any:
    """Unwrap the one block along each whole dimension; concatenating would copy it."""
    return function(*map(_unwrap, blocks))


def _pack(*blocks: Any) -> tuple[Any, ...]:
    return blocks


def _unpack(function: Callable[..., Any], blocks: Sequence[Any]) -> Any:
    return function(*blocks)


def _unwrap(block: Any) -> Any:
    return _unwrap(block[0]) if isinstance(block, list) else block


def chunk_bytes() -> int:
    """Return Dask's ``array.chunk-size``."""
    import dask.array
    import dask.utils

    return int(dask.utils.parse_bytes(dask.config.get("array.chunk-size")))


def block_sizes(
    variable: xr.Variable, whole: Sequence[Hashable], record_bytes: int
) -> dict[Hashable, int]:
    """Return chunks that merge the ``whole`` dimensions and cut the others to fit.

    ``record_bytes`` is the output for one element of the other dimensions. Chunks
    are even, as Zarr requires, and never larger than they were.
    """
    fitting = max(chunk_bytes() // max(record_bytes, 1), 1)
    sizes: dict[Hashable, int] = dict.fromkeys(whole, -1)
    for dim in reversed(variable.dims):
        if dim not in sizes:
            largest = max(*variable.chunksizes[dim], 1)
            sizes[dim] = math.ceil(largest / math.ceil(largest / fitting))
            fitting //= sizes[dim]
    return sizes


def follow(variable: xr.Variable, sizes: Mapping[Hashable, int]) -> None:
    """Rechunk a lazy variable that passes through, in place, to match the modes.

    Its chunks become even, too. Dimensions are merged only if the blocks still fit.
    """
    if (
        isinstance(variable, xr.IndexVariable)
        or not variable.chunks
        or not variable.size
    ):
        return
    own = {dim: max(each) for dim, each in variable.chunksizes.items()}
    wanted = {dim: sizes.get(dim, size) for dim, size in own.items()}
    wanted = {
        dim: variable.sizes[dim] if size < 0 else size for dim, size in wanted.items()
    }
    if math.prod(wanted.values()) * variable.dtype.itemsize > chunk_bytes():
        wanted = {dim: min(size, own[dim]) for dim, size in wanted.items()}
    variable.data = variable.chunk(wanted).data


def task_memory(needed: int) -> float:
    """Return the bytes that one task may use: a worker's, if a cluster is connected."""
    local = machine_memory()
    # Asking the scheduler takes a round trip, which ordinary blocks are spared.
    if needed <= min(chunk_bytes(), local) or "distributed" not in sys.modules:
        return local
    import distributed

    try:
        client = distributed.get_client()
    except ValueError:
        return local
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    # Workers that are still queued may be of any size.
    limits = [worker["memory_limit"] or math.inf for worker in workers]
    return float(max(limits, default=math.inf))
