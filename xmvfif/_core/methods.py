"""Run each ``method`` on a block of records: prepare, sift, and restore the trend."""

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array, Flags
from xmvfif._core.apply.remainder import FullRateRemainder, Remainder
from xmvfif._core.apply.trend import TrendEnds
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit.reference import Reference
from xmvfif._core.fit.refined import Refined
from xmvfif._core.fit.sift import Chooser, Replay, sift
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare import centring
from xmvfif._core.prepare.batch import Batch, batches, find_missing
from xmvfif._core.prepare.centring import Removal


def sift_block(
    block: Array, options: Options, fixed: FilterBank | None, modes: Array
) -> FilterBank:
    """Decompose real (record, channel, time) data into ``modes``, which is all zeros.

    Return the filters that were used: those chosen, or ``fixed`` for live records.
    """
    varies = options.method == "resampled" if fixed is None else fixed.varies
    bank = FilterBank.empty(
        options.max_imfs, len(block), options.window, block.shape[2:] * varies
    )
    missing = find_missing(block)
    sifted = np.zeros(block.shape[:2], np.bool_)
    dtype = _working_dtype(block, options, bank)
    for batch in batches(block, missing, options.boundary, _removal(options), dtype):
        rows = batch.spans.rows
        remainder, chooser = _start(batch, options, bank)
        live = batch.baseline.scale > 0
        if fixed is not None:
            chooser = Replay(fixed.take(rows), np.asarray(live.any(axis=1)), chooser)
        ends = TrendEnds(remainder)
        sift(remainder.filters, chooser, modes[:-1], bank, rows)
        if options.boundary == "predict" and options.method != "reference":
            ends.correct(bank.take(rows), modes[:-1])
        centring.restore(batch.remainder, batch.baseline, batch.spans, modes[-1])
        found = bank.iterations[:, rows].sum(axis=0) > 0
        sifted[rows] = found[:, None] & live
    modes[-1][~sifted] = block[~sifted]
    if missing is not None:
        if options.gaps == "interpolate":
            missing = _keep_bridges(missing, sifted, modes[-1])
        places = np.flatnonzero(missing)
        for mode in modes:
            mode.reshape(-1)[places] = np.nan
    return bank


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


def _start(
    batch: Batch, options: Options, bank: FilterBank
) -> tuple[Remainder, Chooser]:
    """Return the remainder of a batch, and the chooser that fills ``bank`` from it."""
    remainder: Remainder
    if options.method == "reference":
        remainder = FullRateRemainder(batch, options.window)
        return remainder, Reference(remainder, options)
    if not bank.varies:
        remainder = Remainder(batch, options.window)
        return remainder, Refined(remainder, options)
    # These cost the default nothing until they are used.
    from xmvfif._core.apply.varying import VaryingRemainder
    from xmvfif._core.fit.chirps.resampled import Resampled

    remainder = VaryingRemainder(batch, options.window)
    return remainder, Resampled(remainder, options)
