"""Fill the gaps of plain series as the decomposition does, for whoever needs that."""

from collections import defaultdict

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats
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
        filled[part] = _fill(filled[part], missing[part], ends)
    return filled.reshape(values.shape)


def _around_gaps(missing: Flags) -> tuple[int, int] | None:
    """Return the stretch of a series that its inner gaps, if any, are bridged from."""
    start, stop = missing.argmin(), missing.size - missing[::-1].argmin()
    inner = start + np.flatnonzero(missing[start:stop])
    if not inner.size:
        return None
    margin = _MARGIN * inner.size + _LEAST_MARGIN
    return int(max(inner[0] - margin, start)), int(min(inner[-1] + 1 + margin, stop))


def _fill(series: Floats, missing: Flags, ends: bool) -> Floats:
    """Prepare (row, time) series as for sifting, and copy back what they lack."""
    boundary = "predict" if ends else "periodic"
    for batch in batches(series[:, None], missing[:, None], boundary, "line"):
        (rows, starts, _), baseline = batch.spans, batch.baseline
        record, time = np.divmod(np.flatnonzero(missing[rows]), series.shape[1])
        since = time - starts[record]  # What precedes the start ends the padding.
        line = baseline.offset[record, 0] + baseline.slope[record, 0] * since
        centred = batch.remainder[record, 0, since % batch.size]
        series[rows[record], time] = line + baseline.scale[record, 0] * centred
    if ends:
        few = np.count_nonzero(~missing, axis=1) < SHORTEST
        means = series[few].mean(axis=1, keepdims=True, where=~missing[few])
        series[few] = np.where(missing[few], means, series[few])
    return series
