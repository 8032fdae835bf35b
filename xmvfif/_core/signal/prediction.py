"""Fit linear-prediction models by Burg's method.

A model of order p is a filter a, with a[0] = 1, that leaves small errors

    e[t] = sum over j <= p of a[j] x[t - j]

It grows by one order m at a time, from the forward and backward errors f = b = x:

    k = -2 sum(f[t] b[t - 1]) / sum(f[t]^2 + b[t - 1]^2)
    f[t], b[t] = f[t] + k b[t - 1], b[t - 1] + k f[t]
    a[j] = a[j] + k a[m - j],    for all j <= m at once

The reflection k is under 1 in size, so the model is stable. Before use it is shrunk by
k^2 / (k^2 + v), where v = (1 - k^2) / n is its variance in n samples, so that chance is
not extrapolated. The order stops at a third of the samples.

References: Burg (1975), Maximum entropy spectral analysis, PhD thesis, Stanford;
Vos (2013), A fast implementation of Burg's method.
"""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.jit.lanes import WIDTH, Lanes, load, spread, store, where_less

# Detail this far below the signal's power is not modelled: it would amplify rounding.
_DETAIL = 1e-10
# Lagged products round by less than this; as much white noise keeps models stable.
_ROUNDING = 1e-14
# Products are summed over this many samples at a time, which keeps their rounding low.
_TILE = 512
# Keeps a silent channel from dividing by zero.
_TINY = 1e-300
# Lagged products are summed for this many lags at once, which limits the order.
_LAGS = 4 * WIDTH


def burg_workspace(samples: int) -> Floats:
    """Return the ``errors`` of `burg`, whose lanes never straddle two cache lines."""
    size = (samples + 3) * WIDTH
    zeros = np.zeros(4 * size + WIDTH)
    first = -(zeros.ctypes.data // zeros.itemsize) % WIDTH
    return zeros[first : first + 4 * size].reshape(4, size)


@helper
def burg(errors: Floats, size: int, lengths: Lanes, models: Floats) -> None:
    """Run the recursion for a series in each lane, into (lag, lane) ``models``.

    ``errors[0]`` holds ``size`` samples of each. They may be just the two ends of
    series of greater ``lengths``; ``errors[2]`` then holds the lagged products that are
    left out, and their share of each sum follows from the model (Vos, 2013).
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
def _add_products(tile: Floats, size: int, sign: float, products: Floats) -> None:
    """Add up ``tile[time] * tile[time + lag]`` over ``size`` times, for `_LAGS`."""
    first = second = third = fourth = spread(0.0)
    for phase in range(WIDTH):  # In this order, each step has one new window to load.
        near, middle = load(tile, phase), load(tile, phase + WIDTH)
        far = load(tile, phase + 2 * WIDTH)
        for time in range(phase, size, WIDTH):
            sample, last = tile[np.uint64(time)], load(tile, time + 3 * WIDTH)
            first, second = first + near * sample, second + middle * sample
            third, fourth = third + far * sample, fourth + last * sample
            near, middle, far = middle, far, last
    for index, part in enumerate((first, second, third, fourth)):
        store(products, index * WIDTH, load(products, index * WIDTH) + part * sign)


def fit_models(channels: Floats, lengths: Integers, models: Floats) -> None:
    """Fit a prediction-error filter, of at most `_LAGS` terms, to each channel."""
    lanes = np.empty((models.shape[1], WIDTH))
    _fit(
        channels,
        lengths,
        burg_workspace(3 * _LAGS),
        np.empty((2, _TILE + _LAGS)),
        lanes,
        models,
    )


@kernel
def _fit(
    channels: Floats,
    lengths: Integers,
    errors: Floats,
    spare: Floats,
    lanes: Floats,
    models: Floats,
) -> None:
    tile, products, order = spare[0], spare[1], len(lanes) - 1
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
                    tile[time] = rest[time] if time < rest.size else 0.0
                _add_products(tile, size, 1.0, products)
            products[0] *= 1 + _ROUNDING
            for time in range(2 * order + _LAGS):
                place = time if time < order else length - 2 * order + time
                tile[time] = channel[place] if 0 <= place < length else 0.0
                errors[0, time * WIDTH + lane] = tile[time]
            _add_products(tile, 2 * order, -1.0, products)
            for lag in range(order + 1):
                errors[2, lag * WIDTH + lane] = products[lag]
        burg(errors, 2 * order, load(products, _LAGS), lanes)
        for lane in range(count):
            for lag in range(order + 1):
                models[first + lane, lag] = lanes[lag, lane]
