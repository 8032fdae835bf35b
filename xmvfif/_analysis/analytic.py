"""The analytic signal, with gaps bridged and ends extended as for sifting.

    z(t) = x(t) + i H[x](t),    DFT(H[x])(f) = -i sign(f) DFT(x)(f)

x is a mode, and H the Hilbert transform (Gabor, 1946). A slow mode is decimated first:
it is halved for as long as its even and odd samples predict each other by Lagrange
interpolation, which is then accurate enough to undo the halving.
"""

from collections import defaultdict

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.prepare import extension
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal import rates

# Fewer samples than this hold no oscillation to continue.
_SHORTEST = 5
# Samples on each side of an interpolated one: these let a period take 7 samples.
_REACH = 6
# The share of its energy that decimation may cost: far above float32's rounding.
_TOLERANCE = 1e-10
# Fewer samples than this would leave too little to predict the ends from.
_FEWEST = 96
# Decimating further saves nothing.
_MAX_STRIDE = 64

_MIDWAY = rates.lagrange_weights(2, 2 * _REACH)[_REACH:, 1].copy()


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
    """Write each row's start, length and stride, which is 0 if all is 0 or NaN."""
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
        while 0 < stride < _MAX_STRIDE and values.size >= 2 * _FEWEST:
            if not _can_halve(values, allowed):
                break
            count = (values.size + 1) // 2
            for time in range(count):
                halved[time] = values[2 * time]
            values, stride = halved[:count], 2 * stride
        limits[row, 0], limits[row, 1], limits[row, 2] = start, stop - start, stride


def _hilbert(coarse: Floats, stride: int) -> Floats:
    """Return the Hilbert transform of decimated rows, at the full rate."""
    rows, length = coarse.shape
    padded = np.empty((rows, 1, extension.padded_length(length, "predict")))
    padded[:, 0, :length] = coarse
    extension.extend(padded, np.full(rows, length), "predict")
    spectrum = scipy.fft.rfft(padded[:, 0])
    spectrum *= -1j
    turned: Floats = scipy.fft.irfft(spectrum, padded.shape[2])
    if stride == 1:
        return turned
    nodes = turned.take(np.arange(1 - _REACH, length + _REACH), axis=1, mode="wrap")
    return rates.interpolate(nodes, stride, 2 * _REACH)


def analytic_parts(values: Floats) -> tuple[Floats, Floats]:
    """Return x and its Hilbert transform along the last axis, with inner gaps filled.

    Beyond a series' first and last sample both are NaN, as is the transform of a
    series of a few samples.
    """
    real = np.require(fill_gaps(values), np.float64, ["C", "A", "W"])
    series = real.reshape(-1, real.shape[-1])
    limits = np.empty((len(series), 3), np.int64)
    _find_limits(series, limits)
    imaginary, groups = np.full(series.shape, np.nan), defaultdict(list)
    for row, own in enumerate(limits.tolist()):
        groups[tuple(own)].append(row)
    for (start, length, stride), rows in groups.items():
        if not stride:
            imaginary[rows] = series[rows]
        elif length >= _SHORTEST:
            span = series[rows, start : start + length : stride]
            imaginary[rows, start : start + length] = _hilbert(span, stride)[:, :length]
    return real, imaginary.reshape(real.shape)
