"""The masks of the authors' MvFIF_v7."""

from collections.abc import Iterator

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.selection import scale
from xmvfif._core.selection.choosers import Chooser

# The authors' value.
_GROWTH = 1.1


class Reference(Chooser):
    """Whole masks from theta alone, each longer than the last."""

    def masks(self) -> Iterator[Floats]:
        batch = self.remainder.batch
        gauge, masks = scale.gauge(batch, self.options), np.zeros(batch.records)
        while True:
            (sampled,) = self.remainder.sampled
            spacings = scale.reference_spacing(sampled, gauge)
            proposed = 2 * np.maximum(np.floor(self.options.xi * spacings + 0.5), 1)
            masks = np.where(proposed > masks, proposed, np.ceil(_GROWTH * masks))
            masks *= (spacings > 0) & (masks <= batch.spans.lengths)
            if not masks.any():
                return
            yield masks
