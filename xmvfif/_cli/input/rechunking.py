"""Read the inputs in the blocks that are decomposed, decompressing each value once.

A block is whole records of a few points, but a model stores whole maps of a few times.
For each variable:

1. Widen a block to whole stored chunks, since those are decompressed whole.
2. If that fits in memory, and makes few reads of each file, read the files directly.
3. Otherwise copy the variable once to a temporary store, in chunks that suit both
   the files and the blocks, and read that.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from xmvfif._cli.input.combining import Chunks
from xmvfif._cli.output.writer import write
from xmvfif._cli.paths import has_zarr, open_written
from xmvfif._cli.schedulers import Compute
from xmvfif._xarray.graph.blocks import chunk_bytes

Shape = dict[Hashable, int]

# A read takes this share of Dask's chunk size: a worker holds several, and an output.
_READ_SHARE = 0.25
# Once each file serves this many blocks, and each block needs as many files, the reads
# grow with the square of the archive, and copying it first is quicker.
_MOST_CUTS = 8


class _ReadPlan(NamedTuple):
    """The pieces in which a variable is read, and those of its copy if it needs one."""

    from_files: Shape
    block: Shape
    into_copy: Shape | None = None


@contextmanager
def in_blocks(
    parts: Sequence[xr.Dataset],
    join: Callable[[Chunks], xr.Dataset],
    by_file: xr.Dataset,
    results: Mapping[Hashable, xr.Variable],
    folder: Path,
    compute: Compute,
) -> Iterator[xr.Dataset]:
    """Yield the inputs, combined so that each block of a result reads only its own.

    ``join`` combines ``parts`` in given chunks. ``by_file`` is its result with a chunk
    per file, and ``results`` holds what is lazily made of each variable of that.
    Variables whose layout runs across the blocks are first copied into ``folder``.
    """
    stored = {
        name: variable.encoding.get("preferred_chunks", {})
        for part in parts
        for name, variable in part.variables.items()
    }
    plans = {
        name: _plan_reads(variable, stored[name], results[name])
        for name, variable in by_file.variables.items()
        if variable.chunks and variable.size and name in results
    }
    data = join({name: plan.from_files for name, plan in plans.items()})
    copies = {name: plan for name, plan in plans.items() if plan.into_copy}
    if not copies:
        yield data
        return
    path = folder / ("inputs.zarr" if has_zarr() else "inputs.nc")
    _copy(data, copies, path, compute)
    with open_written(path) as copied:
        for name, plan in copies.items():
            variable = copied.variables[name]
            # Few large reads of many blocks each keep the count of chunks read low.
            wide = _grow(plan.block, variable.sizes, variable)
            data.variables[name].data = variable.chunk(wide).chunk(plan.block).data
        yield data


def _largest_chunk(variable: xr.Variable) -> Shape:
    chunks = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
    return {**variable.sizes, **chunks}


def _values_per_read(variable: xr.Variable) -> int:
    """Return how many values one read should take."""
    return int(_READ_SHARE * chunk_bytes()) // max(variable.dtype.itemsize, 1)


def _grow(unit: Shape, limits: Mapping[Hashable, int], variable: xr.Variable) -> Shape:
    """Repeat ``unit``, along the last dimension first, until it is one read's worth."""
    shape = dict(unit)
    for dim in reversed(variable.dims):
        times = max(_values_per_read(variable) // math.prod(shape.values()), 1)
        shape[dim] = min(times * shape[dim], limits[dim])
    return shape


def _plan_reads(variable: xr.Variable, stored: Shape, result: xr.Variable) -> _ReadPlan:
    file, wanted = _largest_chunk(variable), _largest_chunk(result)
    block = {  # What is regridded is needed whole.
        dim: wanted[dim] if result.sizes.get(dim) == size else size
        for dim, size in variable.sizes.items()
    }
    unit = {dim: min(stored.get(dim, 1), file[dim]) for dim in block}
    whole_chunks = {
        dim: min(math.ceil(size / unit[dim]) * unit[dim], variable.sizes[dim])
        for dim, size in block.items()
    }
    fits = math.prod(whole_chunks.values()) <= max(
        _values_per_read(variable), 2 * math.prod(block.values())
    )
    # The blocks that each file serves, and the files that each block needs.
    cuts = math.prod(math.ceil(file[dim] / whole_chunks[dim]) for dim in block)
    files = math.prod(math.ceil(whole_chunks[dim] / file[dim]) for dim in block)
    if (fits and min(cuts, files) <= _MOST_CUTS) or variable.dtype.kind not in "biufc":
        return _ReadPlan(whole_chunks, block)
    from_files = _grow(unit, file, variable)
    return _ReadPlan(from_files, block, _grow(from_files, variable.sizes, variable))


def _copy(
    data: xr.Dataset, plans: Mapping[Hashable, _ReadPlan], path: Path, compute: Compute
) -> None:
    """Write variables in chunks that are no larger than a write, nor than a read."""
    bare, layout = {}, []
    for name, (_, block, piece) in plans.items():
        assert piece is not None
        variable = data.variables[name]
        wide = _grow(block, variable.sizes, variable)
        chunk = {dim: min(piece[dim], wide[dim]) for dim in variable.dims}
        aligned = {
            dim: size if size == variable.sizes[dim] else size - size % chunk[dim]
            for dim, size in piece.items()
        }
        bare[name] = xr.Variable(variable.dims, variable.chunk(aligned).data)
        layout.append({name: tuple(chunk.values())})
    write(xr.Dataset(bare), path, layout, compute)
