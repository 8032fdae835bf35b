"""The output format: labels, attributes and encoding."""

import json
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.applying.window import fokker_planck
from xmvfif._core.options.resolving import Options
from xmvfif._labelled.selection import Group
from xmvfif._version import __version__

IMF = "imf"
TREND = "trend"
FORMAT = 1
PREFIX = "mvfif_"

# No longer true of a mode; netCDF4 would even mask values outside a valid range.
_UNTRUE = ("valid_min", "valid_max", "valid_range", "actual_range", "standard_name")
# With decode_coords="all", xarray keeps these references in the encoding.
_REFERENCES = ("grid_mapping", "cell_measures")


def labels(slots: int) -> Array:
    """Return the labels of ``slots`` IMFs and the trend."""
    width = max(len(str(slots)), 2)
    names = [f"imf{number:0{width}d}" for number in range(1, slots + 1)]
    return np.array([*names, TREND], dtype=object)  # Zarr has no fixed-width text.


def label_coordinate(slots: int) -> xr.Variable:
    """Return the coordinate ``imf``."""
    return _label_template(slots).copy(deep=True)  # pandas 2 lets labels be edited.


@lru_cache  # An index of text is slower to build than to copy.
def _label_template(slots: int) -> xr.Variable:
    return xr.Coordinates({IMF: labels(slots)}).variables[IMF]


def settings(
    dim: Hashable, group: Group, options: Options, **given: Any
) -> dict[str, Any]:
    """Return the ``mvfif_*`` attributes, as text and numbers that any backend stores.

    ``given`` holds ``masks``, the way they were chosen, and may hold ``cutoffs``.
    """
    variables = group.names if len(group.names) > 1 else ()
    values = {
        "format": FORMAT,
        "version": __version__,
        "dim": str(dim),
        "channel_dims": json.dumps([str(name) for name in group.channel_dims]),
        "channel_variables": json.dumps([str(name) for name in variables]),
        "method": options.method,
        "max_imfs": options.slots,
        "boundary": options.boundary,
        "gaps": options.gaps,
        "normalize": int(options.normalize),
        "xi": options.xi,
        "spacing": "mean" if options.percentile is None else options.percentile,
        "delta": options.delta,
        "max_iterations": options.max_iterations,
        "window": "fokker-planck" if options.window is fokker_planck() else "custom",
        **given,
    }
    return {PREFIX + key: value for key, value in values.items()}


def without_settings(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes less those of an earlier decomposition."""
    return {
        key: value
        for key, value in attributes.items()
        if not str(key).startswith(PREFIX)
    }


def describe_modes(
    modes: xr.Variable, source: xr.Variable, added: Mapping[str, Any]
) -> None:
    """Give new modes their source's attributes, and none of its packing or layout."""
    kept = without_settings(source.attrs)
    modes.attrs = {key: kept[key] for key in kept if key not in _UNTRUE} | dict(added)
    modes.encoding = {
        key: source.encoding[key] for key in _REFERENCES if key in source.encoding
    }


def settle_fill_values(variable: xr.Variable) -> None:
    """Keep one of two different fill values, which xarray reads but cannot write."""
    fill, missing = map(variable.encoding.get, ("_FillValue", "missing_value"))
    if missing is None:
        return
    fills = np.unique(np.append(missing, missing if fill is None else fill))
    if fills.size > 1:
        encoding = {
            **variable.encoding,
            "_FillValue": fills[0] if fill is None else fill,
        }
        del encoding["missing_value"]
        variable.encoding = encoding
