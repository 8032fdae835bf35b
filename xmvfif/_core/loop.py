"""The outer loop of the paper's Algorithm 2, run for a batch of records at once."""

import numpy as np

from xmvfif._core.aliases import Array
from xmvfif._core.applying.bank import FilterBank
from xmvfif._core.methods import chooser_for, removal, working_dtype
from xmvfif._core.options.declarations import Options
from xmvfif._core.selection.choosers import Chooser, Replay
from xmvfif._core.signal import centring
from xmvfif._core.signal.batch import batches, find_missing
from xmvfif._core.trend import TrendEnds


def sift(chooser: Chooser, modes: Array, bank: FilterBank) -> None:
    """Split off IMFs, fastest first, into ``modes``; note their filters in ``bank``."""
    remainder = chooser.remainder
    rows = remainder.batch.spans.rows
    # While the remainder oscillates, its scale gives one mask for all channels.
    for slot, masks in zip(range(len(modes)), chooser.masks(), strict=False):
        filters = remainder.filters(masks)
        # The inner loop ends once an iteration changes little,
        iterations = chooser.iterations(slot, filters)
        # and in closed form IMF = iDFT((1 - W)^k DFT(remainder)); remainder -= IMF.
        filters.split_off(iterations, modes[slot])
        bank.mask_lengths[slot, rows] = masks
        bank.iterations[slot, rows] = iterations


def sift_block(
    block: Array, options: Options, fixed: FilterBank | None, modes: Array
) -> FilterBank:
    """Decompose real (record, channel, time) data into ``modes``, which is all zeros.

    Return the filters that were used: those chosen, or ``fixed`` for live records.
    """
    varies = options.method == "resampled" if fixed is None else fixed.varies
    bank = FilterBank.empty(options.max_imfs, len(block), block.shape[2:] * varies)
    missing = find_missing(block)
    sifted = np.zeros(block.shape[:2], np.bool_)
    dtype = working_dtype(block, options, bank)
    for batch in batches(block, missing, options.boundary, removal(options), dtype):
        rows = batch.spans.rows
        chooser = chooser_for(batch, options, bank)
        if fixed is not None:
            chooser = Replay(fixed.take(rows), chooser)
        ends = TrendEnds(chooser.remainder)
        sift(chooser, modes[:-1], bank)
        if options.boundary == "predict" and options.method != "reference":
            ends.correct(bank.take(rows), modes[:-1])
        centring.restore(batch.remainder, batch.baseline, batch.spans, modes[-1])
        found = bank.iterations[:, rows].sum(axis=0) > 0
        sifted[rows] = found[:, None] & (batch.baseline.scale > 0)
    modes[-1][~sifted] = block[~sifted]
    if missing is not None:
        places = np.flatnonzero(missing)
        for mode in modes:
            mode.reshape(-1)[places] = np.nan
    return bank
