"""Check the options whose meaning depends on labels."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolving import resolve
from xmvfif._labelled.reading.fixed import Fixed
from xmvfif._labelled.reading.selection import Group, listing
from xmvfif._labelled.timing.time_axis import TimeAxis


def read_options(
    arguments: Mapping[str, Any],
    fixed: Fixed,
    data: xr.Dataset,
    groups: Sequence[Group],
    axis: TimeAxis,
) -> Options:
    """Return the options of a call of `decompose`, with lengths in samples."""
    dim = arguments["dim"]
    converted = {
        "share": _shared_dims(arguments["share"], data, dim, groups),
        "segment": _segment(arguments["segment"], axis),
    }
    options = resolve(axis.length, {**arguments, **fixed, **converted})
    if options.gaps == "raise" and axis.positions is not None:
        raise ValueError(
            f"{axis.length - axis.positions.size} rows are missing from the regular "
            f"grid of {dim!r} and gaps='raise'; use gaps='fill' to bridge them."
        )
    units = {str(data.variables[name].attrs.get("units")) for name in groups[0].names}
    if arguments["normalize"] is None and len(units) > 1:
        return replace(options, normalize=True)
    return options


def _shared_dims(
    share: Any, data: xr.Dataset, dim: Hashable, groups: Sequence[Group]
) -> tuple[Hashable, ...] | None:
    if share is None:
        return None
    many = isinstance(share, Iterable) and not isinstance(share, str)
    names = list(share) if many else [share]
    batch = {
        name: None
        for group in groups
        for name in data.variables[group.names[0]].dims
        if name not in (dim, *group.channel_dims)
    }
    if not names or any(name not in list(batch) for name in names):
        raise ValueError(
            f"share={share!r} is not valid; name some of the batch dimensions "
            f"({listing(batch)}), which are neither dim nor channels."
        )
    return tuple(dict.fromkeys(names))


def _segment(segment: Any, axis: TimeAxis) -> float | None:
    if segment is None:
        return None
    samples = axis.duration("segment", segment) / axis.step
    if not 2 <= samples < float("inf"):
        raise ValueError(
            f"segment={segment!r} is {samples:g} samples; use a longer time, such as "
            "'100000 samples'."
        )
    return samples
