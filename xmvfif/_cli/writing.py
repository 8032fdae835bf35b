"""Write a lazy Dataset to NetCDF or Zarr."""

import math
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import xarray as xr

from xmvfif._cli.paths import ZARR, locate
from xmvfif._cli.schedulers import Compute
from xmvfif._xarray.format import IMF

# The stored chunks of variables, in families that come from the same tasks.
Layout = Sequence[Mapping[Hashable, tuple[int, ...]]]

# Below this many bytes, the cost of a stored chunk is mostly its overhead.
_SMALLEST_CHUNK = {ZARR: 2**20, ".nc": 2**16}
# netCDF's default cache. Tools that step through time need a step's chunks to fit it.
_READERS_CACHE = 2**24


def stored_chunks(variable: xr.Variable, dim: str, path: Path) -> tuple[int, ...]:
    """Return chunks that a block is written to whole, and that suit readers."""
    shape = {name: max(sizes) for name, sizes in variable.chunksizes.items()}
    smallest = _SMALLEST_CHUNK[ZARR if path.suffix == ZARR else ".nc"]
    smallest //= variable.dtype.itemsize
    if IMF in shape and math.prod(shape.values()) >= smallest * shape[IMF]:
        shape[IMF] = 1
    if dim in shape and path.suffix != ZARR:
        step_bytes = (
            variable.nbytes // variable.sizes[dim] // variable.sizes.get(IMF, 1)
        )
        per_step = math.prod(shape.values()) // shape[dim]
        steps = max(_READERS_CACHE // step_bytes, smallest // per_step, 1)
        shape[dim] = math.ceil(shape[dim] / math.ceil(shape[dim] / steps))
    return tuple(shape.values())


def write(dataset: xr.Dataset, path: Path, layout: Layout, compute: Compute) -> None:
    """Write ``dataset``; ``layout`` holds the variables that this run makes.

    Those are lazy, plain numbers. An unfinished Zarr store at ``path`` is completed.
    """
    dataset = dataset.copy()
    if path.suffix == ZARR:
        from xmvfif._cli.stores import fill_store

        fill_store(dataset, path, layout, compute)
        return
    for name, chunks in ChainMap(*map(dict, layout)).items():
        # In a contiguous variable, a block of a grid is scattered over the whole file.
        if math.prod(map(len, dataset.variables[name].chunks or ())) > 1:
            dataset.variables[name].encoding["chunksizes"] = chunks
    file = locate(path, "netcdf4")
    compute(dataset.to_netcdf(file, engine="netcdf4", auto_complex=True, compute=False))
