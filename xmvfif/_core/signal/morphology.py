"""The morphological opening: the highest curve under which a level bar can slide.

    opening(x)[i] = max over |j - i| <= r of (min over |k - j| <= r of x[k])

for a bar of 2 r + 1 points (Serra, 1982, Image Analysis and Mathematical Morphology).
It follows slopes and plateaus, and passes under whatever is narrower than the bar. A
tall peak holds the bar up on its flanks, so it may be cut out for another round.
"""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import kernel


def opening(values: Floats, bar: float, least: Floats, rounds: int) -> Floats:
    """Open each row of positive values with a bar of so many points.

    Between ``rounds``, the points where the result is under ``least`` are cut out.
    """
    opened, size = np.empty(values.shape), values.shape[1]
    work = np.empty(size, np.int64), np.empty((2, size))
    _open(values, least, int(bar / 2), rounds, *work, opened)
    return opened


@kernel
def _open(
    values: Floats,
    limits: Floats,
    reach: int,
    rounds: int,
    places: Integers,
    work: Floats,
    opened: Floats,
) -> None:
    kept, eroded = work[0], work[1]
    for row in range(len(values)):
        count, result = places.size, opened[row]
        for place in range(count):
            places[place], kept[place] = place, values[row, place]
        for _ in range(rounds):
            for index in range(count):
                least = np.inf
                for near in range(max(index - reach, 0), min(index + reach + 1, count)):
                    least = min(least, kept[np.uint64(near)])
                eroded[index] = least
            left = last = 0
            for index in range(count):
                most, place = 0.0, places[index]
                for near in range(max(index - reach, 0), min(index + reach + 1, count)):
                    most = max(most, eroded[np.uint64(near)])
                for between in range(last + 1, place):  # A power law bridges a cut.
                    share = (between - last) / (place - last)
                    bridge = result[last] * (most / result[last]) ** share
                    result[between] = min(result[between], bridge)
                result[place], last = most, place
                if most >= limits[row, place] or index == 0 or index == count - 1:
                    places[left], kept[left], left = place, kept[index], left + 1
            if left == count:
                break
            count = left
