"""The inner loop of Fast Iterative Filtering in closed form, and its stop rule.

Subtracting a moving average k times multiplies the spectrum X of the remainder by
``(1 - W)^k``, where W is the frequency response of the mask (Cicone and Zhou, 2021,
Numer. Math. 147, 1-28). The stop rule takes the first k at which, in every channel,

    sum |W (1 - W)^(k-1) X|^2  <=  delta  sum |(1 - W)^(k-1) X|^2

that is, at which an iteration changes the IMF by at most ``delta`` of its energy.
"""

from typing import NamedTuple

import numpy as np
import scipy.fftpack

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import (
    WIDTH,
    load,
    load_some,
    spread,
    store_some,
    where_less,
)

# Factors below this count as 0, since arithmetic on subnormal numbers is slow.
_TINY = 1e-50
# Values worked on at a time, so that they stay in the first-level cache.
_TILE = 512


class Spectrum(NamedTuple):
    """The DFT of the remainders."""

    parts: Floats  # (record, channel, 2 * bin): real and imaginary parts in turn.
    limits: Integers  # Each record's bins from here on are emptied, whatever they hold.
    size: int  # The FFT length.


def allocate_spectra(padded: Array, count: int) -> Array:
    """Return ``count`` arrays that each hold the spectrum of ``padded``.

    Fresh pages cost as much as a transform, so work is done in place in these.
    """
    return np.empty(
        (count, *padded.shape[:2], padded.shape[2] // 2 * 2 + 2), padded.dtype
    )


def transform(padded: Array, parts: Array, window: Array | None = None) -> Spectrum:
    """Write the DFT of (record, channel, size) samples to ``parts``."""
    size = padded.shape[2]
    packed = parts[..., 1 : size + 1]  # FFTPACK leaves out the parts that are always 0.
    np.multiply(padded, 1 if window is None else window, out=packed)
    bins = scipy.fftpack.rfft(packed, overwrite_x=True)
    if not np.may_share_memory(bins, packed):  # SciPy makes no promise.
        packed[...] = bins
    parts[..., 0] = parts[..., 1]
    parts[..., 1] = parts[..., size + 1 :] = 0
    return Spectrum(parts, np.full(len(padded), size // 2 + 1), size)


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


def count_iterations(
    spectrum: Spectrum, response: Response, deltas: Floats, max_iterations: int
) -> Integers:
    """Find the first iteration that changes every channel by at most its delta."""
    counts = np.full(deltas.size, max_iterations)
    work = np.empty((4, min(2 * response.bands, spectrum.parts.shape[2] // 2)))
    _count(spectrum, response, deltas, work, counts)
    return counts


@kernel
def _count(
    spectrum: Spectrum,
    response: Response,
    deltas: Floats,
    work: Floats,
    counts: Integers,
) -> None:
    """Lower the counts; the change only falls, so a channel resumes from the last."""
    (parts, limits, size), (tables, steps, most_bands) = spectrum, response
    power, change, decay, kept = work[0], work[1], work[2], work[3]
    even = size % 2 == 0
    for row in range(steps.size):
        if steps[row] == 0:
            counts[row] = 0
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
            while count < counts[row]:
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
        counts[row] = count


def remove_mode(spectrum: Spectrum, response: Response, iterations: Integers) -> None:
    """Multiply each spectrum by ``1 - (1 - W) ** k``, and lower its band limit."""
    _remove(spectrum, response, iterations, np.zeros(_TILE))


@kernel
def _remove(
    spectrum: Spectrum, response: Response, iterations: Integers, gains: Floats
) -> None:
    (parts, limits, _), (tables, steps, _) = spectrum, response
    for row in range(steps.size):
        if steps[row] == 0:
            continue
        table = tables[row % tables.shape[0]]
        limits[row] = min(limits[row], int((table.size - 1) / steps[row]) + 1)
        for first in range(0, 2 * limits[row], gains.size):
            count = min(gains.size, 2 * limits[row] - first)
            for part in range(0, count, 2):
                gain = _look_up(table, (first + part) // 2 * steps[row])
                gains[part] = gains[part + 1] = gain
            for part in range(0, count, WIDTH):
                one, tiny = spread(1.0), spread(_TINY)
                base, kept, exponent = one - load(gains, part), one, iterations[row]
                while exponent:  # Repeated squaring.
                    if exponent & 1:
                        kept = where_less(tiny, kept, kept) * base
                    base, exponent = where_less(tiny, base, base * base), exponent >> 1
                for channel in range(parts.shape[1]):
                    place = (
                        (row * parts.shape[1] + channel) * parts.shape[2] + first + part
                    )
                    bins = load_some(parts, place, count - part)
                    store_some(parts, place, bins * (one - kept), count - part)
