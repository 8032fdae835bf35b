"""Compiled loops over samples, for the analyses that give a value at each instant.

They stand apart from their public calls so that importing xmvfif does not load Numba.
Each call's module has its equations.
"""

import math

import numpy as np

from xmvfif._analysis.analytic import analytic_parts
from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel

_TURN = 2 * math.pi


def parts(grid: Floats, oscillating: Flags | np.bool_) -> tuple[Floats, Floats]:
    """Return the analytic signal's parts; NaN for records that are the trend."""
    if not oscillating.all():
        grid = grid.copy()
        grid[~oscillating] = np.nan
    return analytic_parts(grid)


def polar(
    grid: Floats, step: float, oscillating: Flags | np.bool_ = np.True_
) -> Floats:
    """Return the amplitude, phase and frequency of series, stacked; NaN in gaps."""
    real, imaginary = parts(grid, oscillating)
    found = np.empty((3, *grid.shape))
    np.arctan2(imaginary, real, out=found[1])
    rows = [
        np.ascontiguousarray(each).reshape(-1, grid.shape[-1])
        for each in (grid, imaginary, *found)
    ]
    _polar(1 / (_TURN * step), *rows)
    return found


@kernel
def _polar(
    unit: float,
    real: Floats,
    imaginary: Floats,
    amplitude: Floats,
    phase: Floats,
    frequency: Floats,
) -> None:
    length = real.shape[1]
    steps = np.empty(length + 1)
    steps[0] = steps[length] = np.nan
    for row in range(real.shape[0]):
        for time in range(length - 1):
            turn = phase[row, time + 1] - phase[row, time]
            turn -= _TURN if turn > math.pi else 0.0
            steps[time + 1] = turn + (_TURN if turn <= -math.pi else 0.0)
        for time in range(length):
            size = math.sqrt(real[row, time] ** 2 + imaginary[row, time] ** 2)
            amplitude[row, time] = size if size < np.inf else np.nan
        for time in range(length):
            # The mean of the steps into a sample and out of it; an end has but one.
            into, out_of = steps[time], steps[time + 1]
            into = out_of if np.isnan(into) else into
            out_of = into if np.isnan(out_of) else out_of
            turning = amplitude[row, time] > 0
            frequency[row, time] = unit * (into + out_of) / 2 if turning else np.nan
        for time in range(length):
            phase[row, time] = phase[row, time] if amplitude[row, time] > 0 else np.nan


@kernel
def join(amplitude: Floats, frequency: Floats, weights: Floats) -> Floats:
    """Return the joint amplitude and frequency of (record, channel, time) values."""
    records, channels, length = amplitude.shape
    joint, sums = np.empty((2, records, length)), np.empty((3, length))
    for record in range(records):
        for time in range(length):
            sums[0, time] = sums[1, time] = sums[2, time] = 0.0
        live = 0
        for channel in range(channels):
            sizes, rates = amplitude[record, channel], frequency[record, channel]
            weight, seen = weights[record, channel], 0
            for time in range(length):
                power = weight * sizes[time] ** 2
                sums[0, time] += power if power > 0 else 0.0
                sums[1, time] += power * rates[time] if power > 0 else 0.0
                sums[2, time] += 1.0 if sizes[time] >= 0 else 0.0
                seen += sizes[time] >= 0
            live += seen > 0
        for time in range(length):
            # Without one of its channels, the sum would pass for a weaker oscillation.
            whole = sums[2, time] >= max(live, 1)
            joint[0, record, time] = math.sqrt(sums[0, time]) if whole else np.nan
            joint[1, record, time] = sums[1, time] / sums[0, time]
    return joint


@helper
def _accumulate(amplitude: Floats, frequency: Floats, sums: Floats) -> None:
    """Write running sums of cycles, samples, power, and power times frequency."""
    rate = cycles = count = energy = moment = 0.0
    for time in range(amplitude.size):
        if not np.isnan(frequency[time]):  # The clock runs on through a gap.
            rate, power = frequency[time], amplitude[time] ** 2
            count, energy, moment = count + 1, energy + power, moment + power * rate
        cycles += abs(rate)
        sums[0, time + 1], sums[1, time + 1] = cycles, count
        sums[2, time + 1], sums[3, time + 1] = energy, moment


@kernel
def smooth(amplitude: Floats, frequency: Floats, periods: float, step: float) -> None:
    """Average (series, time) values over so many local periods, in place.

    The amplitude becomes its root mean square, and weighs the frequency by its square.
    """
    length, reach = amplitude.shape[1], periods / 2 / step
    sums, one = np.zeros((4, length + 1)), np.uint64(1)
    for row in range(amplitude.shape[0]):
        _accumulate(amplitude[row], frequency[row], sums)
        clock, first, stop = sums[0, 1:], np.uint64(0), one
        for time in range(length):  # Its window runs from ``first`` to ``stop``.
            while clock[first] < clock[time] - reach:
                first += one
            while stop < np.uint64(length) and clock[stop] <= clock[time] + reach:
                stop += one
            power = sums[2, stop] - sums[2, first]
            if power > 0 and not np.isnan(frequency[row, time]):
                count = sums[1, stop] - sums[1, first]
                amplitude[row, time] = math.sqrt(power / count)
                frequency[row, time] = (sums[3, stop] - sums[3, first]) / power


@kernel
def histogram(
    amplitude: Floats,
    frequency: Floats,
    records: Integers,
    edges: Floats,
    energy: Floats,
) -> None:
    """Add the energy of each series to its record's (bin, time) array."""
    for row in range(records.size):
        sizes, rates, target = amplitude[row], frequency[row], energy[records[row]]
        index = 0
        for time in range(sizes.size):
            if edges[0] <= rates[time] < edges[edges.size - 1]:
                # The bin is seldom far from the last sample's.
                while rates[time] < edges[np.uint64(index)]:
                    index -= 1
                while rates[time] >= edges[np.uint64(index + 1)]:
                    index += 1
                target[np.uint64(index), time] += sizes[time] ** 2 / 2


@helper
def _vector(channels: Floats, time: int) -> tuple[float, float, float]:
    return channels[0, time], channels[1, time], channels[2, time]


@kernel
def spatial_ellipses(real: Floats, imaginary: Floats) -> tuple[Floats, Floats]:
    """Return the semi-axes, and the major axis and normal, of three channels.

    The motion is (x, y, z), and its Hilbert transform is (u, v, w).
    """
    records, _, length = real.shape
    sizes, directions = np.empty((2, records, length)), np.empty((2, *real.shape))
    for record in range(records):
        for time in range(length):
            x, y, z = _vector(real[record], time)
            u, v, w = _vector(imaginary[record], time)
            now, before = x * x + y * y + z * z, u * u + v * v + w * w
            scale = 1 / (now + before)  # Fourth powers would soon overflow.
            excess, cross = (now - before) * scale, 2 * (x * u + y * v + z * w) * scale
            linearity = math.sqrt(excess * excess + cross * cross)
            major = math.sqrt((now + before) * (1 + linearity) / 2)
            # The major axis (a, b, c) is the motion at half the angle of
            # (excess, cross). Its largest component is made positive.
            cosine = linearity + excess if excess >= 0 else cross
            sine = cross if excess >= 0 else linearity - excess
            a = x * cosine + u * sine
            b = y * cosine + v * sine
            c = z * cosine + w * sine
            largest = a if abs(a) >= abs(b) else b
            largest = largest if abs(largest) >= abs(c) else c
            unit = math.copysign(1 / math.sqrt(a * a + b * b + c * c), largest)
            # The normal (p, q, r): a quarter turn ago, the motion was at (u, v, w).
            p, q, r = (v * z - w * y), (w * x - u * z), (u * y - v * x)
            p, q, r = p * scale, q * scale, r * scale
            area = math.sqrt(p * p + q * q + r * r)
            empty = now + before == 0
            sizes[0, record, time] = 0.0 if empty else major
            sizes[1, record, time] = 0.0 if empty else area / scale / major
            for axis, (along, across) in enumerate(((a, p), (b, q), (c, r))):
                directions[0, record, axis, time] = along * unit
                directions[1, record, axis, time] = across / area
    return sizes, directions


@kernel
def clear_cone(flags: Flags, rates: Floats, reach: float, long_gap: float) -> None:
    """Clear a series' flags within ``reach`` cycles of its ends and its long gaps.

    The flags come as false in gaps, and ``rates`` holds the cycles in each sample.
    """
    seen = flags.copy()
    for backward in (False, True):
        behind, gap = 0.0, 0.0  # Cycles since the last long gap, and in this gap.
        for count in range(seen.size):
            time = np.uint64(seen.size - 1 - count if backward else count)
            flags[time] &= behind >= reach
            gap = 0.0 if seen[time] else gap + rates[time]
            started = seen[time] or behind > 0
            behind = behind + rates[time] if started and gap <= long_gap else 0.0
