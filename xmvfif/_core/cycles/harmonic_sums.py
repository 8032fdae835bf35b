"""From samples to the harmonics of any phase, and back.

With u(t) = exp(i phase(t)), harmonic h is u^h. Each power is made from the one before,
so no table of samples times harmonics is stored.
"""

import numpy as np

from xmvfif._core.aliases import Complexes, Floats
from xmvfif._core.jit import kernel

# Samples that are worked on in one go, where blocks do not matter: they fit the cache.
_TILE = 512


def rotor(turns: Floats) -> Floats:
    """Return u as (cosine and sine, time), for a phase in turns."""
    angle = 2 * np.pi * (turns - np.rint(turns))
    return np.array([np.cos(angle), np.sin(angle)])


def total_sums(series: Floats, unit: Floats, count: int) -> Complexes:
    """Return the sum over time of x u^h as (series, h), for h below ``count``."""
    return np.asarray(block_sums(series, unit, count, _TILE).sum(axis=1))


def steady_wave(coefficients: Complexes, unit: Floats) -> Floats:
    """Return the sum over h of Re(conj(a_h) u^h), for (series, h) coefficients."""
    return changing_wave(np.ascontiguousarray(coefficients[:, None]), unit, _TILE)


@kernel
def block_sums(series: Floats, unit: Floats, count: int, block: int) -> Complexes:
    """Return the sums of x u^h over each ``block`` samples, as (series, block, h)."""
    rows, length = series.shape
    sums = np.empty((rows, (length + block - 1) // block, count), np.complex128)
    real, imaginary = np.empty(block), np.empty(block)
    for row in range(rows):
        for index in range(sums.shape[1]):
            start = index * block
            values = series[row, start : start + block]
            cosine, sine = unit[0, start:], unit[1, start:]
            for time in range(values.size):
                real[time], imaginary[time] = values[time], 0.0
            for harmonic in range(count):
                real_sum = imaginary_sum = 0.0
                for time in range(values.size):
                    x, y = real[time], imaginary[time]
                    real_sum += x
                    imaginary_sum += y
                    real[time] = x * cosine[time] - y * sine[time]
                    imaginary[time] = x * sine[time] + y * cosine[time]
                sums[row, index, harmonic] = complex(real_sum, imaginary_sum)
    return sums


@kernel
def changing_wave(coefficients: Complexes, unit: Floats, block: int) -> Floats:
    """Return `steady_wave` of (series, block, h) coefficients, by Horner's rule.

    They hold at the middles of the blocks, and change linearly between those.
    """
    rows, blocks, count = coefficients.shape
    length = unit.shape[1]
    waves, imaginary = np.zeros((rows, length)), np.empty(block)
    for row in range(rows):
        for middle in range(block // 2 - block, length, block):
            start, index = max(middle, 0), middle // block
            before = coefficients[row, min(max(index, 0), blocks - 1)]
            after = coefficients[row, min(index + 1, blocks - 1)]
            real = waves[row, start : middle + block]
            cosine, sine = unit[0, start:], unit[1, start:]
            for time in range(real.size):
                imaginary[time] = 0.0
            for harmonic in range(count - 1, -1, -1):
                first, change = before[harmonic], after[harmonic] - before[harmonic]
                for time in range(real.size):
                    x, y, share = real[time], imaginary[time], time / block
                    real[time] = x * cosine[time] - y * sine[time]
                    imaginary[time] = x * sine[time] + y * cosine[time]
                    real[time] += first.real + share * change.real
                    imaginary[time] -= first.imag + share * change.imag
    return waves
