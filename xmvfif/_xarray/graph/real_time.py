"""Apply a fitted bank in real time, block by block."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.filters.window import Window
from xmvfif._core.prepare.later_outliers import RealTimeScreen
from xmvfif._core.prepare.record import output_dtype
from xmvfif._xarray.format import IMF, SLOT
from xmvfif._xarray.graph.blocks import Output, block_sizes, is_lazy, map_blocks
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.warn_once import WarnOnce

LEAD = "lead"
# Fewer samples give a predictor of a handful of terms, whose error is a guess.
FEWEST = 32
# The mode, amplitude, phase and error.
_QUANTITIES = 4
# Samples that are worked on at a time, which bounds the memory beside the result.
_TILE = 2**16


@dataclass(frozen=True, eq=False)
class RealTimeJob:
    """Everything a worker needs besides the data and the bank."""

    axis: TimeAxis
    training: slice  # Of the grid.
    leads: Sequence[int]
    window: Window
    screens: Sequence[RealTimeScreen]
    warner: WarnOnce

    def run(
        self,
        sources: Sequence[xr.Variable],
        bank: Sequence[xr.Variable],
        whole: Sequence[Hashable],
        stacked: Hashable,
    ) -> list[xr.Variable]:
        """Return the mode, amplitude, phase and error, and where input was missing.

        ``bank`` is the masks and counts of ``info``, and ``whole`` the dimensions of
        channels and time. The ``sources`` come to lie along ``stacked``.
        """
        first, slots = sources[0], bank[0].sizes[IMF] - 1
        batch = {dim: size for dim, size in first.sizes.items() if dim not in whole}
        inputs = [each.transpose(*batch, *whole) for each in sources]
        for each in bank:
            imfs = xr.Variable((SLOT, *each.dims[1:]), each.data[:-1])
            inputs.append(imfs.set_dims({SLOT: slots, **batch}))
        sizes = {LEAD: len(self.leads), IMF: slots + 1, stacked: len(sources)}
        dtype = _dtype(sources)
        if any(map(is_lazy, inputs)):
            values = math.prod([*sizes.values(), *(first.sizes[dim] for dim in whole)])
            lazy, record_bytes = (
                inputs[0].chunk(),
                _QUANTITIES * values * dtype.itemsize,
            )
            inputs[0] = lazy.chunk(block_sizes(lazy, whole, record_bytes))
        dims = (*batch, stacked, *whole)
        outputs = [Output((LEAD, IMF, *dims), dtype)] * _QUANTITIES + [
            Output(dims, bool)
        ]
        found = map_blocks(self._apply, inputs, outputs, list(batch), sizes)
        return [each.transpose(..., *first.dims) for each in found]

    def _apply(self, *arrays: Array) -> list[Array]:
        from xmvfif._core.apply.causal import nowcast_records  # Loads Numba.

        *blocks, masks, counts = arrays
        values = np.stack(list(map(self._screen, self.screens, blocks)), masks.ndim - 1)
        missing = ~np.isfinite(values)
        values[missing] = np.nan
        values[(~missing[..., self.training]).sum(axis=-1) < FEWEST] = np.nan

        records, length = math.prod(masks.shape[1:]), self.axis.length
        channels = math.prod(values.shape[masks.ndim - 1 : -1])
        bank = FilterBank(masks, counts, self.window).reshape(records)
        flat = values.reshape(records, channels, length)
        outer = (_QUANTITIES, len(self.leads), len(masks) + 1)
        found = np.zeros((*outer, records * channels, length), _dtype(blocks))
        size = max(_TILE // max(channels * length, 1), 1)
        for start in range(0, records, size):
            rows = np.arange(start, min(start + size, records))
            out = found[..., start * channels : (start + size) * channels, :]
            with np.errstate(over="ignore", invalid="ignore"):  # A kept 1e300.
                nowcast_records(
                    flat[rows], bank.take(rows), self.training, self.leads, out
                )
        return [
            *map(self.axis.to_rows, (*found.reshape(*outer, *values.shape), missing))
        ]

    def _screen(self, screen: RealTimeScreen, block: Array) -> Array:
        """Return a block on the grid, and warn of what `decompose` has not seen."""
        values, outliers, _, findings = screen(self.axis.to_grid(block))
        if outliers is None or outliers.sum() > outliers[..., self.training].sum():
            self.warner.tell({screen.name + key: findings[key] for key in findings})
        return values.astype(np.float64)


def _dtype(arrays: Sequence[Any]) -> np.dtype[Any]:
    """Return the dtype that holds the modes of all ``arrays``."""
    return np.result_type(*(output_dtype(each.dtype, "") for each in arrays))
