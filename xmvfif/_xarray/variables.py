"""Work out from ``dim`` and ``channels`` which variables are decomposed together."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.prepare.record import output_dtype
from xmvfif._xarray.containers import holds_integers, listing
from xmvfif._xarray.format import PACKING, enum_members
from xmvfif._xarray.time.clock import is_clock
from xmvfif._xarray.time.stations import check_one_station

Channels = Hashable | Sequence[Hashable] | None

_FLAG_ATTRIBUTES = ("flag_values", "flag_masks", "flag_meanings")


class Group(NamedTuple):
    """Variables that share their masks, and the dimensions that index channels."""

    names: tuple[Hashable, ...]
    channel_dims: tuple[Hashable, ...]


def holds_no_series(data: xr.Dataset, dim: Hashable) -> bool:
    """Tell whether there are scalars at most, as in the inner nodes of a DataTree."""
    variables = data.variables
    if any(variables[name].ndim for name in data):
        return False
    # Scalars at one selected time are a mistake, and get their error.
    return not (len(data) and dim in variables and variables[dim].ndim == 0)


def check_dim(data: xr.Dataset, dim: Hashable) -> None:
    """Raise unless ``dim`` is a dimension."""
    if isinstance(dim, Hashable) and dim in data.dims:
        return
    message = (
        f"dim={dim!r} is not a dimension; the dimensions are {listing(data.dims)}."
    )
    if isinstance(dim, Hashable) and dim in data.variables and data[dim].ndim:
        message += f" To make it the axis, use .mvfif.regrid({dim!r})."
    raise ValueError(message)


def select_groups(
    data: xr.Dataset, dim: Hashable, channels: Channels, only: Hashable | None
) -> list[Group]:
    """Return what to decompose; ``only`` is a DataArray's stand-in, if any."""
    check_one_station(data, dim)
    names = _as_names(channels, dim)
    variables = [] if only is not None else list(data.data_vars)
    if unknown := [name for name in names if name not in [*data.dims, *variables]]:
        valid = f"dimensions ({listing(name for name in data.dims if name != dim)})"
        if variables:
            valid += f" or variables ({listing(variables)})"
        raise ValueError(
            f"channels names {unknown[0]!r}, which is not among the {valid}."
        )

    if all(name in data.dims for name in names):
        chosen = [only] if only is not None else signals(data, (dim, *names))
        groups = [Group((name,), names) for name in chosen]
    else:
        _check_variables_match(data, dim, names)
        groups = [Group(names, ())]
    for group in groups:
        for name in group.names:
            check_values(name, data.variables[name])
    return groups


def _as_names(channels: Channels, dim: Hashable) -> tuple[Hashable, ...]:
    if channels is None:
        return ()
    many = isinstance(channels, Iterable) and not isinstance(channels, str)
    names = tuple(channels) if many else (channels,)  # type: ignore[arg-type]
    if not names or not all(isinstance(name, Hashable) for name in names):
        fault = "holds no names"
    elif len(set(names)) < len(names):
        fault = "repeats a name"
    elif dim in names:
        fault = f"includes dim={dim!r}"
    else:
        return names
    raise ValueError(
        f"channels={channels!r} {fault}; name other dimensions or variables, each "
        "once, or leave it out to take every series on its own."
    )


def signals(data: xr.Dataset, dims: tuple[Hashable, ...]) -> list[Hashable]:
    """Return the variables with ``dims`` that hold measurements; raise if none does."""
    bounds = [
        source[key]
        for variable in data.variables.values()
        for source in (variable.attrs, variable.encoding)
        for key in ("bounds", "climatology")
        if isinstance(source.get(key), str)
    ]
    ancillary = [
        each
        for name, variable in data.variables.items()
        for each in str(variable.attrs.get("ancillary_variables", "")).split()
        if each != name
    ]
    names = [
        name
        for name in data.data_vars
        if _is_signal(variable := data.variables[name], dims)
        and name not in bounds
        and not (name in ancillary and holds_integers(variable))
        and not is_clock(name, variable)
    ]
    if not names:
        found = ", ".join(
            f"{name!r} ({variable.dtype}; {', '.join(map(str, variable.dims))})"
            for name, variable in data.data_vars.items()
        )
        raise ValueError(
            f"No variable is numeric, has the dimensions {listing(dims)} and is "
            f"not a flag, a date or bounds; change dim or channels. There are {found}."
        )
    return names


def _is_signal(variable: xr.Variable, dims: tuple[Hashable, ...]) -> bool:
    standard_name = str(variable.attrs.get("standard_name", ""))
    return (
        variable.dtype.kind in "iufc"
        and set(dims) <= set(variable.dims)
        and not enum_members(variable)
        and not any(key in variable.attrs for key in _FLAG_ATTRIBUTES)
        and not standard_name.endswith(("status_flag", "quality_flag"))
    )


def _check_variables_match(
    data: xr.Dataset, dim: Hashable, names: tuple[Hashable, ...]
) -> None:
    if any(name in data.dims for name in names):
        raise ValueError(
            f"channels={list(names)!r} mixes dimensions and variables; name one kind, "
            "or make the variables a dimension with .to_dataarray()."
        )
    shapes = [set(data.variables[name].dims) for name in names]
    if any(dim not in shape or shape != shapes[0] for shape in shapes):
        found = ", ".join(f"{name!r} has {data.variables[name].dims}" for name in names)
        remedy = (
            "use xarray.broadcast"
            if set.union(*shapes) in shapes
            else "interpolate them to the same points, as for a staggered grid"
        )
        raise ValueError(
            f"The variables in channels must have the same dimensions, {dim!r} among "
            f"them, but {found}; select others, or {remedy}."
        )


def check_values(name: Hashable, variable: xr.Variable) -> None:
    """Raise unless a variable holds decoded numbers."""
    if isinstance(variable.dtype, np.dtype):
        output_dtype(variable.dtype, repr(name))
    elif variable.dtype.kind not in "iuf":  # One of pandas' own.
        raise TypeError(
            f"{name!r} has dtype {variable.dtype}; use numbers, for example by "
            ".astype(float)."
        )
    if left := [key for key in PACKING if key in variable.attrs]:
        raise ValueError(
            f"{name!r} is not decoded: {left[0]}={variable.attrs[left[0]]} is still "
            "in its attributes. Open the file with mask_and_scale=True, or use "
            "xarray.decode_cf."
        )
