"""Put unevenly sampled DataArrays and Datasets on an even axis."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.prepare.record import output_dtype
from xmvfif._core.prepare.screening import Screen
from xmvfif._core.prepare.spacing import are_on_grid
from xmvfif._xarray.attributes import read_screen
from xmvfif._xarray.containers import Container, as_dataset, like, rewrap, unwrap
from xmvfif._xarray.format import (
    RANGES,
    make_writable,
    references,
    without_broken_links,
    without_rounding,
    without_unused_quantization,
)
from xmvfif._xarray.graph.onto_grid import GRID, Placement
from xmvfif._xarray.time.even_axis import choose_axis
from xmvfif._xarray.time.periods import Period
from xmvfif._xarray.time.rows import find_rows, read_rows, warn_of_overlap
from xmvfif._xarray.time.stations import find_stations
from xmvfif._xarray.time.totals import (
    Cells,
    bounds_name,
    find_cells,
    is_total,
    share_out,
)
from xmvfif._xarray.variables import check_values, holds_no_series, signals
from xmvfif._xarray.warn_once import WarnOnce

__all__ = ["find_rows", "regrid"]

_METHOD = "Wiener interpolation with each series' own autoregressive spectrum"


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
        samples. Totals, whose ``cell_methods`` say "time: sum", are shared out among
        the new cells, and keep their sum. Flags, text and other coordinates take
        the value of the nearest row.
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
    nothing is smoothed away that the step can hold. A burst of samples counts as its
    mean. A gap is an interval over five times as long as the longer ones around it, or
    a row that is missing among others at the new step.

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
    given, only = as_dataset(data)
    if isinstance(data, xr.Dataset) and holds_no_series(data, dim):
        return data.copy()  # As the inner nodes of a DataTree need.
    dim, name = find_rows(given, dim, time)
    clock = given.variables[name].to_base_variable().transpose(..., dim)
    stamps = read_rows(name, clock)
    stations = find_stations(given, dim, by, stamps)
    records = list(np.arange(clock.size).reshape(-1, max(clock.shape[-1], 1)))
    if stations is not None:
        records = [record[rows] for record in records for rows in stations.rows]
    axis = choose_axis(stamps, records, step)
    if len(records) == 1:
        rising = axis.places[::-1] if axis.places[0] > 0 else axis.places
        if name == dim and np.array_equal(rising, np.arange(axis.stamps.size)):
            return data.copy()
        warn_of_overlap(name, axis.places)

    replaced = {name, dim, bounds_name(clock), stations and stations.source}
    rest = given.drop_indexes([key for key in given.xindexes if dim in given[key].dims])
    rest = rest.drop_vars(replaced & set(rest.variables))
    names = signals(rest, (dim,)) if only is None else [only]
    totals = [key for key in names if is_total(given, key, stamps, dim)]
    cells = None
    if totals:
        axis, cells = find_cells(given, clock, stamps, records, axis)
    del records
    places = xr.Variable(clock.dims, axis.places.reshape(clock.shape))
    grid = Placement(places, axis.stamps.size, stations)
    note = f"by xmvfif, from uneven {name!r} to a step of {axis.step}"

    plain = unwrap(rest, names)
    estimates = {
        key: _estimate(
            key, plain.variables[key], grid, note, cells if key in totals else None
        )
        for key in names
    }
    result = rewrap(_assemble(plain, estimates, grid), given, names)
    result.attrs["regridded"] = note if totals else f"{note}: {_METHOD}"
    index = xr.Variable([name], axis.labels(stamps), _without_ranges(stamps.attrs))
    result = result.rename_dims({GRID: name}).assign_coords({name: index})
    if cells is not None:
        result = cells.with_bounds(result, given, name)
    result = without_unused_quantization(result, given)
    for variable in result.variables.values():
        make_writable(variable)
    return like(data, without_broken_links(result), only)


def _assemble(
    data: xr.Dataset, estimates: Mapping[Hashable, xr.Variable], grid: Placement
) -> xr.Dataset:
    """Return the ``estimates``, with the other variables along `GRID` too."""
    dim, stations = grid.places.dims[-1], grid.stations
    result = data.drop_dims([dim]).copy()
    for key, variable in data.variables.items():
        if key in estimates:
            result[key] = estimates[key]
        elif dim in variable.dims and key in data.coords:
            fixed = stations and stations.fixed_values(variable)
            result.coords[key] = _carry(variable, grid) if fixed is None else fixed
        elif dim in variable.dims:
            result[key] = _carry(variable, grid)
    if stations and stations.labels is not None:
        result.coords[stations.dim] = stations.labels
    return result


def _estimate(
    name: Hashable,
    variable: xr.Variable,
    grid: Placement,
    note: str,
    cells: Cells | None,
) -> xr.Variable:
    """Return a signal on the grid, without its packing. A total has ``cells``."""
    check_values(name, variable)
    dtype = output_dtype(variable.dtype, repr(name))
    screen = read_screen(name, variable, grid.places.dims[-1])
    warner = WarnOnce(whole=variable.chunks is None)
    function = partial(_estimate_series, screen, warner)
    result = grid.map(function, variable, dtype, *(cells.edges if cells else ()))
    method = (
        f"totals shared out among cells, each with its stamp at its {cells.side}"
        if cells
        else _METHOD
    )
    result.attrs = without_rounding(_without_ranges(variable.attrs))
    result.attrs["regridded"] = f"{note}: {method}"
    result.encoding = references(variable)
    return result


def _estimate_series(
    screen: Screen,
    warner: WarnOnce,
    values: Array,
    places: Floats,
    size: int,
    *edges: Floats,
) -> Array:
    from xmvfif._core.prepare.regridding import regrid_series  # Loads Numba.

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

    def estimate(part: Floats) -> Floats:
        if edges:
            return share_out(part, edges[0], edges[1], size)
        return regrid_series(part, places, size)

    if values.dtype.kind != "c":
        return estimate(values)
    values = np.where(np.isfinite(values), values, complex(np.nan, np.nan))
    return estimate(values.real) + 1j * estimate(values.imag)


def _without_ranges(attributes: Mapping[Any, Any]) -> dict[Any, Any]:
    """Drop the declared range, which estimates may exceed."""
    return {key: value for key, value in attributes.items() if key not in RANGES}


def _carry(variable: xr.Variable, grid: Placement) -> xr.Variable:
    """Return a flag, a label or a coordinate on the grid, from the nearest rows."""
    if not isinstance(variable.dtype, np.dtype):  # One of pandas' own.
        variable = variable.as_numpy()
    result = grid.map(_nearest_row, variable, variable.dtype)
    result.attrs, result.encoding = variable.attrs, variable.encoding
    return result


def _nearest_row(values: Array, places: Floats, size: int) -> Array:
    return values[np.searchsorted((places[1:] + places[:-1]) / 2, np.arange(size))]
