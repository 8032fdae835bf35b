"""Compiled loops over samples, for the analyses that give a value at each instant.

They stand apart from their public calls so that importing xmvfif does not load Numba.
Each call's module has its equations.
"""

import math
from collections.abc import Sequence

import numpy as np

from xmvfif._analysis.analytic import analytic_parts
from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel

_TURN = 2 * math.pi


def polar(
    grid: Floats,
    step: float,
    oscillating: Flags | np.bool_ = np.True_,
    out: Sequence[Floats] = (),
) -> Sequence[Floats]:
    """Return the amplitude, phase and frequency of series; NaN in gaps."""
    real, imaginary = analytic_parts(grid, oscillating)
    out = out or [np.empty(grid.shape) for _ in range(3)]
    np.arctan2(imaginary, real, out=out[1].reshape(grid.shape))
    arrays = np.ascontiguousarray(grid), imaginary, *out
    _polar(1 / (_TURN * step), *(each.reshape(-1, grid.shape[-1]) for each in arrays))
    return out


@helper
def _turn(earlier: float, later: float) -> float:
    """Return the step between two phases, within half a turn."""
    step = later - earlier
    step -= _TURN if step > math.pi else 0.0
    return step + (_TURN if step <= -math.pi else 0.0)


@kernel
def _polar(
    unit: float,
    real: Floats,
    imaginary: Floats,
    amplitude: Floats,
    phase: Floats,
    frequency: Floats,
) -> None:
    """Write a = |z| and f = unit dp/dt, and clear the phase p where a is not over 0."""
    length = real.shape[1]
    steps = np.full(length + 1, np.nan)
    for row in range(len(real)):
        for time in range(length - 1):
            steps[time + 1] = _turn(phase[row, time], phase[row, time + 1])
        for time in range(length):
            size = math.sqrt(real[row, time] ** 2 + imaginary[row, time] ** 2)
            # The mean of the steps into a sample and out of it; an end has but one.
            into, out_of = steps[time], steps[time + 1]
            into = out_of if np.isnan(into) else into
            out_of = into if np.isnan(out_of) else out_of
            blank = 0.0 if (size > 0) & (size < np.inf) else np.nan
            amplitude[row, time] = size if size < np.inf else np.nan
            frequency[row, time] = unit * (into + out_of) / 2 + blank
            phase[row, time] += blank


@kernel
def join(
    amplitude: Floats, frequency: Floats, weights: Floats, total: Floats, joint: Floats
) -> None:
    """Write the ``total`` amplitude and ``joint`` frequency of channels.

    The inputs are (record, channel, time), and the outputs come as zeros.
    """
    records, channels, length = amplitude.shape
    for record in range(records):
        powers, moments, present = total[record], joint[record], np.zeros(length)
        live = 0
        for channel in range(channels):
            sizes, rates = amplitude[record, channel], frequency[record, channel]
            weight, seen = weights[record, channel], 0
            for time in range(length):
                power, moment = weight * sizes[time] ** 2, rates[time]
                powers[time] += power if power > 0 else 0.0
                moments[time] += power * moment if power > 0 else 0.0
                present[time] += power >= 0
                seen += power >= 0
            live += seen > 0
        for time in range(length):
            moments[time] /= powers[time]
            # Without one of its channels, the sum would pass for a weaker oscillation.
            whole = present[time] >= max(live, 1)
            powers[time] = math.sqrt(powers[time]) if whole else np.nan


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


def histogram(
    amplitude: Floats,
    frequency: Floats,
    step: float,
    records: Integers,
    edges: Floats,
    energy: Floats,
) -> None:
    """Add the energy of each series to its record's (bin, time) array."""
    # A table of even cells over all frequencies spares a search at each sample.
    length = amplitude.shape[1]
    cells = np.arange(-(length // 2) - 1, length // 2 + 2) / (length * step)
    table = edges[1:-1].searchsorted(cells)
    _histogram(amplitude, frequency, length * step, table, records, edges, energy)


@kernel
def _histogram(
    amplitude: Floats,
    frequency: Floats,
    duration: float,
    table: Integers,
    records: Integers,
    edges: Floats,
    energy: Floats,
) -> None:
    middle, lowest, highest = table.size // 2, edges[0], edges[edges.size - 1]
    for row in range(records.size):
        sizes, rates, target = amplitude[row], frequency[row], energy[records[row]]
        for time in range(sizes.size):
            rate = rates[time]
            if lowest <= rate < highest:
                cell = min(max(int(rate * duration + middle), 0), table.size - 1)
                index = table[np.uint64(cell)]
                while rate >= edges[np.uint64(index + 1)]:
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
