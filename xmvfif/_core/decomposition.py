"""The three steps on the values of a `Record`, a few records at a time.

batches      centre them, bridge their gaps and extend their ends
fit_batch    measure their spectra, and choose their filters
apply_bank   one FFT, and one response for each IMF
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array, Flags
from xmvfif._core.apply.filtering import apply_bank
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit.filters import fit_batch
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare.batch import batches, find_missing
from xmvfif._core.prepare.centring import Removal
from xmvfif._core.prepare.record import output_dtype


def decompose_records(
    records: Array, options: Options, given: FilterBank | None
) -> tuple[Array, FilterBank]:
    """Return the modes of real (..., channel, time) values, and their filters.

    The filters are fitted, or else are those ``given``, for records that vary at all.
    """
    shape = records.shape[:-2]
    block = records.reshape(math.prod(shape), *records.shape[-2:])
    dtype = output_dtype(block.dtype, "")
    modes = np.zeros((options.max_imfs + 1, *block.shape), dtype)
    bank = _decompose_block(block, options, given and given.reshape(len(block)), modes)
    return modes.reshape(len(modes), *records.shape), bank.reshape(*shape)


def _decompose_block(
    block: Array, options: Options, fixed: FilterBank | None, modes: Array
) -> FilterBank:
    varies = options.method == "resampled" if fixed is None else fixed.varies
    bank = FilterBank.empty(
        options.max_imfs, len(block), options.window, block.shape[2:] * varies
    )
    missing = find_missing(block)
    sifted = np.zeros(block.shape[:2], np.bool_)
    dtype = _working_dtype(block, options, bank)
    for batch in batches(block, missing, options.boundary, _removal(options), dtype):
        rows, live = batch.spans.rows, batch.baseline.scale > 0
        given = fixed and _for_live(fixed.take(rows), np.asarray(live.any(axis=1)))
        own = fit_batch(batch, options, given)
        apply_bank(batch, own, options, modes)

        bank.mask_lengths[:, rows] = own.mask_lengths
        bank.iterations[:, rows] = own.iterations
        bank.findings.update(own.findings)
        sifted[rows] = (own.iterations.sum(axis=0) > 0)[:, None] & live

    modes[-1][~sifted] = block[~sifted]
    if missing is not None:
        if options.gaps == "interpolate":
            missing = _keep_bridges(missing, sifted, modes[-1])
        places = np.flatnonzero(missing)
        for mode in modes:
            mode.reshape(-1)[places] = np.nan
    return bank


def _for_live(bank: FilterBank, live: Flags) -> FilterBank:
    """Empty the slots of records that do not vary, and the counts beside no mask."""
    masks = np.where(live[:, None] if bank.varies else live, bank.mask_lengths, 0)
    used = (masks > 0).any(axis=-1) if bank.varies else masks > 0
    counts = np.ascontiguousarray(bank.iterations * used)
    return replace(bank, mask_lengths=np.ascontiguousarray(masks), iterations=counts)


def _keep_bridges(missing: Flags, sifted: Flags, trend: Array) -> Flags:
    """Return the missing ends alone; bridge series that are all trend by lines."""
    for series in zip(*np.nonzero(~sifted & ~missing.all(axis=-1)), strict=True):
        holes, seen = np.flatnonzero(missing[series]), np.flatnonzero(~missing[series])
        trend[series][holes] = np.interp(holes, seen, trend[series][seen])
    before = np.logical_and.accumulate(missing, axis=-1)
    return before | np.logical_and.accumulate(missing[..., ::-1], axis=-1)[..., ::-1]


def _removal(options: Options) -> Removal:
    """Return what to take out first; a line would jump where periodic ends meet."""
    if options.boundary != "periodic":
        return "line"
    return "nothing" if options.method == "reference" else "mean"


def _working_dtype(block: Array, options: Options, bank: FilterBank) -> DTypeLike:
    """Return the precision to sift in: the input's own, for the default's filters."""
    is_default = options.method != "reference" and not bank.varies
    return np.float32 if is_default and block.dtype == np.float32 else np.float64
