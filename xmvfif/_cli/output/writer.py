"""Arrange a lazy result for a file, and write them to NetCDF or Zarr."""

import json
import math
from collections import ChainMap
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from types import NoneType
from typing import Any

import xarray as xr

from xmvfif._cli.paths import ZARR, locate
from xmvfif._cli.schedulers import Compute
from xmvfif._xarray.format import IMF, INTERPOLATED, PREFIX

# Variables, in families that come from the same tasks; and with their stored chunks.
Families = Sequence[Sequence[Hashable]]
Layout = Sequence[Mapping[Hashable, tuple[int, ...]]]

# Below this many bytes, the cost of a stored chunk is mostly its overhead.
_SMALLEST_CHUNK = {ZARR: 2**20, ".nc": 2**16}
# netCDF's default cache. Tools that step through time need a step's chunks to fit it.
_READERS_CACHE = 2**24


def write_result(
    dataset: xr.Dataset, families: Families, path: Path, dim: Hashable, compute: Compute
) -> None:
    """Write a lazy result, in chunks that suit its blocks."""
    dataset = dataset.copy()
    computed = {name for names in families for name in names} - set(dataset.coords)
    for name, variable in dataset.variables.items():
        if name not in computed:
            # Or xarray names every scalar coordinate on bounds and grid mappings too.
            variable.encoding = {"coordinates": None} | variable.encoding
    layout = [
        {
            name: stored_chunks(variable, dim, path)
            for name in names
            if (variable := dataset.variables[name]).size
            and variable.chunks is not None
        }
        for names in families
    ]
    write(dataset, path, layout, compute)


def arrange_modes(
    modes: xr.Dataset,
    info: xr.Dataset,
    dim: Hashable,
    channels: Sequence[str],
    split: bool,
) -> tuple[xr.Dataset, Families]:
    """Join the modes and ``info``, if ``split`` with a variable for each mode."""
    diagnostics = list(info)
    families = _families(modes, diagnostics, channels)
    # Bare variables, or info's coordinates would replace those that name bounds.
    bare = info.chunk({IMF: -1} if diagnostics else {}).variables
    modes = modes.assign({name: bare[name] for name in diagnostics})
    if not split:
        return modes, families
    for name in diagnostics:  # CDO skips a variable unless time comes first.
        modes[name] = bare[name].transpose(dim, ..., missing_dims="ignore")
    return _split(modes), [
        [new for name in names for new in split_names(modes, name)]
        for names in families
    ]


def owner(quantity: Hashable, sources: Sequence[Hashable]) -> Hashable | None:
    """Return the source whose name a quantity has in front; the longest, if several."""
    owners = [name for name in sources if str(quantity).startswith(f"{name}_")]
    return max(owners, key=str, default=None)


def _families(
    modes: xr.Dataset, diagnostics: Sequence[Hashable], channels: Sequence[str]
) -> list[list[Hashable]]:
    """Gather variables that were decomposed together, their marks and diagnostics."""
    sources = [name for name in modes if IMF in modes.variables[name].dims]
    families = {name: [name] for name in sources}
    for name in sources:
        if mark := modes.variables[name].attrs.get(PREFIX + INTERPOLATED):
            families[name].append(mark)
    for diagnostic in diagnostics:
        families[owner(diagnostic, sources)].append(diagnostic)
    if set(channels) & set(sources):
        return [[name for family in families.values() for name in family]]
    return list(families.values())


def split_names(modes: xr.Dataset, name: Hashable) -> list[Hashable]:
    """Return the names of the variables that ``name`` becomes."""
    if IMF not in modes.variables[name].dims:
        return [name]
    return [f"{name}_{label}" for label in modes[IMF].values]


def _split(modes: xr.Dataset) -> xr.Dataset:
    """Replace each variable along ``imf`` by ``NAME_imf01``, ..., ``NAME_trend``."""
    sources = [name for name in modes if IMF in modes.variables[name].dims]
    rest = modes.drop_dims(IMF)
    pieces = {}
    for name in sources:
        for index, new in enumerate(split_names(modes, name)):
            if new in rest.variables or new in rest.dims:
                raise ValueError(
                    f"--split needs the name {new!r}, which the input has; leave that "
                    "out with --variables."
                )
            label = modes[IMF].values[index]
            piece = pieces[new] = modes.variables[name].isel({IMF: index})
            for key in ("chunksizes", "original_shape"):  # Those of all modes together.
                piece.encoding.pop(key, None)
            piece.attrs["long_name"] = f"{piece.attrs.get('long_name', name)}, {label}"
            if named := str(piece.attrs.get("ancillary_variables", "")).split():
                piece.attrs["ancillary_variables"] = " ".join(
                    f"{each}_{label}" if each in sources else each for each in named
                )
    return rest.assign(pieces)


def stored_chunks(variable: xr.Variable, dim: Hashable, path: Path) -> tuple[int, ...]:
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
    """Write ``dataset``; an unfinished Zarr store at ``path`` is completed.

    The variables in ``layout`` are lazy numbers that need no encoding by CF's rules.
    """
    dataset = dataset.copy()
    if path.suffix == ZARR:
        from xmvfif._cli.output.zarr_store import fill_store

        fill_store(dataset, path, layout, compute)
        return
    for name, chunks in ChainMap(*map(dict, layout)).items():
        # In a contiguous variable, a block of a grid is scattered over the whole file.
        if math.prod(map(len, dataset.variables[name].chunks or ())) > 1:
            dataset.variables[name].encoding.setdefault("chunksizes", chunks)
    owners: list[Any] = [dataset, *dataset.variables.values()]
    for owner in owners:
        owner.attrs = {key: _netcdf_value(value) for key, value in owner.attrs.items()}
    file = locate(path, "netcdf4")
    compute(dataset.to_netcdf(file, engine="netcdf4", auto_complex=True, compute=False))


def _netcdf_value(value: Any) -> Any:
    """Return an attribute, as JSON text if only Zarr can hold it as it is."""
    kinds = set(map(type, value)) if isinstance(value, list) else {type(value)}
    mixed = str in kinds and len(kinds) > 1
    return json.dumps(value) if mixed or kinds & {dict, list, bool, NoneType} else value
