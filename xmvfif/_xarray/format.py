"""The format of results: their labels, attributes and encoding (docs/format.md)."""

import json
import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from pandas.api.types import is_float_dtype

from xmvfif._core.aliases import Array
from xmvfif._core.filters.window import Window, fokker_planck
from xmvfif._core.options.declarations import SETTINGS, Options
from xmvfif._version import __version__

IMF = "imf"
TREND = "trend"
# A bank's IMFs, which unlike `IMF` leave out the trend. It reaches no result.
SLOT = "__slot__"
# With gaps="interpolate": the coordinate that is true where the input was missing.
INTERPOLATED = "interpolated"
# The other results along time. With ``jumps``, ``info`` has the second.
MODES, JUMP, JUMP_ERROR = "modes", "jump", "jump_error"
# Attributes of ``info.mask_length``: the time from one of its samples to the next.
TIME_STEP, TIME_STEP_UNITS = "time_step", "time_step_units"
FORMAT = 1
PREFIX = "mvfif_"

# CF's attributes. By these one variable names others,
REFERENCES = (
    *("ancillary_variables", "bounds", "cell_measures", "climatology", "coordinates"),
    *("formula_terms", "geometry", "grid_mapping", "interior_ring"),
    *("node_coordinates", "node_count", "part_node_count", "quantization"),
)
# these say how stored numbers become values,
PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# and these bound the values, with their counterparts in space physics.
RANGES = (
    *("valid_min", "valid_max", "valid_range", "actual_range"),
    *("VALIDMIN", "VALIDMAX", "SCALEMIN", "SCALEMAX", "FILLVAL"),
)
# What xarray keeps in an encoding, other than how a file or store was laid out.
_CF_ENCODING = (
    *("dtype", "units", "calendar", "_Encoding", "char_dim_name"),
    *PACKING,
    *REFERENCES,
)
# The netCDF libraries round what is written to a variable that has one of these.
_ROUNDS = re.compile(r"_Quantize\w+|least_significant_digit")
# These only tell of rounding, in the words of CF (section 8.4), netCDF4 and NCO.
_WAS_ROUNDED = re.compile(
    r"quantization(_ns[bd]|_maximum_relative_error)?|quantize_mode|Quantize\w+Of\w+"
    r"|(number_of_)?significant_(digits|bits)"
)
# No longer true of a mode; netCDF4 would even mask values outside a valid range.
_UNTRUE = (*RANGES, "standard_name", "axis", "units_metadata")
# Filters are linear, so a mode of daily means is a daily mean. Of maxima it is none.
_NONLINEAR_METHOD = re.compile(r":\s+(?!(point|mean|sum)\b)\w+(?![\w:])")
_REMARK = re.compile(r"\(.*?\)")
# In CF these units alone make a variable a latitude or a longitude.
_POSITION_UNITS = re.compile(r"degrees?_?(north|east|N|E)")
# Values in a compressed chunk: fewer compress poorly, more overflow netCDF's cache.
_SMALLEST_CHUNK, _LONGEST_CHUNK = 2**14, 2**20
_INFO_ATTRIBUTES = {
    "mask_length": {"long_name": "half-length of the filter in samples", "units": "1"},
    "iterations": {"long_name": "iterations of the filter"},
    "n_imfs": {"long_name": "number of IMFs found"},
    "n_outliers": {"long_name": "number of outliers"},
}


def labels(slots: int) -> Array:
    """Return the labels of ``slots`` IMFs and the trend."""
    width = max(len(str(slots)), 2)
    names = [f"imf{number:0{width}d}" for number in range(1, slots + 1)]
    return np.array([*names, TREND], dtype=object)  # Zarr has no fixed-width text.


def label_index(slots: int) -> xr.Index:
    """Return the index of ``imf``."""
    return _label_template(slots).copy(deep=True)  # pandas 2 lets labels be edited.


@lru_cache  # An index of text is slower to build than to copy.
def _label_template(slots: int) -> xr.Index:
    index: xr.Index = xr.Coordinates({IMF: labels(slots)}).xindexes[IMF]
    return index


def without_settings(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes less those of an earlier decomposition."""
    return {
        key: value
        for key, value in attributes.items()
        if not str(key).startswith(PREFIX)
    }


def without_rounding(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes less those of rounding, which derived values do not share."""
    return _without(_WAS_ROUNDED, _without(_ROUNDS, attributes))


def _without(names: re.Pattern[str], attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    return {
        key: value for key, value in attributes.items() if not names.fullmatch(str(key))
    }


def without_unused_quantization(result: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
    """Drop the variables that say how ``source`` was rounded, if none needs them."""
    before, after = (
        {str(each.attrs.get("quantization", "")) for each in data.variables.values()}
        for data in (source, result)
    )
    unused = before - after - {""}
    return result.drop_vars(unused, errors="ignore") if unused else result


def describe_modes(
    modes: xr.Variable, source: xr.Variable, added: Mapping[str, Any]
) -> None:
    """Give new modes their source's attributes, and none of its packing or layout."""
    modes.attrs = _true_of_modes(without_settings(source.attrs)) | dict(added)
    modes.encoding = references(source)


def compression(modes: xr.Variable, dim: Hashable) -> dict[str, Any]:
    """Return the encoding that compresses rounded modes, in NetCDF and in Zarr.

    Each backend ignores the other's keys. A NetCDF chunk divides a Dask block, and
    holds as few series as it can: values repeat most along time.
    """
    if not modes.size:
        return {}
    block = {**modes.sizes, **{key: max(n) for key, n in modes.chunksizes.items()}}
    chunk = dict.fromkeys(modes.dims, 1) | {dim: min(block[dim], _LONGEST_CHUNK)}
    for name in (IMF, *(each for each in reversed(modes.dims[1:]) if each != dim)):
        wanted = math.ceil(_SMALLEST_CHUNK / math.prod(chunk.values()))
        sizes = range(wanted, block[name])
        chunk[name] = next((n for n in sizes if block[name] % n == 0), block[name])
    blosc = {"cname": "zstd", "clevel": 3, "shuffle": "shuffle"}
    return {
        "zlib": True,
        "complevel": 4,
        "shuffle": True,
        "chunksizes": tuple(chunk.values()),
        "original_shape": modes.shape,  # xarray drops the chunks if this changes.
        "compressors": ({"name": "blosc", "configuration": blosc},),
    }


def references(source: xr.Variable) -> dict[str, Any]:
    """Return the part of an encoding that holds for values derived from ``source``."""
    kept = (key for key in REFERENCES if key != "coordinates")  # xarray writes its own.
    return {key: source.encoding[key] for key in kept if key in source.encoding}


def _true_of_modes(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    kept = without_rounding(
        {key: value for key, value in attributes.items() if key not in _UNTRUE}
    )
    if "standard_name" in attributes and not kept.get("long_name"):
        kept["long_name"] = str(attributes["standard_name"]).replace("_", " ")
    if _NONLINEAR_METHOD.search(_REMARK.sub("", str(kept.get("cell_methods")))):
        del kept["cell_methods"]
    if _POSITION_UNITS.fullmatch(str(kept.get("units"))):
        kept["units"] = "degree"
    return kept


def enum_members(variable: xr.Variable) -> dict[str, int]:
    """Return the names and numbers of a NetCDF enum, and none for any other type."""
    stored = variable.encoding.get("dtype", variable.dtype)
    return dict((getattr(stored, "metadata", None) or {}).get("enum", {}))


def make_writable(variable: xr.Variable) -> None:
    """Make a variable that passes through fit to be written in any format.

    Its encoding keeps what CF defines, and loses how its source was stored: chunks,
    shards, codecs and rounding. One fill value is left at most, since xarray cannot
    write two. It would add one to floats that had none, which CF forbids for
    coordinates.
    """
    variable.attrs = _without(_ROUNDS, variable.attrs)
    if members := enum_members(variable):  # Zarr and Dask lose that type.
        numbers = np.array([*members.values()], variable.encoding.get("dtype"))
        meanings = " ".join("_".join(name.split()) for name in members)
        flags = {"flag_values": numbers, "flag_meanings": meanings}
        variable.attrs = flags | variable.attrs
    encoding = {
        key: value for key, value in variable.encoding.items() if key in _CF_ENCODING
    }
    fill, missing = map(encoding.get, ("_FillValue", "missing_value"))
    if missing is not None:
        fills = np.unique(np.append(missing, missing if fill is None else fill))
        if fills.size > 1:
            encoding["_FillValue"] = fills[0] if fill is None else fill
            del encoding["missing_value"]
    from_a_file = "dtype" in encoding
    if from_a_file or isinstance(variable, xr.IndexVariable):
        stored = encoding.get("dtype", variable.dtype)
        if is_float_dtype(stored) and "_FillValue" not in variable.attrs:
            encoding.setdefault("_FillValue", None)
    variable.encoding = encoding


def without_broken_links(dataset: xr.Dataset) -> xr.Dataset:
    """Return a Dataset whose coordinates name no variable that it has left behind."""

    def intact(entries: Mapping[Any, Any]) -> dict[Any, Any]:
        return {
            key: value
            for key, value in entries.items()
            if key not in REFERENCES
            or all(
                word in dataset.variables or word.endswith(":")
                for word in str(value).split()
            )
        }

    dataset = dataset.copy()
    for name in dataset.coords:
        variable = dataset.variables[name]
        variable.attrs, variable.encoding = map(
            intact, (variable.attrs, variable.encoding)
        )
    return dataset


def settings_attributes(
    dim: Hashable,
    channel_dims: Iterable[Hashable],
    names: Sequence[Hashable],
    options: Options,
    **given: Any,
) -> dict[str, Any]:
    """Return the ``mvfif_*`` attributes; an option that is None has none."""
    values = {
        "format": FORMAT,
        "version": __version__,
        "dim": str(dim),
        "channel_dims": _names(channel_dims),
        "channel_variables": _names(names if len(names) > 1 else ()),
        **{name: getattr(options, name) for name in SETTINGS},
        **given,
    }
    return {
        PREFIX + key: _storable(value)
        for key, value in values.items()
        if value is not None
    }


def _names(names: Iterable[Hashable]) -> str:
    return json.dumps([str(name) for name in names])


def _storable(value: Any) -> Any:
    """Return text or a number, which any backend stores."""
    if isinstance(value, Window):
        return "fokker-planck" if value is fokker_planck() else "custom"
    if isinstance(value, tuple):
        return json.dumps([each if type(each) is int else str(each) for each in value])
    return int(value) if isinstance(value, bool) else value


def info_variables(
    masks: xr.Variable,
    iterations: xr.Variable,
    n_outliers: xr.Variable,
    step: float,
    units: str,
) -> dict[str, xr.Variable]:
    """Return the filters along `imf`, where the trend has none, and the counts."""
    variables = {
        "mask_length": _with_trend(masks),
        "iterations": _with_trend(iterations),
        "n_imfs": (iterations > 0).sum(iterations.dims[:1]),
        "n_outliers": n_outliers,
    }
    for name, variable in variables.items():
        variable.attrs = _INFO_ATTRIBUTES[name]
        if variable.dtype.kind == "i":  # CF up to 1.8 has no 64-bit integers.
            variable.encoding = {"dtype": "int32"}
    variables["mask_length"].attrs |= {TIME_STEP: float(step), TIME_STEP_UNITS: units}
    variables["mask_length"].encoding = {"dtype": "float64"}  # Marks it as unchanged.
    return variables


def describe_jumps(
    sizes: xr.Variable, source: xr.Variable, kind: str = JUMP
) -> xr.Variable:
    """Give the sizes of steps, or their errors, the units of their source."""
    names = {JUMP: "size of a step", JUMP_ERROR: "standard error of the size of a step"}
    sizes.attrs = {"long_name": names[kind]}
    if "units" in source.attrs:
        sizes.attrs |= _true_of_modes({"units": source.attrs["units"]})
    return sizes


def _with_trend(values: xr.Variable) -> xr.Variable:
    padded = np.concatenate([values.data, np.zeros_like(values.data[:1])])
    whole = xr.Variable((IMF, *values.dims[1:]), padded)
    return whole if whole.chunks is None else whole.chunk({IMF: -1})
