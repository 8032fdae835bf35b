"""Estimate a series on an even grid from samples at uneven times.

The estimate at a point p is the mean of the samples y within half a step, corrected for
where they lie by a curve f that is fitted to the series:

    x[p] = f(p) + mean(y - f(t))

So noise keeps its variance, and a lone sample on a grid point keeps its value.

Samples close together share all that is faster than the curve, such as the settling of
a sensor. The curve would take that for its own slope, so it sees only their mean.

Amid samples that are far denser than the grid, f is a finer curve, and f(p) is low-pass
filtered. That aliases far less than a mean does.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.prepare.curve import ORDER, fit_curve
from xmvfif._core.prepare.spacing import (
    ON_GRID,
    are_on_grid,
    find_bursts,
    find_gaps_on_grid,
)

# Knots per mean interval, at most: more could not be told from the samples.
_KNOTS = 1.2
# So many samples within one knot count as their mean. Chance seldom brings as many.
_CROWD = 4
# The finer curve has at most this many knots a step, which bounds its memory.
_FINEST = 8
# The low-pass filter has nearly all of its weight within this many steps.
_REACH = 3
# It needs this many samples a step there, to see anything that it should remove.
_DENSE = 1.5


class _Samples(NamedTuple):
    places: Floats  # Rising, in steps.
    values: Floats
    counts: Floats  # Of the readings that each is the mean of.

    def merged(self, joined: Flags) -> "_Samples":
        """Return one mean for each run of samples whose intervals are ``joined``."""
        if not joined.any():
            return self
        firsts = np.flatnonzero(np.r_[True, ~joined])
        counts = np.add.reduceat(self.counts, firsts)
        places = np.add.reduceat(self.counts * self.places, firsts) / counts
        values = np.add.reduceat(self.counts * self.values, firsts) / counts
        return _Samples(places, values, counts)


def regrid_series(values: Floats, places: Floats, size: int) -> Floats:
    """Return a series at 0, 1, ... ``size - 1``, given ``values`` at rising ``places``.

    Places may repeat. Missing values or places are left out. The result is NaN in gaps
    and beyond the ends, except within half a step of a sample.
    """
    if not (valid := np.isfinite(values) & np.isfinite(places)).any():
        return np.full(size, np.nan)
    known = np.zeros(size + 2, np.bool_)  # With a place for what lies beyond each end.
    for nearest in (np.ceil(places[valid] + 0.5), np.floor(places[valid] + 1.5)):
        known[nearest.clip(0, size + 1).astype(np.intp)] = True
    del nearest
    samples = _distinct_samples(values[valid], places[valid])
    if are_on_grid(samples.places):
        result = np.full(size + 2, np.nan)
        result[np.rint(samples.places + 1).clip(0, size + 1).astype(np.intp)] = (
            samples.values
        )
        return result[1:-1]

    gaps = find_gaps_on_grid(np.diff(samples.places))
    result = _estimate(samples, gaps, size, 1)
    finer = int(np.clip(1 / np.diff(samples.places)[~gaps].mean(), 1, _FINEST))
    if finer > 1 and (dense := _amid_dense(samples.places, gaps, size)).any():
        result[dense] = _estimate(samples, gaps, size, finer)[dense]
    between = np.r_[False, ~gaps, False][samples.places.searchsorted(np.arange(size))]
    result[~(known[1:-1] | between)] = np.nan
    return result


def _distinct_samples(values: Floats, places: Floats) -> _Samples:
    """Return one sample for each place, and for each burst that is under a step."""
    ones = np.broadcast_to(1.0, places.shape)
    firsts = np.flatnonzero(np.diff(places, prepend=-np.inf))
    if firsts.size < places.size:  # Repeated rows are mostly copies, and count once.
        values = _Samples(places, values, ones).merged(np.diff(places) == 0).values
        places = places[firsts]
    del firsts
    samples = _Samples(places, np.asarray(values, np.float64), ones[: places.size])
    return samples.merged(find_bursts(np.diff(places), 1 - 2 * ON_GRID))


def _amid_dense(places: Floats, gaps: Flags, size: int) -> Flags:
    """Return which points have dense samples all around, with no gap or end."""
    points = np.arange(size)
    first, last = (places.searchsorted(points + side) for side in (-_REACH, _REACH))
    breaks = np.cumsum(np.r_[False, True, gaps & (np.diff(places) > 0.5), True])
    unbroken = breaks[last + 1] == breaks[first]
    return np.asarray(unbroken & (last - first >= 2 * _REACH * _DENSE))


def _estimate(samples: _Samples, gaps: Flags, size: int, finer: int) -> Floats:
    """Return x, from a curve with at most ``finer`` knots a step."""
    curve = _fit(samples, gaps, 1 / finer)
    result = curve(np.arange(finer * size) / finer)
    if finer > 1:
        result = signal.resample_poly(result, 1, finer, padtype="reflect")
    left = samples._replace(values=samples.values - curve(samples.places))
    del curve
    left = left.merged(np.diff(np.rint(left.places)) == 0)
    result += np.interp(np.arange(size), np.rint(left.places), left.values)
    return result


def _fit(samples: _Samples, gaps: Flags, finest: float) -> Callable[[Floats], Floats]:
    """Return f, whose knots are at least ``finest`` apart."""
    # Longer bursts count as their mean too, if the curve must bridge their pauses.
    joined = find_bursts(np.diff(samples.places), np.diff(samples.places) * ~gaps)
    joined |= _in_crowds(samples.places / finest)
    places, values, counts = samples.merged(joined)
    intervals, gaps = np.diff(places), gaps[~joined]
    usual = intervals[~gaps].sum() / max(np.count_nonzero(~gaps), 1)
    spacing = max(finest, usual / _KNOTS)
    # Gaps are shortened to what the model cannot see across, so they cost little.
    sight = ORDER * spacing
    long = np.flatnonzero(gaps & (intervals > 2 * sight))
    cuts = np.c_[places[long] + sight, places[long + 1] - sight].ravel()
    nodes = np.r_[places[0] - spacing, cuts, places[-1] + spacing]
    lengths = np.diff(nodes) / spacing
    lengths[1::2] = 0
    knots = np.r_[0, np.cumsum(lengths)] - 1
    times = np.interp(places, nodes, knots)
    del places, intervals
    spline = fit_curve(times, values, counts)
    return lambda wanted: np.asarray(spline(np.interp(wanted, nodes, knots)))


def _in_crowds(places: Floats) -> Flags:
    """Return which intervals lie among many samples near one whole number."""
    parted = np.diff(np.rint(places)) > 0
    counts = np.diff(np.flatnonzero(np.r_[True, parted, True]))
    return np.asarray((counts >= _CROWD).repeat(counts)[1:] & ~parted)
