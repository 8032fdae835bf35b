"""The inner loop of Fast Iterative Filtering, in closed form.

Subtracting a moving average k times multiplies the spectrum X of the remainder by
``(1 - W)^k``, where W is the frequency response of the mask (Cicone and Zhou, 2021,
Numer. Math. 147, 1-28). That is the IMF, so the next remainder is

    X <- X (1 - (1 - W)^k)
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filters.window import Window
from xmvfif._core.jit import kernel
from xmvfif._core.jit.arithmetic import look_up, power

# Bins worked on at a time, so that they stay in the first-level cache.
_TILE = 512


class Spectrum(NamedTuple):
    """The DFT of some remainders."""

    bins: Array  # (record, channel, bin)
    limits: Integers  # Each record's bins are 0 from here on.
    size: int  # The FFT length.

    @classmethod
    def of(cls, bins: Array, size: int) -> "Spectrum":
        """Wrap the bins of an FFT of ``size``, which have lost no mode yet."""
        return cls(bins, np.full(len(bins), bins.shape[2]), size)


def remove_mode(
    spectrum: Spectrum, window: Window, masks: Floats, counts: Integers, whole: bool
) -> None:
    """Take an IMF from each record whose count is not 0, and lower its band limit.

    W is cut off at its first zero, unless it is ``whole``, as the authors have it.
    """
    bins, limits, size = spectrum
    if whole:
        distinct, which = np.unique(masks, return_inverse=True)
        responses = [window.whole_response(int(mask), size) for mask in distinct]
        tables, steps = np.array(responses)[which], np.ones(masks.size)
    else:
        tables = window.main_lobe[None]
        steps = masks * ((tables.size - 1) / window.first_zero / size)
    _remove(
        bins.view(bins.real.dtype), limits, tables, steps, counts, np.empty((2, _TILE))
    )


@kernel
def _remove(
    parts: Array,
    limits: Integers,
    tables: Floats,
    steps: Floats,
    counts: Integers,
    work: Floats,
) -> None:
    """Bin b of record r meets ``W = tables[r, b * steps[r]]``; one table may serve all.

    ``parts`` holds the real and the imaginary part of each bin in turn.
    """
    kept, taken = work[0], work[1]
    for row in range(len(parts)):
        if counts[row] == 0:
            continue
        table = tables[row % len(tables)]
        limit = min(limits[row], int((table.size - 1) / steps[row]) + 1)
        for first in range(0, limit, _TILE):
            size = min(_TILE, limit - first)
            for index in range(size):
                kept[index] = 1 - look_up(table, (first + index) * steps[row])
            power(kept[:size], counts[row], taken)
            for channel in range(parts.shape[1]):
                tile = parts[row, channel, 2 * first :]
                for index in range(size):
                    tile[2 * index] *= 1 - taken[index]
                    tile[2 * index + 1] *= 1 - taken[index]
        for channel in range(parts.shape[1]):
            emptied = parts[row, channel, 2 * limit : 2 * limits[row]]
            for index in range(emptied.size):
                emptied[index] = 0.0
        limits[row] = limit
