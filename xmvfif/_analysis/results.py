"""Label what an analysis found, in the form of its input."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._xarray.containers import Container, like, prefixed
from xmvfif._xarray.format import IMF, without_broken_links

Quantities = Mapping[str, xr.DataArray]


def describe(
    quantity: xr.DataArray, long_name: str, units: str | None = None, **more: Any
) -> xr.DataArray:
    """Set the attributes; ``{}`` in ``units`` stands for the variable's own."""
    described = quantity.copy(deep=False)
    described.attrs = {"long_name": long_name, **more}
    if units is not None:
        described.attrs["units"] = units
    return described


def bracket(units: str) -> str:
    """Make units safe to raise to a power or to divide by."""
    return units if units.isalpha() else f"({units})"


def _own_part(modes: Modes, quantity: xr.Variable, name: Hashable) -> xr.Variable:
    """Return one variable's part of a quantity, with its units filled in."""
    source = modes.sources[name]
    index = list(modes.sources).index(name)
    part = quantity.isel({VARIABLE: index}, missing_dims="ignore")
    if set(part.dims) <= set(source.dims):
        part = part.transpose(*source.dims, missing_dims="ignore")
    if part.chunks is not None:
        # dask.compute loses a variable of a Dataset from which another is derived.
        part.data = part.data.map_blocks(np.asarray, meta=np.empty(0, part.dtype))
    template = part.attrs.get("units", "")
    if "{}" in template and "units" not in source.attrs:
        del part.attrs["units"]
    elif "{}" in template:
        own = str(source.attrs["units"])
        part.attrs["units"] = (
            own if template == "{}" else template.replace("{}", bracket(own))
        )
    return part


def gather(
    data: xr.DataArray | xr.Dataset,
    groups: Iterable[Modes],
    analyse: Callable[[Modes], Quantities],
) -> xr.Dataset:
    """Return a Dataset of each group's quantities, with a Dataset's variable in front.

    A quantity called "" takes the name of a Dataset's variable.
    """
    variables: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    indexes: dict[Hashable, xr.Index] = {}
    for modes in groups:
        for key, quantity in analyse(modes).items():
            coords.update(quantity.coords.variables)
            indexes.update(quantity.xindexes)
            for name in modes.sources:
                label: Hashable = key
                if isinstance(data, xr.Dataset):
                    label = prefixed(name, key, None) if key else name
                modes.check_free([label])
                if label in variables or label in coords:
                    raise ValueError(
                        f"The result would hold {label!r} twice; rename the variable "
                        f"{name!r} first."
                    )
                variables[label] = _own_part(modes, quantity.variable, name)
    result = without_broken_links(
        xr.Dataset(variables, xr.Coordinates(coords, indexes))
    )
    selected = IMF in result.dims and IMF not in data.dims
    return result.squeeze(IMF) if selected else result


def several(
    data: xr.DataArray | xr.Dataset,
    dim: Hashable | None,
    analyse: Callable[[Modes], Quantities],
) -> xr.Dataset:
    """Return a Dataset of several quantities, with a Dataset's variable in front."""
    return gather(data, read_modes(data, dim), analyse)


def single(
    data: Container, dim: Hashable | None, analyse: Callable[[Modes], xr.DataArray]
) -> Container:
    """Return one quantity under each variable's own name."""
    result = several(data, dim, lambda modes: {"": analyse(modes)})
    return like(data, result, "")
