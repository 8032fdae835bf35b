"""Decimate a slow mode for the Hilbert transform, and interpolate the result.

A series is halved for as long as its even and odd samples predict each other by
Lagrange interpolation, which is then accurate enough to undo the halving.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

# Samples on each side of an interpolated one: these let a period take 7 samples.
_REACH = 6
# The share of its energy that decimation may cost: far above float32's rounding.
_TOLERANCE = 1e-10
# Fewer samples than this would leave too little to predict the ends from.
_FEWEST = 96
# Decimating further saves nothing, and scatters the interpolated samples over memory.
MAX_STRIDE = 64


class Limits(NamedTuple):
    """Per series: its finite part, and the power of two to decimate it by."""

    starts: Integers
    lengths: Integers
    strides: Integers  # 0 for a series that is all 0 or NaN.


@cache
def _weights(stride: int) -> Floats:
    """Return the Lagrange weights (step, node) between the middle two nodes."""
    nodes = np.arange(1.0 - _REACH, _REACH + 1)
    apart = nodes[:, None] - nodes + np.eye(nodes.size)
    factors = (np.arange(stride)[:, None, None] / stride - nodes) / apart
    factors[:, np.eye(nodes.size, dtype=bool)] = 1
    return np.asarray(factors.prod(axis=2))


_MIDWAY = _weights(2)[1, _REACH:].copy()


@helper
def _can_halve(values: Floats, allowed: float) -> bool:
    """Tell whether even and odd samples predict each other, to a mean square."""
    margin, error = 2 * _REACH - 1, 0.0
    for time in range(values.size - 2 * margin):
        residual = values[time + margin]
        for node in range(_REACH):
            before = values[np.uint64(time + margin - 2 * node - 1)]
            residual -= _MIDWAY[node] * (before + values[time + margin + 2 * node + 1])
        error += residual * residual
    return error < allowed * values.size


@kernel
def _find_limits(series: Floats, limits: Integers) -> None:
    halved = np.empty(series.shape[1] // 2 + 1)
    for row in range(series.shape[0]):
        start, stop = 0, series.shape[1]
        while start < stop and np.isnan(series[row, start]):
            start += 1
        while start < stop and np.isnan(series[row, stop - 1]):
            stop -= 1
        values, energy, used = series[row, start:stop], 0.0, False
        for time in range(values.size):
            energy += values[time] * values[time]
            used |= values[time] != 0
        allowed, stride = _TOLERANCE * energy / values.size, int(used)
        while 0 < stride < MAX_STRIDE and values.size >= 2 * _FEWEST:
            if not _can_halve(values, allowed):
                break
            count = (values.size + 1) // 2
            for time in range(count):
                halved[time] = values[2 * time]
            values, stride = halved[:count], 2 * stride
        limits[0, row], limits[1, row], limits[2, row] = start, stop - start, stride


def find_limits(series: Floats) -> Limits:
    """Measure (series, time) values that have no gaps, but for NaN at their ends."""
    limits = np.empty((3, len(series)), np.int64)
    _find_limits(series, limits)
    return Limits(*limits)


@kernel
def decimate(series: Floats, limits: Limits, rows: Integers, coarse: Floats) -> None:
    """Write the rows' decimated spans to the start of those of ``coarse``."""
    for index in range(rows.size):
        row = rows[index]
        values, stride = series[row, limits.starts[row] :], limits.strides[row]
        for sample in range((limits.lengths[row] - 1) // stride + 1):
            coarse[index, sample] = values[np.uint64(sample * stride)]


@kernel
def _interpolate(
    coarse: Floats, weights: Floats, limits: Limits, rows: Integers, series: Floats
) -> None:
    stride = weights.shape[0]
    for index in range(rows.size):
        row, nodes = rows[index], coarse[index]
        target = series[
            row, limits.starts[row] : limits.starts[row] + limits.lengths[row]
        ]
        for step in range(stride):
            own = weights[step]
            for sample in range((target.size - 1 - step) // stride + 1):
                total = 0.0
                for node in range(2 * _REACH):
                    total += own[node] * nodes[sample + node]
                target[np.uint64(sample * stride + step)] = total


def interpolate(
    periodic: Floats, limits: Limits, rows: Integers, series: Floats
) -> None:
    """Undo `decimate` for rows of one stride, which are extended and wrap round."""
    stride = limits.strides[rows[0]]
    coarse = np.hstack([periodic[:, 1 - _REACH :], periodic])
    _interpolate(coarse, _weights(stride), limits, rows, series)
