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

from xmvfif._core.aliases import Floats, Integers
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


class _Rule(NamedTuple):
    """The options, and the bins' middles, as a kernel takes them."""

    xi: float
    widest: float  # Octaves.
    delta: float
    most: int
    lobe: Floats
    frequencies: Floats  # As shares of the Nyquist frequency.
    sines: Floats  # sin(pi f)^2


@lru_cache(maxsize=16)
def _middles(per_octave: int, count: int) -> tuple[Floats, Floats]:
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
    middles = _middles(plan.per_octave, progress.left.shape[1])
    scale = max(options.xi / (2 * options.window.first_zero), 1)  # Over the default.
    widest = math.log2(_WIDEST_STEP * scale) if spacings is None else math.inf
    settings = float(options.xi), widest, options.delta, options.max_iterations
    rule = _Rule(*settings, options.window.main_lobe, *middles)
    spacings = np.empty(0) if spacings is None else spacings
    filters = bank.mask_lengths, bank.iterations
    _place(plan, progress, rule, slots.start, slots.stop, spacings, *filters)


@kernel
def _place(
    plan: Plan,
    progress: Progress,
    rule: _Rule,
    first: int,
    stop: int,
    spacings: Floats,
    masks: Floats,
    counts: Integers,
) -> None:
    bins, last = rule.frequencies.size, progress.last
    response, scratch = np.empty(bins), np.empty(bins)
    for row in range(masks.shape[1]):
        left = progress.left[row]
        for slot in range(first, stop):
            if math.isnan(masks[slot, row]):
                masks[slot, row] = 0.0
                if slot and masks[slot - 1, row] == 0:
                    continue
                ignored = max(LEFT_BEHIND**2 * last[row], progress.noise[row])
                spacing = spacings[row] if spacings.size else _rice(left, rule, ignored)
                start = _cut(plan, masks[slot - 1, row]) if slot else -plan.shift
                proposed = 2 * rule.xi * spacing
                cut = _next_cut(
                    plan, row, slot, start, proposed, rule.widest, last[row]
                )
                if cut <= plan.ends[row]:
                    masks[slot, row] = plan.origin * 2.0**cut
                    last[row] = _taken(plan, row, cut) - _taken(plan, row, start)
            if masks[slot, row] > 0:
                entries = (rule.lobe.size - 1) * masks[slot, row] / plan.origin
                for index in range(bins):
                    place = entries * rule.frequencies[index]
                    response[index] = look_up(rule.lobe, place)
                    scratch[index] = left[index]
                count = count_iterations(scratch, response, rule.delta, rule.most)
                cut = _cut(plan, masks[slot, row])
                clear, faint = _least_counts(plan, row, cut, rule.lobe)
                count = max(count, math.ceil(min(clear, rule.most)))
                counts[slot, row] = max(count, math.ceil(min(faint, rule.most)))
                for index in range(bins):
                    scratch[index] = 1 - response[index]
                power(scratch, count, response)
                for index in range(bins):
                    left[index] *= (1 - response[index]) ** 2


@helper
def _rice(spectrum: Floats, rule: _Rule, ignored: float) -> float:
    """Return the spacing of extrema, less the fastest ``ignored`` variance; or 0."""
    total = second = fourth = 0.0
    for index in range(spectrum.size):
        total += spectrum[index]
        if total > ignored:
            second += spectrum[index] * rule.sines[index]
            fourth += spectrum[index] * rule.sines[index] ** 2
    return math.pi / 4 / math.asin(math.sqrt(fourth / second)) if fourth > 0 else 0.0


@helper
def _cut(plan: Plan, mask: float) -> float:
    return math.log2(max(mask, _ROUNDING) / plan.origin)


@helper
def _taken(plan: Plan, row: int, cut: float) -> float:
    """Return the variance that the modes up to a cut take."""
    edge = int((cut + plan.shift) * plan.per_octave + 0.5)
    return float(plan.variance[row, min(max(edge, 0), plan.variance.shape[1] - 1)])


@helper
def _next_cut(
    plan: Plan,
    row: int,
    slot: int,
    start: float,
    proposed: float,
    widest: float,
    last: float,
) -> float:
    """Return the cut after ``start``, given a mask and the last mode's variance."""
    cuts, wish = plan.cuts[row], _cut(plan, proposed)
    taken = _taken(plan, row, start)

    # A cut is passed over if what it splits off is lost in the proposed mode.
    negligible = taken + NEGLIGIBLE * (_taken(plan, row, wish) - taken)
    due = 0
    while cuts[due] < start + _ROUNDING or (
        cuts[due] < wish and _taken(plan, row, cuts[due]) < negligible
    ):
        due += 1
    cut = float(cuts[due])
    if proposed == 0 or plan.closes[row, due]:
        return cut

    # In background, the proposal is used if it leaves space for the next band.
    if wish <= plan.ends[row]:  # Or else nothing oscillates.
        usual = min(wish, start + widest, plan.goals[row])
        wished = _taken(plan, row, wish) - taken
        if _taken(plan, row, usual) - taken > _WORTH_A_MODE * wished:
            wish = usual
    wish = max(wish, start + _least_step(plan, row, start, plan.slots[row] - slot))
    # Errors at the ends may be all that is left, and they are no oscillation.
    left = _taken(plan, row, min(cut, plan.goals[row] - LEAST_STEP)) - taken
    return wish if wish < cut - LEAST_STEP and left >= NEGLIGIBLE * last else cut


@helper
def _least_step(plan: Plan, row: int, start: float, slots: int) -> float:
    """Share out the background after ``start`` evenly among the slots that are free."""
    octaves, stretches, goal, last = 0.0, 0, plan.goals[row], start
    for index in range(plan.cuts.shape[1]):
        width = min(plan.cuts[row, index], goal) - last
        if width > _ROUNDING:
            if not plan.closes[row, index] and width > 2 * LEAST_STEP:
                octaves, stretches = octaves + width, stretches + 1
            last, slots = last + width, slots - 1
    step = octaves / (slots + stretches) if slots > 0 else goal - start
    return max(step, LEAST_STEP + _ROUNDING)


@helper
def _least_counts(
    plan: Plan, row: int, cut: float, lobe: Floats
) -> tuple[float, float]:
    """Return the counts that clear peaks and faint ones ask of a cut.

    A band's cuts are sharp, and every cut is sharp enough to spare the peaks beyond it.
    """
    clear, faint, leakage = 0.0, 0.0, plan.leakage[row]
    for planned in plan.cuts[row]:
        if abs(planned - cut) < 1 / plan.per_octave:
            clear = min(_RINGING * 2.0 ** (plan.ends[row] - cut), SHARP_ITERATIONS)
    first = max(int(cut * plan.per_octave) + 1, 0)
    # Peaks over two octaves away are safe from any usual count.
    for index in range(first, min(first + 2 * plan.per_octave, leakage.size)):
        if leakage[index] < 1:
            beyond = (index + 0.5) / plan.per_octave - cut
            kept = 1 - lobe[int((lobe.size - 1) * 2.0**-beyond)]
            count = math.log(leakage[index]) / math.log(kept)  # Solves (1 - W)^k.
            if leakage[index] < FAINT_LEAKAGE:
                clear = max(clear, count)
            elif count <= SHARP_ITERATIONS:
                faint = max(faint, count)
    return clear, faint
