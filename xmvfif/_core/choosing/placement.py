"""Move theta's masks off the peaks of the spectrum, into the valleys beside them.

A mask cuts at its half-gain point, given as a place on the axis of `peaks`.
"""

import math

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.choosing.peaks import Peaks
from xmvfif._core.jit import helper, kernel

# Background above a peak gets its own mode if it has this share of the peak's energy.
_BACKGROUND_SHARE = 1e-3
# A peak that theta missed gets its own mode if it has this share of theta's mode.
_PEAK_SHARE = 1e-5
# The last default slot reaches this share of the record, so no fast mode is left over.
_LAST_MASK_SHARE = 0.25
# The widest usual step between masks; they catch up by it after many close peaks.
_WIDEST_STEP = 2.5
# Past this share of the record theta has few extrema, and may overshoot by chance.
_FEW_EXTREMA_SHARE = 1 / 16
# What a mode leaves behind, as a share of its amplitude, is no new oscillation.
_LEAKAGE = 1e-3
# Beside a peak the transition band is empty, so sifting on only removes leakage.
_VALLEY_DELTA = 0.03
# Places from a foot that count as beside it; no whole or half number, to avoid ties.
_AT_FOOT = 0.9


@helper
def _energy(energies: Floats, first: float, last: float) -> float:
    """Integrate the energy between two places."""
    total, first, last = 0.0, max(first, 0.0), min(last, float(energies.size))
    for place in range(int(first), math.ceil(last)):
        total += energies[place] * max(
            min(last, place + 1.0) - max(first, place + 0.0), 0.0
        )
    return total


@helper
def _leave_peak(energies: Floats, feet: Floats, cut: float) -> float:
    """Move a cut that takes more than a skirt off a peak to the peak's slow foot."""
    for peak in range(feet.shape[0]):
        fast, slow = feet[peak, 0], feet[peak, 1]
        if fast >= cut:
            break
        taken = _energy(energies, fast, cut)
        if cut < slow and taken > _BACKGROUND_SHARE * _energy(energies, fast, slow):
            return float(slow)
    return cut


@helper
def _place_cut(
    peaks: Peaks,
    member: int,
    start: float,
    least: float,
    cut: float,
    end: float,
    skirt: float,
) -> float:
    """Move a cut so that the mode since ``start`` splits no peak and joins no two.

    Up to ``skirt`` of the energy after ``start`` may belong to the previous mode.
    """
    energies, feet = peaks.energies[member], peaks.feet[member]
    cut = _leave_peak(energies, feet, max(cut, least))
    whole = _energy(energies, start, min(cut, end))
    for peak in range(feet.shape[0]):
        fast, slow = feet[peak, 0], min(feet[peak, 1], end)
        if fast > min(cut + 2 * peaks.step, end):
            break
        before = _energy(energies, start, fast)
        inside = _energy(energies, max(fast, start), slow)
        if slow < start + _AT_FOOT or before + inside <= _PEAK_SHARE * whole:
            continue
        if fast < max(least, 1.0) or before <= _BACKGROUND_SHARE * inside + skirt:
            return min(_leave_peak(energies, feet, max(slow, least)), end)
        # The background ends at this peak, unless another mode of it fits before.
        return fast if fast < cut + peaks.step else cut
    return cut


@helper
def _place(peaks: Peaks, mask: float) -> float:
    return peaks.per_octave * math.log2(mask / peaks.origin) if mask > 0 else -1e9


@kernel
def adjust_masks(
    peaks: Peaks,
    previous: Floats,
    proposed: Floats,
    slot: int,
    leakage: Floats,
) -> Floats:
    """Return the masks to use for those that theta proposed, or 0 to stop.

    ``leakage`` receives the amplitude that each mode may leave behind.
    """
    masks = np.zeros(proposed.size)
    for member in range(proposed.size):
        if proposed[member] == 0:
            continue
        length = float(peaks.lengths[member])
        start = _place(peaks, previous[member])
        end = _place(peaks, length)
        # Counting the default slots keeps max_imfs from changing any mode.
        spare_slots = max(math.floor(math.log2(length)) - 2 - slot, 0)
        due = _place(peaks, _LAST_MASK_SHARE * length / _WIDEST_STEP**spare_slots)
        least = max(max(start + peaks.step, due), 0.0)
        cut = _place(peaks, proposed[member])
        if previous[member] > _FEW_EXTREMA_SHARE * length and cut <= end:
            # A mode with most of its energy short of the usual step ends there.
            usual = _place(peaks, _WIDEST_STEP * previous[member])
            energies = peaks.energies[member]
            if _energy(energies, start, usual) > _energy(energies, usual, cut):
                cut = min(cut, usual)
        skirt = _PEAK_SHARE * (leakage[member] / _LEAKAGE) ** 2
        cut = _place_cut(peaks, member, start, least, cut, end, skirt)
        if least <= cut <= end:
            masks[member] = min(peaks.origin * 2 ** (cut / peaks.per_octave), length)
            energy = _energy(peaks.energies[member], start, cut)
            leakage[member] = _LEAKAGE * math.sqrt(energy)
    return masks


@kernel
def stop_thresholds(peaks: Peaks, masks: Floats, delta: float) -> Floats:
    """Return ``delta`` for each mask, tightened where it cuts at the foot of a peak."""
    deltas = np.empty(masks.size)
    for member in range(masks.size):
        feet, cut = peaks.feet[member], _place(peaks, masks[member])
        deltas[member] = delta
        for peak in range(feet.shape[0]):
            if feet[peak, 0] > cut + 1:
                break
            if min(abs(feet[peak, 0] - cut), abs(feet[peak, 1] - cut)) < _AT_FOOT:
                deltas[member] = delta * _VALLEY_DELTA
    return deltas
