"""Find the gaps and the bursts among the intervals between uneven samples."""

import numpy as np

from xmvfif._core.aliases import Flags, Floats

# A sample this share of a step off a grid point is on it: -40 dB at a period of 6.
ON_GRID = 0.01
# Months and rounded stamps are even, though off a grid by up to this share of a step.
CALENDAR = 0.1
# An interval is a gap at this many times the upper quintile of those around it.
# Purely random stamps then make one gap in about a thousand intervals.
_GAP, _QUINTILE, _AROUND = 5, 80, 25
# So many intervals show the rate of a logger, even if it misses a third of its rows.
_LOGGED = 101
# An interval of more steps than this lacks a row.
_SKIP = 1.5
# The pauses around a burst are this many times as long as any interval within it.
_PAUSE = 3
# Chance puts a quarter of random intervals in bursts, and a logger at least half.
_COMMON = 0.4
# A burst this many times shorter than its pauses is one even if it is alone.
_TIGHT = 20
# Shorter pauses, in steps, are not looked for: even the finest knots span them.
_SHORTEST = 1 / 32


def find_gaps(intervals: Floats) -> Flags:
    """Return which intervals between samples are far longer than those around them."""
    from scipy import ndimage

    usual = ndimage.percentile_filter(intervals, _QUINTILE, _AROUND, mode="mirror")
    return np.asarray(intervals > _GAP * usual)


def find_gaps_on_grid(intervals: Floats) -> Flags:
    """Return the gaps among intervals in steps, with the rows that a logger missed.

    Rows are missing where most of the intervals around are one step.
    """
    steady = _share_around(np.abs(intervals - 1) < CALENDAR) > 0.5
    return find_gaps(intervals) | (steady & (intervals > _SKIP))


def are_on_grid(places: Floats) -> bool:
    """Tell whether distinct, rising places fill the grid outside gaps."""
    if places.size > 1 and np.abs(places - np.rint(places)).max() >= ON_GRID:
        return False
    strides = np.diff(np.rint(places))
    return bool(((strides == 1) | find_gaps_on_grid(strides)).all() and strides.all())


def find_bursts(intervals: Floats, longest: Floats | float) -> Flags:
    """Return which intervals, in steps, lie within a burst.

    A burst is a run of samples between two pauses. It must be shorter than the
    ``longest`` of one of those, which is a number or is given for each interval. Unless
    it is very short, it must be among other bursts.
    """
    within, tight = np.zeros((2, intervals.size), np.bool_)
    pauses = np.r_[np.inf, intervals, np.inf]
    limits = np.r_[0, np.broadcast_to(longest, intervals.shape), 0]
    # One of these thresholds lies between a burst's intervals and its pauses.
    threshold, last, seen = _SHORTEST, _PAUSE * limits.max(), 0
    while threshold < last:
        short = np.flatnonzero(intervals <= threshold)
        if short.size > seen:
            firsts = np.flatnonzero(np.diff(short, prepend=-2) > 1)
            counts, inner = np.diff(firsts, append=short.size), intervals[short]
            before = short[firsts]
            after = before + counts + 1
            pause = np.minimum(pauses[before], pauses[after])
            limit = np.maximum(limits[before], limits[after])
            burst = _PAUSE * np.maximum.reduceat(inner, firsts) <= pause
            burst &= (length := np.add.reduceat(inner, firsts)) < limit
            within[short] |= burst.repeat(counts)
            tight[short] |= (burst & (_TIGHT * length < pause)).repeat(counts)
        threshold, seen = _PAUSE * threshold, short.size
    return tight | (within & (_share_around(within) > _COMMON))


def _share_around(flags: Flags) -> Floats:
    from scipy import ndimage

    share = ndimage.uniform_filter1d(flags, _LOGGED, output=np.float32, mode="mirror")
    return np.asarray(share)
