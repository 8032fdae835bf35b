"""Treat a DataArray as a Dataset of one variable, so that code is written once."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import xarray as xr

from xmvfif._core.preparing.masked import FRAME_REMEDY
from xmvfif._labelled.writing.metadata import without_broken_links

Container = TypeVar("Container", xr.DataArray, xr.Dataset)


def as_dataset(data: xr.DataArray | xr.Dataset) -> tuple[xr.Dataset, Hashable | None]:
    """Return a Dataset and, if it stands for a DataArray, its variable's name."""
    if isinstance(data, xr.Dataset):
        return data, None
    if hasattr(data, "to_xarray"):
        raise TypeError(FRAME_REMEDY)
    if not isinstance(data, xr.DataArray):
        raise TypeError(
            f"Expected a DataArray or a Dataset, got {type(data).__name__}; use "
            "decompose_array for NumPy arrays, or .map_over_datasets for a DataTree."
        )
    name = "the array" if data.name is None or data.name in data.coords else data.name
    return data.to_dataset(name=name), name


def like(original: Container, result: xr.Dataset, only: Hashable | None) -> Container:
    """Undo `as_dataset`."""
    if isinstance(original, xr.Dataset):
        return result
    array = result[only]
    array.name = original.name
    return array


def prefixed(name: Hashable, quantity: str, only: Hashable | None) -> str:
    """Name a quantity: a Dataset's variable goes in front."""
    return quantity if only is not None else f"{name}_{quantity}"


def assemble(
    variables: Mapping[Any, xr.Variable], coords: xr.Coordinates
) -> xr.Dataset:
    """Return a Dataset of ``variables`` with the coordinates that fit them."""
    used = {dim for variable in variables.values() for dim in variable.dims}
    frame = coords.to_dataset()
    frame = frame.drop_dims([dim for dim in frame.dims if dim not in used])
    return without_broken_links(frame.assign(variables))
