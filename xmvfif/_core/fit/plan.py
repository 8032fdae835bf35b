"""Plan the cuts that the peaks of a spectrum ask for.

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
from xmvfif._core.options import resolution
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import default_slots

# The first price of a cut only settles ties; the next ones drop the weakest bands.
_PRICES = (1e-4, *(0.05 * 1.3 ** np.arange(40)).tolist())
# A band's last cut lies this share of the way from its centre to its edge, at least.
_CLEARANCE = 0.3
# With under this share of its neighbour's variance, a stretch gets no mode.
NEGLIGIBLE = 5e-5
# The last default slot reaches this share of the record, to take all of three cycles.
_LAST_MASK_SHARE = 0.7
# A filter takes at most this share of a faint peak, where a sharp cut can manage that.
FAINT_LEAKAGE = 0.2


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
    slots = np.array(
        [default_slots(each, options.resolution) for each in lengths.tolist()]
    )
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
    for length in sorted(set(lengths[lengths >= background.SHORTEST].tolist())):
        rows = np.flatnonzero(lengths == length)
        # 1. The spectrum is a smooth background plus peaks.
        model = background.fit(measured[rows], bins, length)
        records_with, bins_with = model.faint.nonzero()
        plan.leakage[rows[records_with], bins_with] = FAINT_LEAKAGE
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
    # What lies between the last band and the trend joins it, if too narrow for a mode.
    last = np.fmax.reduce(closing, axis=1, initial=-np.inf)
    goals = plan.goals[rows] = np.maximum(plan.goals[rows], last)
    is_last = closing == last[:, None]
    last = np.where(goals - last < LEAST_STEP, goals, last)
    closing = np.where(is_last, last[:, None], closing)

    # Background before a band gets a mode only if it is wide and strong enough.
    before = np.hstack([np.zeros((rows.size, 1)), stops[:, :-1]])
    places = np.nan_to_num(np.array([before, starts, stops]) * plan.per_octave + 0.5)
    places = places.clip(0, plan.variance.shape[1] - 1).astype(np.int64)
    between, inside = np.diff(plan.variance[rows[:, None], places], axis=0)
    wide = (
        np.minimum(starts, opening + reach) - before > LEAST_STEP - 1 / plan.per_octave
    )
    wide &= opening > before - shift / 2
    opening[~(wide & (between > NEGLIGIBLE * inside))] = np.nan

    cuts = np.stack([opening, closing], axis=2).reshape(rows.size, -1)
    fits = np.isfinite(cuts).sum(axis=1) + (last < goals) <= plan.slots[rows]
    order = np.argsort(cuts[fits], axis=1, kind="stable")[:, : plan.cuts.shape[1]]
    written = rows[fits], slice(order.shape[1])
    plan.cuts[written] = np.fmin(np.take_along_axis(cuts[fits], order, axis=1), np.inf)
    plan.closes[written] = (order % 2 == 1) & np.isfinite(plan.cuts[written])
    record, band = np.nonzero(np.isfinite(centres) & fits[:, None])
    centre_bins = (centres[record, band] * plan.per_octave).astype(np.int64)
    plan.leakage[rows[record], centre_bins] = resolution.LEAKAGE
    return np.asarray(fits)
