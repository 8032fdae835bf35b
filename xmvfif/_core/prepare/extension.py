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

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, load, spread, store, total
from xmvfif._core.signal.prediction import burg, burg_workspace
from xmvfif._core.signal.rates import lagrange_weights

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
# Samples of a level to one of the level above; twice this fills the lanes.
_RATIO = WIDTH // 2
# Coarse samples under each fine one: the level above answers only for long periods.
_NODES = 6

_HORIZON = 3 * _TRUSTED
_FADE = np.cos(np.pi / 4 * np.clip(np.arange(_HORIZON) / _TRUSTED - 1, 0, 2)) ** 2
_DECIMATION = lagrange_weights(_RATIO, _NODES)[::-1].ravel() / _RATIO
_REACH = _DECIMATION.size // 2
# The weights of interpolation for two coarse steps at once, as (node, lane).
_PAIRS = np.zeros((_NODES + 1, WIDTH))
_PAIRS[:-1, :_RATIO] = _PAIRS[1:, _RATIO:] = lagrange_weights(_RATIO, _NODES)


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
    series, levels = padded.reshape(-1, size), size.bit_length() // 2 + 1
    # A series' levels follow one another in its row, each with space for its forecast.
    width = size + size // 2 + levels * (_HORIZON + 5 * _REACH)
    pyramids = np.zeros((min(len(series), WIDTH), width))
    layout, models = np.empty((levels, 2), int), np.empty((levels, _ORDER + 1, WIDTH))
    errors = burg_workspace(min(max(size, _ORDER), _MEMORY))
    _predict(series, lengths.repeat(channels), pyramids, layout, models, errors)


@helper
def _forecast(
    pyramids: Floats, edge: int, steps: int, models: Floats, taps: Floats
) -> None:
    """Continue each pyramid past ``edge`` by its lane of the (lag, lane) ``models``."""
    for tap in range(len(pyramids) * _ORDER):
        taps[tap] = -models[_ORDER - tap % _ORDER, tap // _ORDER]
    for time in range(edge, edge + steps):
        for lane in range(len(pyramids)):
            first, value = lane * pyramids.shape[1] + time - _ORDER, spread(0.0)
            for lag in range(0, _ORDER, WIDTH):
                value = value + load(taps, lane * _ORDER + lag) * load(
                    pyramids, first + lag
                )
            pyramids[lane, np.uint64(time)] = total(value)


@helper
def _decimated(fine: Floats, first: int) -> float:
    smoothed = spread(0.0)
    for tap in range(0, _DECIMATION.size, WIDTH):
        smoothed = smoothed + load(_DECIMATION, tap) * load(fine, first + tap)
    return total(smoothed)


@helper
def _build_above(pyramid: Floats, edge: int, start: int, count: int) -> None:
    """Fade the forecast after ``edge``, and decimate ``count`` samples to ``start``."""
    for step in range(0, start - edge, WIDTH):
        faded = spread(0.0)
        if step < _HORIZON:
            faded = load(pyramid, edge + step) * load(_FADE, step)
        store(pyramid, edge + step, faded)
    # The last coarse sample lies on the last known one.
    first = edge - 1 - _RATIO * (count - 1) - _REACH
    for index in range(count):
        pyramid[np.uint64(start + index)] = _decimated(pyramid, first + _RATIO * index)


@helper
def _add_from_above(pyramid: Floats, edge: int, wanted: int, above: int) -> None:
    """Add to the forecast after ``edge`` what it lacks of the one after ``above``."""
    store(pyramid, above - WIDTH, spread(0.0))
    for index in range(min((_HORIZON + _REACH) // _RATIO, wanted // _RATIO + 4)):
        own = _decimated(pyramid, edge - 1 - _REACH + _RATIO * (index + 1))
        pyramid[np.uint64(above + index)] -= own
    for step in range(0, wanted + 1, WIDTH):
        fine = load(pyramid, edge - 1 + step)
        for node in range(_NODES + 1):
            value = pyramid[np.uint64(above - _NODES // 2 + step // _RATIO + node)]
            fine = fine + load(_PAIRS, node * WIDTH) * value
        store(pyramid, edge - 1 + step, fine)


@kernel
def _predict(
    padded: Array,
    lengths: Integers,
    pyramids: Floats,
    layout: Integers,
    models: Floats,
    errors: Floats,
) -> None:
    """Continue up to `WIDTH` series of one length side by side: backwards, then on."""
    (count, size), first = padded.shape, 0
    while first < count:
        length, stop = lengths[first], first + 1
        while stop < min(first + WIDTH, count) and lengths[stop] == length:
            stop += 1
        group, padding = pyramids[: stop - first], size - length
        for forwards in range(2):
            for lane in range(len(group)):
                series = padded[first + lane]
                for time in range(length):
                    value = series[np.uint64(time if forwards else length - 1 - time)]
                    group[lane, np.uint64(_ORDER + time)] = value

            known, wanted, edge, top = length, padding, _ORDER + length, 0
            while True:
                layout[top, 0], layout[top, 1] = edge, wanted
                if (
                    known > _MEMORY or not forwards
                ):  # A whole level's model serves both.
                    memory = min(known, _MEMORY)
                    for lane in range(len(group)):
                        for time in range(memory):
                            value = group[lane, np.uint64(edge - memory + time)]
                            errors[0, np.uint64(time * WIDTH + lane)] = value
                    burg(errors, memory, spread(memory), models[top])
                known = (known - 1 - _REACH) // _RATIO + 1
                steps = wanted if known < _FEWEST else _HORIZON
                _forecast(group, edge, steps, models[top], errors[0])
                if known < _FEWEST:
                    break
                start = edge + max(wanted, _HORIZON) + 4 * _REACH
                for lane in range(len(group)):
                    _build_above(group[lane], edge, start, known)
                wanted, edge, top = wanted // _RATIO + 4, start + known, top + 1

            for lane in range(len(group)):
                pyramid = group[lane]
                for level in range(top - 1, -1, -1):
                    above = layout[level + 1, 0]
                    _add_from_above(pyramid, layout[level, 0], layout[level, 1], above)
                series = padded[first + lane]
                for step in range(padding):
                    place = np.uint64(length + step)
                    if forwards:
                        share = (step + 0.5) / padding
                        share *= share * share * (10 - share * (15 - 6 * share))
                        value = pyramid[np.uint64(_ORDER + length + step)]
                        series[place] = value + share * (series[place] - value)
                    else:
                        series[place] = pyramid[np.uint64(_ORDER + size - 1 - step)]
        first = stop
