"""Label what an analysis found, in the form of its input."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import (
    VARIABLE,
    Modes,
    Quantity,
    bare,
    fitting_coords,
    read_modes,
)
from xmvfif._xarray.containers import Container, like, prefixed
from xmvfif._xarray.format import IMF, REFERENCES, make_writable, without_broken_links
from xmvfif._xarray.graph.blocks import is_lazy
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

# A Variable takes the coordinates of the modes.
Quantities = Mapping[str, xr.DataArray | xr.Variable]


def describe(
    quantity: Quantity, long_name: str, units: str | None = None, **more: Any
) -> Quantity:
    """Set the attributes; ``{}`` in ``units`` stands for the variable's own."""
    described = quantity.copy(deep=False)
    described.attrs = {"long_name": long_name, **more}
    if units is not None:
        described.attrs["units"] = units
    return described


def bracket(units: str) -> str:
    """Make units safe to raise to a power or to divide by."""
    return units if units.isalpha() else f"({units})"


def in_units(axis: TimeAxis, units: str | None) -> tuple[float, TimeAxis]:
    """Return the length of one of ``units``, and an axis that names them."""
    if units in (None, axis.units):
        return 1.0, axis
    if not isinstance(units, str) or not (
        units == "samples" or unit_seconds(units, axis.year)
    ):
        raise ValueError(
            f"units={units!r} is not valid; name a unit, such as 'h' or 'days'."
        )
    return axis.duration("units", units), replace(axis, units=units)


def _own_part(modes: Modes, quantity: xr.Variable, name: Hashable) -> xr.Variable:
    """Return one variable's part of a quantity, with its units filled in."""
    source = modes.sources[name]
    index = list(modes.sources).index(name)
    own = tuple(index if dim == VARIABLE else slice(None) for dim in quantity.dims)
    data, dims = quantity.data[*own, ...], [d for d in quantity.dims if d != VARIABLE]
    if set(dims) <= set(source.dims):
        ordered = [dim for dim in source.dims if dim in dims]
        data, dims = data.transpose([dims.index(dim) for dim in ordered]), ordered
    if is_lazy(quantity):
        # dask.compute loses a variable of a Dataset from which another is derived.
        data = data.map_blocks(np.asarray, meta=np.empty(0, data.dtype))
    part = xr.Variable(dims, data, quantity.attrs, quantity.encoding)
    template = part.attrs.get("units", "")
    if "{}" in template and "units" not in source.attrs:
        del part.attrs["units"]
    elif "{}" in template:
        units = str(source.attrs["units"])
        part.attrs["units"] = (
            units if template == "{}" else template.replace("{}", bracket(units))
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
        quantities = analyse(modes)
        unlabelled = [q for q in quantities.values() if isinstance(q, xr.Variable)]
        if unlabelled:
            dims = {dim for each in unlabelled for dim in each.dims}
            coords |= fitting_coords(modes.values, dims)
            indexes |= {k: v for k, v in modes.values.xindexes.items() if k in coords}
        for key, quantity in quantities.items():
            if isinstance(quantity, xr.DataArray):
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
                variables[label] = _own_part(modes, bare(quantity), name)
    result = xr.Dataset(variables, xr.Coordinates(coords, indexes))
    if any({*each.attrs, *each.encoding} & {*REFERENCES} for each in coords.values()):
        result = without_broken_links(result)
    for name in coords:  # Their stored chunks need not be those of the result.
        make_writable(result.variables[name])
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
    data: Container,
    dim: Hashable | None,
    analyse: Callable[[Modes], xr.DataArray | xr.Variable],
) -> Container:
    """Return one quantity under each variable's own name."""
    result = several(data, dim, lambda modes: {"": analyse(modes)})
    return like(data, result, "")
