"""Take each channel's straight line out before filtering, and put it back after.

    x[t] = offset + slope t + scale centred[t]

The line is the least-squares fit to the samples that the channel has, and t counts from
the start of its record's span. The scale is a power of two near the size of x, so that
no later square overflows.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.signal.moments import describe

Removal = Literal["nothing", "mean", "line"]

# The scale is at most 2 to this power, so that its inverse is a normal number too.
_LARGEST_EXPONENT = 1000


class Spans(NamedTuple):
    """Record ``r`` is ``block[rows[r], :, starts[r] : starts[r] + lengths[r]]``."""

    rows: Integers
    starts: Integers
    lengths: Integers


class Baseline(NamedTuple):
    """What was taken out of each (record, channel)."""

    offset: Floats
    slope: Floats
    scale: Floats  # A power of two, so that it rounds nothing; 0 for a dead channel.
    deviation: Floats  # Root mean square about the line, in units of ``scale``.
    noise: Floats  # What rounding may have added, in units of ``scale``.


def centre(
    block: Array, spans: Spans, remove: Removal, precision: float, centred: Floats
) -> Baseline:
    """Write each span, less its baseline and with 0 in gaps, to ``centred``.

    A channel is dead if it is a straight line to within ``precision`` of its size.
    """
    rows = spans.rows
    adjacent = rows[-1] - rows[0] + 1 == rows.size
    records = block[rows[0] : rows[-1] + 1] if adjacent else block[rows]
    baseline = Baseline(*np.zeros((len(Baseline._fields), *records.shape[:2])))
    # One memory layout means one compilation; Numba tells read-only arrays apart too.
    records = np.require(records, centred.dtype, ["C", "A", "W"])
    keeps = remove != "line", remove == "nothing"
    _centre(records, spans, keeps, precision, centred, baseline)
    return baseline


@helper
def _mean_size(series: Array) -> float:
    """Return the mean size of the finite samples."""
    share, count, total = 1 / series.size, 0, 0.0  # No sum of shares can overflow.
    for time in range(series.size):
        size = share * abs(series[time])
        count += size < np.inf
        total += size if size < np.inf else 0.0
    return total / (count * share) if count else 0.0


@kernel
def _centre(
    records: Floats,
    spans: Spans,
    keeps: tuple[bool, bool],
    precision: float,
    centred: Floats,
    baseline: Baseline,
) -> None:
    (_, starts, lengths), (keep_slope, keep_mean) = spans, keeps
    for row in range(records.shape[0]):
        for channel in range(records.shape[1]):
            series = records[row, channel, starts[row] : starts[row] + lengths[row]]
            size = _mean_size(series)
            exponent = math.frexp(size)[1]
            exponent = min(max(exponent, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
            unit = math.ldexp(1.0, -exponent)
            _, mean, _, offset, slope, _ = describe(series, unit, 0.0, 0.0)
            # A second pass mends the rounding of sums of large values.
            deviation = describe(series, unit, offset, slope).deviation
            noise, place = precision * size * unit, (row, channel)
            live = deviation > noise
            if live:
                baseline.scale[place], baseline.noise[place] = 1 / unit, noise
                baseline.deviation[place] = deviation
                if keep_slope:
                    offset, slope = (0.0 if keep_mean else mean), 0.0
            baseline.offset[place], baseline.slope[place] = offset / unit, slope / unit
            for time in range(series.size):
                value = unit * series[time] - (offset + slope * time)
                centred[row, channel, time] = (
                    value if live & (abs(value) < np.inf) else 0
                )


@kernel
def restore(centred: Floats, baseline: Baseline, spans: Spans, block: Array) -> None:
    """Write centred records, with their baselines, to their places in a block."""
    rows, starts, lengths = spans
    for row in range(rows.size):
        for channel in range(centred.shape[1]):
            source = centred[row, channel]
            target = block[rows[row], channel, starts[row] :]
            offset, slope = baseline.offset[row, channel], baseline.slope[row, channel]
            scale = baseline.scale[row, channel]
            for time in range(lengths[row]):
                target[time] = offset + slope * time + scale * source[time]
