"""Let the trend keep its level and its rate up to the record's ends.

The filters see a record ``x``, less its straight line, through a periodic extension
``E(x)`` whose predictions relax to zero. A curved trend is therefore drawn back to that
line at both ends, and the last IMF holds what it loses. Predictions should relax to the
trend instead. With ``p`` the cubic that has the trend's level and rate at each end, the
trend should be ``p + G E(x - p)`` and not ``G E(x)``. The difference,

    shift = (1 - G) (E(x) - E(x - p)),    1 - G = (1 - W)^k,

moves from the last IMF to the trend. ``W`` is the frequency response of the last mask,
and ``k`` its count. The shift is smooth, so it is computed on a few dozen points. It
fades out within the last IMF's cone of influence, so that reliable samples stay put.

The level and rate at an end are those of a local line with tricube weights, as in
LOWESS (Cleveland, 1979, J. Am. Stat. Assoc. 74, 829-836). The line is fitted to the
slow part of ``E(x)``, so that no oscillation tilts it.
"""

from functools import cache

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.jit import kernel
from xmvfif._core.prepare.batch import Batch
from xmvfif._core.prepare.centring import Spans
from xmvfif._core.prepare.extension import predict_ends

# Points on the extended record: half as many cost slow tones 2 dB.
_POINTS = 64
# Share of the record under each local line: less is noisier, and more lags a bend.
_WINDOW = 0.3
# A line needs two points under it, however short the record.
_LEAST_WINDOW = 2.5
# Cycles in the record between which the slow part fades out: the slowest IMFs lie here.
_SLOW_CYCLES = (3.0, 4.0)
# A last mask under this share of the record passes all that the points can hold.
_SHORTEST_MASK = 0.1
# An IMF's cone of influence is at least this many of the mask before it: 2.5 periods.
_CONE = 1.75
# A shift that had to fade out within this share of the last mask would hook the trend.
_NARROWEST_CONE = 0.3


class TrendEnds:
    """Keeps the slow part of extended records, to correct their trends once sifted."""

    def __init__(self, batch: Batch, bins: Array) -> None:
        self.batch, self.points = batch, min(_POINTS, batch.size)
        self.bins = bins[..., : self.points // 2 + 1].astype(np.complex128)

    def correct(self, bank: FilterBank, modes: Array) -> None:
        """Shift the trends, given the batch's filters and the block's IMFs."""
        batch, window, points = self.batch, bank.window, self.points
        (_, starts, lengths), masks = batch.spans, bank.mask_lengths
        if not bank.iterations.any():
            return
        records = np.arange(batch.records)
        slots = len(masks) - 1 - (bank.iterations[::-1] > 0).argmax(axis=0)
        if bank.varies:
            masks = masks[:, records, starts + lengths - 1]
        mask, count = masks[slots, records, None], bank.iterations[slots, records, None]
        cone = _CONE * masks[slots - 1, records, None] * (slots[:, None] > 0)
        is_slow = (mask >= _SHORTEST_MASK * lengths[:, None]) & (count > 0)
        slots[~(is_slow & (cone > _NARROWEST_CONE * mask))[:, 0]] = -1
        if slots.max() < 0:
            return

        # E(x), on points of which the first ``inside`` are centred on the record.
        step, cycles = batch.size / points, np.arange(points // 2 + 1)
        inside = (lengths - 1) * points // batch.size + 1
        first = (lengths - 1 - (inside - 1) * step) / 2
        delay = np.exp(first[:, None, None] * (2j * np.pi / batch.size * cycles))
        gain = _fade(cycles, points / 4, points / 2) / step
        self.bins *= gain * delay
        extended = np.fft.irfft(self.bins, points)

        # E(x - p)
        fits = np.array([_fit_cubic(each, points) for each in inside.tolist()])
        detrended = extended @ fits @ -_powers(points).T
        detrended += extended
        predict_ends(detrended, inside)

        taken = window.taken(mask * (cycles / batch.size), count)
        extended -= detrended
        bins = np.fft.rfft(extended)
        bins *= taken[:, None]
        shifts, grid = np.fft.irfft(bins, points), (inside, first, step)
        times = first[:, None] + step * np.arange(points)
        from_end = np.minimum(times, lengths[:, None] - 1 - times)
        shifts *= _fade(from_end / np.maximum(cone, 1), 0.5, 1)[:, None]
        _move(
            shifts,
            grid,
            slots,
            batch.spans,
            batch.baseline.scale,
            batch.remainder,
            modes,
        )


def _fade(values: Array, whole: float, none: float) -> Floats:
    """Return a gain that falls smoothly from 1 at ``whole`` to 0 at ``none``."""
    share = ((values - whole) / (none - whole)).clip(0, 1)
    return np.asarray(np.cos(np.pi / 2 * share) ** 2)


@cache
def _powers(points: int) -> Floats:
    """Return time to the powers 0 to 3, as (point, power)."""
    return np.vander(np.arange(points) / points, 4, increasing=True)


@cache
def _fit_cubic(inside: int, points: int) -> Floats:
    """Return the (point, power) matrix that takes ``E(x)`` to the coefficients of p."""
    powers = _powers(points)[:inside]
    distance = np.minimum(
        (np.arange(inside) + 0.5) / max(_WINDOW * inside, _LEAST_WINDOW), 1
    )
    tricube = (1 - distance**3) ** 3
    # The normal equations of both local lines: p leaves neither a level or a slope.
    moments = np.vstack([powers.T[:2] * tricube, powers.T[:2] * tricube[::-1]])
    fit = np.fft.rfft(np.linalg.solve(moments @ powers, moments), points)
    slow = _fade(np.arange(fit.shape[1]) * inside / points, *_SLOW_CYCLES)
    return np.asarray(np.fft.irfft(fit * slow, points).T)


@kernel
def _move(
    shifts: Floats,
    grid: tuple[Integers, Floats, float],
    slots: Integers,
    spans: Spans,
    scales: Floats,
    trends: Array,
    modes: Array,
) -> None:
    """Interpolate each shift by piecewise cubics, and move it to the trend."""
    (inside, first, step), (rows, starts, lengths) = grid, spans
    for record in range(rows.size):
        for channel in range(shifts.shape[1] if slots[record] >= 0 else 0):
            shift, scale = shifts[record, channel], scales[record, channel]
            trend = trends[record, channel]
            mode = modes[slots[record], rows[record], channel, starts[record] :]
            start, last = 0, inside[record] - 3
            for point in range(1, last + 1):
                before, value, after = shift[point - 1], shift[point], shift[point + 1]
                second = (before + after) / 2 - value
                third = (shift[point + 2] - before) / 6 - (after - value) / 2
                slope = after - value - second - third
                origin = first[record] + point * step
                stop = int(origin + step) if point < last else lengths[record]
                for time in range(np.uint64(start), np.uint64(stop)):
                    since = (time - origin) / step
                    moved = value + since * (slope + since * (second + since * third))
                    trend[time] += moved
                    mode[time] -= moved * scale
                start = stop
