"""Fill a Zarr store block by block, with a journal from which a later run goes on."""

import itertools
import shutil
import warnings
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import xarray as xr
import zarr

from xmvfif._cli.output.destination import JOURNAL, make_folder
from xmvfif._cli.output.disk import flush_files, flush_whole
from xmvfif._cli.paths import locate
from xmvfif._cli.schedulers import Compute
from xmvfif._core.aliases import Array

Chunks = Mapping[Hashable, tuple[int, ...]]


@dataclass(frozen=True)
class _Bundle:
    """Variables that are chunked alike, and that one task writes for each block.

    With a task each, Dask may put off the small ones to the end, and finish no block.
    """

    store: Path
    number: int
    dims: dict[Hashable, tuple[Hashable, ...]]  # Of each variable.
    cuts: dict[Hashable, tuple[int, ...]]  # Chunks of dimensions that have several.

    def entry(self, index: tuple[int, ...]) -> Path:
        """Return the file whose presence says that a block is written."""
        name = "-".join(map(str, (self.number, *index)))
        return self.store.with_suffix(JOURNAL) / name

    def order(self, name: Hashable) -> list[Hashable]:
        """Return a variable's dimensions with the cut ones last, where blocks align."""
        return [*(dim for dim in self.dims[name] if dim not in self.cuts), *self.cuts]


def fill_store(
    dataset: xr.Dataset, path: Path, layout: Sequence[Chunks], compute: Compute
) -> None:
    """Write the blocks of the variables in ``layout`` that the journal lacks."""
    journal = path.with_suffix(JOURNAL)
    for variable in dataset.variables.values():
        _adapt_to_zarr(variable)
    if not (journal.exists() and path.exists()):
        shutil.rmtree(journal, ignore_errors=True)
        chunks = {name: shape for each in layout for name, shape in each.items()}
        _create_store(dataset, path, chunks, compute)
        flush_whole(path)
        make_folder(journal)

    done, waiting = set(journal.iterdir()), []
    for bundle in _bundles(dataset, path, layout):
        blocks = np.ndindex(*map(len, bundle.cuts.values()))
        if missing := [index for index in blocks if bundle.entry(index) not in done]:
            waiting.append(_write_lazily(dataset, bundle, missing))
    if done and waiting:
        left = sum(map(len, waiting))
        print(f"{left} of {left + len(done)} blocks are left to write.", flush=True)
    if waiting:
        compute(dask.array.concatenate(waiting))
    for leftover in path.rglob("*.partial"):  # Chunks whose writing was killed.
        if leftover.is_file():
            leftover.unlink()


def _adapt_to_zarr(variable: xr.Variable) -> None:
    if variable.dtype.kind == "S":  # xarray could not open the store with this.
        variable.attrs.pop("_FillValue", None)
    if variable.chunks and variable.size:
        even = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}
        variable.data = variable.chunk(even).data


def _create_store(
    dataset: xr.Dataset,
    path: Path,
    chunks: Chunks,
    compute: Compute,
) -> None:
    """Write what passes through, which xarray has to encode; then add empty arrays."""
    store, empty = locate(path, "zarr"), xr.Dataset(attrs=dataset.attrs)
    rest = dataset.drop_vars(chunks)
    for name, shape in chunks.items():
        variable = dataset.variables[name]
        variable.encoding["chunks"] = shape
        # xarray sees no coordinates here: it would decode those in the store.
        labels = sorted(set(dataset[name].coords) - set(dataset.dims), key=str)
        variable.encoding.setdefault("coordinates", " ".join(map(str, labels)) or None)
        empty[name] = variable
    with warnings.catch_warnings():
        # Zarr remarks on text labels and consolidation, which xarray reads back well.
        warnings.filterwarnings(
            "ignore", ".*(Zarr V3 specification|Zarr format 3 spec)"
        )
        compute(rest.to_zarr(store, mode="w", compute=False))
        empty.to_zarr(store, mode="a", compute=False)


def _bundles(
    dataset: xr.Dataset, path: Path, layout: Sequence[Chunks]
) -> Iterator[_Bundle]:
    alike: dict[Any, dict[Hashable, tuple[Hashable, ...]]] = {}
    for family, names in enumerate(layout):
        for name in names:
            variable = dataset.variables[name]
            cuts = [each for each in variable.chunksizes.items() if len(each[1]) > 1]
            key = (family, *sorted(cuts, key=str))
            alike.setdefault(key, {})[name] = variable.dims
    for number, ((_, *cuts), dims) in enumerate(alike.items()):
        yield _Bundle(path, number, dims, dict(cuts))


def _write_lazily(
    dataset: xr.Dataset, bundle: _Bundle, blocks: Sequence[tuple[int, ...]]
) -> Any:
    """Return a lazy vector that writes these blocks, and computes no other."""
    arrays = [
        dataset.variables[name].transpose(*bundle.order(name)).data
        for name in bundle.dims
    ]
    ndim = max(array.ndim for array in arrays)
    written = dask.array.map_blocks(
        _write_block,
        *arrays,
        bundle=bundle,
        chunks=(1,) * ndim,
        meta=np.empty((0,) * ndim, bool),
    )
    uncut = (0,) * (1 + ndim - len(bundle.cuts))  # One more, in case of scalars.
    places = np.transpose([(*uncut, *index) for index in blocks])
    return written[np.newaxis].vindex[tuple(places)]


def _write_block(
    *blocks: Array, bundle: _Bundle, block_id: tuple[int, ...] = ()
) -> Array:
    index = block_id[len(block_id) - len(bundle.cuts) :]
    starts = {
        dim: sum(sizes[:place])
        for (dim, sizes), place in zip(bundle.cuts.items(), index, strict=True)
    }
    for (name, dims), block in zip(bundle.dims.items(), blocks, strict=True):
        values = np.transpose(block, [bundle.order(name).index(dim) for dim in dims])
        # Zarr takes a Path literally, and does not make a removed store anew for it.
        target = zarr.open_array(folder := bundle.store / str(name), mode="r+")
        corner = [starts.get(dim, 0) for dim in dims]
        _write_in_layers(target, values, corner)
        keys = _chunk_keys(target, corner, values.shape)
        flush_files((folder / key for key in keys), folder)
    bundle.entry(index).touch()
    return np.ones((1,) * len(block_id), bool)


def _chunk_keys(
    target: Any, corner: Sequence[int], shape: Sequence[int]
) -> Iterator[str]:
    """Return the names of the files that hold a block."""
    numbers = (
        range(start // chunk, (start + size - 1) // chunk + 1)
        for start, size, chunk in zip(corner, shape, target.chunks, strict=True)
    )
    return map(target.metadata.encode_chunk_key, itertools.product(*numbers))


def _write_in_layers(target: Any, values: Array, corner: Sequence[int]) -> None:
    """Write one layer of chunks at a time, since Zarr copies all that it is given."""
    if not corner:
        target[()] = values
        return
    for offset in range(0, len(values), target.chunks[0]):
        layer = values[offset : offset + target.chunks[0]]
        starts = (corner[0] + offset, *corner[1:])
        target[tuple(map(slice, starts, np.add(starts, layer.shape)))] = layer
