"""Choose one filter bank from spectra that were made block by block."""

from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.options.declarations import Options
from xmvfif._xarray.format import SLOT
from xmvfif._xarray.graph.blocks import Output, map_blocks

# Dimensions that never reach a result.
CHANNEL = "__channel__"
BIN = "__bin__"

Warn = Callable[[Mapping[str, str]], None]


class Bank(NamedTuple):
    """A `FilterBank` with named dimensions, `SLOT` first; it may be lazy."""

    mask_lengths: xr.Variable
    iterations: xr.Variable

    def spread(self, sizes: Mapping[Hashable, int]) -> "Bank":
        """Repeat steady filters along the dimensions that share them."""
        return Bank(*(each.set_dims({SLOT: len(each), **sizes}) for each in self))


def spectrum_size(options: Options, length: int) -> dict[Hashable, int]:
    """Return the size of `BIN`."""
    from xmvfif._core.fit.pooled import periods  # Loads Numba.

    return {BIN: periods(options, length).size + 1}


def choose(
    spectra: xr.Variable, options: Options, warn: Warn, masks: xr.Variable | None = None
) -> Bank:
    """Return the bank for (batches, channel, bin) spectra; ``masks`` may be given."""
    from xmvfif._core.fit.pooled import join_channels  # Loads Numba.

    batch = spectra.dims[:-2]
    (joined,) = map_blocks(
        partial(join_channels, options.normalize),
        [spectra],
        [Output((*batch, BIN), np.float64)],
        batch,
        {},
    )
    shared = [dim for dim in batch if dim in (options.share or ())]
    batch = tuple(dim for dim in batch if dim not in shared)
    values = joined[..., :-1].sum(shared, skipna=False)
    lengths = joined[..., -1].max(shared, skipna=False)
    return Bank(
        *map_blocks(
            partial(_choose, options, warn),
            [values, lengths, *([] if masks is None else [masks])],
            [Output((SLOT, *batch), np.float64), Output((SLOT, *batch), np.int64)],
            batch,
            {SLOT: options.max_imfs},
        )
    )


def _choose(
    options: Options,
    warn: Warn,
    values: Array,
    lengths: Array,
    masks: Array | None = None,
) -> tuple[Array, Array]:
    from xmvfif._core.fit.pooled import choose_bank

    # The last digits of a sum depend on its order, and so on the chunks.
    rounded = values.astype(np.float32).astype(np.float64)
    bank = choose_bank(
        rounded.reshape(-1, values.shape[-1]),
        np.ravel(lengths).astype(np.int64),
        options,
        None if masks is None else np.array(masks).reshape(len(masks), -1),
    ).reshape(*values.shape[:-1])
    warn(bank.findings)
    return bank.mask_lengths, bank.iterations
