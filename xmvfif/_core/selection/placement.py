"""Give each line a band of its own, and fill the rest with the masks proposed.

A *cut* is the place of a filter's first zero. The IMF takes all that is faster, and
half of what lies `Layout.shift` further on.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying.window import Window
from xmvfif._core.jit import helper, kernel
from xmvfif._core.options import resolution
from xmvfif._core.options.declarations import Options
from xmvfif._core.selection.lines import Lines, find_lines

# Sharp cuts ring, so they take at most this many iterations per mask in the record.
_RINGING = 25
# Where there is room, a cut lies far enough from the next line to spare it with these.
_SPARING_ITERATIONS = 200
# Masks closer than this cut slivers out of one oscillation.
_GROWTH = 1.5
# A cut between two close lines lies this share of the way, to miss the faster's skirt.
_CLEARANCE = 0.15
# With under this share of its neighbour's energy, a band gets no mode.
_NEGLIGIBLE = 1e-5
# Ends and gaps give a line a skirt: this x (mask / record) ** 2 of its energy,
_SKIRT = 0.3
# and at most this share. Background that is no stronger stays in the line's mode.
_WIDEST_SKIRT = 1e-3
# The last default slot reaches this share of the record, so no fast mode is left over.
_LAST_MASK_SHARE = 0.25
# The widest usual step between masks; they catch up by it after many close lines.
_WIDEST_STEP = 2.5
# Past this share of the record theta has few extrema, and may overshoot by chance.
_FEW_EXTREMA_SHARE = 1 / 16
# Places are rounded on their way through masks, by far less than this.
_ROUNDING = 1e-6
# A band's two cuts, the latest that spares the next line, its first peak, its energy.
_OPENING, _CLOSING, _LATEST, _PEAK, _ENERGY = range(5)

# What a mode leaves behind, as a share of its amplitude, is no new oscillation.
LEFT_BEHIND = 1e-3


class Layout(NamedTuple):
    """The bands that the lines of some records need."""

    bands: Floats  # (record, column, line)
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
    finest, window = options.resolution, options.window
    slots = np.array([resolution.default_slots(n, finest) for n in lengths.tolist()])
    lines = find_lines(before, lengths, finest, slots)

    per_octave = resolution.cells_per_octave(finest)
    shift, reach = _widths(window, options.max_iterations, per_octave)
    step = per_octave * math.log2(_GROWTH) + _ROUNDING
    bands, origin = _bands(lines, shift, reach, step), 2 * window.first_zero
    return Layout(bands, before, lengths, slots, per_octave, origin, shift, step)


@lru_cache(maxsize=16)
def _widths(window: Window, most: int, per_octave: int) -> tuple[float, float]:
    """Return the places from a sharp cut to its half gain, and to what it can spare."""
    half = window.half_gain(min(resolution.SHARP_ITERATIONS, most))
    spared = resolution.taking(
        resolution.LEAKAGE, min(_SPARING_ITERATIONS, most), window
    )
    shift, reach = per_octave * np.log2(window.first_zero / np.array([half, spared]))
    return float(shift), float(reach)


def _bands(lines: Lines, shift: float, reach: float, step: float) -> Floats:
    """Cut at each line's feet; where no mode fits between two, they share one cut."""
    fast, first, main, last, slow, energy = lines
    bands = np.empty((len(fast), _ENERGY + 1, fast.shape[1]))
    opening, closing, latest, _, _ = bands.swapaxes(0, 1)
    np.minimum(np.minimum(fast, main - step / 2) - shift, first - reach, out=opening)
    np.maximum(np.maximum(slow, main + step / 2) - shift, last, out=closing)
    bands[:, _LATEST], bands[:, _PEAK], bands[:, _ENERGY] = closing, first, energy

    # From here on, each column is the space between one line and the next.
    last, slow, closing, latest = (
        each[:, :-1] for each in (last, slow, closing, latest)
    )
    fast, first, opening = fast[:, 1:], first[:, 1:], opening[:, 1:]
    earliest = last + _CLEARANCE * np.minimum(first - last, step)
    np.maximum(first - reach, earliest, out=latest)
    middle = np.maximum((main[:, :-1] + main[:, 1:]) / 2, np.minimum(slow, fast))
    middle = np.minimum(middle, np.maximum(slow, fast)) - shift
    shared = opening < closing + step
    opening[shared] = closing[shared] = np.minimum(
        np.maximum(middle, earliest), latest
    )[shared]
    return bands


@helper
def _taken(before: Floats, place: float) -> float:
    """Return the variance on the fast side of any place."""
    place = min(max(place, 0.0), before.size - 1 - _ROUNDING)
    cell = int(place)
    return float(before[cell] + (place - cell) * (before[cell + 1] - before[cell]))


@helper
def _due(band: Floats, line: int, spare: int, due: float, widest: float) -> float:
    """Return the earliest cut from which the spare slots still reach ``due``.

    Each line at least as strong as the next one keeps a slot, so the weak ones merge.
    """
    later = band.shape[1] - 1
    for _ in range(spare):
        earlier = due - widest
        while later >= line and band[_CLOSING, later] > earlier:
            if (
                band[_CLOSING, later] < due
                and band[_ENERGY, later] >= band[_ENERGY, line]
            ):
                earlier = band[_CLOSING, later]
            later -= 1
        due = earlier
    return due


def place_masks(
    layout: Layout, previous: Floats, proposed: Floats, slot: int, energies: Floats
) -> Floats:
    """Return the masks to use for those proposed, or 0 to stop.

    ``energies`` holds the variance of each record's last mode, and receives the next.
    """
    masks = np.zeros(proposed.size)
    _place(layout, previous, proposed, slot, energies, masks)
    return masks


@kernel
def _place(
    layout: Layout,
    previous: Floats,
    proposed: Floats,
    slot: int,
    energies: Floats,
    masks: Floats,
) -> None:
    bands, befores, lengths, slots, per_octave, origin, shift, step = layout
    scale = per_octave / math.log(2.0)
    widest = scale * math.log(_WIDEST_STEP)
    for row in range(proposed.size):
        band, before, length = bands[row], befores[row], float(lengths[row])
        start = scale * math.log(max(previous[row], _ROUNDING) / origin)
        end, taken = scale * math.log(length / origin), _taken(before, start + shift)
        # Errors at the ends may be all that is left, and they are no oscillation.
        left, slight = (
            _taken(before, end - step + shift) - taken,
            _NEGLIGIBLE * energies[row],
        )
        if proposed[row] == 0 or left < slight:
            continue
        cut = scale * math.log(proposed[row] / origin)
        if previous[row] > _FEW_EXTREMA_SHARE * length and cut <= end:
            # A mode with most of its energy short of the usual step ends there.
            usual = _taken(before, start + widest + shift)
            if 2 * usual > taken + _taken(before, cut + shift):
                cut = min(cut, start + widest)

        line = 0
        while band[_CLOSING, line] < start + 1:
            line += 1
        goal = end + scale * math.log(_LAST_MASK_SHARE)
        due = _due(band, line, slots[row] - 1 - slot, goal, widest)
        least = max(max(start + step, due), -shift)
        cut = max(cut, least)
        # A line that is overdue, or negligible in the mode proposed, gets no band.
        faint = taken + _NEGLIGIBLE * (_taken(before, min(cut, end) + shift) - taken)
        while band[_OPENING, line] <= end and (
            band[_CLOSING, line] < due
            or _taken(before, band[_CLOSING, line] + shift) <= faint
        ):
            line += 1

        opening = band[_OPENING, line]
        if opening <= min(cut + 2 * step, end):
            background = _taken(before, opening + shift) - taken
            skirt = min(math.exp(2 * (opening - end) / scale) * _SKIRT, _WIDEST_SKIRT)
            slight += max(skirt, _NEGLIGIBLE) * band[_ENERGY, line]
            if opening < max(least, 1 - shift) or background <= slight:
                grown = min(start + step, band[_LATEST, line])
                cut = max(min(band[_CLOSING, line], end), grown)
            elif opening < cut + step:  # No further mode of background fits.
                cut = opening
        if cut <= end:
            masks[row] = min(origin * math.exp(cut / scale), length)
            energies[row] = _taken(before, cut + shift) - taken


def least_iterations(layout: Layout, masks: Floats, options: Options) -> Integers:
    """Return the count that the lines ask of each mask, whatever the stop rule says."""
    counts = np.zeros(masks.size, np.int64)
    lobe = options.window.main_lobe
    leakage, sharp = resolution.LEAKAGE, resolution.SHARP_ITERATIONS
    _count(layout, masks, lobe, leakage, sharp, options.max_iterations, counts)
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
    scale = layout.per_octave / math.log(2.0)
    for row in range(masks.size):
        if masks[row] > 0:
            band, line, count = layout.bands[row], 0, 0.0
            cut = scale * math.log(masks[row] / layout.origin)
            while band[_OPENING, line] - 1 < cut:
                if cut < band[_CLOSING, line] + 1:
                    count = min(
                        _RINGING * layout.lengths[row] / masks[row],
                        float(sharp),
                    )
                if cut + _ROUNDING < band[_PEAK, line]:
                    break
                line += 1
            entry = (lobe.size - 1) * math.exp((cut - band[_PEAK, line]) / scale)
            below = int(entry)
            kept = 1 - lobe[below] + (entry - below) * (lobe[below] - lobe[below + 1])
            # The IMF takes (1 - W)^k of the line.
            count = max(count, math.log(leakage) / math.log(max(kept, leakage)))
            counts[row] = math.ceil(min(count, float(most)))
