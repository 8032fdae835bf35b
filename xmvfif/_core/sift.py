"""The outer loop of Multivariate Fast Iterative Filtering, for several records at once.

This is Algorithm 2 of Cicone and Pellegrino (2022, IEEE Trans. Signal Process. 70,
1521-1531). With W the frequency response of a mask, and k a count of iterations,

    IMF = iDFT((1 - W)^k DFT(remainder)),    remainder <- remainder - IMF

One mask and one count serve all channels of a record, which aligns their IMFs.
"""

from collections.abc import Callable

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filtering.bank import FilterBank
from xmvfif._core.filtering.remainder import Filters
from xmvfif._core.selection.chooser import Chooser


def sift(
    filters_for: Callable[[Floats], Filters],
    chooser: Chooser,
    modes: Array,
    bank: FilterBank,
    rows: Integers,
) -> None:
    """Split IMFs off a remainder into ``modes``, and note the filters in ``bank``."""
    for slot, masks in zip(range(len(modes)), chooser.masks(), strict=False):
        filters = filters_for(masks)
        iterations = chooser.iterations(slot, filters)
        filters.split_off(iterations, modes[slot])
        bank.mask_lengths[slot, rows] = masks
        bank.iterations[slot, rows] = iterations
    bank.findings.update(chooser.findings())
