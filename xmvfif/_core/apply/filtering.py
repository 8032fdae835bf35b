"""Apply a bank of filters to records. The whole of step 3 is in `apply_bank`.

With W the frequency response of a mask, and k its count of iterations,

    IMF = iDFT((1 - W)^k DFT(remainder)),    remainder <- remainder - IMF

One mask and one count serve all channels of a record, which aligns their IMFs (Cicone
and Pellegrino, 2022, IEEE Trans. Signal Process. 70, 1521-1531).
"""

import numpy as np

from xmvfif._core.aliases import Array
from xmvfif._core.apply.remainder import Remainder
from xmvfif._core.apply.trend import TrendEnds
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare import centring
from xmvfif._core.prepare.batch import Batch


def apply_bank(batch: Batch, bank: FilterBank, options: Options, modes: Array) -> None:
    """Write a batch's IMFs and trends to their places in a block's ``modes``."""
    as_authors = options.method == "reference"
    if bank.varies:
        from xmvfif._core.apply.varying import VaryingRemainder  # Seldom needed.

        remainder: Remainder = VaryingRemainder(batch, bank.window)
    else:
        remainder = Remainder(batch, bank.window, whole=as_authors)
    ends = TrendEnds(batch, remainder.spectrum.bins)

    for slot in np.flatnonzero(bank.iterations.any(axis=1)).tolist():
        remainder.split_off(bank.mask_lengths[slot], bank.iterations[slot], modes[slot])

    if batch.boundary == "predict" and not as_authors:
        ends.correct(bank, modes[:-1])
    centring.restore(batch.remainder, batch.baseline, batch.spans, modes[-1])
