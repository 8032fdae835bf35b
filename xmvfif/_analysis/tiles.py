"""Work through an array a few records at a time, so that temporaries stay small."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array
from xmvfif._xarray.time.axis import TimeAxis

# Samples per tile: many enough to hide Python's overhead, few enough to stay in cache.
_TILE_SAMPLES = 2**18


def in_tiles(
    function: Callable[..., Any],
    ranks: Sequence[int],
    outputs: Sequence[tuple[tuple[int, ...], type]],
    writes: bool,
    *arrays: Array,
) -> list[Array]:
    """Map ``function`` over the records, which are each array's last ``ranks`` axes.

    It gets them along one leading axis, and must not change them. ``outputs`` holds
    the shape and type of each of its results, for one record. A lone result is bare.
    If it ``writes``, it gets a list of zeroed results as its last argument instead,
    which spares large ones a copy.
    """
    splits = [array.ndim - rank for array, rank in zip(arrays, ranks, strict=True)]
    cores = [array.shape[split:] for array, split in zip(arrays, splits, strict=True)]
    batch = np.broadcast_shapes(
        *(array.shape[:split] for array, split in zip(arrays, splits, strict=True))
    )
    count, samples = math.prod(batch), math.prod(cores[0])

    def apply(rows: slice, *out: list[Array]) -> Sequence[Array]:
        tiles = []
        for array, core in zip(arrays, cores, strict=True):
            if count == 1:  # A lone record may be too large to copy.
                tile = array.reshape(1, *core)
            else:
                index = np.unravel_index(np.arange(*rows.indices(count)), batch)
                whole = np.broadcast_to(array, batch + core)
                if len(core) > 1:  # Indexing would keep the layout, for a second copy.
                    tile = np.array([whole[each] for each in zip(*index, strict=True)])
                else:
                    tile = whole[index]
            # One layout means one compilation of each kernel.
            kind = np.float64 if array.dtype.kind in "fiu" else None
            tiles.append(np.require(tile, kind, ["C", "A", "W"]))
        found = function(*tiles, *out)
        return found if outputs[1:] else [found]

    # Records that are only summed up need less room, and more Python for each tile.
    made = sum(math.prod(shape) for shape, _ in outputs)
    step = math.ceil(_TILE_SAMPLES / np.clip(4 * made, samples / 4, samples).clip(1))
    if 0 < count <= step and samples and not writes:
        results = apply(slice(None))
    else:
        results = [np.zeros((count, *shape), kind) for shape, kind in outputs]
        for first in range(0, count if samples else 0, step):
            rows = slice(first, first + step)
            targets = [result[rows] for result in results]
            if writes:
                apply(rows, targets)
            else:
                for target, part in zip(targets, apply(rows), strict=True):
                    target[...] = part.reshape(target.shape)
    return [
        result.reshape(batch + shape)
        for result, (shape, _) in zip(results, outputs, strict=True)
    ]


@contextmanager
def on_grid(axis: TimeAxis, out: list[Array]) -> Iterator[list[Array]]:
    """Yield arrays along the axis' grid, whose values end up in the rows of ``out``."""
    if axis.positions is None and not axis.falling:
        yield out
        return
    grids = [np.zeros((*each.shape[:-1], axis.length), each.dtype) for each in out]
    yield grids
    for target, grid in zip(out, grids, strict=True):
        target[...] = axis.to_rows(grid)
