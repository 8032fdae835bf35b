"""The analytic signal, with gaps bridged and ends extended as for sifting.

    z(t) = x(t) + i H[x](t),    DFT(H[x])(f) = -i sign(f) DFT(x)(f)

x is a mode, and H the Hilbert transform (Gabor, 1946). A slow mode is transformed at a
lower rate: it is halved for as long as its even and odd samples predict each other by
Lagrange interpolation, which is then accurate enough to undo the halving.
"""

from collections import defaultdict

import numpy as np

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.prepare import extension
from xmvfif._core.prepare.batch import SHORTEST
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal.rates import PYRAMID_RATIO, interpolate, lagrange_weights

# Samples on each side of an interpolated one: these let a period take 7 samples.
_REACH = 6
# The share of its energy that a lower rate may cost: far above float32's rounding.
_TOLERANCE = 1e-10
# Fewer samples than this would leave too little to predict the ends from.
_FEWEST = 96
# The errors of so many samples are summed at a time: a fast mode fails in the first.
_BLOCK = 256

_MIDWAY = lagrange_weights(2, 2 * _REACH)[_REACH:, 1].copy()


def analytic_parts(
    values: Floats, wanted: Flags | np.bool_ = np.True_
) -> tuple[Floats, Floats]:
    """Return x and its Hilbert transform along the last axis, with inner gaps filled.

    Beyond a series' first and last sample both are NaN. So is the transform of a
    series of a few samples, and of records (the first axis) that are not ``wanted``.
    """
    real = np.require(fill_gaps(values), np.float64, ["C", "A", "W"])
    series = real.reshape(-1, real.shape[-1])
    limits = np.empty((len(series), 3), np.int64)
    _find_limits(series, limits)
    limits.reshape(wanted.size, -1, 3)[~wanted.ravel()] = 0
    groups = defaultdict(list)
    for row, own in enumerate(limits.tolist()):
        groups[tuple(own)].append(row)
    imaginary = np.empty(series.shape)
    for (start, stop, stride), rows in groups.items():
        imaginary[rows, :start] = imaginary[rows, stop:] = np.nan
        if stride and stop - start >= SHORTEST:
            found = _hilbert(series[rows, start:stop:stride], stride)
            imaginary[rows, start:stop] = found[:, : stop - start]
        else:
            imaginary[rows, start:stop] = np.nan if stride else 0
    return real, imaginary.reshape(real.shape)


def _hilbert(coarse: Floats, stride: int) -> Floats:
    """Return the transform of rows of every ``stride``-th sample, at the full rate."""
    rows, length = coarse.shape
    padded = np.empty((rows, extension.padded_length(length, "predict")))
    padded[:, :length] = coarse
    extension.predict_ends(padded[:, None], np.full(rows, length))
    spectrum = np.fft.rfft(padded)
    spectrum *= -1j
    turned = np.fft.irfft(spectrum, padded.shape[1], out=padded)
    if stride == 1:
        return turned
    nodes = np.hstack([turned[:, 1 - _REACH :], turned[:, : length + _REACH]])
    return interpolate(nodes, stride, 2 * _REACH)


@kernel
def _find_limits(series: Floats, limits: Integers) -> None:
    """Write each row's start, stop and stride, which is 0 if all is 0 or NaN."""
    halved = np.empty(series.shape[1] // 2 + 1)
    for row in range(len(series)):
        start, stop = 0, series.shape[1]
        while start < stop and np.isnan(series[row, start]):
            start += 1
        while start < stop and np.isnan(series[row, stop - 1]):
            stop -= 1
        values, energy, used = series[row, start:stop], 0.0, False
        for time in range(values.size):
            energy += values[time] * values[time]
            used |= values[time] != 0
        allowed, stride, halving = _TOLERANCE * energy / values.size, int(used), 1
        while stride < extension.MAX_STRIDE and values.size >= 2 * _FEWEST:
            if not _can_halve(values, allowed):
                break
            count = (values.size + 1) // 2
            for time in range(count):
                halved[time] = values[2 * time]
            values, halving = halved[:count], 2 * halving
            # One halving saves no more than its interpolation costs.
            if halving == PYRAMID_RATIO * stride:
                stride = halving
        limits[row, 0], limits[row, 1], limits[row, 2] = start, stop, stride


@helper
def _can_halve(values: Floats, allowed: float) -> bool:
    """Tell whether even and odd samples predict each other, to a mean square."""
    margin, error = 2 * _REACH - 1, 0.0
    for first in range(0, values.size - 2 * margin, _BLOCK):
        block = values[first : first + _BLOCK + 2 * margin]
        for time in range(block.size - 2 * margin):
            residual = block[time + margin]
            for node in range(_REACH):
                before = block[np.uint64(time + margin - 2 * node - 1)]
                after = block[time + margin + 2 * node + 1]
                residual -= _MIDWAY[node] * (before + after)
            error += residual * residual
        if not error < allowed * values.size:
            return False
    return True
