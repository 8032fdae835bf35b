"""Find and open the input files."""

import glob
import os
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import xarray as xr

from xmvfif._cli import interrupts
from xmvfif._cli.input import netcdf3
from xmvfif._cli.paths import check_links, files_of, is_zarr_store, locate
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import REFERENCES
from xmvfif._xarray.time.clock import is_clock, side_clocks

# `open_groups` ignores decode_cf=False, which stands for these.
_DECODERS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "concat_characters",
    "decode_coords",
)
# A message lists this many groups; some files have one per station.
_MOST_GROUPS = 8


def find_files(patterns: Sequence[str]) -> list[Path]:
    """Expand patterns, for shells that do not and lists too long for them."""
    paths = []
    for pattern in patterns:
        path = Path(pattern).absolute()
        # The part that exists is no pattern, even if it holds "[" or "*".
        known = next(each for each in (path, *path.parents) if os.path.exists(each))
        matches = glob.glob(str(glob.escape(str(known)) / path.relative_to(known)))
        for match in map(Path, matches or [str(path)]):
            # Zarr would take a chunk that it cannot reach for missing values.
            for each in (match, *(match.rglob("*") if is_zarr_store(match) else ())):
                check_links(each)
        if not matches:
            raise FileNotFoundError(f"The input {pattern} does not exist.")
        paths += [Path(match).resolve() for match in sorted(matches)]
    return list(dict.fromkeys(paths))


def describe_files(paths: Sequence[Path]) -> dict[str, str]:
    """Return the size and modification time of each input, to notice a change."""
    described = {}
    for path in paths:
        facts = [file.stat() for file in files_of(path)]
        size = sum(each.st_size for each in facts)
        times = sum(each.st_mtime_ns for each in facts)
        described[f"the input {path}"] = f"{size} bytes, {times}"
    return described


@contextmanager
def open_files(
    paths: Sequence[Path], group: str | None, dim: str
) -> Iterator[list[xr.Dataset]]:
    """Open a group of each file or store, reading only its indexes and scalars."""
    with ExitStack() as stack:
        raw = {}
        for path in paths:
            interrupts.check()
            with _reading(path):
                groups = _open_groups(path)
            for each in groups.values():
                stack.callback(each.close)
            raw[path] = _choose_group(groups, group, dim, path)
        parts = [_decode(each, path) for path, each in raw.items()]
        if len({type(part.indexes[dim]) for part in parts if dim in part.indexes}) > 1:
            # Some files lie beyond the years of datetime64, so none may use it.
            parts = [_decode(each, path, True) for path, each in raw.items()]
        yield [part for part in parts if part.sizes.get(dim) != 0] or parts


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise OSError(f"Cannot read {path}: {error}") from error


def _open_groups(path: Path) -> dict[str, xr.Dataset]:
    raw: dict[str, Any] = dict.fromkeys(["cache", *_DECODERS], False)
    backends = xr.backends.list_engines()
    engines = [
        name for name, backend in backends.items() if backend.guess_can_open(path)
    ]
    if is_zarr_store(path) or (path.is_dir() and "zarr" in engines):
        store = locate(path, "zarr")
        return xr.open_groups(store, engine="zarr", consolidated=False, **raw)
    if engines and "netcdf4" not in engines:
        return {
            "/": xr.open_dataset(path, engine=engines[0], decode_cf=False, cache=False)
        }
    try:  # netCDF reads more kinds of HDF than xarray's guess knows.
        netcdf3.check_whole(path)
        file = locate(path, "netcdf4")
        return xr.open_groups(file, engine="netcdf4", auto_complex=True, **raw)
    except OSError as error:
        if engines:
            raise
        if path.is_dir():
            raise OSError(
                "it is a folder but no store; name the files in it"
            ) from error
        raise OSError(
            "it is not NetCDF or Zarr, and no installed backend of xarray opens it. "
            "For GRIB, install cfgrib. Convert a table whose first column is dates "
            "in Python, by pandas.read_csv(FILE, index_col=0, parse_dates=True)"
            ".rename_axis('time').to_xarray().to_netcdf('table.nc')"
        ) from error


def _choose_group(
    groups: Mapping[str, xr.Dataset], group: str | None, dim: str, path: Path
) -> xr.Dataset:
    """Return a group with what it inherits, and name the groups that are left out."""
    name = PurePosixPath("/", group or "")
    if str(name) not in groups:
        raise ValueError(
            f"--group {group} is not in {path}; its groups are "
            f"{_first_few(list(groups))}."
        )
    chosen = groups[str(name)]
    for parent in name.parents:
        chosen = _inherit(chosen, groups[str(parent)])
    ancestors = set(map(str, name.parents))
    left_out = [
        key
        for key, each in groups.items()
        if key != str(name)
        and set(each.data_vars) - set(chosen.variables if key in ancestors else ())
    ]
    if left_out and not any(dim in each.dims for each in chosen.data_vars.values()):
        raise ValueError(
            f"The group {str(name)!r} of {path} has no data along {dim!r}; change "
            f"--dim, or choose among {_first_few(left_out)} with --group."
        )
    if left_out:
        warnings.warn(
            f"Only the group {str(name)!r} is read, which leaves out "
            f"{_first_few(left_out)}; choose another with --group.",
            stacklevel=1,
        )
    return chosen


def _first_few(names: Sequence[str]) -> str:
    more = len(names) - _MOST_GROUPS
    return listing(names[:_MOST_GROUPS]) + f" and {more} more" * (more > 0)


def _inherit(child: xr.Dataset, parent: xr.Dataset) -> xr.Dataset:
    """Add the parent's attributes, and the variables that the child refers to."""
    fitting = {
        name: variable
        for name, variable in parent.variables.items()
        if all(child.sizes.get(dim, n) == n for dim, n in variable.sizes.items())
    }
    variables = {**fitting, **child.variables}
    names = _with_companions(variables, child.variables)
    return xr.Dataset(
        {name: variables[name] for name in names}, attrs=parent.attrs | child.attrs
    )


def _with_companions(
    variables: Mapping[Hashable, xr.Variable], names: Iterable[Hashable]
) -> list[Hashable]:
    """Return ``names``, and the coordinates, bounds and so on that they lead to."""
    found = list(dict.fromkeys(names))
    for name in found:  # The list grows as it is walked.
        variable = variables[name]
        notes = variable.encoding | variable.attrs
        text = " ".join(str(notes.get(key, "")) for key in REFERENCES)
        for word in (*variable.dims, *text.replace(":", " ").split()):
            if word in variables and word not in found:
                found.append(word)
    return found


def _decode(raw: xr.Dataset, path: Path, use_cftime: bool | None = None) -> xr.Dataset:
    """Decode by CF's rules, except for attributes that xarray cannot handle."""
    interrupts.check()
    raw = raw.copy()
    hidden = {
        name: {key: variable.attrs.pop(key) for key in _undecodable(variable)}
        for name, variable in raw.variables.items()
    }
    with _reading(path), warnings.catch_warnings():
        # Both values become gaps, which is right.
        warnings.filterwarnings("ignore", ".*has multiple fill values")
        warnings.filterwarnings("ignore", ".*continuing using cftime")
        decoded = xr.decode_cf(raw, decode_times=xr.coders.CFDatetimeCoder(use_cftime))
    for name, attributes in hidden.items():
        decoded.variables[name].attrs.update(attributes)
        if not decoded.variables[name].ndim:  # Files are compared by these.
            decoded.variables[name].load()
    return decoded


def _undecodable(variable: xr.Variable) -> list[str]:
    if variable.dtype.kind == "S":
        # Masked text becomes objects, which cannot be written if there are none.
        return [key for key in ("_FillValue", "missing_value") if key in variable.attrs]
    if "since" in str(variable.attrs.get("units")):
        try:
            with warnings.catch_warnings(action="ignore"):
                xr.decode_cf(xr.Dataset({"the times": variable}))
                # xarray reads months of 360-day years, but cannot write them.
                coder = xr.coders.CFDatetimeCoder()
                coder.encode(coder.decode(xr.Variable("time", [0], variable.attrs)))
        except (ValueError, OverflowError, KeyError):  # They stay numbers.
            return ["units"]
    return []


def keep_variables(
    parts: Sequence[xr.Dataset], names: Sequence[str], dim: str, needed: Sequence[Any]
) -> list[xr.Dataset]:
    """Reduce each file to the named variables and what they refer to, if it has any.

    The variables in ``needed`` stay too, where there are such.
    """
    known = dict.fromkeys(name for part in parts for name in part.data_vars)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(
            f"--variables names {unknown[0]!r}; the variables are {listing(known)}."
        )
    names = [*names, *needed]
    kept = [part[[name for name in names if name in part.data_vars]] for part in parts]
    return [
        part[
            _with_companions(part.variables, [*own.variables, *_row_labels(part, dim)])
        ]
        for part, own in zip(parts, kept, strict=True)
        if own.data_vars
    ]


def _row_labels(part: xr.Dataset, dim: str) -> Iterator[Hashable]:
    """Yield what dates the rows or divides them among stations, for the checks."""
    yield from (each.name for each in side_clocks(part, dim))
    rows = part.variables[dim].dims if dim in part.variables else (dim,)
    for name, variable in part.variables.items():
        labels_rows = variable.dims == rows and (
            {"instance_dimension", "cf_role"} & set(variable.attrs)
            or is_clock(name, variable)
        )
        if labels_rows or name == dim or "sample_dimension" in variable.attrs:
            yield name
