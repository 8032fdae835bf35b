"""Find the peaks of a spectrum: the oscillations that no mask may cut through.

A *place* is a logarithm of the period: place 0 is the Nyquist period, and the period
doubles every `_PER_OCTAVE` places.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

# Places finer than this could not be told apart by the filter's transition band.
_PER_OCTAVE = 12
# Share of the record faded at each end: curbs leakage, yet hears events near the ends.
_TAPER = 0.25
# The density is averaged this many places to each side, about one transition band,
_SMOOTHING = 1.5
# and at least this many cycles per record to each side, the spectrum's resolution.
_RESOLUTION = 0.75
# A peak stands this many times above its flanks, which smoothed noise does not.
_PROMINENCE = 2.5
# Where few bins are averaged, the log of that ratio is this many standard errors.
_SIGNIFICANCE = 4.5
# A hump whose flank is still high this many places on is background, not one mode.
_WIDEST = 16
# A flank ends where nothing just beyond it is this many times lower: signal = noise.
_LEVEL = 2.0
# "Just beyond" is short on the fast side, where red noise keeps falling,
_FAST_LOOK = 4
# and an octave on the slow side, where only a chirp's tail does.
_SLOW_LOOK = 12
# A flank also ends at this share of the peak's density: what is left is negligible.
_DEPTH = 1e-5
# The taper's side lobes stay under this x (distance in cycles per record) ** -6.
_SIDE_LOBE = 30.0
# Peaks within an octave are the horns of one modulated mode unless this deeply parted.
_PARTING = 10.0
# With fewer cycles in the record, a peak cannot be told from a curved trend.
_FEWEST_CYCLES = 2.5
# Masks closer than this cut slivers out of one oscillation.
_GROWTH = 1.5

_STEP = _PER_OCTAVE * math.log2(_GROWTH) + 1e-9
_SPREAD = 1 - 0.5 ** (_SMOOTHING / _PER_OCTAVE)


class Peaks(NamedTuple):
    """The spectrum of each series, summed over its weighted channels."""

    energies: Floats  # (series, place): variance between a place and the next.
    feet: Floats  # (series, peak, 2): where a peak starts and ends; then infinity.
    lengths: Integers
    origin: float  # The length of the mask that cuts at place 0.
    per_octave: int = _PER_OCTAVE
    step: float = _STEP  # The fewest places between two cuts.


def find_peaks(
    padded: Floats, weights: Floats, lengths: Integers, origin: float
) -> Peaks:
    """Survey the records themselves, so that no extension can add a peak."""
    size = padded.shape[2]
    places = _PER_OCTAVE * size.bit_length()
    energies = np.zeros((lengths.size, places))
    feet = np.full((lengths.size, places, 2), np.inf)
    power = np.zeros((lengths.size, size // 2 + 1))
    spectrum = scipy.fft.rfft(_taper(padded, lengths))
    _sum_power(spectrum.view(np.float64), weights, power)
    bins = size / 2 * 0.5 ** (np.arange(places + 1) / _PER_OCTAVE)
    _survey(power, bins, lengths, energies, feet)
    return Peaks(energies, feet, lengths, origin)


def _taper(padded: Floats, lengths: Integers) -> Floats:
    """Apply a Tukey window, scaled so that the power sums to the variance."""
    size, (distinct, which) = padded.shape[2], np.unique(lengths, return_inverse=True)
    windows = np.zeros((distinct.size, 1, size))
    for window, length in zip(windows[:, 0], distinct.tolist(), strict=True):
        fading = math.ceil(_TAPER * length)
        ramp = np.sin(np.pi / 2 * (np.arange(fading) + 0.5) / fading) ** 2
        window[:length] = math.sqrt(2 / (size * (length - 1.25 * fading)))
        window[:fading] *= ramp
        window[length - fading : length] *= ramp[::-1]
    return padded * (windows if distinct.size == 1 else windows[which])


@kernel
def _sum_power(spectrum: Floats, weights: Floats, power: Floats) -> None:
    for row in range(weights.shape[0]):
        total = power[row]
        for channel in range(weights.shape[1]):
            parts, weight = spectrum[row, channel], weights[row, channel] ** 2
            for index in range(total.size):
                total[index] += weight * (
                    parts[2 * index] ** 2 + parts[2 * index + 1] ** 2
                )


@helper
def _integrate(cells: Floats, lowest: float, highest: float) -> float:
    """Integrate a step function whose cell ``i`` spans ``i`` to ``i + 1``."""
    lowest, highest = max(lowest, 0.0), min(highest, cells.size - 1e-6)
    if highest <= lowest:
        return 0.0
    first, last = int(lowest), int(highest)
    if first == last:
        return float(cells[first] * (highest - lowest))
    total = cells[first] * (first + 1 - lowest) + cells[last] * (highest - last)
    for index in range(np.uint64(first + 1), np.uint64(last)):
        total += cells[index]
    return float(total)


@helper
def _foot(density: Floats, peak: int, side: int, drop: float, look: int) -> int:
    """Return where a peak's flank levels out, or -1 if it never falls by ``drop``."""
    place = peak
    while density[place] * drop > density[peak]:
        place += side
        if place < 0:
            return 0
        if place == density.size or abs(place - peak) > _WIDEST:
            return -1
        if density[place] > density[peak]:
            return -1
    while density[place] > _DEPTH * density[peak]:
        least = density[place]
        for step in range(1, look + 1):
            ahead = place + side * step
            if not 0 <= ahead < density.size or density[ahead] > _PROMINENCE * least:
                break
            least = min(least, density[ahead])
        if density[place] <= _LEVEL * least:
            break
        place += side
    return place


@helper
def _is_side_lobe(density: Floats, cycles: Floats, peak: int) -> bool:
    for place in range(density.size):
        distance = max(abs(cycles[place] - cycles[peak]), 2.0)
        if density[peak] * distance**6 < _SIDE_LOBE * density[place]:
            return True
    return False


@helper
def _mark_feet(density: Floats, cycles: Floats, feet: Floats) -> None:
    count = last = 0
    for peak in range(density.size):
        if cycles[peak] < _FEWEST_CYCLES or (count and peak <= feet[count - 1, 1]):
            continue
        slow = _foot(density, peak, 1, _PROMINENCE, _SLOW_LOOK)
        if slow <= peak:
            continue
        averaged = 2 * max(_SPREAD * cycles[peak], _RESOLUTION)
        drop = max(_PROMINENCE, math.exp(_SIGNIFICANCE / math.sqrt(averaged)))
        fast = _foot(density, peak, -1, drop, _FAST_LOOK)
        if fast < 0 or _is_side_lobe(density, cycles, peak):
            continue
        valley = last
        for place in range(last, peak):
            valley = place if density[place] < density[valley] else valley
        shallow = _PARTING * density[valley] > min(density[last], density[peak])
        if count and peak - last < _PER_OCTAVE and shallow:
            count -= 1
        elif count and fast < feet[count - 1, 1] + _STEP:
            # No mode fits between the two peaks, so they share the deepest valley.
            feet[count - 1, 1] = feet[count, 0] = valley
        else:
            feet[count, 0] = fast
        feet[count, 1] = slow
        count, last = count + 1, peak
    for peak in range(count):  # Widen narrow peaks to one step, where there is room.
        lack = max(_STEP - (feet[peak, 1] - feet[peak, 0]), 0)
        if feet[peak + 1, 0] > feet[peak, 1]:
            lack /= 2
            feet[peak, 1] += lack
        if peak == 0 or feet[peak - 1, 1] < feet[peak, 0]:
            feet[peak, 0] -= lack


@kernel
def _survey(
    power: Floats, bins: Floats, lengths: Integers, energies: Floats, feet: Floats
) -> None:
    density, cycles = np.empty(bins.size), np.empty(bins.size)
    for row in range(lengths.size):
        cycle, places = 2 * bins[0] / lengths[row], 0
        while bins[places] >= cycle:
            centre = bins[places] + 0.5
            energies[row, places] = _integrate(
                power[row], bins[places + 1] + 0.5, centre
            )
            half = max(_SPREAD * bins[places], _RESOLUTION * cycle)
            lowest, highest = centre - half, min(centre + half, bins[0] + 0.5)
            density[places] = _integrate(power[row], lowest, highest) / (
                highest - lowest
            )
            cycles[places] = bins[places] / cycle
            places += 1
        _mark_feet(density[:places], cycles, feet[row])
