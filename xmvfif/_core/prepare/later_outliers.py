"""Screen a record in real time: no sample is judged by those after it."""

from dataclasses import dataclass

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare.outliers import extremes, is_code
from xmvfif._core.prepare.screening import Screen

# An outlier is this many times as far from the median as any real value before it. A
# customary code needs less. Both are as in the rule for whole records.
_FAR, _FAR_FOR_CODE = 10.0, 3.0


@dataclass(frozen=True)
class RealTimeScreen(Screen):
    """Judges the training span as a whole, and each other sample by its past."""

    training: tuple[int, int] = (0, 0)  # Its first sample, and the one after its last.

    def _inspect(self, block: Array) -> tuple[Array, Flags | None, Floats]:
        series, span = block[None], slice(*self.training)
        if (unwritten := self._unwritten(series, extremes(series))) is not None:
            block = np.where(unwritten[0], np.nan, block)
        _, inside, ranges = super()._inspect(np.ascontiguousarray(block[..., span]))
        outliers = np.zeros(block.shape, np.bool_)
        if inside is not None:
            outliers[..., span] = inside
        # The reach is at least half the range in training, which clears most series.
        low, high = np.moveaxis(extremes(block), -1, 0) / _FAR_FOR_CODE
        for index in map(tuple, np.argwhere(high - low > ranges / 2)):
            _flag_others(block[index].astype(np.float64), span, outliers[index])
        return block, outliers if outliers.any() else None, ranges


def _flag_others(series: Floats, span: slice, outliers: Flags) -> None:
    """Add to the ``outliers`` of the training ``span`` those outside it."""
    known = series[span][np.isfinite(series[span]) & ~outliers[span]]
    if not known.size or known.min() == known.max():
        return
    centre = np.median(known)
    reach = np.abs(known - centre).max()
    distances = np.nan_to_num(np.abs(series - centre), posinf=0)
    distances[span] = 0
    rows = np.flatnonzero(distances > reach)
    needed = distances[rows] / np.where(is_code(series[rows]), _FAR_FOR_CODE, _FAR)
    # Each value that is accepted widens the reach for later ones, as a trend needs.
    far, before = needed > reach, np.zeros(rows.size, np.bool_)
    while (far != before).any():
        reached = np.maximum.accumulate(np.where(far, 0, distances[rows]))
        far, before = far & (needed > reached), far
    outliers[rows[far]] = True
