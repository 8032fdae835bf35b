"""Place the masks: at the cuts that the peaks ask for, and in the background between.

This is the outer loop of Cicone and Pellegrino (2022, IEEE Trans. Signal Process. 70,
1521-1531), run on the binned spectrum S of the remainder. For each IMF:

1. The spacing of the remainder's extrema proposes a mask, ``2 xi`` times as long.
2. The plan's next cut overrules that, unless there is space for a mode before it.
3. The count k is the stop rule's, or more if the peaks need a sharper cut.
4. S is multiplied by ``(1 - (1 - W)^k)^2``. Here k leaves out what faint peaks ask
   for: many of them are chance, and must not move the slower masks.

The spacing is that of Rice (1945, Bell Syst. Tech. J. 24, 46-156), here for samples:

    spacing = (pi / 4) / arcsin(sqrt(m4 / m2)),    m_n = sum over f of S(f) sin(pi f)^n

That is half the spacing in one channel, since the paper's theta swings twice a cycle.
Unlike a count of extrema, it changes little when a record gains or loses a sample.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit.bands import LEAST_STEP
from xmvfif._core.fit.plan import FAINT_LEAKAGE, NEGLIGIBLE, Plan
from xmvfif._core.fit.stop_rule import count_iterations
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.arithmetic import look_up, power
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import SHARP_ITERATIONS

# What a mode leaves behind, as a share of its amplitude, is no new oscillation.
LEFT_BEHIND = 1e-3
# At the default xi, a mode of background spans at most this ratio of periods. On a red
# spectrum the spacing asks for 3 to 4, which joins cycles too weak to be clear peaks.
_WIDEST_STEP = 2.5
# A step is not cut short if that would leave the mode under this share of its variance.
_WORTH_A_MODE = 0.01
# Sharp cuts ring, so they take at most this many iterations per mask in the record.
_RINGING = 25
# Cuts are rounded on their way through masks, by far less than this.
_ROUNDING = 1e-6


class Progress(NamedTuple):
    """What the modes so far have left of each record's spectrum."""

    left: Floats  # (record, bin): S.
    last: Floats  # The variance of the last mode.
    noise: Floats  # The variance that rounding may have added to the record.


@lru_cache(maxsize=16)
def _middles(per_octave: int, count: int) -> tuple[Floats, Floats]:
    """Return the bins' frequencies as shares of the Nyquist one, and sin(pi f)^2."""
    frequencies = np.exp2(-(np.arange(count) + 0.5) / per_octave)
    return frequencies, np.sin(np.pi / 2 * frequencies) ** 2


def place(
    plan: Plan,
    progress: Progress,
    options: Options,
    bank: FilterBank,
    slots: range,
    spacings: Floats | None = None,
) -> None:
    """Fill some ``slots`` of a bank, in order. Where a mask is NaN, it is chosen too.

    ``spacings`` of extrema, if given, stand in for Rice's; 0 means that there are none.
    """
    frequencies, sines = _middles(plan.per_octave, progress.left.shape[1])
    scale = max(options.xi / (2 * options.window.first_zero), 1)  # Over the default.
    widest = math.log2(_WIDEST_STEP * scale) if spacings is None else math.inf
    _place(
        plan,
        progress,
        (float(options.xi), widest, options.delta, options.max_iterations),
        (options.window.main_lobe, frequencies, sines),
        (slots.start, slots.stop),
        np.empty(0) if spacings is None else spacings,
        (bank.mask_lengths, bank.iterations),
        np.empty((2, frequencies.size)),
    )


@kernel
def _place(
    plan: Plan,
    progress: Progress,
    settings: tuple[float, float, float, int],
    tables: tuple[Floats, Floats, Floats],
    slots: tuple[int, int],
    spacings: Floats,
    filters: tuple[Floats, Integers],
    work: Floats,
) -> None:
    (xi, widest, delta, most), (lobe, frequencies, sines) = settings, tables
    (masks, counts), response, scratch = filters, work[0], work[1]
    for row in range(masks.shape[1]):
        left, cuts, last = progress.left[row], plan.cuts[row], progress.last
        for slot in range(slots[0], slots[1]):
            if math.isnan(masks[slot, row]):
                masks[slot, row] = 0.0
                if slot and masks[slot - 1, row] == 0:
                    continue
                ignored = LEFT_BEHIND**2 * last[row] + progress.noise[row]
                spacing = (
                    spacings[row] if spacings.size else _rice(left, sines, ignored)
                )
                cut, variance = _next_cut(
                    plan,
                    row,
                    slot,
                    masks[slot - 1, row],
                    2 * xi * spacing,
                    widest,
                    last[row],
                )
                if cut <= plan.ends[row]:
                    masks[slot, row], last[row] = plan.origin * 2.0**cut, variance
            if masks[slot, row] > 0:
                ratio = masks[slot, row] / plan.origin
                for index in range(left.size):
                    place = (lobe.size - 1) * ratio * frequencies[index]
                    response[index], scratch[index] = look_up(lobe, place), left[index]
                count = count_iterations(scratch, response, delta, most)
                clear, faint = _least_counts(
                    math.log2(ratio),
                    cuts,
                    plan.ends[row],
                    plan.leakage[row],
                    plan.per_octave,
                    lobe,
                )
                count = max(count, math.ceil(min(clear, float(most))))
                counts[slot, row] = max(count, math.ceil(min(faint, float(most))))
                for index in range(left.size):
                    scratch[index] = 1 - response[index]
                power(scratch, count, response)
                for index in range(left.size):
                    left[index] *= (1 - response[index]) ** 2


@helper
def _rice(spectrum: Floats, sines: Floats, ignored: float) -> float:
    """Return the spacing of extrema, less the fastest ``ignored`` variance; or 0."""
    total = second = fourth = 0.0
    for index in range(spectrum.size):
        total += spectrum[index]
        if total > ignored:
            second += spectrum[index] * sines[index]
            fourth += spectrum[index] * sines[index] * sines[index]
    return math.pi / 4 / math.asin(math.sqrt(fourth / second)) if fourth > 0 else 0.0


@helper
def _taken(variance: Floats, shift: float, per_octave: int, cut: float) -> float:
    """Return the variance that the modes up to a cut take."""
    edge = min(max((cut + shift) * per_octave + 0.5, 0.0), variance.size - 1.0)
    return float(variance[int(edge)])


@helper
def _next_cut(
    plan: Plan,
    row: int,
    slot: int,
    previous: float,
    proposed: float,
    widest: float,
    last: float,
) -> tuple[float, float]:
    """Return a slot's cut and its mode's variance.

    The ``previous`` mask made a mode with the variance ``last``.
    """
    cuts, closes, goal = plan.cuts[row], plan.closes[row], plan.goals[row]
    summed = plan.variance[row], plan.shift, plan.per_octave
    start = math.log2(previous / plan.origin) if slot else -plan.shift
    wish = math.log2(max(proposed, _ROUNDING) / plan.origin)
    taken = _taken(*summed, start)
    wished = _taken(*summed, wish) - taken

    # A cut is passed over if what it splits off is lost in the proposed mode.
    due = 0
    while cuts[due] < start + _ROUNDING or (
        cuts[due] < wish and _taken(*summed, cuts[due]) - taken < NEGLIGIBLE * wished
    ):
        due += 1
    cut = cuts[due]

    # In background, the proposal is used if it leaves space for the next band.
    if proposed > 0 and not closes[due]:
        usual = min(min(wish, start + widest), goal)
        oscillates = wish <= plan.ends[row]
        if oscillates and _taken(*summed, usual) - taken > _WORTH_A_MODE * wished:
            wish = usual
        free = plan.slots[row] - slot
        wish = max(wish, start + _least_step(cuts, closes, start, goal, free))
        # Errors at the ends may be all that is left, and they are no oscillation.
        left = _taken(*summed, min(cut, goal - LEAST_STEP)) - taken
        if wish < cut - LEAST_STEP and left >= NEGLIGIBLE * last:
            cut = wish
    return cut, _taken(*summed, cut) - taken


@helper
def _least_step(
    cuts: Floats, closes: Flags, start: float, goal: float, slots: int
) -> float:
    """Share out the background after ``start`` evenly among the slots that are free."""
    octaves, stretches, last = 0.0, 0, start
    for index in range(cuts.size):
        width = min(cuts[index], goal) - last
        if width > _ROUNDING:
            if not closes[index] and width > 2 * LEAST_STEP:
                octaves, stretches = octaves + width, stretches + 1
            last, slots = last + width, slots - 1
    step = octaves / (slots + stretches) if slots > 0 else goal - start
    return max(step, LEAST_STEP + _ROUNDING)


@helper
def _least_counts(
    cut: float, cuts: Floats, end: float, leakage: Floats, per_octave: int, lobe: Floats
) -> tuple[float, float]:
    """Return the counts that clear peaks and faint ones ask of a cut.

    A band's cuts are sharp, and every cut is sharp enough to spare the peaks beyond it.
    """
    clear = faint = 0.0
    for planned in cuts:
        if abs(planned - cut) < 1 / per_octave:
            clear = min(_RINGING * 2.0 ** (end - cut), float(SHARP_ITERATIONS))
    first = max(int(cut * per_octave) + 1, 0)
    # Peaks over two octaves away are safe from any usual count.
    for index in range(first, min(first + 2 * per_octave, leakage.size)):
        if leakage[index] < 1:
            beyond = (index + 0.5) / per_octave - cut
            kept = 1 - lobe[int((lobe.size - 1) * 2.0**-beyond)]
            count = math.log(leakage[index]) / math.log(kept)  # Solves (1 - W)^k.
            if leakage[index] < FAINT_LEAKAGE:
                clear = max(clear, count)
            elif count <= SHARP_ITERATIONS:
                faint = max(faint, count)
    return clear, faint
