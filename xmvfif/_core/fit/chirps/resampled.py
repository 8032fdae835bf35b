"""``method="resampled"``: the default's filters, revised wherever a record chirps.

1. The default proposes steady cuts.
2. Each record's tracks are found in its scalogram.
3. Steady cuts that cross a chirp give way to cuts that follow it.

A cut at the period P(t) is the mask L(t) = h P(t), where h is the product of frequency
and mask of which the filter takes one half.
"""

from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit.chirps import cuts
from xmvfif._core.fit.chirps.scalogram import draw
from xmvfif._core.fit.chirps.tracks import follow
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import SHARP_ITERATIONS, default_slots
from xmvfif._core.prepare.batch import Batch

# A shorter record has too few cycles to show a chirp.
_SHORTEST = 32


class _Filter(NamedTuple):
    masks: Floats  # One, or one for each sample of the record's span.
    iterations: int


def follow_chirps(
    batch: Batch, weights: Floats, steady: FilterBank, options: Options
) -> FilterBank:
    """Return filters whose masks have a value at each time of the block."""
    time = (batch.block_length,)
    bank = FilterBank.empty(options.max_imfs, batch.records, options.window, time)
    bank.findings.update(steady.findings)
    for row, (_, start, length) in enumerate(zip(*batch.spans, strict=True)):
        filters = _revise(batch, row, weights[row], steady, options)
        for slot, (masks, count) in enumerate(filters[: options.max_imfs]):
            target, stop = bank.mask_lengths[slot, row], start + length
            target[:start], target[start:stop], target[stop:] = (
                masks[0],
                masks,
                masks[-1],
            )
            bank.iterations[slot, row] = count
    return bank


def _revise(
    batch: Batch, row: int, weights: Floats, steady: FilterBank, options: Options
) -> list[_Filter]:
    """Return one record's filters, fastest first."""
    masks, counts = steady.mask_lengths[:, row], steady.iterations[:, row]
    masks, counts = masks[masks > 0], counts[masks > 0]
    filters = [_Filter(*pair) for pair in zip(masks[:, None], counts, strict=True)]
    length, window = int(batch.spans.lengths[row]), options.window
    if not filters or length < _SHORTEST:
        return filters

    # At unit variance the scalogram can be drawn in single precision.
    weights = weights / np.linalg.norm(weights * batch.baseline.deviation[row])
    spectrum = scipy.fft.rfft(batch.remainder[row] * weights[:, None])
    scalogram = draw(spectrum, batch.size, length)
    tracks = follow(spectrum, scalogram, batch.boundary == "predict")
    if not cuts.find_chirps(tracks).any():
        return filters

    steady_cuts = np.log(masks / window.taking(0.5, counts))
    slots = default_slots(length, options.resolution)
    kept, added = cuts.revise(steady_cuts, tracks, scalogram, slots)
    ranked = [(steady_cuts[slot], filters[slot]) for slot in np.flatnonzero(kept)]
    count = min(options.max_iterations, SHARP_ITERATIONS)
    for cut in added:
        varying = scalogram.periods(cut) * window.half_gain(count)
        ranked.append((cut.mean(), _Filter(np.maximum(varying, 1), count)))
    return [each for _, each in sorted(ranked, key=lambda pair: pair[0])]
