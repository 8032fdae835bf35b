"""Fit one filter bank to spectra that were made block by block, and hand it out."""

from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._xarray.format import SLOT
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.graph.job import Job

# The dimension of a pooled spectrum. It reaches no result.
BIN = "__bin__"


def spectrum_size(job: Job) -> dict[Hashable, int]:
    """Return the size of `BIN`."""
    from xmvfif._core.fit.pooled import periods  # Loads Numba.

    return {BIN: periods(job.options, job.axis.length).size + 1}


def fit(
    job: Job, spectra: xr.Variable, masks: xr.Variable | None = None
) -> list[xr.Variable]:
    """Return masks, unless given, and counts for (batches, channel, bin) spectra."""
    from xmvfif._core.fit.pooled import join_channels  # Loads Numba.

    (joined,) = map_blocks(
        partial(join_channels, job.options.normalize),
        [spectra],
        [Output((*job.batch, BIN), np.float64)],
        job.batch,
        {},
    )
    shared = [dim for dim in job.batch if dim in (job.options.share or ())]
    batch = tuple(dim for dim in job.batch if dim not in shared)
    values = joined[..., :-1].sum(shared, skipna=False)
    lengths = joined[..., -1].max(shared, skipna=False)
    return map_blocks(
        partial(_fit_block, job),
        [values, lengths, *([] if masks is None else [masks])],
        [Output((SLOT, *batch), np.float64), Output((SLOT, *batch), np.int64)],
        batch,
        job.sizes,
    )


def _fit_block(
    job: Job, values: Array, lengths: Array, masks: Array | None = None
) -> tuple[Array, Array]:
    from xmvfif._core.fit.pooled import choose_bank

    # The last digits of a sum depend on its order, and so on the chunks.
    rounded = values.astype(np.float32).astype(np.float64)
    bank = choose_bank(
        rounded.reshape(-1, values.shape[-1]),
        np.ravel(lengths).astype(np.int64),
        job.options,
        None if masks is None else np.array(masks).reshape(len(masks), -1),
    ).reshape(*values.shape[:-1])
    job.warn_of(bank.findings)
    return bank.mask_lengths, bank.iterations


def spread(
    job: Job, bank: Sequence[xr.Variable], data: xr.Variable
) -> list[xr.Variable]:
    """Repeat masks and counts along the batches of ``data`` that share them."""
    sizes = {SLOT: job.options.max_imfs} | {dim: data.sizes[dim] for dim in job.batch}
    return [each.set_dims({**sizes, **each.sizes}) for each in bank]
