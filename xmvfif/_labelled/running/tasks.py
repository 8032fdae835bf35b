"""Run a NumPy function of several outputs on variables, at once or block by block."""

import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike


class Output(NamedTuple):
    """One of the arrays that a function returns."""

    dims: Sequence[Hashable]
    dtype: DTypeLike


def map_blocks(
    function: Callable[..., Sequence[Any]],
    inputs: Sequence[xr.Variable],
    outputs: Sequence[Output],
    blocked: Sequence[Hashable],
    sizes: Mapping[Hashable, Any],
) -> list[xr.Variable]:
    """Apply ``function`` to blocks, lazily if an input is lazy.

    Inputs are whole along all but the ``blocked`` dimensions. Along those they follow
    the first lazy one's chunks, or if their size differs, have as many of their own.
    ``sizes`` are the outputs' sizes in a block, where an input's do not hold.
    `dask.array.apply_gufunc` would write out a key per block and output, which is slow
    for many stations; blockwise layers stay symbolic.
    """
    lazy = [each for each in inputs if each.chunks is not None]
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
        chunked = each.chunk(
            {
                dim: lead.chunksizes[dim] if dim in blocked else -1
                for dim, size in each.sizes.items()
                if dim not in blocked or size == lead.sizes[dim]
            }
        )
        arguments += [chunked.data, [number[dim] for dim in each.dims]]
    blocks = [number[dim] for dim in blocked]
    results = dask.array.blockwise(
        partial(_call, function),
        blocks,
        *arguments,
        token="mvfif",
        align_arrays=False,
        meta=np.empty((0,) * len(blocks), object),
    )

    def pick(index: int, dims: Sequence[Hashable], dtype: DTypeLike) -> xr.Variable:
        picked = dask.array.blockwise(
            operator.itemgetter(index),
            [number[dim] for dim in dims],
            results,
            blocks,
            token="pick",
            new_axes={number[dim]: lengths[dim] for dim in dims if dim not in blocked},
            adjust_chunks={number[dim]: sizes[dim] for dim in blocked if dim in sizes},
            align_arrays=False,
            meta=np.empty((0,) * len(dims), dtype),
        )
        return xr.Variable(dims, picked)

    return [pick(index, *output) for index, output in enumerate(outputs)]


def _call(function: Callable[..., Any], *blocks: Any) -> Any:
    """Unwrap the one block along each whole dimension; concatenating would copy it."""
    return function(*map(_unwrap, blocks))


def _unwrap(block: Any) -> Any:
    return _unwrap(block[0]) if isinstance(block, list) else block
