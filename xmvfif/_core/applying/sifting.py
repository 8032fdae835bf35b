"""The inner loop in closed form: the stop rule, and the remainder's new spectrum."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

# Factors below this count as 0, since arithmetic on subnormal numbers is slow.
_TINY = 1e-100
# Bins worked on at a time, so that they stay in the first-level cache.
_TILE = 512


class Spectrum(NamedTuple):
    """The DFT of the remainders."""

    parts: Floats  # (record, channel, 2 * bin): real and imaginary parts in turn.
    limits: Integers  # Each record's bins from here on are emptied, whatever they hold.
    size: int  # The FFT length.


def spectrum_of(padded: Floats) -> Spectrum:
    """Transform (record, channel, size) samples."""
    bins = scipy.fft.rfft(padded)
    limits = np.full(len(padded), bins.shape[2])
    return Spectrum(bins.view(np.float64), limits, padded.shape[2])


class Response(NamedTuple):
    """Bin ``b`` of record ``r`` meets ``W = tables[r, b * steps[r]]``.

    W is 0 past a table's end. A record whose step is 0 is left alone.
    """

    tables: Floats  # A single row serves all records.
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
    spectrum: Spectrum, response: Response, deltas: Floats, max_iterations: int
) -> Integers:
    """Find the first iteration that changes every channel by at most its delta.

    The relative change only falls, so each channel resumes where the last stopped.
    """
    tables, steps, most_bands = response
    parts, limits, size = spectrum
    iterations, even = np.zeros(steps.size, np.int64), size % 2 == 0
    work = np.empty((4, min(2 * most_bands, parts.shape[2] // 2)))
    power, change, decay, kept = work[0], work[1], work[2], work[3]
    for row in range(steps.size):
        if steps[row] == 0:
            continue
        table = tables[row % tables.shape[0]]
        reach = min(limits[row], int((table.size - 1) / steps[row]) + 1)
        width = max(reach // most_bands, 1)
        bands = (reach + width - 1) // width
        for band in range(bands):
            gain = _look_up(table, (band * width + (width - 1) / 2) * steps[row])
            change[band], decay[band], kept[band] = gain**2, (1 - gain) ** 2, 1.0
        count = 1
        for channel in range(parts.shape[1]):
            above = _pool(parts[row, channel], limits[row], width, even, bands, power)
            while count < max_iterations:
                removed, total = 0.0, above
                for band in range(bands):
                    removed += power[band] * kept[band] * change[band]
                    total += power[band] * kept[band]
                if removed <= deltas[row] * total:
                    break
                count += 1
                for band in range(bands):
                    share = kept[band] * decay[band]
                    kept[band] = share if share > _TINY else 0.0
        iterations[row] = count
    return iterations


@kernel
def remove_mode(spectrum: Spectrum, response: Response, iterations: Integers) -> None:
    """Multiply each spectrum by ``1 - (1 - W) ** k``, and lower its band limit."""
    (parts, limits, _), (tables, steps, _) = spectrum, response
    work = np.empty((3, 2 * _TILE))
    base, kept, gains = work[0], work[1], work[2]
    for row in range(steps.size):
        if steps[row] == 0:
            continue
        table = tables[row % tables.shape[0]]
        limits[row] = min(limits[row], int((table.size - 1) / steps[row]) + 1)
        for first in range(0, limits[row], _TILE):
            count = min(_TILE, limits[row] - first)
            for place in range(count):
                base[place] = 1 - _look_up(table, (first + place) * steps[row])
                kept[place] = 1.0
            exponent = iterations[row]
            while exponent:  # Repeated squaring.
                for place in range(count):
                    value = base[place]
                    product = kept[place] * value if exponent & 1 else kept[place]
                    kept[place] = product if product > _TINY else 0.0
                    base[place] = value * value if value > _TINY else 0.0
                exponent >>= 1
            for place in range(count):
                gains[2 * place] = gains[2 * place + 1] = 1 - kept[place]
            for channel in range(parts.shape[1]):
                tile = parts[row, channel, 2 * first :]
                for part in range(2 * count):
                    tile[part] *= gains[part]
