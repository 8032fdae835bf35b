"""The spikes and steps that ``outliers="despike"`` and ``jumps`` take out of a series.

The search for them is slow, and they are few. So they are kept as short lists, which a
first pass over a large input can hand to a second.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats, Integers


class Faults(NamedTuple):
    """Those of one series, by sample. Blocks have them in arrays of objects."""

    spikes: Integers
    steps: Integers  # The first sample after each.
    sizes: Floats  # Of the steps; NaN if one could not be measured.
    errors: Floats  # The standard errors of those.
    # A step may be spread over a few samples: at these it rises by so much.
    rising: Integers
    rises: Floats


def find_faults(
    values: Array,
    despike: bool,
    jumps: Literal["auto"] | Sequence[int] | None,
    paired: bool,
) -> Array:
    """Return the `Faults` of each series of (..., channel, time) records.

    If ``paired``, the two halves of the channels are the parts of complex numbers.
    """
    from xmvfif._core.prepare.events import find_events, normalised  # Loads Numba.
    from xmvfif._core.prepare.steps import separate_steps

    spikes, events = np.zeros(values.shape, np.bool_), None
    if despike and values.size:
        events = find_events(normalised(values.reshape(-1, values.shape[-1]))[0])
        spikes = np.reshape([each.spikes for each in events], values.shape)
    if paired:
        spikes |= np.roll(spikes, values.shape[-2] // 2, axis=-2)
    named = None if jumps == "auto" else jumps or ()
    if events and named != ():
        # Spikes may feign a step, so series that have any are searched without them.
        values, again = np.where(spikes, np.nan, values), spikes.any(axis=-1)
        searched = find_events(normalised(values[again])[0])
        for row, each in zip(np.flatnonzero(again), searched, strict=True):
            events[row] = each
    staircases, sizes, errors = separate_steps(values, named, events)
    faults = np.empty(values.shape[:-1], object)
    for series in np.ndindex(faults.shape):
        steps = np.union1d(np.flatnonzero(sizes[series]), np.array(named or (), int))
        rises = np.diff(staircases[series], prepend=0)
        rising = np.flatnonzero(rises)
        faults[series] = Faults(
            np.flatnonzero(spikes[series]),
            steps,
            sizes[series][steps],
            errors[series][steps],
            rising,
            rises[rising],
        )
    return faults


def crop_faults(faults: Faults, window: Array, halo: int) -> Faults:
    """Return the faults of a piece, from those of its ``window`` with two halos.

    Two pieces must not both take a step near their seam. So each rise belongs to the
    piece of the next real sample. In a gap longer than a halo they might disagree even
    so, and a step there is left unmeasured.
    """
    piece = window.size - 2 * halo
    real = np.r_[-np.inf, np.flatnonzero(np.isfinite(window)), np.inf] - halo

    def is_own(times: Array) -> Flags:
        return (times >= 0) & (times < piece)

    def is_measured(times: Integers) -> Flags:
        after = real.searchsorted(times)
        return np.asarray(real[after] - real[after - 1] <= halo)

    spikes, steps, rising = (
        times - halo for times in (faults.spikes, faults.steps, faults.rising)
    )
    sizes, errors = np.where(is_measured(steps), [faults.sizes, faults.errors], np.nan)
    kept = is_own(real[real.searchsorted(rising)]) & is_measured(rising)
    return Faults(
        spikes[is_own(spikes)],
        steps[is_own(steps)],
        sizes[is_own(steps)],
        errors[is_own(steps)],
        np.maximum(rising[kept], 0),
        faults.rises[kept],
    )


def flag_spikes(faults: Array, length: int) -> Flags:
    """Return where series of this length have their spikes."""
    spikes = np.zeros((*faults.shape, length), np.bool_)
    for series, each in np.ndenumerate(faults):
        spikes[series][each.spikes] = True
    return spikes


def build_steps(faults: Array, length: int) -> tuple[Floats, Floats]:
    """Return the part of each series that steps make, and `Record.sizes`."""
    staircases = np.zeros((*faults.shape, length))
    sizes = np.zeros((2, *staircases.shape))
    for series, each in np.ndenumerate(faults):
        staircases[series] = np.bincount(each.rising, each.rises, length).cumsum()
        sizes[0][series][each.steps] = each.sizes
        sizes[1][series][each.steps] = each.errors
    return staircases, sizes
