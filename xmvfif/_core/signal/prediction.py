"""Linear prediction beyond a record's ends.

One short model cannot remember an oscillation that is hundreds of samples long, and
a long model is slow. So each end is continued by a pyramid of short models, each
fitted at a quarter of the rate of the one below, whose slow part it corrects.
"""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, Lanes, load, spread, store, total, where_less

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
# Lagged products round by less than this; as much white noise keeps models stable.
_ROUNDING = 1e-14
# Products are summed over this many samples at a time, which keeps their rounding low.
_TILE = 512
# Keeps a silent channel from dividing by zero.
_TINY = 1e-300

RATIO = 4
_LAGS = 4 * WIDTH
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


def _errors() -> Floats:
    """Return rows of zeros for `_burg`, whose lanes never straddle two cache lines."""
    size = (_MEMORY + 3) * WIDTH
    room = np.zeros(4 * size + WIDTH)
    first = -(room.ctypes.data // room.itemsize) % WIDTH
    return room[first : first + 4 * size].reshape(4, size)


@helper
def _burg(errors: Floats, size: int, lengths: Lanes, models: Floats) -> None:
    """Fit stable prediction-error filters by Burg's method, as (lag, lane) ``models``.

    ``errors[0]`` holds ``size`` samples of a channel in each lane. They may be just the
    two ends of channels of greater ``lengths``; ``errors[2]`` then holds the lagged
    products that are left out, which spares a pass over the rest for each order.
    """
    forward, backward, products, weighed = errors[0], errors[1], errors[2], errors[3]
    store(forward, size * WIDTH, spread(0.0))
    for place in range(0, size * WIDTH + 1, WIDTH):
        store(backward, place, load(forward, place))
    for lag in range(len(models)):
        store(models, lag * WIDTH, spread(0.0 if lag else 1.0))
    store(weighed, 0, load(products, 0))  # The matrix of products times the model.
    reflection = floor = spread(0.0)
    for order in range(1, len(models)):
        # One pass updates the errors to the last order, and sums what this one needs.
        end, last = (size - order) * WIDTH, order * WIDTH
        cross = power = ahead = newest = spread(0.0)
        dropped = load(backward, end) + reflection * load(forward, end)
        for place in range(0, end + 1, WIDTH):
            behind = load(backward, place) + reflection * load(forward, place)
            later = load(forward, place + WIDTH)
            later = later + reflection * load(backward, place + WIDTH)
            store(forward, place, later)
            store(backward, place, behind)
            cross, power = cross + later * behind, power + behind * behind
            ahead = ahead + later * later
        store(backward, end, spread(0.0))
        if order == 1:
            floor = (power + load(products, 0)) * (2 * _DETAIL) + _TINY
        for lag in range(0, last, WIDTH):
            newest = newest + load(models, lag) * load(products, last - lag)
            cross = cross + load(weighed, lag) * load(models, last - lag)
            power = power + load(weighed, lag) * load(models, lag) * 2.0
        store(weighed, last, newest)
        power = power + ahead - dropped * dropped + floor
        reflection = (cross + newest) * -2.0 / power
        # Shrink by the estimate's own variance, so that chance is not extrapolated.
        square, count = reflection * reflection, lengths - order
        reflection = reflection * square * count / (square * (count - 1.0) + 1.0)
        reflection = where_less(square, spread(1.0), reflection)
        reflection = where_less(spread(3.0 * order - 1), lengths, reflection)
        for lag in range(0, last // 2 + 1, WIDTH):
            for values in (models[0], weighed):  # Lanes index the models as if flat.
                first, second = load(values, lag), load(values, last - lag)
                store(values, lag, first + reflection * second)
                store(values, last - lag, second + reflection * first)


@helper
def _add_products(line: Floats, size: int, sign: float, products: Floats) -> None:
    """Add up ``line[time] * line[time + lag]`` over ``size`` times, for `_LAGS`."""
    first = second = third = fourth = spread(0.0)
    for phase in range(WIDTH):  # In this order, each step has one new window to load.
        near, middle = load(line, phase), load(line, phase + WIDTH)
        far = load(line, phase + 2 * WIDTH)
        for time in range(phase, size, WIDTH):
            sample, last = line[np.uint64(time)], load(line, time + 3 * WIDTH)
            first, second = first + near * sample, second + middle * sample
            third, fourth = third + far * sample, fourth + last * sample
            near, middle, far = middle, far, last
    for index, part in enumerate((first, second, third, fourth)):
        store(products, index * WIDTH, load(products, index * WIDTH) + part * sign)


def fit_models(channels: Floats, lengths: Integers, models: Floats) -> None:
    """Fit a prediction-error filter, of at most `_LAGS` terms, to each channel."""
    lanes = np.empty((models.shape[1], WIDTH))
    _fit(channels, lengths, _errors(), np.empty((2, _TILE + _LAGS)), lanes, models)


@kernel
def _fit(
    channels: Floats,
    lengths: Integers,
    errors: Floats,
    spare: Floats,
    lanes: Floats,
    models: Floats,
) -> None:
    line, products, order = spare[0], spare[1], len(lanes) - 1
    for first in range(0, lengths.size, WIDTH):
        count = min(WIDTH, lengths.size - first)
        for lane in range(count):
            channel, length = channels[first + lane], lengths[first + lane]
            products[_LAGS + lane] = length
            for lag in range(_LAGS):
                products[lag] = 0.0
            for start in range(0, length, _TILE):
                size, rest = min(_TILE, length - start), channel[start:length]
                for time in range(size + _LAGS):
                    line[time] = rest[time] if time < rest.size else 0.0
                _add_products(line, size, 1.0, products)
            products[0] *= 1 + _ROUNDING
            for time in range(2 * order + _LAGS):
                place = time if time < order else length - 2 * order + time
                line[time] = channel[place] if 0 <= place < length else 0.0
                errors[0, time * WIDTH + lane] = line[time]
            _add_products(line, 2 * order, -1.0, products)
            for lag in range(order + 1):
                errors[2, lag * WIDTH + lane] = products[lag]
        _burg(errors, 2 * order, load(products, _LAGS), lanes)
        for lane in range(count):
            for lag in range(order + 1):
                models[first + lane, lag] = lanes[lag, lane]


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
            _burg(errors, memory, spread(memory), model)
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
        _errors(),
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
