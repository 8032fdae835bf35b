"""Take fixed masks and iteration counts from the arrays in ``info``."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._labelled.metadata import IMF, TREND
from xmvfif._labelled.selection import listing


def as_labelled(name: str, values: Any) -> xr.DataArray | None:
    """Return ``values`` with `imf` first and no trend, or None for a sequence."""
    if isinstance(values, xr.Dataset):
        raise TypeError(
            f"{name} is a Dataset; pass one of {listing(values.data_vars)}."
        )
    if not isinstance(values, xr.DataArray) or IMF not in values.dims:
        return None
    if IMF in values.indexes:
        values = values.drop_sel({IMF: TREND}, errors="ignore")
    labelled: xr.DataArray = values.transpose(IMF, ...)
    return labelled


def for_early_check(values: Any, labelled: xr.DataArray | None, harmless: int) -> Any:
    """Return what can be checked now; lazy values are checked block by block."""
    if labelled is None:
        return values
    if labelled.chunks is None:
        return labelled.values
    return np.full(labelled.sizes[IMF], harmless)


def match_batches(
    name: str, values: xr.DataArray, data: xr.Dataset, batch: Sequence[Hashable]
) -> xr.Variable:
    """Line ``values`` up with the batches of ``data``, as (batches, imf)."""
    for dim in values.dims[1:]:
        if dim not in batch:
            raise ValueError(
                f"{name} varies along {dim!r}, which is no batch dimension of the data "
                f"(those are {listing(batch)}); select one element with .isel({dim}=0)."
            )
        if dim in values.indexes and dim in data.indexes:
            wanted, given = data.indexes[dim], values.indexes[dim]
            if not wanted.equals(given):
                rows = given.get_indexer(wanted)
                if (rows < 0).any():
                    raise ValueError(
                        f"{name} has no entry for {dim}={wanted[rows < 0][0]!r}; "
                        f"select matching data, or one entry with .isel({dim}=0)."
                    )
                values = values.isel({dim: rows})
        elif values.sizes[dim] != data.sizes[dim]:
            raise ValueError(
                f"{name} has {values.sizes[dim]} entries along {dim!r} and the data "
                f"has {data.sizes[dim]}; make them equal."
            )
    sizes = {dim: data.sizes[dim] for dim in batch}
    spread: xr.Variable = values.variable.set_dims({**sizes, IMF: values.sizes[IMF]})
    return spread
