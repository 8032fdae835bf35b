"""Recognise the modes in a result, fresh or reopened, and map functions over them."""

import json
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._labelled.chunks import block_sizes
from xmvfif._labelled.containers import as_dataset
from xmvfif._labelled.metadata import FORMAT, IMF, PREFIX, TREND, labels
from xmvfif._labelled.selection import check_dim, listing
from xmvfif._labelled.time_axis import TimeAxis, read_time_axis

# The two dimensions that reading may add to the channels.
VARIABLE = "__variable__"
PART = "part"
# A complex result and a few real temporaries for each value.
_BYTES_PER_VALUE = 32


@dataclass(frozen=True, eq=False)
class Modes:
    """Modes that shared their masks: real, float64, stacked along `VARIABLE`."""

    values: xr.DataArray
    sources: Mapping[Hashable, xr.DataArray]
    dim: Hashable
    channel_dims: tuple[Hashable, ...]  # Within one variable.
    axis: TimeAxis
    normalized: bool
    complete: bool  # No mode has been selected away.

    @property
    def joint_dims(self) -> tuple[Hashable, ...]:
        """Every dimension that indexes channels."""
        return (VARIABLE, *self.channel_dims)

    @property
    def is_oscillation(self) -> xr.DataArray:
        """False for the trend."""
        return self.values[IMF] != TREND

    def weights(self) -> xr.DataArray | float:
        """Return each channel's weight in sums of power, as in the decomposition."""
        if not self.normalized:
            return 1.0
        return ratio(1.0, variance(self.values, self.dim).sum(IMF)).fillna(0)

    def check_free(self, names: Iterable[Hashable]) -> None:
        """Raise if a result cannot use one of ``names``."""
        for name in names:
            if name in self.values.coords or name in self.values.dims:
                raise ValueError(
                    f"The modes have a coordinate or dimension {name!r}, which the "
                    f"result needs; use .rename({name}=...) first."
                )

    def map_series(
        self,
        function: Callable[..., Any],
        arrays: Sequence[xr.DataArray],
        whole: Sequence[Hashable],
        outputs: Sequence[tuple[Sequence[Hashable], type]],
        new_sizes: Mapping[Hashable, int] | None = None,
    ) -> Any:
        """Apply ``function(axis, *arrays)``, lazily if need be.

        It gets the ``whole`` dimensions last; ``outputs`` are (dimensions, dtype).
        """
        lead = arrays[0]
        self.check_free(new_sizes or {})
        if lead.chunks is not None:
            sizes = {**lead.sizes, **(new_sizes or {})}
            record = max(
                math.prod(sizes[dim] for dim in dims)
                for dims in (whole, *(dims for dims, _ in outputs))
            )
            chunks = block_sizes(lead.variable, whole, record * _BYTES_PER_VALUE)
            arrays = [array.chunk(chunks) for array in arrays]
        return xr.apply_ufunc(
            partial(function, self.axis),
            *arrays,
            input_core_dims=[whole] * len(arrays),
            output_core_dims=[dims for dims, _ in outputs],
            output_dtypes=[dtype for _, dtype in outputs],
            dask="parallelized",
            dask_gufunc_kwargs={"output_sizes": new_sizes or {}},
            keep_attrs=False,
        )


def ratio(top: Any, bottom: xr.DataArray) -> xr.DataArray:
    """Divide, giving NaN and no warning where ``bottom`` is 0."""
    quotient: xr.DataArray = top / bottom.where(bottom > 0)
    return quotient


def mean(values: xr.DataArray, dims: Hashable | Sequence[Hashable]) -> xr.DataArray:
    """Average what is not NaN, without a warning where that is nothing."""
    return ratio(values.sum(dims), values.count(dims))  # type: ignore[arg-type]


def variance(values: xr.DataArray, dim: Hashable) -> xr.DataArray:
    """Return the variance of what is not NaN, without a warning."""
    # Measuring from the maximum makes a constant exactly 0.
    shifted = values - values.fillna(-np.inf).max([dim], skipna=False)
    return mean((shifted - mean(shifted, [dim])) ** 2, [dim])


def read_modes(data: xr.DataArray | xr.Dataset, dim: Hashable | None) -> list[Modes]:
    """Return each group of modes in a result."""
    dataset, _ = as_dataset(data)
    if IMF in dataset.coords and IMF not in dataset.dims:
        marked = [name for name in dataset if PREFIX + "dim" in dataset[name].attrs]
        dataset = dataset[marked or list(dataset)].expand_dims(IMF)
    if IMF not in dataset.indexes or dataset[IMF].dtype.kind not in "OUT":
        raise ValueError(
            "There is no dimension 'imf' with labels such as 'imf01'; call "
            ".mvfif.decompose() first, and analyse its result."
        )
    candidates = {
        name: each for name, each in dataset.data_vars.items() if IMF in each.dims
    }
    if dim is None:
        recorded = (_setting(dataset, each, "dim") for each in candidates.values())
        wanted = next(filter(None, recorded), "time")
        dim = next((name for name in dataset.dims if str(name) == wanted), None)
        if dim is None:
            raise ValueError(
                f"The time dimension {wanted!r} is gone; name it with dim=, as one of "
                f"{listing(dataset.dims)}."
            )
    check_dim(dataset, dim)
    groups: dict[Any, dict[Hashable, xr.DataArray]] = {}
    for name, variable in candidates.items():
        if dim in variable.dims:
            partners = json.loads(
                _setting(dataset, variable, "channel_variables") or "[]"
            )
            # A variable that is no partner is a renamed one only if one is absent.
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
    return [_read_group(dataset, sources, dim, axis) for sources in groups.values()]


def _setting(dataset: xr.Dataset, variable: xr.DataArray, key: str) -> Any:
    return variable.attrs.get(PREFIX + key, dataset.attrs.get(PREFIX + key))


def _read_group(
    dataset: xr.Dataset,
    sources: dict[Hashable, xr.DataArray],
    dim: Hashable,
    axis: TimeAxis,
) -> Modes:
    first = next(iter(sources.values()))
    if (written := _setting(dataset, first, "format") or FORMAT) > FORMAT:
        raise ValueError(
            f"These modes have format {written}, and this version reads up to "
            f"{FORMAT}; upgrade xmvfif."
        )
    recorded = json.loads(_setting(dataset, first, "channel_dims") or "[]")
    channel_dims = tuple(name for name in first.dims if str(name) in recorded)
    variables = [
        each.variable.set_dims((VARIABLE, *first.dims)) for each in sources.values()
    ]
    stacked = xr.Variable.concat(variables, VARIABLE) if variables[1:] else variables[0]
    if stacked.dtype.kind == "c":
        stacked = xr.Variable.concat([stacked.real, stacked.imag], PART)
        stacked = stacked.transpose(VARIABLE, ..., PART)
        channel_dims += (PART,)
    if (
        stacked.sizes[IMF] > 1
    ):  # Joining results of different sizes pads slots with NaN.
        stacked = stacked.fillna(0).where(stacked.notnull().any(IMF))
    stacked.attrs, stacked.encoding = {}, {}
    values = xr.DataArray(stacked.astype(np.float64, copy=False), coords=first.coords)
    if PART in channel_dims:
        values = values.assign_coords({PART: ["real", "imag"]})
    normalized = bool(_setting(dataset, first, "normalize"))
    slots = max(values.sizes[IMF] - 1, _setting(dataset, first, "max_imfs") or 0)
    complete = values[IMF].values.tolist() == labels(slots).tolist()
    return Modes(values, sources, dim, channel_dims, axis, normalized, complete)
