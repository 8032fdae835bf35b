"""A quick look for a step so large that it rings through all modes.

Such a step is sudden, against the usual change between samples, and it is large,
against the scatter on both sides of it. Every call looks for one, so that fits no
model. Only then does the search of ``jumps="auto"`` run, so that a warning's advice
always acts. The step must also last, unlike the onset of a storm.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from xmvfif._core.aliases import Array

# A step is this many usual changes. Small faults in an EEG reach 5 to 6.
_SUDDEN = 6.0
# It is also this many times the scatter. Magnetic storms reach 3.5 to 4.
_LARGE = 4.0
# The first look takes one sample in so many, which keeps it cheap.
_STRIDE = 4
# A step must still be there after this many samples, unlike a spike.
_LASTING = 32
# The scatter is taken over this many samples on each side.
_SIDE = 128
# So many samples are looked at in one go, which keeps them in the cache.
_PART = 2**17
# The first look asks for this share of both limits, since it may split a step in two.
_LEEWAY = 0.7
# The search is slow, and one storm may be in many series. So many of them are searched.
_SEARCHES = 5
# Unlike a storm, a step parts the means of its sides by this share of itself.
_KEPT = 0.5
# The first look's samples on the two sides of a change.
_SIDES = np.array([[-1], [1]]) * np.arange(2, _SIDE // _STRIDE)


def find_dominant_step(records: Array) -> int | None:
    """Return the sample after a dominant step in real (..., time) data, if any."""
    for series, near in islice(_candidates(records), _SEARCHES):
        from xmvfif._core.prepare.steps import separate_steps  # Loads Numba.

        (part,), (sizes,), _ = separate_steps(series[None])
        times = np.flatnonzero(sizes)
        for time in times[np.abs(times - near) < _LASTING].tolist():
            before, after = (
                each[np.isfinite(each)].mean()
                for each in np.split(series - part, [time])
            )
            if abs(after - before + sizes[time]) > _KEPT * abs(sizes[time]):
                return int(time)
    return None


def _candidates(records: Array) -> Iterator[tuple[Array, int]]:
    """Yield each series that has a sudden and large change, with its time."""
    length = records.shape[-1]
    if length < 3 * _LASTING:
        return
    series, count = records.reshape(-1, length), max(_PART // length, 1)
    for first in range(0, len(series), count):
        part = series[first : first + count]
        for row, rough, usual in zip(*_suspects(part), strict=True):
            if time := _confirm(part[row], rough, usual):
                yield part[row], time


@np.errstate(all="ignore")
def _suspects(series: Array) -> tuple[Array, Array, Array]:
    """Return the rows that may have a step, its rough time, and their usual change."""
    values = series[:, ::_STRIDE].astype(np.promote_types(series.dtype, np.float32))
    if not (seen := np.isfinite(values)).all():  # A gap holds the value before it.
        held = np.where(seen, np.arange(seen.shape[1]), seen.argmax(axis=1)[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(held, axis=1), 1)
    reach = _LASTING // _STRIDE
    changes = np.abs(values[:, 1:] - values[:, :-1])
    sizes = np.abs(values[:, 2 * reach + 1 :] - values[:, : -2 * reach - 1])
    np.minimum(sizes, changes[:, reach:-reach], out=sizes)
    usual = changes.sum(axis=1) * (1.25 / changes.shape[1])  # As a standard deviation.
    (rows,) = (sizes.max(axis=1) > _LEEWAY * _SUDDEN * usual).nonzero()
    if not rows.size:
        return rows, rows, rows
    places = sizes[rows].argmax(axis=1) + reach
    around = (places[:, None, None] + _SIDES).clip(0, changes.shape[1])
    sides = values[rows[:, None, None], around]
    means = sides.sum(axis=2, keepdims=True) / sides.shape[2]
    variances = ((sides - means) ** 2).sum(axis=(1, 2)) / _SIDES.size
    jumps = values[rows, places + 2] - values[rows, places - 1]
    large = jumps**2 > (_LEEWAY * _LARGE) ** 2 * variances
    return rows[large], places[large] * _STRIDE, usual[rows[large]]


@np.errstate(all="ignore")
def _confirm(series: Array, rough: int, usual: float) -> int | None:
    """Look at all samples around a suspect, and return the step's time if it is one."""
    times = np.flatnonzero(np.isfinite(series))
    values = series[times].astype(np.float64)
    # Only nearby samples are compared, since anything may happen in a long gap.
    low, high = times.searchsorted([rough - _LASTING // 2, rough + _LASTING // 2])
    rises = values[low:high][3:] - values[low:high][:-3]
    if np.abs(rises).max(initial=0) <= _SUDDEN * usual:
        return None
    first = low + int(np.abs(rises).argmax())
    jump = values[first + 3] - values[first]
    before, after = values[: first + 1][-_SIDE:], values[first + 3 :][:_SIDE]
    size = min(abs(jump), (after.mean() - before.mean()) * np.sign(jump))
    if size <= _SUDDEN * usual or min(before.size, after.size) < _LASTING // 2:
        return None
    if size <= _LARGE * np.sqrt((before.var() + after.var()) / 2):
        return None
    # Between flat sides nothing oscillates, and the step stays in the trend anyway.
    if not (np.ptp(before) or np.ptp(after)):
        return None
    return int(times[first + 1 + (np.diff(values[first : first + 4]) * jump).argmax()])
