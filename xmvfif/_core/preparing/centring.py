"""Take each channel's straight line out before filtering, and put it back after."""

import math
from typing import Literal, NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.jit import helper, kernel
from xmvfif._core.preparing.spans import Spans

Removal = Literal["nothing", "mean", "line"]


class Baseline(NamedTuple):
    """Per series and channel: ``record = offset + slope * t + scale * centred``."""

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
    records = np.require(records, np.float64, ["C", "A", "W"])
    keeps = remove != "line", remove == "nothing"
    _centre(records, spans, keeps, precision, centred, baseline)
    return Baseline(*baseline)


@helper
def _fit_line(record: Floats, unit: float) -> tuple[float, float, float]:
    """Return the mean, offset and slope of the finite samples, in ``1 / unit``."""
    count = time_sum = value_sum = 0.0
    for time in range(record.size):
        value = record[time] * unit
        seen = abs(value) < np.inf
        count += 1.0 if seen else 0.0
        time_sum += time if seen else 0.0
        value_sum += value if seen else 0.0
    middle, mean = time_sum / count, value_sum / count
    spread = moment = excess = 0.0
    for time in range(record.size):
        value = record[time] * unit - mean
        seen = abs(value) < np.inf
        spread += (time - middle) ** 2 if seen else 0.0
        moment += (time - middle) * value if seen else 0.0
        excess += value if seen else 0.0
    mean += excess / count  # Mends the rounding of a long sum of large values.
    slope = moment / spread if spread > 0 else 0.0
    return mean, mean - slope * middle, slope


@helper
def _subtract(
    record: Floats, unit: float, offset: float, slope: float, centred: Floats
) -> float:
    """Write the record less a line, and return the root mean square of that."""
    count = energy = 0.0
    for time in range(record.size):
        value = record[time] * unit - (offset + slope * time)
        seen = abs(value) < np.inf
        value = value if seen else 0.0
        centred[time] = value
        count += 1.0 if seen else 0.0
        energy += value * value
    return math.sqrt(energy / count)


@helper
def _magnitude(record: Floats) -> float:
    """Return the mean size of the finite samples."""
    count = total = 0.0
    share = 1 / record.size  # Keeps the sum from overflowing.
    for time in range(record.size):
        size = abs(record[time])
        count += share if size < np.inf else 0.0
        total += size * share if size < np.inf else 0.0
    return total / count if count else 0.0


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
            magnitude = _magnitude(record)
            exponent = min(max(math.frexp(magnitude)[1], -1000), 1000)
            unit = math.ldexp(1.0, -exponent)
            mean, offset, slope = _fit_line(record, unit)
            deviation = _subtract(record, unit, offset, slope, target)
            noise = precision * magnitude * unit
            if not deviation > noise:
                for time in range(record.size):
                    target[time] = 0.0
                continue
            if keep_slope:
                offset, slope = (0.0 if keep_mean else mean), 0.0
                _subtract(record, unit, offset, slope, target)
            baseline[0, row, channel] = offset / unit
            baseline[1, row, channel] = slope / unit
            baseline[2, row, channel] = 1 / unit
            baseline[3, row, channel] = deviation
            baseline[4, row, channel] = noise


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
