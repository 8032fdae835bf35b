"""Linear prediction beyond a record's ends.

One short model cannot remember an oscillation that is hundreds of samples long, and
a long model is slow. So each end is continued by a pyramid of short models, each
fitted at a quarter of the rate of the one below, whose slow part it corrects.
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.lanes import WIDTH, load, spread, store, total

# Enough for several oscillations in the two octaves that a level answers for.
_ORDER = 16
# Samples that a level's model is fitted to: few enough to follow a changing signal.
_MEMORY = 384
# A level with fewer samples than this predicts no better than the one below.
_FEWEST = 40
# A level's own forecast counts in full this far, then fades over twice as far again.
_TRUSTED = 16
# Detail this far below the signal's power is not modelled: it would amplify rounding.
_DETAIL = 1e-10
# Keeps a silent channel from dividing by zero.
_TINY = 1e-300

RATIO = 4
_HORIZON = 3 * _TRUSTED
_MAX_LEVELS = 32
# Lagrange weights of six coarse samples, at each fine step between the middle two.
INTERPOLATION = np.vander(np.arange(RATIO) / RATIO, 6) @ np.linalg.inv(
    np.vander(np.arange(-2.0, 4.0))
)
SMOOTHING = INTERPOLATION[:, ::-1].T.ravel() / RATIO
# The same for two coarse steps at once, as (node, lane).
_PAIRS = np.zeros((7, WIDTH))
_PAIRS[:-1, :RATIO] = _PAIRS[1:, RATIO:] = INTERPOLATION.T
_REACH = SMOOTHING.size // 2
_FADE = np.cos(np.pi / 4 * np.clip(np.arange(_HORIZON) / _TRUSTED - 1, 0, 2)) ** 2


def _errors(samples: int) -> Floats:
    """Return two rows of zeros whose lanes never straddle two cache lines."""
    size = (samples // WIDTH + 3) * WIDTH
    room = np.zeros(2 * size + WIDTH)
    first = -(room.ctypes.data // room.itemsize) % WIDTH
    return room[first : first + 2 * size].reshape(2, size)


@helper
def _burg(errors: Floats, size: int, step: int, models: Floats) -> None:
    """Fit stable prediction-error filters by Burg's method, as (lag, lane) ``models``.

    ``errors[0]`` holds ``size`` samples, ``step`` apart: of one channel if that is 1,
    and of a channel in each lane if it is `WIDTH`.
    """
    forward, backward = errors[0], errors[1]
    store(forward, size * step, spread(0.0))
    store(forward, size * step + WIDTH, spread(0.0))
    for place in range(0, size * step + WIDTH + 1, WIDTH):
        store(backward, place, load(forward, place))
    for lag in range(len(models)):
        store(models, lag * WIDTH, spread(0.0 if lag else 1.0))
    reflection = floor = spread(0.0)
    for order in range(min(len(models) - 1, size // 3)):
        # One pass updates the errors to this order, and sums what the next one needs.
        count = size - order - 1
        cross = power = ahead = spread(0.0)
        newest = load(forward, count * step)
        dropped = load(backward, count * step) + reflection * newest
        for place in range(0, (count + 1) * step, WIDTH):
            behind = load(backward, place) + reflection * load(forward, place)
            later = load(forward, place + step)
            later = later + reflection * load(backward, place + step)
            store(forward, place, later)
            store(backward, place, behind)
            cross, power = cross + later * behind, power + behind * behind
            ahead = ahead + later * later
        store(backward, count * step, spread(0.0))
        if not order:
            floor = power * (2 * _DETAIL)
        power = power + ahead - dropped * dropped
        if step == 1:
            cross, power = spread(total(cross)), spread(total(power))
            floor = floor if order else spread(total(floor))
        reflection = cross * -2.0 / (power + floor + _TINY)
        # Shrink by the estimate's own variance, so that chance is not extrapolated.
        square = reflection * reflection
        reflection = reflection * square * count / (square * (count - 1) + 1.0)
        for lag in range((order + 1) // 2 + 1):
            mirror = order + 1 - lag
            first, second = load(models, lag * WIDTH), load(models, mirror * WIDTH)
            store(models, lag * WIDTH, first + reflection * second)
            store(models, mirror * WIDTH, second + reflection * first)


def fit_models(channels: Floats, lengths: Integers, models: Floats) -> None:
    """Fit a prediction-error filter to the whole of each channel."""
    lanes = np.empty((models.shape[1], WIDTH))
    _fit(channels, lengths, _errors(channels.shape[1]), lanes, models)


@kernel
def _fit(
    channels: Floats, lengths: Integers, errors: Floats, lanes: Floats, models: Floats
) -> None:
    for row in range(lengths.size):
        channel, forward = channels[row], errors[0]
        for time in range(lengths[row]):
            forward[time] = channel[time]
        _burg(errors, lengths[row], 1, lanes)
        for lag in range(len(lanes)):
            models[row, lag] = lanes[lag, 0]


@helper
def _to_lanes(pyramids: Floats, first: int, count: int, lanes: Floats) -> None:
    for lane in range(len(pyramids)):
        for time in range(count):
            lanes[np.uint64(time * WIDTH + lane)] = pyramids[
                lane, np.uint64(first + time)
            ]


@helper
def _forecast(
    pyramids: Floats, edge: int, steps: int, models: Floats, recent: Floats
) -> None:
    """Continue each pyramid past ``edge``; ``recent`` serves as a ring of samples."""
    _to_lanes(pyramids, edge - _ORDER, _ORDER, recent)
    last = load(recent, (_ORDER - 1) * WIDTH)
    for step in range(steps):
        older = spread(0.0)
        for lag in range(_ORDER - 1):
            sample = load(recent, (step + lag) % _ORDER * WIDTH)
            older = older - load(models, (_ORDER - lag) * WIDTH) * sample
        last, oldest = older - load(models, WIDTH) * last, step % _ORDER * WIDTH
        store(recent, oldest, last)
        for lane in range(len(pyramids)):
            pyramids[lane, np.uint64(edge + step)] = recent[np.uint64(oldest + lane)]


@helper
def _decimated(fine: Floats, first: int) -> float:
    smoothed = spread(0.0)
    for tap in range(0, SMOOTHING.size, WIDTH):
        smoothed = smoothed + load(SMOOTHING, tap) * load(fine, first + tap)
    return total(smoothed)


@helper
def _continue(
    pyramids: Floats,
    known: int,
    wanted: int,
    second_end: bool,
    layout: Integers,
    models: Floats,
    errors: Floats,
) -> None:
    """Continue the ``known`` samples at each ``pyramid[_ORDER:]`` by ``wanted`` more.

    The levels follow one another in a pyramid, each with room for its forecast.
    """
    start, top = _ORDER, 0
    while True:
        edge, model = start + known, models[top]
        room = max(wanted, _HORIZON) + 4 * _REACH
        layout[top, 0], layout[top, 1] = edge, wanted
        if known > _MEMORY or not second_end:  # A whole record's model serves both.
            memory = min(known, _MEMORY)
            _to_lanes(pyramids, edge - memory, memory, errors[0])
            _burg(errors, memory, WIDTH, model)
        coarse = (known - 1 - _REACH) // RATIO + 1
        steps = wanted if coarse < _FEWEST else _HORIZON
        _forecast(pyramids, edge, steps, model, errors[0])
        if coarse < _FEWEST:
            break
        # The last coarse sample lies on the last known one.
        first, start = edge - 1 - RATIO * (coarse - 1) - _REACH, edge + room
        for lane in range(len(pyramids)):
            pyramid = pyramids[lane]
            for step in range(0, _HORIZON, WIDTH):
                faded = load(pyramid, edge + step) * load(_FADE, step)
                store(pyramid, edge + step, faded)
            for step in range(_HORIZON, room, WIDTH):
                store(pyramid, edge + step, spread(0.0))
            for index in range(coarse):
                value = _decimated(pyramid, first + RATIO * index)
                pyramid[np.uint64(start + index)] = value
        known, wanted, top = coarse, wanted // RATIO + 4, top + 1
    for level in range(top - 1, -1, -1):
        edge, wanted, above = layout[level, 0], layout[level, 1], layout[level + 1, 0]
        for lane in range(len(pyramids)):
            # Turn the level above into what this level's forecast lacks, and add that.
            pyramid, first = pyramids[lane], edge - 1 + RATIO - _REACH
            store(pyramid, above - WIDTH, spread(0.0))
            for index in range(min((_HORIZON + _REACH) // RATIO, layout[level + 1, 1])):
                pyramid[above + index] -= _decimated(pyramid, first + RATIO * index)
            for step in range(0, wanted + 1, WIDTH):
                fine = load(pyramid, edge - 1 + step)
                for node in range(len(_PAIRS)):
                    value = pyramid[np.uint64(above - 3 + step // RATIO + node)]
                    fine = fine + load(_PAIRS, node * WIDTH) * value
                store(pyramid, edge - 1 + step, fine)


class _Work(NamedTuple):
    pyramids: Floats  # One for each lane.
    layout: Integers  # (level, 2): where its forecast starts, and how long that is.
    models: Floats  # (level, lag, lane)
    errors: Floats


def predict_ends(padded: Array, lengths: Integers) -> None:
    """Fill the padding with the end's forecast, fading into the start's hindcast."""
    records, channels, size = padded.shape
    room = size + size // 2 + _MAX_LEVELS * (_HORIZON + 5 * _REACH)
    work = _Work(
        np.zeros((min(records * channels, WIDTH), room)),
        np.empty((_MAX_LEVELS, 2), np.int64),
        np.empty((_MAX_LEVELS, _ORDER + 1, WIDTH)),
        _errors(_MEMORY * WIDTH),
    )
    _predict(padded, lengths, work)


@kernel
def _predict(padded: Array, lengths: Integers, work: _Work) -> None:
    """Continue up to `WIDTH` channels of one length side by side."""
    (records, channels, size), (pyramids, layout, models, errors) = padded.shape, work
    first, series = 0, records * channels
    while first < series:
        length, stop = lengths[first // channels], first + 1
        while stop < min(first + WIDTH, series) and lengths[stop // channels] == length:
            stop += 1
        wanted, group = size - length, pyramids[: stop - first]
        for end in range(2):
            for lane in range(len(group)):
                record = padded[(first + lane) // channels, (first + lane) % channels]
                known = group[lane, _ORDER:]
                for time in range(length):
                    known[time] = record[np.uint64(time if end else length - 1 - time)]
            _continue(group, length, wanted, end > 0, layout, models, errors)
            for lane in range(len(group)):
                record = padded[(first + lane) // channels, (first + lane) % channels]
                padding, future = record[length:], group[lane, _ORDER + length :]
                for step in range(wanted):
                    if end:
                        share = (step + 0.5) / wanted
                        share *= (
                            share * share * (10 - share * (15 - 6 * share))
                        )  # Smooth.
                        padding[step] = future[step] + share * (
                            padding[step] - future[step]
                        )
                    else:
                        padding[step] = future[np.uint64(wanted - 1 - step)]
        first = stop
