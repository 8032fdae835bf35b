"""Size Dask blocks so that whole series, and their output, fit."""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence

import xarray as xr

from xmvfif._core.memory import machine_memory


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
    room = max(chunk_bytes() // max(record_bytes, 1), 1)
    sizes: dict[Hashable, int] = dict.fromkeys(whole, -1)
    for dim in reversed(variable.dims):
        if dim not in sizes:
            largest = max(*variable.chunksizes[dim], 1)
            sizes[dim] = math.ceil(largest / math.ceil(largest / room))
            room //= sizes[dim]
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
