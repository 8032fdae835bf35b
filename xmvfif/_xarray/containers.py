"""Bring input into one form, a Dataset of NumPy's or Dask's arrays, and back.

A DataArray is a Dataset of one variable, so that code is written once.
"""

import sys
from collections.abc import Hashable, Iterable, Mapping
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmvfif._xarray.format import without_broken_links

Container = TypeVar("Container", xr.DataArray, xr.Dataset)

FRAME_REMEDY = (
    "The input is a table, whose time runs down its rows. Convert it with "
    ".to_xarray(), and call .mvfif.decompose() on that, with the index's name as dim "
    "and, for aligned modes, the columns as channels."
)
# Reading this many values from a file is harmless, and slicing would slow small calls.
_SMALL = 2**16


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


def listing(names: Iterable[Hashable]) -> str:
    """Quote names for a message."""
    return ", ".join(map(repr, names)) or "none"


def unwrap(data: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Return ``data`` with the named variables `plain`."""
    changed = {
        name: variable
        for name in names
        if (variable := plain(name, data.variables[name])) is not data.variables[name]
    }
    return data.assign(changed) if changed else data


def dequantify(data: xr.Dataset) -> xr.Dataset:
    """Return ``data`` with all of pint's units, those of indexes too, as attributes."""
    quantities = [
        name
        for name, variable in data.variables.items()
        if _is_instance(_peek(variable), "pint", "Quantity")
    ]
    return unwrap(data, quantities)


def plain(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a variable with NaN for pandas' NA, and pint's units as an attribute."""
    dims, attributes = variable.dims, variable.attrs
    if not isinstance(variable.dtype, np.dtype):
        if variable.dtype.kind not in "iuf":
            return variable
        dtype = np.float32 if variable.dtype.name == "Float32" else np.float64
        values = variable.to_index().to_numpy(dtype, na_value=np.nan)
        return xr.Variable(dims, values, attributes)
    array = _peek(variable)
    if _is_instance(array, "pint", "Quantity"):
        attributes = {**attributes, "units": str(array.units)}
        if _is_instance(variable.data, "dask.array", "Array"):  # Of quantities.
            strip = methodcaller("m_as", attributes["units"])
            magnitude = variable.data.map_blocks(strip, meta=array.magnitude)
        else:
            magnitude = variable.data.magnitude
        return plain(name, xr.Variable(dims, magnitude, attributes, variable.encoding))
    if _is_instance(array, "sparse", "SparseArray"):
        raise TypeError(
            f"{name!r} is a sparse array, and modes are dense; convert it with "
            ".as_numpy(), a part at a time if it is large."
        )
    return variable


def rewrap(
    result: xr.Dataset, data: xr.Dataset, names: Iterable[Hashable]
) -> xr.Dataset:
    """Make the named modes pint quantities, where their sources in ``data`` are.

    Units with an offset, such as degC, stay an attribute: pint would refuse to add
    such modes, and would shift every one of them when converting.
    """
    changed = {}
    for name in names:
        array, modes = _peek(data.variables[name]), result.variables[name]
        if _is_instance(array, "pint", "Quantity"):
            quantity = type(array)
            if quantity(0.0, array.units).to_base_units().magnitude == 0:
                changed[name] = modes.copy(data=quantity(modes.data, array.units))
                del changed[name].attrs["units"]
    return result.assign(changed) if changed else result


def _peek(variable: xr.Variable) -> Any:
    """Return an array like those that hold the values, reading no large file."""
    if isinstance(variable, xr.IndexVariable):
        return None
    if variable.size > _SMALL and variable.chunks is None:
        return variable[(slice(0),) * variable.ndim].data
    if _is_instance(array := variable.data, "dask.array", "Array"):
        from dask.array.utils import meta_from_array

        return meta_from_array(array)
    return array


def _is_instance(array: Any, module: str, name: str) -> bool:
    """Test a type without importing its package."""
    return isinstance(array, getattr(sys.modules.get(module), name, ()))


def holds_integers(variable: xr.Variable) -> bool:
    """Tell integers, even if decoding their fill value has made them floats."""
    stored = variable.encoding.get("dtype")
    if stored is None or variable.encoding.get("scale_factor", 1) != 1:
        return variable.dtype.kind in "iu"
    return np.dtype(stored).kind in "iu"
