"""The filters of the authors' MvFIF_v7: whole masks from theta alone.

This is Algorithm 2 of Cicone and Pellegrino (2022, IEEE Trans. Signal Process. 70,
1521-1531). Each mask is longer than the last, and every channel meets the stop rule.
"""

import math

import scipy.fft

from xmvfif._core.aliases import Floats
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit import theta
from xmvfif._core.fit.stop_rule import count_iterations
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare.batch import Batch
from xmvfif._core.signal.periodogram import one_sided

# The authors' value.
_GROWTH = 1.1


def choose_bank(
    batch: Batch, weights: Floats, noise: Floats, options: Options, masks: Floats | None
) -> FilterBank:
    """Return the filters of a batch; given ``masks``, only the counts are chosen."""
    bank = FilterBank.empty(options.max_imfs, batch.records, options.window)
    for row, length in enumerate(batch.spans.lengths.tolist()):
        live, seen = weights[row] > 0, batch.observed[row, :length]
        samples = batch.remainder[row, live] * weights[row, live, None]
        bins, mask = scipy.fft.rfft(samples), 0
        for slot in range(options.max_imfs if live.any() else 0):
            if masks is None:
                remainder = samples[:, :length]
                spacing = theta.authors_spacing(
                    remainder, seen, noise[row], options.spacing
                )
                proposed = 2 * max(math.floor(options.xi * spacing + 0.5), 1)
                mask = proposed if proposed > mask else math.ceil(_GROWTH * mask)
                if not spacing or mask > length:
                    break
            elif not (mask := int(masks[slot, row])):
                continue
            response = options.window.whole_response(mask, batch.size)
            count = max(
                count_iterations(power, response, options.delta, options.max_iterations)
                for power in one_sided(abs(bins) ** 2, batch.size)
            )
            bins *= 1 - (1 - response) ** count
            samples = scipy.fft.irfft(bins, batch.size)
            bank.mask_lengths[slot, row], bank.iterations[slot, row] = mask, count
    return bank
