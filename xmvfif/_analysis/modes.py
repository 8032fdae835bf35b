"""Recognise the modes in a result, fresh or reopened, and map functions over them."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xmvfif._analysis.tiles import in_tiles
from xmvfif._core.aliases import Floats
from xmvfif._xarray.containers import as_dataset, dequantify, listing
from xmvfif._xarray.format import FORMAT, IMF, INTERPOLATED, PREFIX, TREND, labels
from xmvfif._xarray.graph.blocks import (
    Output,
    block_sizes,
    is_lazy,
    map_blocks,
    task_memory,
)
from xmvfif._xarray.time.axis import TimeAxis, read_time_axis
from xmvfif._xarray.variables import check_dim

# A Variable stands for a DataArray with the coordinates of the modes.
Quantity = TypeVar("Quantity", xr.DataArray, xr.Variable)

# The dimension along which the variables that were channels are stacked.
VARIABLE = "__variable__"
# The real and imaginary parts of complex modes; see `Modes.part`.
PART = "part"
# Marks real-time estimates, which look like modes.
NOWCAST = PREFIX + "nowcast"
# Working on a series takes at least this much for each of its samples.
_WORK_BYTES = 32


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes that shared their masks: real, and stacked along `VARIABLE`."""

    values: xr.DataArray  # NaN in gaps, even if gaps="interpolate" bridged them.
    sources: Mapping[Hashable, xr.DataArray]  # The variables, as they were given.
    dim: Hashable
    channel_dims: tuple[Hashable, ...]  # Within one variable.
    axis: TimeAxis
    complete: bool  # No mode has been selected away.
    settings: Mapping[str, Any]  # The decomposition's attributes, less their prefix.
    part: Hashable | None = None  # The channel dimension that complex modes get.

    @property
    def normalized(self) -> bool:
        """Whether all channels had the same weight."""
        return bool(self.settings.get("normalize"))

    @property
    def bands_move(self) -> bool:
        """Whether an IMF's band may change with time."""
        adaptive = self.settings.get("masks", "adaptive") == "adaptive"
        resampled = adaptive and self.settings.get("method") == "resampled"
        return resampled or self.settings.get("dim") in self.listed("masks_vary")

    @property
    def is_segmented(self) -> bool:
        """Whether the values are lazy, and chunked along time."""
        values = self.values.variable
        return (
            is_lazy(values) and values.size > 0 and len(values.chunksizes[self.dim]) > 1
        )

    @property
    def joint_dims(self) -> tuple[Hashable, ...]:
        """Every dimension that indexes channels."""
        return (VARIABLE, *self.channel_dims)

    @cached_property
    def is_oscillation(self) -> xr.DataArray:
        """False for the trend."""
        return xr.DataArray(self.oscillating, self.values[IMF].coords)

    @cached_property
    def oscillating(self) -> xr.Variable:
        """`is_oscillation`, without labels."""
        return xr.Variable(IMF, self.values.coords.variables[IMF].values != TREND)

    def listed(self, setting: str) -> list[str]:
        """Return the names in a setting, or none if it is absent."""
        return _listed(self.settings, setting)

    def weights(self) -> xr.Variable:
        """Return each channel's weight in sums of power, as in the decomposition."""
        if not self.normalized:
            sizes = [self.values.sizes[dim] for dim in self.joint_dims]
            return xr.Variable(self.joint_dims, np.ones(sizes))
        values = self.values.variable
        spread = self.map_series(_variance, [values], [self.dim], [([], float)])
        weights: xr.Variable = ratio(1.0, spread.sum(IMF)).fillna(0)
        return weights

    def check_free(self, names: Iterable[Hashable]) -> None:
        """Raise if a result cannot use one of ``names``."""
        for name in names:
            if name in self.values.coords or name in self.values.dims:
                raise ValueError(
                    f"The modes have a coordinate or dimension {name!r}, which the "
                    f"result needs; use .rename({{{name!r}: ...}}) first."
                )

    def check_steady(self, what: str, remedy: str) -> None:
        """Raise if the bands move, for an analysis that takes them to be fixed."""
        if self.bands_move:
            raise ValueError(
                f"{what} needs bands that stay fixed, but these modes' bands may move "
                f"in time (method='resampled', or masks given along time); {remedy}."
            )

    def check_fits(self, record_bytes: int = 0) -> None:
        """Raise unless a task can hold whole series, and ``record_bytes`` for them."""
        needed = record_bytes + self.axis.length * _WORK_BYTES
        if self.is_segmented:  # All that shares a chunk with a series comes with it.
            chunks = self.values.variable.chunksizes
            series = math.prod(max(chunks[dim]) for dim in (IMF, *self.channel_dims))
            needed = max(needed, series * self.axis.length * self.values.dtype.itemsize)
        if self.values.size and needed > (limit := task_memory(needed)):
            raise MemoryError(
                f"This analysis needs all {self.axis.length:,} samples at once, in "
                f"{needed / 1e9:,.2f} GB, but there is only {limit / 1e9:,.2f} GB of "
                f"memory; select a span first, as in "
                f".sel({{{self.dim!r}: slice(...)}}). "
                "Only summary and reconstruct work piece by piece."
            )

    def map_series(
        self,
        function: Callable[..., Any],
        arrays: Sequence[xr.DataArray | xr.Variable],
        whole: Sequence[Hashable],
        outputs: Sequence[tuple[Sequence[Hashable], type]],
        new_sizes: Mapping[Hashable, int] | None = None,
        writes: bool = False,
    ) -> Any:
        """Apply ``function(axis, *tiles)``, lazily if need be.

        A tile has one axis of records, then those of the ``whole`` dimensions that its
        array has. The first array has every dimension of the others, and gives the
        results their coordinates. If it is a Variable, so are they, which is faster.
        ``outputs`` are (dimensions, dtype). See `in_tiles` for ``writes``.
        """
        lead, new_sizes = arrays[0], new_sizes or {}
        self.check_free(new_sizes)
        sizes = {**lead.sizes, **new_sizes}
        shapes = [(tuple(sizes[dim] for dim in dims), kind) for dims, kind in outputs]
        record_bytes = sum(
            math.prod(shape) * np.dtype(kind).itemsize
            for shape, kind in [*shapes, ([sizes[dim] for dim in whole], float)]
        )
        if self.dim in whole:
            self.check_fits(record_bytes)
        batch = [dim for dim in lead.dims if dim not in whole]
        cores = [[dim for dim in whole if dim in array.dims] for array in arrays]
        inputs = [
            _arranged(bare(array), (*batch, *core))
            for array, core in zip(arrays, cores, strict=True)
        ]
        if any(map(is_lazy, inputs)):
            first = inputs[0].chunk()
            inputs[0] = first.chunk(block_sizes(first, whole, record_bytes))
        function = partial(function, self.axis)
        if IMF in whole and self.dim in whole:
            function = partial(_without_padding, function, whole.index(IMF) + 1)
        results = map_blocks(
            partial(in_tiles, function, [len(core) for core in cores], shapes, writes),
            inputs,
            [Output([*batch, *dims], kind) for dims, kind in outputs],
            batch,
            new_sizes,
        )
        found = tuple(
            each if isinstance(lead, xr.Variable) else labelled_like(lead, each)
            for each in results
        )
        return found if outputs[1:] else found[0]


def bare(values: xr.DataArray | xr.Variable) -> xr.Variable:
    """Return values without their coordinates."""
    return values if isinstance(values, xr.Variable) else values.variable


def _arranged(variable: xr.Variable, dims: tuple[Hashable, ...]) -> xr.Variable:
    if variable.dims == dims:
        return variable.to_base_variable()
    arranged: xr.Variable = variable.to_base_variable().set_dims(dims)
    return arranged


def fitting_coords(
    source: xr.DataArray, dims: Iterable[Hashable]
) -> dict[Hashable, xr.Variable]:
    """Return those of the source's coordinates that lie along ``dims``."""
    known = set(dims)
    variables = source.coords.variables
    return {name: each for name, each in variables.items() if known >= set(each.dims)}


def labelled_like(source: xr.DataArray, variable: xr.Variable) -> xr.DataArray:
    """Give a variable those of the source's coordinates that fit it."""
    coords = fitting_coords(source, variable.dims)
    indexes = {name: each for name, each in source.xindexes.items() if name in coords}
    return xr.DataArray(variable, xr.Coordinates(coords, indexes))


def _without_padding(
    function: Callable[..., Any], imf: int, values: Floats, *others: Any
) -> Any:
    """Call ``function`` with zeros in the slots that a join has padded with NaN.

    Joining results with different numbers of IMFs does that. ``imf`` is its axis.
    """
    if not np.isnan(values[..., :1]).any():
        return function(values, *others)
    missing = np.isnan(values)
    absent = np.asarray(missing.all(axis=-1, keepdims=True))
    if (padded := absent & ~absent.all(imf, keepdims=True)).any():
        values = np.where(padded & ~missing.all(imf, keepdims=True), 0, values)
    return function(values, *others)


def _variance(axis: TimeAxis, values: Floats) -> Floats:
    from xmvfif._core.signal.moments import moments  # Loads Numba.

    count, _, squares = moments(values).T
    return np.asarray(squares / np.maximum(count, 1))


def ratio(top: Any, bottom: Quantity) -> Quantity:
    """Divide, giving NaN and no warning where ``bottom`` is 0."""
    positive = np.where(bottom.data > 0, bottom.data, np.nan)
    quotient: Quantity = top / bottom.copy(deep=False, data=positive)
    return quotient


def mean(values: Quantity, dims: Hashable | Sequence[Hashable]) -> Quantity:
    """Average what is not NaN, without a warning where that is nothing."""
    return ratio(values.sum(dims), values.count(dims))  # type: ignore[arg-type]


def read_modes(
    data: xr.DataArray | xr.Dataset, dim: Hashable | None, *, bridges: bool = False
) -> list[Modes]:
    """Return each group of modes in a result, with NaN in gaps unless ``bridges``."""
    dataset = dequantify(as_dataset(data)[0])
    attributes = dataset.attrs, *(each.attrs for each in dataset.variables.values())
    if any(NOWCAST in each for each in attributes):
        raise ValueError(
            "This is a nowcast, which holds real-time estimates and not final modes; "
            "call .mvfif.decompose() on the data, and analyse its result."
        )
    if IMF in dataset.coords and IMF not in dataset.dims:
        marked = [name for name in dataset if PREFIX + "dim" in dataset[name].attrs]
        dataset = dataset[marked or list(dataset)].expand_dims(IMF)
    if IMF not in dataset.xindexes or dataset.variables[IMF].dtype.kind not in "OUT":
        raise ValueError(
            "There is no dimension 'imf' with labels such as 'imf01'; call "
            ".mvfif.decompose() first, and analyse its result, written without --split."
        )
    candidates = {
        name: each
        for name, each in dataset.data_vars.items()
        if IMF in each.dims and not _is_mask_length(name, each)
    }
    settings = {name: _settings(dataset, each) for name, each in candidates.items()}
    dim = _recorded_dim(dataset, settings.values()) if dim is None else dim
    check_dim(dataset, dim)
    groups: dict[Any, dict[Hashable, xr.DataArray]] = {}
    for name, variable in candidates.items():
        if dim in variable.dims:
            partners = _listed(settings[name], "channel_variables")
            # A name that is not listed may be that of a channel which was renamed.
            renamed = not set(partners) <= set(map(str, candidates))
            together = str(name) in partners or renamed
            key = (*partners, frozenset(variable.dims)) if together else name
            groups.setdefault(key, {})[name] = variable
    if not groups:
        raise ValueError(
            f"No variable has both 'imf' and {dim!r}; pass the modes, not info."
        )
    if not dataset.sizes[dim]:
        raise ValueError(
            f"The dimension {dim!r} is empty; select a span that holds data."
        )
    axis = read_time_axis(dataset, dim)
    return [
        _read_group(dataset, sources, dim, axis, bridges) for sources in groups.values()
    ]


def _recorded_dim(
    dataset: xr.Dataset, settings: Iterable[Mapping[str, Any]]
) -> Hashable:
    """Return the time dimension that the attributes name."""
    recorded = (each.get("dim") for each in settings)
    wanted = next(filter(None, recorded), "time")
    for dim in dataset.dims:
        if str(dim) == wanted:
            return dim
    raise ValueError(
        f"The time dimension {wanted!r} is gone; name it with dim=, as one of "
        f"{listing(dataset.dims)}."
    )


def _is_mask_length(name: Hashable, variable: xr.DataArray) -> bool:
    """Tell the masks of ``info``, which have the dimensions of modes if they move."""
    return str(name).endswith("mask_length") and PREFIX + "dim" not in variable.attrs


def _without_bridges(modes: xr.DataArray) -> xr.DataArray:
    """Return the modes of ``gaps="interpolate"`` as ``"fill"`` would have left them."""
    if (name := modes.attrs.get(PREFIX + INTERPOLATED)) is None:
        return modes
    if name not in modes.coords:
        raise ValueError(
            f"The coordinate {name!r} is gone, which told these modes' gaps from data; "
            "keep it, or decompose with gaps='fill'."
        )
    mark = modes.coords.variables[name]
    # The marks of a Dataset's other variables come along as coordinates.
    marks = [
        key
        for key, each in modes.coords.variables.items()
        if str(key).endswith(INTERPOLATED)
        and each.attrs.get("long_name") == mark.attrs.get("long_name")
    ]
    return modes.copy(data=modes.variable.where(mark == 0).data).drop_vars(marks)


def _settings(dataset: xr.Dataset, variable: xr.DataArray) -> dict[str, Any]:
    """Return the attributes of a variable's decomposition, less their prefix."""
    return {
        key.removeprefix(PREFIX): value
        for key, value in (dataset.attrs | variable.attrs).items()
        if str(key).startswith(PREFIX)
    }


def _listed(settings: Mapping[str, Any], key: str) -> list[str]:
    return list(json.loads(settings.get(key) or "[]"))


def _read_group(
    dataset: xr.Dataset,
    sources: dict[Hashable, xr.DataArray],
    dim: Hashable,
    axis: TimeAxis,
    bridges: bool,
) -> Modes:
    arrays = [each if bridges else _without_bridges(each) for each in sources.values()]
    first = arrays[0]
    settings = _settings(dataset, first)
    if (written := settings.get("format") or FORMAT) > FORMAT:
        raise ValueError(
            f"These modes have format {written}, and this version reads up to "
            f"{FORMAT}; upgrade xmvfif."
        )
    recorded = _listed(settings, "channel_dims")
    channel_dims = tuple(name for name in first.dims if str(name) in recorded)
    values = first.expand_dims(VARIABLE)
    stacked = values.variable
    if others := [each.variable.set_dims(stacked.dims) for each in arrays[1:]]:
        stacked = xr.Variable.concat([stacked, *others], VARIABLE)
    if not stacked.size:  # Dask cannot rechunk an empty array.
        stacked = stacked.copy(data=np.empty(stacked.shape, stacked.dtype))
    part = None
    if stacked.dtype.kind == "c":
        part = PART
        while part in dataset.dims or part in dataset.variables:
            part = f"complex_{part}"
        stacked = xr.Variable.concat([stacked.real, stacked.imag], part)
        stacked = stacked.transpose(VARIABLE, ..., part)
        channel_dims += (part,)
    if stacked is not values.variable:
        values = xr.DataArray(stacked, coords=first.coords)
    values.name, values.attrs, values.encoding = None, {}, {}
    if part is not None:
        values = values.assign_coords({part: ["real", "imag"]})
    slots = max(values.sizes[IMF] - 1, settings.get("max_imfs") or 0)
    complete = dataset.variables[IMF].values.tolist() == labels(slots).tolist()
    return Modes(values, sources, dim, channel_dims, axis, complete, settings, part)
