"""Each command's call of the library, from its flags to a lazy result."""

import argparse
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xmvfif._analysis.cycle import cycle
from xmvfif._analysis.nowcast import nowcast
from xmvfif._cli import report
from xmvfif._cli.flags import METHOD_FLAGS
from xmvfif._cli.output.writer import Families, arrange_modes, owner
from xmvfif._xarray.containers import listing, prefixed
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.time.axis import read_time_axis
from xmvfif._xarray.time.clock import with_wrf_dates
from xmvfif._xarray.variables import check_dim, select_groups


class Result(NamedTuple):
    """What is to be written, and how."""

    dataset: xr.Dataset
    dim: Hashable
    families: Families
    # For each variable of the input, one whose chunks show how it is needed.
    blocks: Mapping[Hashable, xr.Variable]
    # Yields the report, given the output as it was written.
    describe: Callable[[xr.Dataset], Iterator[str]]


def _decompose(
    data: xr.Dataset, dim: Hashable, arguments: argparse.Namespace
) -> Result:
    modes, info = decompose(
        data, dim, arguments.channels, diagnostics=True, **_method(arguments)
    )
    info = info.reset_coords(drop=True) if arguments.diagnostics else xr.Dataset()
    channels = arguments.channels or ()
    dataset, families = arrange_modes(modes, info, dim, channels, arguments.split)
    describe = partial(report.describe_modes, modes, dim, channels)
    return Result(dataset, dim, families, modes.variables, describe)


def _nowcast(data: xr.Dataset, dim: Hashable, arguments: argparse.Namespace) -> Result:
    names = _analysed(data, dim, arguments)
    times = [_read_time(each, data, dim) for each in arguments.train]
    found = nowcast(
        data,
        dim,
        arguments.channels,
        train=slice(*times) if times[1:] else times[0],
        lead=_one_or_list(arguments.lead or [0]),
        **_method(arguments),
    )
    return _result(found, data, dim, names, "mode", report.nowcast_table)


def _cycle(data: xr.Dataset, dim: Hashable, arguments: argparse.Namespace) -> Result:
    names = _analysed(data, dim, arguments)
    found = cycle(
        data,
        _one_or_list(arguments.period),
        dim,
        arguments.channels,
        phase=_read_phase(data, arguments),
        span=arguments.span,
        harmonics=arguments.harmonics,
    )
    return _result(found, data, dim, names, "anomaly", report.cycle_table)


CALLS = {"decompose": _decompose, "nowcast": _nowcast, "cycle": _cycle}


def phase_variable(arguments: argparse.Namespace) -> str | None:
    """Return the name of the variable that holds the phase, if one does."""
    name = getattr(arguments, "phase", None)
    return None if name == "follow" else name


def _read_phase(data: xr.Dataset, arguments: argparse.Namespace) -> Any:
    if (name := phase_variable(arguments)) is None:
        return arguments.phase
    if arguments.regrid is not None:
        raise ValueError(
            f"--regrid cannot estimate the angle {name!r}; use --phase follow, or give "
            "evenly spaced inputs."
        )
    if name not in data.variables:
        raise ValueError(
            f"--phase names {name!r}; use 'follow', or one of "
            f"{listing(data.variables)}."
        )
    angle = data[name].reset_coords(drop=True)
    if str(angle.attrs.get("units")).startswith("deg"):
        return angle.copy(data=np.deg2rad(angle.data)).assign_attrs(units="rad")
    return angle


def _read_time(text: str, data: xr.Dataset, dim: Hashable) -> float | str:
    """Return a number for an axis of numbers; on any other, 1999 is a year."""
    if not read_time_axis(with_wrf_dates(data, dim), dim).stamps.are_numbers:
        return text
    try:
        return float(text)
    except ValueError:
        return text  # The library says what is wrong with it.


def _method(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those options of `decompose` that are given."""
    given = {name: getattr(arguments, name) for name in METHOD_FLAGS}
    given["window"] = _one_or_list(given["window"])
    return {name: value for name, value in given.items() if value is not None}


def _one_or_list(values: list[Any] | None) -> Any:
    return values[0] if values and len(values) == 1 else values


def _analysed(
    data: xr.Dataset, dim: Hashable, arguments: argparse.Namespace
) -> list[Sequence[Hashable]]:
    """Return the names of the variables that are fitted, in their groups."""
    check_dim(data, dim)
    return [each.names for each in select_groups(data, dim, arguments.channels, None)]


def _result(
    found: xr.Dataset,
    data: xr.Dataset,
    dim: Hashable,
    groups: Sequence[Sequence[Hashable]],
    series: str,
    table: report.Table,
) -> Result:
    """Describe quantities that are named after their sources; one is ``series``."""
    sources = [name for group in groups for name in group]
    owners = {key: owner(key, sources) for key in found}
    families = [[key for key in found if owners[key] in group] for group in groups]
    own = {name: found.variables[prefixed(name, series, None)] for name in sources}
    describe = partial(report.describe_quantities, found, dim, sources, table)
    dataset = _with_grid_mappings(found, data, owners)
    return Result(dataset, dim, families, {**found.variables, **own}, describe)


def _with_grid_mappings(
    found: xr.Dataset, data: xr.Dataset, owners: Mapping[Hashable, Hashable]
) -> xr.Dataset:
    """Give results the projections of their sources in ``data``."""
    found = found.copy()
    for key, source in owners.items():
        if mapping := source in data and data[source].attrs.get("grid_mapping"):
            found.variables[key].attrs["grid_mapping"] = mapping
            for name in set(mapping.replace(":", " ").split()) & set(data.data_vars):
                found[name] = data.variables[name]
    return found
