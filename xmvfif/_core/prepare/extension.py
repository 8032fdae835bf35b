"""Extend records so that their two ends meet smoothly, as the FFT assumes.

By default each end is continued by linear prediction, with a model a of order p:

    x[t] = -sum over 1 <= j <= p of a[j] x[t - j]

A short model cannot remember an oscillation that is hundreds of samples long, and a
long one is slow. So an end is continued by a pyramid of short models, each fitted at a
quarter of the rate of the one below. With D for decimation and I for interpolation,

    forecast = own + I(forecast of the level above - D(own))

where a level's ``own`` forecast fades to zero. Across the padding, the forecast past
the end then fades into the one made backwards from the start.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.signal.prediction import Workspace, burg, burg_workspace
from xmvfif._core.signal.rates import PYRAMID_NODES, PYRAMID_RATIO, lagrange_weights

# Slow remainders are sampled at strides up to this; beyond, the FFT costs nothing.
MAX_STRIDE = 64
# Padding, as a share of the record: less lets the two ends meet in slow modes.
_PADDING = 0.25
# Short records still get space for the masks of their first modes.
_LEAST_PADDING = 32
# The padded length is a multiple of a stride of at most this share of the record.
_STRIDE_SHARE = 1 / 16

# Enough for several oscillations in the two octaves that a level answers for.
_ORDER = 16
# Samples that a level's model is fitted to: few enough to follow a changing signal.
_MEMORY = 384
# A level with fewer samples than this predicts no better than the one below.
_FEWEST = 40
# A level's own forecast counts in full this far, then fades over twice as far again.
_TRUSTED = 16

_HORIZON = 3 * _TRUSTED
_FADE = np.cos(np.pi / 4 * np.clip(np.arange(_HORIZON) / _TRUSTED - 1, 0, 2)) ** 2
# The weights of I, as (node, step), and of D, which reaches so far to each side.
_INTERPOLATION = lagrange_weights(PYRAMID_RATIO, PYRAMID_NODES)
_DECIMATION = _INTERPOLATION[::-1].ravel() / PYRAMID_RATIO
_REACH = _DECIMATION.size // 2
# Coarse samples that a level's own forecast reaches.
_SEEN = (_HORIZON + _REACH) // PYRAMID_RATIO


class _Pyramid(NamedTuple):
    """The space in which one end is continued, and then the next."""

    fine: Floats  # The level at hand.
    coarse: Floats  # The level above it.
    forecasts: Floats  # (level, step), less D(own) of the level below.
    wanted: Integers  # The length of each level's forecast.
    models: Floats  # (level, lag)
    variances: Floats  # This and ``work`` are for `burg`.
    work: Workspace


@lru_cache
def padded_length(length: int, boundary: str) -> int:
    """Return the FFT length for a record: fast, and divisible by the strides."""
    if boundary == "periodic":
        return length
    unit = min(MAX_STRIDE, 1 << max(int(length * _STRIDE_SHARE).bit_length() - 1, 0))
    least = length + max(int(length * _PADDING), _LEAST_PADDING)
    return unit * scipy.fft.next_fast_len(-(-least // unit), real=True)


def extend(padded: Floats, lengths: Integers, boundary: str) -> None:
    """Fill ``padded[row, :, lengths[row]:]``, which wraps round to the start."""
    if boundary == "predict":
        predict_ends(padded, lengths)
    elif boundary == "zero":  # For periodograms, which fade the ends anyway.
        np.copyto(padded, 0, where=np.arange(padded.shape[2]) >= lengths[:, None, None])
    elif boundary != "periodic":
        for length in np.unique(lengths):
            _mirror(padded, lengths == length, length, boundary == "antireflect")


def _mirror(padded: Floats, rows: Flags, length: int, odd: bool) -> None:
    wanted = padded.shape[2] - length
    mirrored = np.pad(
        padded[rows, :, :length],
        ((0, 0), (0, 0), (wanted, wanted)),
        mode="reflect",
        reflect_type="odd" if odd else "even",
    )
    share = np.sin(np.pi / 2 * (np.arange(wanted) + 0.5) / wanted) ** 2
    before, after = mirrored[..., :wanted], mirrored[..., -wanted:]
    padded[rows, :, length:] = after + share * (before - after)


def predict_ends(padded: Array, lengths: Integers) -> None:
    """Fill the padding of (record, channel, size) series by linear prediction."""
    assert padded.flags.c_contiguous
    _, channels, size = padded.shape
    height, width = size.bit_length() // 2 + 1, size + _HORIZON + 3 * _REACH
    pyramid = _Pyramid(
        np.empty(width),
        np.empty(width),
        np.empty((height, width)),
        np.empty(height, np.int64),
        np.empty((height, _ORDER + 1)),
        np.empty(_ORDER + 1),
        burg_workspace(_ORDER),
    )
    _predict(padded.reshape(-1, size), lengths.repeat(channels), pyramid)


@kernel
def _predict(padded: Array, lengths: Integers, pyramid: _Pyramid) -> None:
    """Continue each series back from its start, then on from its end, and blend."""
    forecast = pyramid.forecasts[0]
    for row in range(len(padded)):
        series, length = padded[row], lengths[row]
        padding = series[length:]
        for time in range(length):
            pyramid.fine[time] = series[np.uint64(length - 1 - time)]
        _forecast(pyramid, length, padding.size, np.False_)
        for step in range(padding.size):
            padding[step] = forecast[np.uint64(padding.size - 1 - step)]

        for time in range(length):
            pyramid.fine[time] = series[time]
        _forecast(pyramid, length, padding.size, np.True_)
        for step in range(padding.size):
            # The share rises from 0 to 1, and its first two derivatives from 0 to 0.
            way = (step + 0.5) / padding.size
            share = way * way * way * (10 - way * (15 - 6 * way))
            padding[step] = forecast[step] + share * (padding[step] - forecast[step])


@helper
def _forecast(pyramid: _Pyramid, known: int, steps: int, again: np.bool_) -> None:
    """Write to ``forecasts[0]`` the ``steps`` samples that follow ``fine[:known]``.

    ``again`` says that the series is that of the last call, reversed.
    """
    fine, coarse, forecasts, wanted, models, variances, work = pyramid
    # 1. Upwards, each level makes its own forecast.
    level = 0
    for level in range(len(forecasts)):
        if known > _MEMORY or not again:  # The model of a whole level serves both ways.
            burg(fine[max(known - _MEMORY, 0) : known], work, models[level], variances)
        own, wanted[level] = fine[known:], steps
        for step in range(steps):
            forecasts[level, step] = -own[step] if level and step < _SEEN else 0.0
        above = (known - 1 - _REACH) // PYRAMID_RATIO + 1
        is_top = above < _FEWEST
        reach = steps if is_top else _HORIZON
        _continue(fine, known, reach, models[level])
        for step in range(0 if is_top else _HORIZON):
            own[step] *= _FADE[step]
        for step in range(min(steps, reach)):
            forecasts[level, step] += own[step]
        if is_top:
            break
        for step in range(_HORIZON, _HORIZON + 2 * _REACH):
            own[step] = 0.0
        # The last known sample of the level above lies on the last known one of this.
        _decimate(fine[(known - 1 - _REACH) % PYRAMID_RATIO :], coarse[: above + _SEEN])
        fine, coarse = coarse, fine
        known, steps = above, steps // PYRAMID_RATIO + PYRAMID_NODES // 2

    # 2. Downwards, each level takes in the forecast of the one above.
    past = PYRAMID_NODES // 2
    for index in range(past):
        coarse[index] = 0.0
    for below in range(level - 1, -1, -1):
        for step in range(wanted[below + 1]):
            coarse[past + step] = forecasts[below + 1, step]
        _interpolate(coarse[: past + wanted[below + 1]], fine)
        for step in range(wanted[below]):  # The first lies on the last known sample.
            forecasts[below, step] += fine[step + 1]


@helper
def _continue(series: Floats, known: int, steps: int, model: Floats) -> None:
    """Predict ``steps`` samples after the ``known`` ones."""
    for time in range(known, known + steps):
        value = 0.0
        if time >= _ORDER:  # A loop of fixed length is three times as fast.
            for lag in range(_ORDER, 0, -1):
                value -= model[lag] * series[np.uint64(time - lag)]
        else:
            for lag in range(time, 0, -1):
                value -= model[lag] * series[time - lag]
        series[np.uint64(time)] = value


@helper
def _decimate(fine: Floats, coarse: Floats) -> None:
    """Do what `rates.decimate` does, inside a kernel."""
    for index in range(coarse.size):
        coarse[index] = 0.0
    for node in range(PYRAMID_NODES):
        steps = fine[PYRAMID_RATIO * node :]
        weights = _DECIMATION[PYRAMID_RATIO * node :]
        for index in range(coarse.size):
            value = coarse[index]
            for step in range(PYRAMID_RATIO):
                value += weights[step] * steps[PYRAMID_RATIO * index + step]
            coarse[index] = value


@helper
def _interpolate(coarse: Floats, fine: Floats) -> None:
    """Do what `rates.interpolate` does, inside a kernel."""
    for index in range(coarse.size - PYRAMID_NODES + 1):
        for step in range(PYRAMID_RATIO):
            value = 0.0
            for node in range(PYRAMID_NODES):
                value += _INTERPOLATION[node, step] * coarse[index + node]
            fine[np.uint64(PYRAMID_RATIO * index + step)] = value
