"""What each ``method`` is made of."""

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array
from xmvfif._core.applying.bank import FilterBank
from xmvfif._core.applying.remainder import FullRateRemainder, Remainder
from xmvfif._core.options.declarations import Options
from xmvfif._core.selection.choosers import Chooser
from xmvfif._core.selection.reference import Reference
from xmvfif._core.selection.refined import Refined
from xmvfif._core.signal.batch import Batch
from xmvfif._core.signal.centring import Removal


def removal(options: Options) -> Removal:
    """Return what to take out first; a line would jump where periodic ends meet."""
    if options.boundary != "periodic":
        return "line"
    return "nothing" if options.method == "reference" else "mean"


def working_dtype(block: Array, options: Options, bank: FilterBank) -> DTypeLike:
    """Return the precision to sift in: the input's own, for the default's filters."""
    is_default = options.method != "reference" and not bank.varies
    return np.float32 if is_default and block.dtype == np.float32 else np.float64


def chooser_for(batch: Batch, options: Options, bank: FilterBank) -> Chooser:
    """Return the chooser that fills ``bank``, with the remainder that it works on."""
    if options.method == "reference":
        return Reference(FullRateRemainder(batch, options.window), options)
    if not bank.varies:
        return Refined(Remainder(batch, options.window), options)
    # These cost the default nothing until they are used.
    from xmvfif._core.chirps.resampled import Resampled
    from xmvfif._core.chirps.varying import VaryingRemainder

    return Resampled(VaryingRemainder(batch, options.window), options)
