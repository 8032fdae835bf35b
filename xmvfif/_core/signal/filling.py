"""Fill the gaps of plain series as the decomposition does, for whoever needs that."""

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.signal import centring
from xmvfif._core.signal.batch import SHORTEST, batches


def fill_gaps(values: Array, ends: bool = False) -> Floats:
    """Return (..., time) series with their inner gaps bridged.

    Missing ends are NaN, or with ``ends`` are predicted for some way. A series that is
    too short for a model gets its mean. Without a gap the result may be ``values``.
    """
    series = values.reshape(-1, values.shape[-1]).astype(np.float64, copy=False)
    missing = ~np.isfinite(series)
    if not missing.any():
        return series.reshape(values.shape)
    filled = np.where(missing, np.nan, series)
    runs = (missing[:, :-1] > missing[:, 1:]).sum(axis=1) + ~missing[:, 0]
    rows = np.flatnonzero(missing.any(axis=1) & (runs > (0 if ends else 1)))
    block, holes = filled[rows, None], missing[rows, None]
    guess = np.full(block.shape, np.nan)
    for batch in batches(block, holes, "predict" if ends else "periodic", "line"):
        centring.restore(batch.remainder, batch.baseline, batch.spans, guess)
        for index, (row, start, length) in enumerate(zip(*batch.spans, strict=True)):
            if ends and length < series.shape[1]:
                offset, slope, scale = (each[index, 0] for each in batch.baseline[:3])
                since = np.r_[-start:0, length : series.shape[1] - start]
                centred = batch.remainder[index, 0].take(since, mode="wrap")
                guess[row, 0, start + since] = offset + slope * since + scale * centred
    if ends:
        few = np.count_nonzero(~holes, axis=(1, 2)) < SHORTEST
        guess[few] = np.nanmean(block[few], axis=2, keepdims=True)
    filled[rows] = np.where(holes, guess, block)[:, 0]
    return filled.reshape(values.shape)
