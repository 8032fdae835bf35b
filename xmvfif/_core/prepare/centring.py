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
from xmvfif._core.jit.lanes import (
    WIDTH,
    load,
    load_some,
    magnitude,
    spread,
    store_some,
    total,
    where_less,
)

Removal = Literal["nothing", "mean", "line"]

_STEPS = np.arange(float(WIDTH))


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
    baseline = np.zeros((len(Baseline._fields), *records.shape[:2]))
    # One memory layout means one compilation; Numba tells read-only arrays apart too.
    records = np.require(records, centred.dtype, ["C", "A", "W"])
    keeps = remove != "line", remove == "nothing"
    _centre(records, spans, keeps, precision, centred, baseline)
    return Baseline(*baseline)


@helper
def _size(record: Array) -> float:
    """Return the mean size of the finite samples."""
    share, endless = spread(1 / record.size), spread(np.inf)  # No sum can overflow.
    count = sizes = spread(0.0)
    for time in range(0, record.size, WIDTH):
        size = magnitude(load_some(record, time, record.size - time))
        weight = where_less(size, endless, share)
        count, sizes = count + weight, sizes + where_less(size, endless, size * share)
    return total(sizes) / total(count) if total(count) else 0.0


@helper
def _subtract(
    record: Array, unit: float, offset: float, slope: float, centred: Array
) -> tuple[float, float, float, float]:
    """Write the record in ``1 / unit``, less a line, and fit a line to what is left.

    Return its mean, the fit's offset and slope, and the root mean square about the fit.
    """
    middle = record.size // 2
    count = times = squares = values = moment = energy = spread(0.0)
    for time in range(0, record.size, WIDTH):
        since, left = load(_STEPS, 0) + time, record.size - time
        value = load_some(record, time, left) * unit - (since * slope + offset)
        seen = where_less(magnitude(value), spread(np.inf), spread(1.0))
        value, since = where_less(spread(0.0), seen, value), (since - middle) * seen
        store_some(centred, time, value, left)
        count, times, squares = count + seen, times + since, squares + since * since
        values, moment = values + value, moment + since * value
        energy = energy + value * value
    samples = total(count)
    mean, mean_time = total(values) / samples, total(times) / samples
    covariance = total(moment) / samples - mean * mean_time
    rise = (
        covariance / (total(squares) / samples - mean_time**2) if samples > 1 else 0.0
    )
    variance = total(energy) / samples - mean * mean - rise * covariance
    return mean, mean - rise * (mean_time + middle), rise, math.sqrt(abs(variance))


@kernel
def _centre(
    records: Floats,
    spans: Spans,
    keeps: tuple[bool, bool],
    precision: float,
    centred: Floats,
    baseline: Floats,
) -> None:
    (_, starts, lengths), (keep_slope, keep_mean) = spans, keeps
    for row in range(records.shape[0]):
        for channel in range(records.shape[1]):
            record = records[row, channel, starts[row] : starts[row] + lengths[row]]
            target = centred[row, channel]
            size = _size(record)
            exponent = min(max(math.frexp(size)[1], -1000), 1000)
            unit = math.ldexp(1.0, -exponent)
            # The second pass mends the rounding of sums of large values.
            mean, offset, slope, _ = _subtract(record, unit, 0.0, 0.0, target)
            deviation = _subtract(record, unit, offset, slope, target)[3]
            noise = precision * size * unit
            if deviation > noise:
                if keep_slope:
                    offset, slope = (0.0 if keep_mean else mean), 0.0
                    _subtract(record, unit, offset, slope, target)
                baseline[2, row, channel] = 1 / unit
                baseline[3, row, channel] = deviation
                baseline[4, row, channel] = noise
            else:
                for time in range(record.size):
                    target[time] = 0.0
            baseline[0, row, channel] = offset / unit
            baseline[1, row, channel] = slope / unit


@kernel
def restore(centred: Floats, baseline: Baseline, spans: Spans, block: Array) -> None:
    """Write centred records, with their baselines, to their places in a block."""
    rows, starts, lengths = spans
    for row in range(rows.size):
        for channel in range(centred.shape[1]):
            source, target = (
                centred[row, channel],
                block[rows[row], channel, starts[row] :],
            )
            offset, slope = baseline.offset[row, channel], baseline.slope[row, channel]
            scale = baseline.scale[row, channel]
            for time in range(lengths[row]):
                target[time] = offset + slope * time + scale * source[time]
