"""Find outliers: values far from the rest of their series, such as an undeclared -999.

Let d_1 <= ... <= d_n be the distances of a series' values from its median. The values
beyond d_k are outliers if all of these hold:

1. The gap is wide: d_(k+1) > 10 d_k, with k in the upper half.
2. No heavy tail explains it: log(d_(k+1) / d_k) > h m (p^(-1/m) - 1), where h is
   Hill's estimate of the tail's index from the m distances before the gap, and p is
   the chance of a false alarm.
3. They take few distinct values, and stand alone or in runs of equals.

A customary code for no data, or a value far beyond a declared range, needs less.
A series' extremes and a subsample clear nearly every series, so that only suspects
are sorted. No series affects another.

References
----------
B. M. Hill, "A simple general approach to inference about the tail of a distribution",
The Annals of Statistics 3, 1163-1174, 1975.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers

# An outlier is this many times as far from the median as any real one.
_FAR = 10.0
# Less will do for a customary code: 99.99 among temperatures is 4 times as far.
_FAR_FOR_CODE = 3.0
# No real value lies this many widths beyond its declared range.
_FAR_BEYOND = 100.0
# A code is clear of the rest by this share of itself, unlike 999.9 beside 1000.0.
_CLEARANCE = 0.1
# The chance that a tail of any weight leaves a gap so wide that it counts.
_FALSE_ALARM = 1e-5
# The weight of the tail is judged from this many values, or a quarter of all.
_TAIL = 50
# Ties among rounded values feign no tail at all; a normal one weighs about this.
_LIGHTEST_TAIL = 0.15
# Unequal far values are events, not faults, if they are more than one in this many
# samples; the count allowed is kept between the two bounds.
_EVENTS, _FEWEST_EVENTS, _MOST_EVENTS = 200, 3, 30
# Far values are a burst or a step if this share of their runs touches another.
_TOUCHING = 0.25
# The subsample takes this many values and one in so many more, which come near the
# extremes of most records.
_SUBSAMPLE, _SUBSAMPLE_STRIDE = 16, 64
# Samples of suspects sorted at a time, which bounds the memory.
_PART = 2**16


def _code_edges() -> Floats:
    """Return the ends of narrow intervals around the customary codes for no data."""
    nines = [(10 - 10.0**-digits) for digits in range(2, 6)]  # 9.99 to 9.99999
    sizes = [
        *(each * 10.0**power for each in nines for power in range(38)),
        *(10.0**power for power in range(7, 39)),
        *(2**15 - 1, 2**15, 2**16 - 1, 2**31, 2**32, 2**63),
        88888,  # INTERMAGNET's for an element that is not recorded.
        float(np.finfo(np.float32).max),
    ]
    codes = np.array(
        [*sizes, *np.negative(sizes, dtype=float), -99, -888, -8888, -7777]
    )
    margin = 3e-7 * np.abs(codes)  # What float32 and unpacking may cost.
    # Infinities count too, since they could hide a code from the first test.
    outermost = [-np.inf, -1e308, 1e308, np.inf]
    return np.sort(np.concatenate([codes - margin, codes + margin, outermost]))


_CODE_EDGES = _code_edges()


def is_code(values: Floats) -> Flags:
    """Tell which values are customary codes for no data, such as -999."""
    places = _CODE_EDGES.searchsorted(np.maximum(values, -1.1e308))
    return (places & 1).astype(np.bool_)


def extremes(block: Array) -> Floats:
    """Return the least and the greatest of each real series, as (..., 2)."""
    ends = np.empty((*block.shape[:-1], 2))
    ends[..., 0] = np.fmin.reduce(block, axis=-1)
    ends[..., 1] = np.fmax.reduce(block, axis=-1)
    return ends


def find_outliers(block: Array, ends: Floats) -> Flags | None:
    """Return the outliers of real (..., series, time) data, or None if it has none.

    ``ends`` are its `extremes`.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        suspect = _suspects(block, ends)
        outliers = None
        for index in zip(*suspect.nonzero(), strict=True):
            finite = np.isfinite(block[index])
            found = _outliers_among(block[index][finite].astype(np.float64))
            if found.any():
                outliers = (
                    np.zeros(block.shape, np.bool_) if outliers is None else outliers
                )
                outliers[index][finite] = found
    return outliers


def beyond_range(block: Array, ends: Floats, low: float, high: float) -> Flags | None:
    """Return where real series lie far beyond a declared range, if they do anywhere.

    A range goes stale when units are converted. So it counts only for a series that
    is mostly inside it, and has no value between near it and far beyond it.
    """
    width = high - low
    if width == np.inf:  # One end, or none, is declared.
        width = min(abs(low), abs(high))
    if not 0 < width < np.inf:
        return None
    reach = _FAR_BEYOND * width
    if not ((ends < low - reach) | (ends > high + reach)).any():
        return None
    finite = np.where(np.isfinite(block), block, np.nan).astype(np.float64)
    excess = np.fmax(low - finite, finite - high)
    inside, near, far = excess <= 0, excess <= width, excess > reach
    trusted = (near | far | np.isnan(finite)).all(axis=-1)
    trusted &= inside.sum(axis=-1) > far.sum(axis=-1)
    far &= trusted[..., None]
    return far if far.any() else None


def _suspects(block: Array, ends: Floats) -> Flags:
    """Return which series end in a code, or have a wide gap in their values."""
    length = block.shape[-1]
    subsample = block[..., _scattered(length)].astype(np.float64, order="C")
    centre, count = _median(subsample)
    distances = np.abs(np.concatenate([subsample, ends], axis=-1) - centre)
    # Leaving samples out only widens a gap, but a median that is off narrows it.
    suspect = _has_gap(distances, count, (_FAR - 1) / 2, or_ties=True)
    if suspect.any():  # Heavy tails, bursts, rain and long outages.
        suspect &= ends[..., 0] < ends[..., 1]
        for rows in _in_parts(suspect, length):
            suspect[rows] = _gap_in_all_samples(block[rows], centre[rows])
    return suspect | is_code(ends).any(axis=-1)


@lru_cache(maxsize=16)
def _scattered(length: int) -> Integers:
    """Return a few samples from all over a record, in step with no period."""
    count = min(length, _SUBSAMPLE + length // _SUBSAMPLE_STRIDE)
    shifts = np.arange(count) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    return np.asarray((np.arange(count) + shifts) * (length / count), np.int64)


def _in_parts(chosen: Flags, length: int) -> Iterator[tuple[Array, ...]]:
    where, size = chosen.nonzero(), max(_PART // length, 1)
    for start in range(0, where[0].size, size):
        yield tuple(each[start : start + size] for each in where)


def _gap_in_all_samples(series: Array, likely: Floats) -> Flags:
    """Tell from all samples which series have a gap; ``likely`` may be the medians."""
    # If most values are equal, as in rain, nothing says how far the others may go.
    ties, present = (
        np.count_nonzero(flags, axis=-1)
        for flags in (series == likely, series == series)  # NaN equals nothing.
    )
    suspect: Flags = 2 * ties <= present
    values = series[suspect].astype(np.promote_types(series.dtype, "f4"), copy=False)
    centre, count = _median(values)
    # A little under the rule's ratio, since float32 rounds.
    suspect[suspect] = _has_gap(
        np.abs(values - centre), count, 0.99 * _FAR, or_ties=False
    )
    return suspect


def _median(values: Floats) -> tuple[Floats, Any]:
    """Sort series in place; return their upper medians, and their counts less NaN."""
    values.sort()
    size = values.shape[-1]
    if not np.isnan(values[..., -1]).any():
        return values[..., size // 2, None], size
    count = size - np.count_nonzero(np.isnan(values), axis=-1, keepdims=True)
    return np.take_along_axis(values, count // 2, axis=-1), count


def _has_gap(distances: Floats, count: Any, ratio: float, or_ties: bool) -> Flags:
    """Tell if the distances step up by ``ratio`` anywhere in their upper half."""
    distances.sort()
    ragged = isinstance(count, np.ndarray)
    upper = distances if ragged else distances[..., (count - 1) // 2 :]
    inner, outer = upper[..., :-1], upper[..., 1:]
    gaps = outer > ratio * inner
    if not or_ties:
        gaps &= inner > 0
    if ragged:
        gaps &= np.arange(inner.shape[-1]) >= (count - 1) // 2
        gaps |= (count == 0) & or_ties  # The subsample is all gaps.
    return np.asarray(gaps.any(axis=-1))


def _outliers_among(values: Floats) -> Flags:
    """Apply the full rule to the finite values of one series."""
    coded = is_code(values)
    places = _CODE_EDGES.searchsorted(values[coded])
    for place in np.unique(
        places
    ):  # Data such as 1e9 plus noise only lies near a code.
        varying = np.ptp(values[coded][places == place]) > 0
        places[places == place] *= not varying
    coded[coded] = places > 0
    outliers = np.zeros(values.size, np.bool_)
    if coded.all():
        return outliers
    outliers[~coded] = _beyond_gap(values[~coded])
    rest, codes = values[~(coded | outliers)], values[coded]
    centre = np.partition(rest, rest.size // 2)[rest.size // 2]
    # Each side has its own reach, so that -99 stands out from any rain.
    edge = np.where(codes < centre, rest.min(), rest.max())
    outliers[coded] = (
        np.abs(codes - centre) / _FAR_FOR_CODE > np.abs(edge - centre)
    ) & (np.abs(codes - edge) > _CLEARANCE * np.abs(codes))
    # A code that lies too near the rest for that is still a value like any other.
    if (coded & ~outliers).any():
        others = ~(coded & outliers)
        outliers[others] |= _beyond_gap(values[others])
    return outliers


def _beyond_gap(values: Floats) -> Flags:
    """Return the values past the first gap in distance that passes all three tests."""
    half = values.size // 2
    distances = np.abs(values - np.partition(values, half)[half])
    ordered = np.sort(distances)
    inner, outer = ordered[half:-1], ordered[half + 1 :]
    for last in (half + np.flatnonzero(outer > _FAR * inner)).tolist():
        if ordered[half] > 0 and _exceeds_tail(ordered, last):
            far: Flags = distances > ordered[last]
            # A burst may peak in one sample, but its neighbours are not ordinary.
            raised = distances > max(_FAR * ordered[half], ordered[last + 1] / _FAR**2)
            if _are_faults(values, far, raised):
                return far
    return np.zeros(values.size, np.bool_)


def _exceeds_tail(ordered: Floats, last: int) -> bool:
    """Tell if the gap after ``ordered[last]`` is too wide for the tail before it.

    In a tail that falls as a power, the logarithms of the largest values exceed the
    next one's by exponential amounts (Hill's estimator), and so does the gap.
    """
    count = min((last + 1) // 4, _TAIL)
    if count < 2 or ordered[last - count] == 0:
        return False
    logarithms = np.log(ordered[last - count : last + 2])
    weight = max(logarithms[1:-1].mean() - logarithms[0], _LIGHTEST_TAIL)
    gap = logarithms[-1] - logarithms[-2]
    return bool(gap > weight * count * (_FALSE_ALARM ** (-1 / count) - 1))


def _are_faults(values: Floats, far: Flags, raised: Flags) -> bool:
    """Tell if the far values are few in kind, and alone or in runs of equals."""
    allowed = np.clip(values.size // _EVENTS, _FEWEST_EVENTS, _MOST_EVENTS)
    if np.unique(values[far]).size > allowed:
        return False
    changes = values[1:] != values[:-1]
    runs = far[0] + np.count_nonzero(changes & far[1:])
    touching = changes & (far[1:] | far[:-1]) & raised[1:] & raised[:-1]
    return bool(np.count_nonzero(touching) < _TOUCHING * runs)
