"""Fill the gaps of plain series as the decomposition does, for whoever needs that."""

from collections import defaultdict

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare import centring
from xmvfif._core.prepare.batch import SHORTEST, batches

# A bridge is fitted to this many times the missing samples on each side, and this many
# samples more. The rest of a long series would cost time and add next to nothing.
_MARGIN, _LEAST_MARGIN = 4, 200


def fill_gaps(values: Array, ends: bool = False) -> Floats:
    """Return (..., time) series with their inner gaps bridged.

    Missing ends are NaN, or with ``ends`` are predicted for some way. A series that is
    too short for a model gets its mean. Without a gap the result may be ``values``.
    """
    series = values.reshape(-1, values.shape[-1]).astype(np.float64, copy=False)
    missing = ~np.isfinite(series)
    if not missing.any():
        return series.reshape(values.shape)
    filled = series.copy()
    filled[missing] = np.nan
    stretches = defaultdict(list)
    for row in np.flatnonzero(missing.any(axis=1) & ~missing.all(axis=1)).tolist():
        if stretch := (0, None) if ends else _around_gaps(missing[row]):
            stretches[stretch].append(row)
    for stretch, rows in stretches.items():
        part = rows, slice(*stretch)
        filled[part] = _fill(filled[part][:, None], missing[part][:, None], ends)
    return filled.reshape(values.shape)


def _around_gaps(missing: Flags) -> tuple[int, int] | None:
    """Return the stretch of a series that its inner gaps, if any, are bridged from."""
    start, stop = missing.argmin(), missing.size - missing[::-1].argmin()
    inner = start + np.flatnonzero(missing[start:stop])
    if not inner.size:
        return None
    margin = _MARGIN * inner.size + _LEAST_MARGIN
    return int(max(inner[0] - margin, start)), int(min(inner[-1] + 1 + margin, stop))


def _fill(block: Floats, holes: Flags, ends: bool) -> Floats:
    guess = np.full(block.shape, np.nan)
    for batch in batches(block, holes, "predict" if ends else "periodic", "line"):
        centring.restore(batch.remainder, batch.baseline, batch.spans, guess)
        for index, (row, start, length) in enumerate(zip(*batch.spans, strict=True)):
            if ends and length < block.shape[2]:
                offset, slope, scale = (each[index, 0] for each in batch.baseline[:3])
                since = np.r_[-start:0, length : block.shape[2] - start]
                centred = batch.remainder[index, 0].take(since, mode="wrap")
                guess[row, 0, start + since] = offset + slope * since + scale * centred
    if ends:
        few = np.count_nonzero(~holes, axis=(1, 2)) < SHORTEST
        guess[few] = np.nanmean(block[few], axis=2, keepdims=True)
    return np.where(holes, guess, block)[:, 0]
