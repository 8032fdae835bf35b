"""Linear prediction beyond a record's ends.

One short model cannot remember an oscillation that is hundreds of samples long, and
a long model is slow. So each end is continued by a pyramid of short models, each
fitted at a quarter of the rate of the one below, whose slow part it corrects.
"""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import helper, kernel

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
# The error's power is updated by a recursion, which loses digits past such a fall.
_RECOUNT = 0.01
# Loops of a multiple of this length run wholly in SIMD registers.
_LANES = 16

RATIO = 4
_HORIZON = 3 * _TRUSTED
_MAX_LEVELS = 32
# Lagrange weights of six coarse samples, at each fine step between the middle two.
INTERPOLATION = np.vander(np.arange(RATIO) / RATIO, 6) @ np.linalg.inv(
    np.vander(np.arange(-2.0, 4.0))
)
SMOOTHING = INTERPOLATION[:, ::-1].T.ravel() / RATIO
_REACH = SMOOTHING.size // 2
_FADE = np.cos(np.pi / 4 * np.clip(np.arange(_HORIZON) / _TRUSTED - 1, 0, 2)) ** 2


@helper
def _burg(history: Floats, model: Floats, errors: Floats) -> None:
    """Fit a stable prediction-error filter by Burg's method."""
    size, forward, backward = history.size, errors[0], errors[1]
    power = 0.0
    for time in range(size):
        forward[time] = backward[time] = history[time]
        power += 2 * history[time] ** 2
    for time in range(size, size + _LANES):
        forward[time] = backward[time] = 0.0
    for lag in range(model.size):
        model[lag] = 1.0 if lag == 0 else 0.0
    floor, last_summed = _DETAIL * power, power
    for order in range(1, min(model.size - 1, size // 3) + 1 if floor else 0):
        count = size - order
        power -= forward[order - 1] ** 2 + backward[count] ** 2
        backward[count] = 0.0
        ahead, rounded = forward[order:], (count + _LANES - 1) // _LANES * _LANES
        if power < _RECOUNT * last_summed:
            power = 0.0
            for time in range(rounded):
                power += ahead[time] ** 2 + backward[time] ** 2
            last_summed = power
        cross = 0.0
        for time in range(rounded):
            cross += ahead[time] * backward[time]
        reflection = -2 * cross / (power + floor)
        # Shrink by the estimate's own variance, so that chance is not extrapolated.
        square = reflection**2
        reflection *= square * count / (square * count + 1 - square)
        power = (1 + reflection**2) * power + 4 * reflection * cross
        for time in range(rounded):
            first, second = ahead[time], backward[time]
            ahead[time] = first + reflection * second
            backward[time] = second + reflection * first
        for lag in range(order // 2 + 1):
            mirror = np.uint64(order - lag)
            first, second = model[lag], model[mirror]
            model[lag] = first + reflection * second
            model[mirror] = second + reflection * first


@kernel
def fit_models(channels: Floats, lengths: Integers, models: Floats) -> None:
    """Fit a prediction-error filter to the whole of each channel."""
    errors = np.empty((2, channels.shape[1] + _LANES))
    for row in range(lengths.size):
        _burg(channels[row, : lengths[row]], models[row], errors)


@helper
def _forecast(recent: Floats, steps: int, model: Floats) -> None:
    """Continue the first `_ORDER` samples of ``recent``."""
    last = recent[_ORDER - 1]
    for step in range(steps):
        total = 0.0
        for lag in range(_ORDER - 1):
            total -= model[_ORDER - lag] * recent[step + lag]
        last = total - model[1] * last
        recent[step + _ORDER] = last


@helper
def _add_decimated(fine: Floats, coarse: Floats, gain: float) -> None:
    for index in range(coarse.size):
        total = 0.0
        for tap in range(SMOOTHING.size):
            total += SMOOTHING[tap] * fine[RATIO * index + tap]
        coarse[index] += gain * total


@helper
def _add_interpolated(coarse: Floats, fine: Floats, intervals: int) -> None:
    """Add the curve through ``coarse``, from its third sample on, to ``fine``."""
    for index in range(intervals):
        for step in range(RATIO):
            total = 0.0
            for node in range(INTERPOLATION.shape[1]):
                total += INTERPOLATION[step, node] * coarse[index + node]
            fine[RATIO * index + step] += total


@helper
def _clear(values: Floats) -> None:
    for index in range(values.size):
        values[index] = 0.0


@helper
def _continue(
    pyramid: Floats,
    known: int,
    wanted: int,
    second_end: bool,
    layout: Integers,
    models: Floats,
    errors: Floats,
) -> None:
    """Continue the ``known`` samples at ``pyramid[_ORDER:]`` by ``wanted`` more.

    The levels follow one another in ``pyramid``, each with room for its forecast.
    """
    start, top = _ORDER, 0
    while True:
        edge, model = start + known, models[top]
        room = max(wanted, _HORIZON) + 4 * _REACH
        layout[top, 0], layout[top, 1] = edge, wanted
        if known > _MEMORY or not second_end:  # A whole record's model serves both.
            _burg(pyramid[max(start, edge - _MEMORY) : edge], model, errors)
        coarse = (known - 1 - _REACH) // RATIO + 1
        if coarse < _FEWEST:
            _forecast(pyramid[edge - _ORDER :], wanted, model)
            break
        future = pyramid[edge : edge + room + coarse]
        _clear(future)
        _forecast(pyramid[edge - _ORDER :], _HORIZON, model)
        for step in range(_HORIZON):
            future[step] *= _FADE[step]
        # The last coarse sample lies on the last known one.
        first = edge - 1 - RATIO * (coarse - 1) - _REACH
        _add_decimated(pyramid[first:], future[room:], 1.0)
        start, known, wanted, top = edge + room, coarse, wanted // RATIO + 4, top + 1
    for level in range(top - 1, -1, -1):
        edge, wanted, above = layout[level, 0], layout[level, 1], layout[level + 1, 0]
        # Turn the level above into what this level's forecast lacks, and add that.
        count = min((_HORIZON + _REACH) // RATIO, layout[level + 1, 1])
        first = edge - 1 + RATIO - _REACH
        _add_decimated(pyramid[first:], pyramid[above : above + count], -1.0)
        _clear(pyramid[above - 3 : above])
        intervals = wanted // RATIO + 1
        _add_interpolated(pyramid[above - 3 :], pyramid[edge - 1 :], intervals)


@kernel
def predict_ends(padded: Floats, lengths: Integers) -> None:
    """Fill the padding with the end's forecast, fading into the start's hindcast."""
    size = padded.shape[2]
    pyramid = np.zeros(size + size // 2 + _MAX_LEVELS * (_HORIZON + 5 * _REACH))
    layout = np.empty((_MAX_LEVELS, 2), np.int64)
    models = np.empty((_MAX_LEVELS, _ORDER + 1))
    errors = np.empty((2, _MEMORY + _LANES))
    known = pyramid[_ORDER:]
    for row in range(padded.shape[0]):
        length = lengths[row]
        wanted, future = size - length, known[length:]
        for channel in range(padded.shape[1]):
            record, padding = padded[row, channel], padded[row, channel, length:]
            for forward in (False, True):
                for time in range(length):
                    known[time] = record[
                        np.uint64(time if forward else length - 1 - time)
                    ]
                _continue(pyramid, length, wanted, forward, layout, models, errors)
                if not forward:
                    for step in range(wanted):
                        padding[step] = future[np.uint64(wanted - 1 - step)]
            for step in range(wanted):
                share = (step + 0.5) / wanted
                share = share**3 * (10 - 15 * share + 6 * share**2)  # A smooth step.
                padding[step] = future[step] + share * (padding[step] - future[step])
