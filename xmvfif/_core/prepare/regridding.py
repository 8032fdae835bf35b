"""Estimate a series on an even grid from samples at uneven times.

The estimate at a point p is the mean of the samples y within half a step, corrected for
where they lie by a curve f that is fitted to the series:

    x[p] = f(p) + mean(y - f(t))

So noise keeps its variance, and a lone sample on a grid point keeps its value.

Samples close together share all that is faster than the curve, such as the settling of
a sensor. The curve would take that for its own slope, so it sees only their mean.

If the samples are far denser than the grid, so are the curve's knots, and f(p) is
low-pass filtered. That aliases far less than a mean does.

No sample confirms the curve in a gap. If the correction makes the points beside gaps
rougher, it is left out there; and no estimate may lie far beyond the samples' range.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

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
_CROWD = 7
# The finer curve has at most this many knots a step, which bounds its memory.
_FINEST = 8
# The low-pass filter has nearly all of its weight within this many steps.
_REACH = 3
# Points are rougher if they are so by this many standard errors.
_SURELY = 2
# Estimates may leave the range of so many steps with samples by this share of it.
# The crest of a wave of 6 samples can lie 8% beyond them.
_AROUND, _OVERSHOOT = 101, 0.1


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

    def in_cells(self) -> "_Samples":
        """Return the mean near each point of the grid that has samples."""
        cells = self.merged(np.diff(np.rint(self.places)) == 0)
        return cells._replace(places=np.rint(cells.places))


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
    result = _estimate(samples, gaps, size)
    _restore_means(result, samples, gaps)
    np.clip(result, *_limits(samples, size), out=result)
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


def _limits(samples: _Samples, size: int) -> tuple[Floats, Floats]:
    """Return the least and the most that the samples around each point allow."""
    firsts = np.flatnonzero(np.diff(np.rint(samples.places), prepend=-np.inf))
    low = ndimage.minimum_filter1d(np.minimum.reduceat(samples.values, firsts), _AROUND)
    top = ndimage.maximum_filter1d(np.maximum.reduceat(samples.values, firsts), _AROUND)
    margin = _OVERSHOOT * (top - low)
    own = samples.places[firsts[:-1]].searchsorted(np.arange(size))
    return (low - margin)[own], (top + margin)[own]


def _restore_means(result: Floats, samples: _Samples, gaps: Flags) -> None:
    """Put plain means beside the gaps, if the estimates there are surely rougher."""
    places = samples.places
    edges = np.r_[places[0], places[:-1][gaps], places[1:][gaps], places[-1]]
    points = np.unique(np.rint(edges)[:, None] + np.arange(-_REACH, _REACH + 1))
    cells = samples.in_cells()
    own = cells.places.searchsorted(points).clip(max=cells.places.size - 1)
    own = own[(cells.places[own] == points) & (points >= 0) & (points < result.size)]
    points, means = cells.places[own].astype(np.intp), cells.values[own]
    # The second divided differences.
    slopes = np.diff([result[points], means]) / np.diff(points)
    ours, theirs = np.diff(slopes) / (points[2:] - points[:-2])
    excess = np.abs(ours) - np.abs(theirs)
    if excess.sum() > _SURELY * np.linalg.norm(excess):
        result[points] = means


def _estimate(samples: _Samples, gaps: Flags, size: int) -> Floats:
    """Return x at every point."""
    finer = int(np.clip(1 / _mean(np.diff(samples.places)[~gaps]), 1, _FINEST))
    curve = _fit(samples, gaps, 1 / finer)
    result = curve(np.arange(finer * size) / finer)
    if finer > 1:
        result = signal.resample_poly(result, 1, finer, padtype="reflect")
    left = samples._replace(values=samples.values - curve(samples.places))
    del curve
    left = left.in_cells()
    result += np.interp(np.arange(size), left.places, left.values)
    return result


def _fit(samples: _Samples, gaps: Flags, finest: float) -> Callable[[Floats], Floats]:
    """Return f, whose knots are at least ``finest`` apart."""
    # Longer bursts count as their mean too, if the curve must bridge their pauses.
    joined = find_bursts(np.diff(samples.places), np.diff(samples.places) * ~gaps)
    joined |= _in_crowds(samples.places / finest)
    places, values, counts = samples.merged(joined)
    intervals, gaps = np.diff(places), gaps[~joined]
    spacing = max(finest, _mean(intervals[~gaps]) / _KNOTS)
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


def _mean(intervals: Floats) -> float:
    return float(intervals.mean()) if intervals.size else 1.0


def _in_crowds(places: Floats) -> Flags:
    """Return which intervals lie among many samples near one whole number."""
    parted = np.diff(np.rint(places)) > 0
    counts = np.diff(np.flatnonzero(np.r_[True, parted, True]))
    return np.asarray((counts >= _CROWD).repeat(counts)[1:] & ~parted)
