"""Put unevenly sampled DataArrays and Datasets on an even axis."""

import math
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.memory import machine_memory
from xmvfif._core.prepare.record import output_dtype
from xmvfif._core.prepare.screening import Screen
from xmvfif._core.warning import warn
from xmvfif._xarray.attributes import read_screen
from xmvfif._xarray.containers import (
    Container,
    as_dataset,
    like,
    listing,
    rewrap,
    unwrap,
)
from xmvfif._xarray.format import (
    RANGES,
    make_writable,
    references,
    without_broken_links,
)
from xmvfif._xarray.graph.blocks import Output, block_sizes, map_blocks
from xmvfif._xarray.time.clock import (
    find_clock,
    is_named_time,
    read_clock,
    read_stamps,
    side_clocks,
)
from xmvfif._xarray.time.packed_dates import says_nothing
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.time.stamps import Stamps
from xmvfif._xarray.time.stations import Stations, find_stations, warn_if_mixed
from xmvfif._xarray.variables import check_values, holds_no_series, signals
from xmvfif._xarray.warn_once import WarnOnce

# Takes a series, the rising places of its rows, and the size of the grid.
_Mapper = Callable[[Array, Floats, int], Array]

# Rows that cover the same time this many times over are likely of several stations.
_OVERLAP = 1.5
# Rows that go back in time this often are shuffled, and no runs of stations.
_SHUFFLED = 0.1
# So many stamps along a dimension show whether time rises along it.
_GLANCE = 20
# It does if steps forward are this many times as common as the others.
_SURELY = 10
# Stations go into at most so many blocks: each costs some milliseconds of graph.
_MOST_BLOCKS = 256
# The new dimensions, while old ones of their names may still exist.
_GRID, _STATION = "__grid__", "__station__"


class _Grid(NamedTuple):
    """Where the rows lie on the new axis."""

    places: xr.Variable  # In steps; the rows' dimension is last.
    size: int
    stations: Stations | None

    def map(
        self, function: _Mapper, variable: xr.Variable, dtype: np.dtype[Any]
    ) -> xr.Variable:
        """Put each series of ``variable`` on the grid, with ``function``."""
        *own, dim = self.places.dims
        new = [self.stations.dim, _GRID] if self.stations else [_GRID]
        order = [
            each for old in variable.dims for each in (new if old == dim else [old])
        ]
        # Dimensions of the places go last, so that NumPy broadcasts them.
        batch = [each for each in variable.dims if each not in self.places.dims] + own
        sizes = {**self.places.sizes, **variable.sizes}
        variable = variable.to_base_variable().set_dims(
            {each: sizes[each] for each in [*batch, dim]}
        )
        stations = self.stations.rows if self.stations else [np.arange(sizes[dim])]
        count = len(stations) * math.prod(variable.shape[:-1])
        needed = count * self.size * dtype.itemsize
        if not variable.chunks and needed > machine_memory():
            raise ValueError(
                f"{count} series of {self.size} points do not fit in memory; give a "
                "longer step=, or work lazily with .chunk()."
            )
        output, parts = Output([*batch, _STATION, _GRID], dtype), []
        per_block = math.ceil(len(stations) / _MOST_BLOCKS)
        for first in range(0, len(stations), per_block):
            chosen = stations[first : first + per_block]
            rows = {dim: np.concatenate(chosen)} if self.stations else {}
            part, places = variable.isel(rows), self.places.isel(rows)
            if part.chunks:
                longest = max(len(chosen) * self.size, part.sizes[dim])
                part = part.chunk(block_sizes(part, [dim], longest * dtype.itemsize))
            block = partial(
                _each_series, function, [*map(len, chosen)], self.size, dtype
            )
            shape: dict[Hashable, int] = {_STATION: len(chosen), _GRID: self.size}
            parts += map_blocks(block, [part, places], [output], batch, shape)
        whole = xr.Variable.concat(parts, _STATION) if parts[1:] else parts[0]
        data = whole.data if self.stations else whole.data[..., 0, :]
        return xr.Variable([*batch, *new], data).transpose(..., *order)


def _each_series(
    function: _Mapper,
    counts: list[int],
    size: int,
    dtype: np.dtype[Any],
    values: Array,
    places: Floats,
) -> list[Array]:
    """Map a block, whose rows are ``counts`` of each station in turn."""
    values, places = np.broadcast_arrays(values, places)
    result = np.zeros((*values.shape[:-1], len(counts), size), dtype)
    if dtype.kind in "fc":
        result[...] = np.nan
    for index in np.ndindex(values.shape[:-1]):
        series, own = values[index], places[index]
        for station, (start, stop) in enumerate(pairwise(np.cumsum([0, *counts]))):
            rows = start + np.argsort(own[start:stop], kind="stable")
            if (rows := rows[np.isfinite(own[rows])]).size:
                result[index][station] = function(series[rows], own[rows], size)
    return [result]


def regrid(
    data: Container,
    dim: Hashable = "time",
    step: Period | None = None,
    *,
    time: Hashable | None = None,
    by: Hashable | None = None,
) -> Container:
    """Estimate unevenly sampled records on an even axis, ready for `decompose`.

    Stamps may repeat, and come in any order. Dask-backed input gives a result that is
    lazy over the other dimensions; only the stamps are read at once.

    Parameters
    ----------
    data : xarray.DataArray or xarray.Dataset
        Each series that `decompose` would take is estimated from its own valid
        samples. Flags, text and other coordinates take the value of the nearest row.
    dim : hashable
        The dimension of the rows, or the variable that dates them.
    step : str, timedelta or float, optional
        The spacing of the result, written as ``cutoffs`` are in `decompose`. By
        default it is the mean interval between stamps outside gaps, rounded.
    time : hashable, optional
        The variable that dates the rows, which then names the axis. It may differ
        between records, as ``time(trajectory, obs)`` does.
    by : hashable, optional
        The variable that names each row's station in a long table; it becomes a
        dimension. A Dataset that is a CF ragged array does not need it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The data on the new axis, with NaN in gaps and beyond each series' ends. The
        attribute ``regridded`` says how they were made. Even input is unchanged.

    Notes
    -----
    The estimate is the most probable curve through the samples, under a
    linear-prediction model of the series' spectrum and a level of noise that are
    learnt from them [1]_. What the curve leaves of the samples is added back, so
    nothing is smoothed away that the step can hold. A gap is an interval over five
    times as long as the longer ones around it.

    References
    ----------
    .. [1] Dempster, Laird and Rubin (1977), "Maximum likelihood from incomplete data
       via the EM algorithm", J. R. Stat. Soc. B 39, 1-38.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xmvfif
    >>> age = np.random.default_rng(0).uniform(0, 1000, 500)
    >>> core = xr.DataArray(np.sin(age / 5), {"age": age})
    >>> even = core.mvfif.regrid("age", step=2)
    >>> even.age.values[:3]
    array([2., 4., 6.])
    >>> bool(abs(even - np.sin(even.age / 5)).max() < 0.01)
    True
    """
    from xmvfif._xarray.time.even_axis import choose_axis  # Loads SciPy.

    given, only = as_dataset(data)
    if isinstance(data, xr.Dataset) and holds_no_series(data, dim):
        return data.copy()  # As the inner nodes of a DataTree need.
    dim, name = find_rows(given, dim, time)
    stations = find_stations(given, dim, by)
    clock = given.variables[name].to_base_variable().transpose(..., dim)
    stamps = _read_stamps(name, clock)
    records = list(np.arange(clock.size).reshape(-1, max(clock.shape[-1], 1)))
    if stations is not None:
        warn_if_mixed(given, stations, stamps)
        records = [record[rows] for record in records for rows in stations.rows]
    axis = choose_axis(stamps, records, step)
    if len(records) == 1:
        rising = axis.places[::-1] if axis.places[0] > 0 else axis.places
        if name == dim and np.array_equal(rising, np.arange(axis.stamps.size)):
            return data.copy()
        _warn_of_overlap(name, axis.places)

    places = xr.Variable(clock.dims, axis.places.reshape(clock.shape))
    note = {
        "regridded": f"by xmvfif, from uneven {name!r} to a step of {axis.step}: "
        "Wiener interpolation with each series' own autoregressive spectrum"
    }
    result = _put_on_grid(
        given, only, name, _Grid(places, axis.stamps.size, stations), note
    )
    index = xr.Variable([name], axis.stamps, _without_ranges(stamps.attrs))
    result = result.rename_dims({_GRID: name}).assign_coords({name: index})
    for variable in result.variables.values():
        make_writable(variable)
    return like(data, without_broken_links(result), only)


def _put_on_grid(
    data: xr.Dataset,
    only: Hashable | None,
    name: Hashable,
    grid: _Grid,
    note: Mapping[str, str],
) -> xr.Dataset:
    """Return the data along `_GRID`, less the clock ``name`` and the stations' rows."""
    dim, stations, clock = grid.places.dims[-1], grid.stations, data.variables[name]
    replaced = {name, dim, clock.attrs.get("bounds"), clock.encoding.get("bounds")}
    rest = data.drop_indexes([key for key in data.xindexes if dim in data[key].dims])
    rest = rest.drop_vars(
        {*replaced, stations and stations.source} & set(rest.variables)
    )
    names = signals(rest, (dim,)) if only is None else [only]
    rest = unwrap(rest, names)
    result = rest.drop_dims([dim]).assign_attrs(note).copy()
    for key, variable in rest.variables.items():
        if key in names:
            result[key] = _estimate(key, variable, grid, note)
        elif dim in variable.dims and key in rest.coords:
            fixed = stations and stations.fixed_values(variable)
            result.coords[key] = _carry(variable, grid) if fixed is None else fixed
        elif dim in variable.dims:
            result[key] = _carry(variable, grid)
    if stations and stations.labels is not None:
        result.coords[stations.dim] = stations.labels
    return rewrap(result, data, names)


def find_rows(
    data: xr.Dataset, dim: Hashable, time: Hashable | None
) -> tuple[Hashable, Hashable]:
    """Return the dimension of the rows, and the name of their clock."""
    if time is None and dim not in data.dims:
        time = dim
    elif time is None:
        named = (
            name
            for name, variable in data.variables.items()
            if dim in variable.dims and is_named_time(name, variable)
        )
        clocks = chain((each.name for each in side_clocks(data, dim)), named)
        time = find_clock(data, dim)
        if time is None or (time == dim and _counts_rows(data.variables[dim])):
            time = next((name for name in clocks if name != dim), dim)
    if time not in data.variables or not data.variables[time].ndim:
        dated = (name for name, variable in data.variables.items() if variable.ndim)
        raise ValueError(
            f"There are no stamps called {time!r}; use time= to name the variable that "
            f"dates the rows, and step= for the step. There are {listing(dated)}."
        )
    along = data.variables[time].dims
    if dim in along:
        return dim, time
    if dim not in (time, "time"):
        raise ValueError(
            f"time={time!r} lies along {listing(along)}; use one of those for dim, "
            f"not {dim!r}."
        )
    return along[0] if len(along) == 1 else _rising_dim(data.variables[time]), time


def _rising_dim(clock: xr.Variable) -> Hashable:
    """Return the last dimension along which a clock rises; by default, the last."""
    corner = clock[(slice(_GLANCE),) * clock.ndim].values
    # Ranks serve for every kind of stamp; a missing one has -1.
    ranks = pd.factorize(corner.ravel(), sort=True)[0].reshape(corner.shape)
    for axis in reversed(range(clock.ndim)):
        steps = np.diff(np.where(ranks < 0, np.nan, ranks), axis=axis)
        if (steps > 0).sum() > _SURELY * (steps <= 0).sum():
            return clock.dims[axis]
    return clock.dims[-1]


def _counts_rows(index: xr.Variable) -> bool:
    bare = index.dtype.kind in "iu" and says_nothing(index.attrs.get("units", ""))
    return bare and bool((np.diff(index.values) == 1).all())


def _read_stamps(name: Hashable, clock: xr.Variable) -> Stamps:
    """Return the stamps of all records in turn; text is parsed, whatever its name."""
    flat = clock if clock.ndim == 1 else clock.stack({_GRID: clock.dims})
    parsed = read_clock("time", flat) if flat.dtype.kind in "OSU" else None
    return read_stamps(name, flat) if parsed is None else parsed._replace(name=name)


def _warn_of_overlap(name: Hashable, places: Floats) -> None:
    """Warn if most stamps repeat, or long runs of rows go over the same time."""
    places = places[np.isfinite(places)]
    steps = np.diff(places) * np.sign(np.median(np.diff(places)))
    in_runs = np.mean(steps < 0) < _SHUFFLED
    again = in_runs and steps[steps > 0].sum() > _OVERLAP * np.ptp(places)
    if again or places.size > _OVERLAP * np.unique(places).size:
        warn(
            f"The rows cover the times in {name!r} more than once, and are merged into "
            "one record. If they are of several stations, name their label with by=; "
            "for a CF ragged array, regrid the whole Dataset as it was opened."
        )


def _estimate(
    name: Hashable, variable: xr.Variable, grid: _Grid, note: Mapping[str, str]
) -> xr.Variable:
    """Return a signal on the grid, with its attributes and none of its packing."""
    check_values(name, variable)
    dtype = output_dtype(variable.dtype, repr(name))
    screen = read_screen(name, variable, grid.places.dims[-1])
    warner = WarnOnce(whole=variable.chunks is None)
    result = grid.map(partial(_estimate_series, screen, warner), variable, dtype)
    result.attrs = _without_ranges(variable.attrs) | dict(note)
    result.encoding = references(variable)
    return result


def _estimate_series(
    screen: Screen, warner: WarnOnce, values: Array, places: Floats, size: int
) -> Array:
    from xmvfif._core.prepare.regridding import regrid_series
    from xmvfif._core.prepare.spacing import are_on_grid

    values, outliers, _, found = screen(values)
    name, findings = screen.name, {}
    if outliers is not None and (kept := values[outliers & np.isfinite(values)]).size:
        findings["outliers"] = (
            f"{name} has values far from the rest, such as {kept[0]:g}, which spread "
            "to their neighbours; unless they are real, mask them first with .where()."
        )
    if "wraps" in found:
        findings["wraps"] = (
            f"{name} is an angle that wraps, so its estimates near a wrap are wrong; "
            "unwrap it first, or regrid its sine and cosine."
        )
    if findings and not are_on_grid(np.unique(places)):
        warner.tell(findings)
    if values.dtype.kind != "c":
        return regrid_series(values, places, size)
    places = np.where(np.isfinite(values), places, np.nan)
    real = regrid_series(values.real, places, size)
    return real + 1j * regrid_series(values.imag, places, size)


def _without_ranges(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Drop the declared range, which estimates may exceed."""
    return {key: value for key, value in attributes.items() if key not in RANGES}


def _carry(variable: xr.Variable, grid: _Grid) -> xr.Variable:
    """Return a flag, a label or a coordinate on the grid, from the nearest rows."""
    if not isinstance(variable.dtype, np.dtype):  # One of pandas' own.
        variable = variable.as_numpy()
    result = grid.map(_nearest_row, variable, variable.dtype)
    result.attrs, result.encoding = variable.attrs, variable.encoding
    return result


def _nearest_row(values: Array, places: Floats, size: int) -> Array:
    return values[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(size))]
