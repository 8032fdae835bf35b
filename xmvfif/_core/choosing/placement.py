"""Give each line a band of its own, and fill the rest with the masks proposed.

A *cut* is the place of a filter's first zero. The IMF takes all that is faster, and
half of what lies `Layout.shift` further on.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.choosing.lines import Lines, find_lines
from xmvfif._core.jit import helper, kernel
from xmvfif._core.options import resolution
from xmvfif._core.options.declarations import Options

# Sharp cuts ring, so they get at most this many iterations per mask in the record.
_RINGING = 50
# Masks closer than this cut slivers out of one oscillation.
_GROWTH = 1.5
# A band outreaches its line's flanks by these shares, for what the survey's taper hid;
_FAST_MARGIN = 0.15
# by more on the slow side, where an octave holds less noise.
_SLOW_MARGIN = 0.4
# A cut between two close lines lies this share of the way, to miss the faster's skirt.
_CLEARANCE = 0.15
# Background before a line gets its own mode if it has this share of the line's energy.
_BACKGROUND_SHARE = 1e-3
# With under this share of its neighbour's energy, a band gets no mode.
_NEGLIGIBLE = 1e-5
# The last default slot reaches this share of the record, so no fast mode is left over.
_LAST_MASK_SHARE = 0.25
# The widest usual step between masks; they catch up by it after many close lines.
_WIDEST_STEP = 2.5
# Past this share of the record theta has few extrema, and may overshoot by chance.
_FEW_EXTREMA_SHARE = 1 / 16
# Places are rounded on their way through masks, by far less than this.
_ROUNDING = 1e-6

# What a mode leaves behind, as a share of its amplitude, is no new oscillation.
LEFT_BEHIND = 1e-3


class Layout(NamedTuple):
    """The bands that the lines of some records need, as (record, line) cuts."""

    opening: Floats
    closing: Floats
    latest: Floats  # A later closing would take from the next line.
    peaks: Floats  # Where each line starts in earnest.
    before: Floats  # (record, place): the variance at shorter periods.
    lengths: Integers
    slots: Integers  # The default number, so that max_imfs changes no mode.
    per_octave: int
    origin: float  # The mask that cuts at place 0.
    shift: float
    step: float  # The fewest places between two cuts, unless lines force them.


def lay_out(energies: Floats, lengths: Integers, options: Options) -> Layout:
    """Find the lines of a survey, and their bands."""
    before = np.zeros((len(energies), energies.shape[1] + 1))
    np.cumsum(energies, axis=1, out=before[:, 1:])
    slots = np.array(
        [
            resolution.default_slots(each, options.resolution)
            for each in lengths.tolist()
        ]
    )
    lines = find_lines(before, lengths, options.resolution, slots)

    window, per_octave = options.window, resolution.cells_per_octave(options.resolution)
    sharp = min(resolution.SHARP_ITERATIONS, options.max_iterations)
    shift, reach = (
        per_octave
        * math.log2(window.first_zero / resolution.taking(share, sharp, window))
        for share in (0.5, resolution.LEAKAGE)
    )
    step = per_octave * math.log2(_GROWTH) + _ROUNDING
    opening, closing, latest = _bands(lines, shift, reach, step)
    return Layout(
        opening,
        closing,
        latest,
        np.ascontiguousarray(lines.first_peak),
        before,
        lengths,
        slots,
        per_octave,
        2 * window.first_zero,
        shift,
        step,
    )


def _bands(
    lines: Lines, shift: float, reach: float, step: float
) -> tuple[Floats, Floats, Floats]:
    """Cut at each line's feet; where no mode fits between two lines, they share a cut.

    A filter leaves alone what lies ``reach`` beyond its cut.
    """
    fast, first, main, last, slow = lines
    fast = np.minimum(fast - _FAST_MARGIN * (first - fast), main - step / 2)
    slow = np.maximum(slow + _SLOW_MARGIN * (slow - last), main + step / 2)
    opening = np.minimum(fast - shift, first - reach)
    closing = np.maximum(slow - shift, last)

    ends, starts, latest = closing[:, :-1], opening[:, 1:], closing.copy()
    earliest = last[:, :-1] + _CLEARANCE * np.minimum(first[:, 1:] - last[:, :-1], step)
    latest[:, :-1] = np.maximum(first[:, 1:] - reach, earliest)
    between = np.minimum(np.maximum((ends + starts) / 2, earliest), latest[:, :-1])
    shared = starts < ends + step
    ends[shared] = starts[shared] = between[shared]
    return opening, closing, latest


@helper
def _before(layout: Layout, row: int, cut: float) -> float:
    """Return the variance that a cut leaves on its fast side."""
    place = min(max(cut + layout.shift, 0.0), layout.before.shape[1] - 1 - _ROUNDING)
    cell = int(place)
    lower, upper = layout.before[row, cell], layout.before[row, cell + 1]
    return float(lower + (place - cell) * (upper - lower))


@helper
def _due(layout: Layout, row: int, slot: int, line: int, end: float) -> float:
    """Return the earliest cut that leaves slots for the slow modes.

    Each line at least as strong as the next one keeps a slot, so the weak ones merge.
    """
    opening, closing = layout.opening[row], layout.closing[row]
    own = _before(layout, row, closing[line]) - _before(layout, row, opening[line])
    due = end + layout.per_octave * math.log2(_LAST_MASK_SHARE)
    later = opening.size - 1
    for _ in range(layout.slots[row] - 1 - slot):
        earlier = due - layout.per_octave * math.log2(_WIDEST_STEP)
        while later >= line and closing[later] > earlier:
            energy = _before(layout, row, closing[later])
            energy -= _before(layout, row, opening[later])
            if closing[later] < due and energy >= own:
                earlier = closing[later]
            later -= 1
        due = earlier
    return float(due)


@kernel
def place_masks(
    layout: Layout, previous: Floats, proposed: Floats, slot: int, energies: Floats
) -> Floats:
    """Return the masks to use for those proposed, or 0 to stop.

    ``energies`` holds the variance of each record's last mode, and receives the next.
    """
    masks = np.zeros(proposed.size)
    per_octave, origin, step = layout.per_octave, layout.origin, layout.step
    for row in range(proposed.size):
        if proposed[row] == 0:
            continue
        opening, closing = layout.opening[row], layout.closing[row]
        length = float(layout.lengths[row])
        start = per_octave * math.log2(max(previous[row], _ROUNDING) / origin)
        cut = per_octave * math.log2(proposed[row] / origin)
        end = per_octave * math.log2(length / origin)
        line, taken = 0, _before(layout, row, start)
        if _before(layout, row, end - step) - taken < _NEGLIGIBLE * energies[row]:
            continue  # Only errors at the ends are left, and they are no oscillation.
        while closing[line] < start + 1:
            line += 1
        due = _due(layout, row, slot, line, end)
        least = max(max(start + step, due), -layout.shift)

        if previous[row] > _FEW_EXTREMA_SHARE * length and cut <= end:
            # A mode with most of its energy short of the usual step ends there.
            usual = start + per_octave * math.log2(_WIDEST_STEP)
            if 2 * _before(layout, row, usual) > taken + _before(layout, row, cut):
                cut = min(cut, usual)
        cut = max(cut, least)
        whole = _before(layout, row, min(cut, end)) - taken

        while opening[line] <= min(cut + 2 * step, end):
            background = _before(layout, row, opening[line]) - taken
            mode = _before(layout, row, closing[line]) - taken
            if closing[line] < due or mode <= _NEGLIGIBLE * whole:
                line += 1
                continue
            slight = _BACKGROUND_SHARE * mode + _NEGLIGIBLE * energies[row]
            if opening[line] < max(least, 1 - layout.shift) or background <= slight:
                grown = min(start + step, layout.latest[row, line])
                cut = max(min(closing[line], end), grown)
            elif opening[line] < cut + step:  # No further mode of background fits.
                cut = opening[line]
            break
        if cut <= end:
            masks[row] = min(
                origin * math.exp(math.log(2.0) * cut / per_octave), length
            )
            energies[row] = _before(layout, row, cut) - taken
    return masks


def least_iterations(layout: Layout, masks: Floats, options: Options) -> Integers:
    """Return the count that the lines ask of each mask, whatever the stop rule says."""
    counts = np.zeros(masks.size, np.int64)
    limits = resolution.LEAKAGE, resolution.SHARP_ITERATIONS, options.max_iterations
    _count(layout, masks, options.window.main_lobe, *limits, counts)
    return counts


@kernel
def _count(
    layout: Layout,
    masks: Floats,
    lobe: Floats,
    leakage: float,
    sharp: int,
    most: int,
    counts: Integers,
) -> None:
    """Make a band's cuts sharp, and any cut sharp enough to spare the next line."""
    for row in range(masks.size):
        if masks[row] == 0:
            continue
        cut = layout.per_octave * math.log2(masks[row] / layout.origin)
        line, count = 0, 0.0
        while layout.peaks[row, line] <= cut + _ROUNDING:
            line += 1
        entry = (lobe.size - 1) * math.exp(
            math.log(2.0) * (cut - layout.peaks[row, line]) / layout.per_octave
        )
        if entry > 0:  # The IMF takes (1 - W)^k of that line, and so under exp(-k W).
            below = int(entry)
            gain = lobe[below] + (entry - below) * (lobe[below + 1] - lobe[below])
            count = -math.log(leakage) / gain
        for band in range(line + 1):
            if layout.opening[row, band] - 1 < cut < layout.closing[row, band] + 1:
                room = _RINGING * layout.lengths[row] / masks[row]
                count = max(count, min(float(sharp), room))
        counts[row] = math.ceil(min(count, float(most)))
