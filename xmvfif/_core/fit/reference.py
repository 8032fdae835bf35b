"""The masks of the authors' MvFIF_v7."""

from collections.abc import Iterator

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.apply.remainder import Remainder
from xmvfif._core.fit import theta
from xmvfif._core.fit.sift import Chooser
from xmvfif._core.options.declarations import Options

# The authors' value.
_GROWTH = 1.1


class Reference(Chooser):
    """Whole masks from theta alone, each longer than the last."""

    def __init__(self, remainder: Remainder, options: Options) -> None:
        self.remainder, self.options = remainder, options

    def masks(self) -> Iterator[Floats]:
        batch = self.remainder.batch
        weighting, masks = (
            theta.weigh_channels(batch, self.options),
            np.zeros(batch.records),
        )
        while True:
            (sampled,) = self.remainder.sampled
            spacings = theta.reference_spacing(sampled, weighting, self.options.spacing)
            proposed = 2 * np.maximum(np.floor(self.options.xi * spacings + 0.5), 1)
            masks = np.where(proposed > masks, proposed, np.ceil(_GROWTH * masks))
            masks *= (spacings > 0) & (masks <= batch.spans.lengths)
            if not masks.any():
                return
            yield masks
