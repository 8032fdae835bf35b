"""Find abrupt events: a few increments that the samples around them do not predict.

The increments d of a series are modelled as an autoregressive process, whose inverse
covariance is Q / s**2, with s the spread of the errors of prediction. Freeing the
increments in a short window W lowers the sum of squared errors by

    gain = g[W]' inverse(Q[W, W]) g[W],  where g = Q d.

A window whose gain is large against s**2 is an event. Its increments are bridged as a
gap is, the model is fitted again, and so on until no event is left. What the data have
in excess of that bridge is the event's shape: a spike if it returns, and perhaps a step
if it does not. This follows the iterative search of Chang, Tiao and Chen (1988),
Estimation of time series parameters in the presence of outliers, Technometrics 30.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.ndimage

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.prepare.gaps import bridge
from xmvfif._core.signal.prediction import fit_models

# Long enough to predict a daily cycle in hourly data.
ORDER = 28
# A spike of three samples has four increments.
_WIDEST = 4
# In spreads. Normal noise goes so far in under one sample of a million.
_THRESHOLD = 5.0
# One more increment must gain this much, which by chance it does once in seventy.
_PRICE = 6.0
# Errors on each side of an event that tell whether it is part of a burst.
_NEIGHBOURS = 25
# In normal noise 68% of them lie within one spread.
_ONE_SPREAD = int(0.68 * _NEIGHBOURS)
# Large events hide small ones, which later rounds find. Arbitrary; five mostly do.
_ROUNDS = 12
# Fewer increments than this say nothing about what is ordinary.
_FEWEST = 12
# In usual intervals between samples: gaps that may hide a step, and gaps across which
# the level is too uncertain to show a spike.
_HIDING_GAP, _LONG_GAP = 3, 8
# Errors under this share of the increments' spread disturb no mode.
_NEGLIGIBLE = 1e-3
# Errors under this share of a series' range may be rounding.
ROUNDING = 1e-7
# So many samples are bridged in one go, which keeps them in the cache.
_PART = 2**16

# The spread of the errors around an event that starts at this increment.
_Spread = Callable[[int], float]


class Events(NamedTuple):
    """What is abrupt in one series. Increment ``t`` leads from sample ``t - 1``."""

    free: Flags  # The increments in events and in gaps.
    excess: Floats  # Of each increment over its prediction; 0 unless it is free.
    spikes: Flags  # Samples.


def find_runs(flags: Flags) -> Integers:
    """Return the start and the stop of each run of true flags, as (run, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def bridged(series: Floats, missing: Flags) -> Floats:
    """Return (..., time) series with their ``missing`` samples predicted."""
    if missing.all():
        return series
    mean = series.mean(axis=-1, keepdims=True, where=~missing)
    centred = np.where(missing, 0.0, series - mean).reshape(-1, 1, series.shape[-1])
    lengths = np.full(len(centred), series.shape[-1])
    bridge(centred, missing.reshape(centred.shape), lengths)
    return np.asarray(centred.reshape(series.shape) + mean)


def intervals(missing: Flags) -> Integers:
    """Label the increments, so that those between two observed samples are alike."""
    return np.asarray(np.cumsum(~missing) - ~missing)


def normalised(data: Array) -> tuple[Floats, Floats]:
    """Return each series scaled to run from 0 to 1, with NaN in gaps, and its range."""
    values = np.where(np.isfinite(data), data.astype(np.float64), np.nan)
    values -= np.fmin.reduce(values, axis=-1, keepdims=True, initial=np.inf)
    ranges = np.fmax.reduce(values, axis=-1, keepdims=True, initial=0)
    return values / np.where(ranges > 0, ranges, 1), ranges


def find_events(rows: Floats) -> list[Events]:
    """Search `normalised` (series, time) data with gaps. No series affects another."""
    found = Events(*(np.zeros(rows.shape, kind) for kind in (bool, float, bool)))
    by_span = defaultdict(list)
    for row, series in enumerate(rows):
        if (seen := np.flatnonzero(np.isfinite(series))).size > _FEWEST:
            by_span[seen[0], seen[-1] + 1].append(row)
    for (start, stop), alike in by_span.items():
        count = max(_PART // (stop - start), 1)
        for first in range(0, len(alike), count):
            part = alike[first : first + count]
            # What lies beyond the ends is treated as a long gap.
            padded = np.full((len(part), stop - start + 2 * ORDER), np.nan)
            padded[:, ORDER:-ORDER] = rows[part, start:stop]
            filled = bridged(padded, np.isnan(padded))
            for row, *series in zip(part, padded, filled, strict=True):
                for whole, each in zip(found, _search(*series), strict=True):
                    whole[row, start:stop] = each[ORDER:-ORDER]
        found.free[alike, start] = False  # No increment leads to the first sample.
    return [Events(*each) for each in zip(*found, strict=True)]


def _search(series: Floats, filled: Floats) -> Events:
    """Search one series, which is also given with its gaps bridged."""
    missing = np.isnan(series)
    interval, seen = intervals(missing), np.flatnonzero(~missing)
    # Values that repeat, as dry days do, say nothing of how far the others may go.
    changes = seen[1:][np.diff(series[seen]) != 0]
    telling = changes if changes.size >= _FEWEST else seen

    # 1. Free the strongest events and fit again, until no new one stands out.
    free, excess = np.zeros(series.size, np.bool_), np.zeros(series.size)
    for _ in range(_ROUNDS):
        if free.any():
            shapes = np.cumsum(excess)
            filled = bridged(series - shapes, missing) + shapes
        increments = np.diff(filled, prepend=filled[0])
        expected = bridged(increments, free) if free.any() else increments
        excess = increments - expected
        windows, spread = _strongest_windows(expected - expected.mean(), telling)
        if free[windows].all():
            break
        # An event takes all of a gap that it touches, and joins those close to it.
        free |= np.isin(interval, interval[windows])
        free |= scipy.ndimage.binary_closing(free, np.ones(_WIDEST, np.bool_))
    if not free.any() and not missing[ORDER:-ORDER].any():  # As in most series.
        return Events(free, excess, free)

    # 2. Spikes are the samples of events that lie far from the level around them.
    widths = np.bincount(interval)[interval] / np.median(np.diff(seen))
    long = (widths >= _LONG_GAP) | (interval == 0) | (interval == seen.size)
    spikes = _overshoots(np.cumsum(excess), free & ~long, long, spread) & ~missing

    # 3. A step inside a gap is bridged smoothly, so each gap counts as an event.
    free |= widths >= _HIDING_GAP
    return Events(free, increments - bridged(increments, free), spikes)


def _strongest_windows(increments: Floats, telling: Integers) -> tuple[Flags, _Spread]:
    """Flag the events that no stronger one is near, and return the local spread."""
    model = fit_models(increments, ORDER).filters
    forward = np.abs(np.convolve(increments, model)[:-ORDER])
    # A high quantile, which is 1.645 spreads in normal noise, allows for heavy tails.
    usual = np.quantile(forward[telling], 0.9) / 1.645
    usual = max(usual, _NEGLIGIBLE * increments.std(), ROUNDING)

    def spread(start: int) -> float:
        # Predictions that come towards a window have not seen it.
        after = np.zeros(_NEIGHBOURS + ORDER)
        known = increments[start + _WIDEST :][: after.size]
        after[: known.size] = known
        backward = np.abs(np.correlate(after, model))
        before = forward.take(range(start - _NEIGHBOURS, start), mode="clip")
        return float(max(usual, *np.sort([before, backward])[:, _ONE_SPREAD]))

    precision = np.correlate(model, model, "full")  # A row of Q.
    pull = np.convolve(increments, precision)[ORDER:]
    root = np.linalg.cholesky(scipy.linalg.toeplitz(precision[ORDER:][:_WIDEST]))
    shifted = [pull[shift : shift + increments.size] for shift in range(_WIDEST)]
    gains = np.cumsum((np.linalg.inv(root) @ shifted) ** 2, axis=0)  # (width, start)
    prices = _PRICE * np.arange(_WIDEST)
    scores = gains / usual**2 - prices[:, None]
    best = scores.max(axis=0)
    windows = np.zeros(increments.size, np.bool_)
    for start in np.flatnonzero(best > _THRESHOLD**2).tolist():
        if best[start] < best[max(start - ORDER, 0) : start + ORDER + 1].max():
            continue
        last = scores[:, start].argmax()
        if gains[last, start] / spread(start) ** 2 - prices[last] > _THRESHOLD**2:
            windows[start : start + last + 1] = True
    return windows, spread


def _overshoots(shapes: Floats, found: Flags, long: Flags, spread: _Spread) -> Flags:
    """Flag the samples of each event that lie far beyond both of its sides."""
    spikes = np.zeros(shapes.size, np.bool_)
    for start, stop in find_runs(found):
        # An end or a long gap leaves only one side to compare with.
        sides = shapes[[start - 1, stop - 1]][~long[[start - 1, stop]]]
        if sides.size:
            shape = shapes[start - 1 : stop]
            beyond = np.abs(shape - np.clip(shape, sides.min(), sides.max()))
            spikes[start - 1 : stop] |= beyond > _THRESHOLD * spread(start)
    return spikes
