"""The inner loop in closed form: the stop rule, and the remainder's new spectrum."""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

# Factors below this count as 0, since arithmetic on subnormal numbers is slow.
_TINY = 1e-100
# Bins worked on at a time, so that they stay in the first-level cache.
_TILE = 512


class Response(NamedTuple):
    """Bin ``b`` of the ``m``-th member meets ``W = tables[m, b * steps[m]]``.

    W is 0 past a table's end.
    """

    tables: Floats  # A single row serves all members.
    steps: Floats
    bands: int  # The stop rule may pool the bins into this many bands.


@helper
def _look_up(table: Floats, place: float) -> float:
    index = int(place)
    if index >= table.size - 1:
        return float(table[table.size - 1])
    return float(table[index] + (place - index) * (table[index + 1] - table[index]))


@helper
def _pool(
    parts: Floats, limit: int, width: int, even: bool, bands: int, power: Floats
) -> float:
    """Sum power into ``bands`` of ``width`` bins, and return the power above them."""
    if width == 1:
        for band in range(bands):
            power[band] = parts[2 * band] ** 2 + parts[2 * band + 1] ** 2
    else:
        for band in range(bands):
            total = 0.0
            for part in range(
                np.uint64(2 * band * width),
                np.uint64(2 * min((band + 1) * width, limit)),
            ):
                total += parts[part] ** 2
            power[band] = total
    above, rest = 0.0, parts[2 * bands * width : 2 * limit]
    for index in range(rest.size):
        above += rest[index] ** 2
    # The bins at zero and at the Nyquist frequency have no mirror image.
    power[0] -= parts[0] ** 2 / 2
    if even and 2 * limit == parts.size:
        if rest.size:
            above -= parts[2 * limit - 2] ** 2 / 2
        else:
            power[bands - 1] -= parts[2 * limit - 2] ** 2 / 2
    return above


@kernel
def count_iterations(
    spectrum: Floats,
    even: bool,
    members: Integers,
    limits: Integers,
    response: Response,
    deltas: Floats,
    max_iterations: int,
) -> Integers:
    """Find the first iteration that changes every channel by at most its delta.

    The relative change only falls, so each channel resumes where the last stopped.
    ``spectrum`` holds real and imaginary parts in turn.
    """
    tables, steps, most_bands = response
    iterations = np.empty(members.size, np.int64)
    work = np.empty((4, min(2 * most_bands, spectrum.shape[2] // 2)))
    power, change, decay, kept = work[0], work[1], work[2], work[3]
    for index in range(members.size):
        member, table = members[index], tables[index % tables.shape[0]]
        reach = min(limits[member], int((table.size - 1) / steps[index]) + 1)
        width = max(reach // most_bands, 1)
        bands = (reach + width - 1) // width
        for band in range(bands):
            gain = _look_up(table, (band * width + (width - 1) / 2) * steps[index])
            change[band], decay[band], kept[band] = gain**2, (1 - gain) ** 2, 1.0
        count = 1
        for channel in range(spectrum.shape[1]):
            above = _pool(
                spectrum[member, channel], limits[member], width, even, bands, power
            )
            while count < max_iterations:
                removed, total = 0.0, above
                for band in range(bands):
                    removed += power[band] * kept[band] * change[band]
                    total += power[band] * kept[band]
                if removed <= deltas[index] * total:
                    break
                count += 1
                for band in range(bands):
                    share = kept[band] * decay[band]
                    kept[band] = share if share > _TINY else 0.0
        iterations[index] = count
    return iterations


@kernel
def remove_mode(
    spectrum: Floats,
    members: Integers,
    limits: Integers,
    response: Response,
    iterations: Integers,
) -> None:
    """Multiply each spectrum by ``1 - (1 - W) ** k``, and lower its band limit."""
    tables, steps, _ = response
    work = np.empty((3, 2 * _TILE))
    base, kept, gains = work[0], work[1], work[2]
    for index in range(members.size):
        member, table = members[index], tables[index % tables.shape[0]]
        limits[member] = min(limits[member], int((table.size - 1) / steps[index]) + 1)
        for first in range(0, limits[member], _TILE):
            count = min(_TILE, limits[member] - first)
            for place in range(count):
                base[place] = 1 - _look_up(table, (first + place) * steps[index])
                kept[place] = 1.0
            exponent = iterations[index]
            while exponent:  # Repeated squaring.
                for place in range(count):
                    value = base[place]
                    product = kept[place] * value if exponent & 1 else kept[place]
                    kept[place] = product if product > _TINY else 0.0
                    base[place] = value * value if value > _TINY else 0.0
                exponent >>= 1
            for place in range(count):
                gains[2 * place] = gains[2 * place + 1] = 1 - kept[place]
            for channel in range(spectrum.shape[1]):
                parts = spectrum[member, channel, 2 * first :]
                for part in range(2 * count):
                    parts[part] *= gains[part]
