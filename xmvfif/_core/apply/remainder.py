"""What is left of a batch's records, from which modes are split off one by one."""

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply import upsampling
from xmvfif._core.apply.inner_loop import Spectrum, remove_mode
from xmvfif._core.filters.window import Window
from xmvfif._core.prepare.batch import Batch


class Remainder:
    """Applies steady masks: ``whole`` with their side lobes, or cut off before them.

    The latter leave a band-limited remainder, which is transformed at a reduced rate.
    """

    def __init__(self, batch: Batch, window: Window, whole: bool = False) -> None:
        self.batch, self.window, self.whole = batch, window, whole
        self.spectrum = Spectrum.of(scipy.fft.rfft(batch.remainder), batch.size)
        self._space = np.empty(batch.remainder.size, batch.remainder.dtype)

    def split_off(self, masks: Floats, counts: Integers, mode: Array) -> None:
        """Write each record's IMF to its place in a block; a count of 0 skips it."""
        remove_mode(self.spectrum, self.window, masks, counts, self.whole)
        strides = upsampling.choose_strides(self.spectrum) * (counts > 0)
        for stride in set(strides.tolist()) - {0}:
            members = (strides == stride).nonzero()[0]
            values = upsampling.to_time_domain(
                self.spectrum, stride, members, self._space
            )
            upsampling.write_mode(values, stride, members, self.batch, mode)
