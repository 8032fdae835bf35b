"""Give the peaks of a spectrum their bands, by one objective that is solved exactly.

With P the variance of the peaks and B that of the background (`fit.background`),

    maximise   sum over bands of  log(1 + P / B)
             - sum over cuts  of  log(1 + 1.6 P / B) + price log(1 + 1 / s)

A band's P and B are taken between its two edges, and a cut's around it. A cut through
background is free. A cut through a peak costs more than a second band gains, so only a
valley parts two peaks. The price is nearly 0 unless slots run short; s is the share of
the variance near the cut, so weak peaks give way first.

Two bands share a cut, or leave space for a mode between them.
Dynamic programming finds the best bands (Bellman, 1961, Commun. ACM 4, 284). Bands
whose centres are closer than the resolution are then joined, as one mode.
"""

import math
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.fit.background import Model
from xmvfif._core.fit.spectra import sum_bins
from xmvfif._core.jit import kernel

# The 1.6 of the objective: with 1, halving a peak would gain as much as it costs.
_CUT_WEIGHT = 1.6
# These two are shares of the resolution, in octaves. The stretch that a cut pays for,
_CUT_WIDTH = 0.2
# and the least width of a band or distance of two centres, which are known roughly.
_TOLERANCE = 0.87
# The taper hides the ends of a chirp, so bands widen by these many standard deviations:
# further on the slow side, where an octave holds less noise.
_WIDENING = (0.5, 1.0)
# Scores are scaled down at this size, long before they could overflow.
_LARGEST_SCORE = 1e100

# The narrowest mode of background, in octaves: less would cut slivers.
LEAST_STEP = math.log2(1.5)


class Bands(NamedTuple):
    """Arrays of (record, band): the fastest band first, and NaN after the last."""

    starts: Floats  # These three are log periods.
    centres: Floats  # The mean log period of the band's peaks.
    stops: Floats
    heights: Floats  # P / B
    shares: Floats  # P over the record's variance.


def choose_bands(
    model: Model, per_octave: int, resolution: float, price: float
) -> Bands:
    """Return the best bands for each record."""
    apart, size = math.log2(resolution) * per_octave, model.peaks.shape[1] + 1
    sides = apart * np.array([[-1], [1]])
    close, near = (
        (np.arange(size) + share * sides).clip(0, size - 1)
        for share in (_CUT_WIDTH / 2, 1)
    )
    ratios = sum_bins(model.peaks, close) / sum_bins(model.background, close)
    variance = model.peaks + model.background
    weakness = variance.sum(axis=1, keepdims=True) / sum_bins(variance, near)
    factors = (1 + weakness) ** -price / (1 + _CUT_WEIGHT * ratios)  # exp(-cost)
    factors[:, 0] = 1  # The Nyquist frequency needs no filter.

    middles = np.arange(size - 1) + 0.5
    moments = (model.peaks * middles**power for power in range(3))
    sums = np.array([cumulative(each) for each in (model.background, *moments)])
    narrowest = max(int(_TOLERANCE * apart), 1)
    edges = np.zeros((len(factors), size // narrowest + 1, 2), np.int64)
    widths = narrowest, int(LEAST_STEP * per_octave), _TOLERANCE * apart
    work = np.empty((2, size)), np.empty((3, size), np.int64)
    _maximise(sums, factors, widths, *work, edges)

    edges = edges[:, : np.count_nonzero(edges.any(axis=(0, 2))) + 1]
    rows = np.arange(len(edges))[:, None, None]
    noise, power, first, second = np.diff(sums[:, rows, edges])[..., 0]
    power[power <= 0] = np.nan
    centres = first / power
    deviations = np.sqrt(np.maximum(second / power - centres**2, 0))
    # Whole bins, so that a slight change in the data seldom moves a cut at all.
    fast, slow = (np.rint(each * deviations) for each in _WIDENING)
    starts, stops = edges[..., 0] - fast, edges[..., 1] + slow
    stops[:, :-1] = np.minimum(
        stops[:, :-1], np.where(np.isnan(fast), np.inf, edges[..., 0])[:, 1:]
    )
    places = np.array([starts, np.floor(centres) + 0.5, stops]) / per_octave
    total = sums[0, :, -1:] + sums[1, :, -1:]
    return Bands(places[0], places[1], places[2], power / noise, power / total)


def cumulative(variance: Floats) -> Floats:
    """Return the variance on the fast side of each edge of (record, bin) variances."""
    summed = np.zeros((len(variance), variance.shape[1] + 1))
    np.cumsum(variance, axis=1, out=summed[:, 1:])
    return summed


@kernel
def _maximise(
    sums: Floats,
    factors: Floats,
    widths: tuple[int, int, float],
    scores: Floats,
    links: Integers,
    edges: Integers,
) -> None:
    """Write each record's best (start, stop) edges.

    ``sums`` are cumulative: of the background, the peaks, and their log periods.
    Scores are the exponential of the objective, which spares a logarithm for each pair.
    """
    narrowest, gap, apart = widths
    # For each edge: the best score of the bands up to it, and of opening a band there;
    up_to, opening = scores[0], scores[1]
    # the last stop behind each of these, and the start of the best band to stop there.
    last_stop, stop_before, start_of = links[0], links[1], links[2]
    empty = max(narrowest, gap)  # No band is worth so long a stretch without a peak.
    for row in range(len(factors)):
        noise, power, moment = sums[0, row], sums[1, row], sums[2, row]
        factor, best, best_stop = factors[row], 1.0, 0
        for stop in range(factor.size):
            if best > _LARGEST_SCORE:
                for earlier in range(stop):
                    up_to[earlier] /= best
                    opening[earlier] /= best
                best = 1.0
            closing = 0.0
            for start in range(stop - narrowest, -1, -1):
                if start + empty <= stop and power[start] == power[start + empty]:
                    break
                ratio = (power[stop] - power[start]) / (noise[stop] - noise[start])
                if ratio > 0 and opening[start] * (1 + ratio) > closing:
                    closing, start_of[stop] = opening[start] * (1 + ratio), start
            closing *= factor[stop]
            if closing > best:
                best, best_stop = closing, stop
            up_to[stop], last_stop[stop] = best, best_stop
            before = max(stop - gap, 0)
            opening[stop] = up_to[before] * factor[stop]
            stop_before[stop] = last_stop[before]
            if closing > opening[stop]:
                opening[stop], stop_before[stop] = closing, stop

        count, stop, last_centre = 0, best_stop, np.inf
        while stop:  # From the slowest band to the fastest.
            start = start_of[stop]
            centre = (moment[stop] - moment[start]) / (power[stop] - power[start])
            if last_centre - centre >= apart:
                edges[row, count, 1], count = stop, count + 1
            edges[row, count - 1, 0], end = start, edges[row, count - 1, 1]
            last_centre = (moment[end] - moment[start]) / (power[end] - power[start])
            stop = stop_before[start]
        for band in range(count // 2):
            for side in range(2):
                fast, slow = edges[row, count - 1 - band], edges[row, band]
                fast[side], slow[side] = slow[side], fast[side]
