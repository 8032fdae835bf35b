"""Turn bands into masks and counts, and let theta divide the background between them.

A *cut* is the log period of a filter's first zero: ``log2(mask / origin)``, where the
mask ``origin`` has its first zero at the Nyquist frequency. The IMF takes all that is
faster than its cut, and the share ``(1 - W)^k`` of what is slower.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.filters.window import Window
from xmvfif._core.fit import background
from xmvfif._core.fit.bands import LEAST_STEP, Bands, choose_bands, cumulative
from xmvfif._core.jit import helper, kernel
from xmvfif._core.options import resolution
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import default_slots

# The first price of a cut only settles ties; the next ones drop the weakest bands.
_PRICES = (1e-4, *(0.05 * 1.3 ** np.arange(40)).tolist())
# A band's last cut lies this share of the way from its centre to its edge, at least.
_CLEARANCE = 0.3
# With under this share of its neighbour's variance, a stretch gets no mode.
_NEGLIGIBLE = 5e-5
# The last default slot reaches this share of the record, to take all of three cycles.
_LAST_MASK_SHARE = 0.7
# Past this share of the record theta has few extrema and may overshoot by chance,
_FEW_EXTREMA_SHARE = 1 / 16
# so a step is held to this many octaves, if most of its variance lies within them.
_WIDEST_STEP = math.log2(2.5)
# Sharp cuts ring, so they take at most this many iterations per mask in the record.
_RINGING = 25
# A filter takes at most this share of a faint peak, where a sharp cut can manage that.
_FAINT_LEAKAGE = 0.2
# Cuts are rounded on their way through masks, by far less than this.
_ROUNDING = 1e-6


class Plan(NamedTuple):
    """The cuts that the peaks of some records ask for. Arrays lead with the record."""

    cuts: Floats  # (record, cut): rising, and then infinite.
    closes: Flags  # Whether a cut ends a band; the others end background.
    leakage: Floats  # (record, bin): the share that a faster IMF may take; mostly 1.
    variance: Floats  # (record, edge): all of it on the fast side of each bin.
    slots: Integers  # The default number, so that ``max_imfs`` changes no mode.
    ends: Floats  # The cut of a mask as long as the record.
    goals: Floats  # The cut that the last slot must reach.
    per_octave: int
    origin: float
    shift: float  # Octaves from a sharp cut to where its IMF takes one half.


def make_plan(
    measured: Floats, bins: tuple[int, int], lengths: Integers, options: Options
) -> tuple[Plan, list[tuple[Integers, Bands]]]:
    """Plan the cuts of records, from what `background.measure` gave.

    Also return the bands that the peaks would like, for each group of rows with any.
    """
    records, origin = len(lengths), 2 * options.window.first_zero
    distinct, which = np.unique(lengths, return_inverse=True)
    slots = np.array(
        [default_slots(int(each), options.resolution) for each in distinct]
    )[which]
    ends = np.log2(np.maximum(lengths, 1) / origin)
    plan = Plan(
        np.full((records, slots.max() + 1), np.inf),
        np.zeros((records, slots.max() + 1), np.bool_),
        np.ones((records, measured.shape[2])),
        cumulative(measured[:, 0]),
        slots,
        ends,
        ends + math.log2(_LAST_MASK_SHARE),
        bins[0],
        origin,
        _transition(options.window, options.max_iterations)[0],
    )
    found = []
    for length in distinct[distinct >= background.SHORTEST].tolist():
        rows = np.flatnonzero(lengths == length)
        # 1. The spectrum is a smooth background plus peaks.
        model = background.fit(measured[rows], bins, length)
        records_with, bins_with = model.faint.nonzero()
        plan.leakage[rows[records_with], bins_with] = _FAINT_LEAKAGE
        waiting = np.asarray(model.peaks.any(axis=1))
        for price in _PRICES:
            if not waiting.any():
                break
            # 2. One objective gives the peaks their bands.
            some = background.Model._make(each[waiting] for each in model)
            finest = options.resolution or resolution.DEFAULT_RESOLUTION
            bands = choose_bands(some, bins[0], finest, price)
            if price == _PRICES[0]:
                found.append((rows[waiting], bands))
            # 3. The bands' edges become cuts. If slots are too few, the price rises.
            waiting[waiting] = ~_add_cuts(plan, rows[waiting], bands, options)
    return plan, found


@lru_cache(maxsize=16)
def _transition(window: Window, most: int) -> tuple[float, float]:
    """Return the octaves from a sharp cut to its half gain, and to what it spares."""
    count = min(resolution.SHARP_ITERATIONS, most)
    products = [window.taking(each, count) for each in (0.5, resolution.LEAKAGE)]
    shift, reach = np.log2(window.first_zero / np.array(products))
    return float(shift), float(reach)


def _add_cuts(plan: Plan, rows: Integers, bands: Bands, options: Options) -> Flags:
    """Write the cuts of those rows whose slots suffice, and return which they are."""
    shift, reach = _transition(options.window, options.max_iterations)
    starts, centres, stops = bands[:3]
    opening = np.minimum(starts - shift, centres - reach)
    closing = np.maximum(stops - shift, centres + _CLEARANCE * (stops - centres))
    closing = np.minimum(closing, plan.ends[rows, None])

    # Background before a band gets a mode only if it is wide and strong enough.
    before = np.hstack([np.zeros((rows.size, 1)), stops[:, :-1]])
    places = np.nan_to_num(np.array([before, starts, stops]) * plan.per_octave + 0.5)
    places = places.clip(0, plan.variance.shape[1] - 1).astype(np.int64)
    between, inside = np.diff(plan.variance[rows[:, None], places], axis=0)
    wide = (
        np.minimum(starts, opening + reach) - before > LEAST_STEP - 1 / plan.per_octave
    )
    wide &= opening > before - shift / 2
    opening[~(wide & (between > _NEGLIGIBLE * inside))] = np.nan

    cuts = np.stack([opening, closing], axis=2).reshape(rows.size, -1)
    last = np.fmax.reduce(closing, axis=1, initial=-np.inf)
    goals = plan.goals[rows] = np.maximum(plan.goals[rows], last)
    fits = np.isfinite(cuts).sum(axis=1) + (last < goals) <= plan.slots[rows]
    order = np.argsort(cuts[fits], axis=1, kind="stable")[:, : plan.cuts.shape[1]]
    written = rows[fits], slice(order.shape[1])
    plan.cuts[written] = np.fmin(np.take_along_axis(cuts[fits], order, axis=1), np.inf)
    plan.closes[written] = (order % 2 == 1) & np.isfinite(plan.cuts[written])
    record, band = np.nonzero(np.isfinite(centres) & fits[:, None])
    centre_bins = (centres[record, band] * plan.per_octave).astype(np.int64)
    plan.leakage[rows[record], centre_bins] = resolution.LEAKAGE
    return np.asarray(fits)


def place_masks(
    plan: Plan, slot: int, previous: Floats, proposed: Floats, variances: Floats
) -> Floats:
    """Return a slot's masks, or 0 to stop, given the last ones and theta's proposals.

    ``variances`` holds the variance of each record's last mode, and receives the next.
    """
    masks = np.zeros(proposed.size)
    _place(plan, slot, previous, proposed, variances, masks)
    return masks


@helper
def _taken(plan: Plan, row: int, cut: float) -> float:
    """Return the variance that the modes up to a cut take."""
    edge = int((cut + plan.shift) * plan.per_octave + 0.5)
    return float(plan.variance[row, min(max(edge, 0), plan.variance.shape[1] - 1)])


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


@kernel
def _place(
    plan: Plan,
    slot: int,
    previous: Floats,
    proposed: Floats,
    variances: Floats,
    masks: Floats,
) -> None:
    for row in range(proposed.size):
        if slot and previous[row] == 0:
            continue
        cuts, end = plan.cuts[row], plan.ends[row]
        start = math.log2(previous[row] / plan.origin) if slot else -plan.shift
        taken = _taken(plan, row, start)
        wish = math.log2(max(proposed[row], _ROUNDING) / plan.origin)
        # A cut is passed over if what it splits off is lost in theta's mode.
        negligible = taken + _NEGLIGIBLE * (_taken(plan, row, wish) - taken)
        due = 0
        while cuts[due] < start + _ROUNDING or (
            cuts[due] < wish and _taken(plan, row, cuts[due]) < negligible
        ):
            due += 1
        cut = cuts[due]
        # In background, theta's mask is used if it leaves space for the next band.
        if proposed[row] > 0 and not plan.closes[row, due]:
            if start > end + math.log2(_FEW_EXTREMA_SHARE) and wish <= end:
                usual = min(wish, start + _WIDEST_STEP)
                if 2 * _taken(plan, row, usual) > taken + _taken(plan, row, wish):
                    wish = usual
            step = _least_step(plan, row, start, plan.slots[row] - slot)
            wish = max(wish, start + step)
            # Errors at the ends may be all that is left, and they are no oscillation.
            left = _taken(plan, row, min(cut, plan.goals[row] - LEAST_STEP)) - taken
            if wish < cut - LEAST_STEP and left >= _NEGLIGIBLE * variances[row]:
                cut = wish
        if cut <= end:
            masks[row] = plan.origin * 2.0**cut
            variances[row] = _taken(plan, row, cut) - taken


def least_iterations(plan: Plan, masks: Floats, options: Options) -> Integers:
    """Return the count that the peaks ask of each mask, whatever the stop rule says.

    A band's cuts are sharp, and every cut is sharp enough to spare the peaks beyond it.
    """
    counts = np.zeros(masks.size)
    sharp = float(resolution.SHARP_ITERATIONS)
    _count(plan, masks, options.window.main_lobe, sharp, counts)
    return np.ceil(np.minimum(counts, options.max_iterations)).astype(np.int64)


@kernel
def _count(
    plan: Plan, masks: Floats, lobe: Floats, sharp: float, counts: Floats
) -> None:
    for row in range(masks.size):
        if masks[row] > 0:
            cut = math.log2(masks[row] / plan.origin)
            for planned in plan.cuts[row]:
                if abs(planned - cut) < 1 / plan.per_octave:
                    counts[row] = min(_RINGING * 2.0 ** (plan.ends[row] - cut), sharp)
            leakage = plan.leakage[row]
            first = max(int(cut * plan.per_octave) + 1, 0)
            # Peaks over two octaves away are safe from any usual count.
            for index in range(first, min(first + 2 * plan.per_octave, leakage.size)):
                if leakage[index] < 1:
                    beyond = (index + 0.5) / plan.per_octave - cut
                    kept = 1 - lobe[int((lobe.size - 1) * 2.0**-beyond)]
                    count = math.log(leakage[index]) / math.log(kept)  # Solves (1-W)^k.
                    if count <= sharp or leakage[index] < _FAINT_LEAKAGE:
                        counts[row] = max(counts[row], count)
