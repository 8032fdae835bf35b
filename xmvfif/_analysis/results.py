"""Label what an analysis found, in the form of its input."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._xarray.containers import Container, as_dataset, like, prefixed
from xmvfif._xarray.format import IMF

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


def share_of(modes: Modes, quantity: xr.DataArray, name: Hashable) -> xr.DataArray:
    """Return one variable's part of a quantity, with its units filled in."""
    source = modes.sources[name]
    index = list(modes.sources).index(name)
    share = quantity.isel({VARIABLE: index}, missing_dims="ignore")
    if set(share.dims) <= set(source.dims):
        share = share.transpose(*source.dims, missing_dims="ignore")
    share = share.copy(deep=False)
    if share.chunks is not None:
        # dask.compute loses a variable of a Dataset from which another is derived.
        share.data = share.data.map_blocks(np.asarray, meta=np.empty(0, share.dtype))
    template = share.attrs.get("units", "")
    if "{}" in template and "units" not in source.attrs:
        del share.attrs["units"]
    elif "{}" in template:
        own = str(source.attrs["units"])
        share.attrs["units"] = (
            own if template == "{}" else template.replace("{}", bracket(own))
        )
    return share


def gather(
    data: xr.DataArray | xr.Dataset,
    groups: Iterable[Modes],
    analyse: Callable[[Modes], Quantities],
) -> xr.Dataset:
    """Return a Dataset of each group's quantities, with a Dataset's variable in front.

    A quantity without a name takes the variable's.
    """
    variables, (_, only) = {}, as_dataset(data)
    for modes in groups:
        quantities = analyse(modes)
        for name in modes.sources:
            names = {key: prefixed(name, key, only) for key in quantities if key}
            modes.check_free(names.values())
            for key, quantity in quantities.items():
                variables[names.get(key, name)] = share_of(modes, quantity, name)
    result = xr.Dataset(variables)
    return (
        result.squeeze(IMF) if IMF in result.dims and IMF not in data.dims else result
    )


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
    return like(data, result, as_dataset(data)[1])
