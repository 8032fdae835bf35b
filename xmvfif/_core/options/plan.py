"""Filters that are fixed beforehand, by masks or by cutoffs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying.window import Window
from xmvfif._core.options.checks import check_numbers

# Iterations at a cutoff: the gain goes from 10% to 90% in a third of an octave.
_CUTOFF_ITERATIONS = 50
# A fixed mask may be this many records long; beyond that it only averages.
_LONGEST_MASK = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """Masks and iteration counts fixed beforehand, as (imf, ...) arrays."""

    mask_lengths: Floats | None = None
    iterations: Integers | None = None


def check_mask_lengths(values: Any, method: str, length: int) -> Floats:
    """Return fixed masks as floats; 0 leaves a slot empty."""
    masks = check_numbers("mask_lengths", values)
    valid = (masks == 0) | ((masks >= 1) & (masks <= _LONGEST_MASK * max(length, 1)))
    if not valid.all():
        raise ValueError(
            f"mask_lengths holds {masks[~valid][0]:g}; use lengths in samples, from 1 "
            f"up to about the record's {length}, or 0 to leave a slot empty."
        )
    if method == "reference" and (masks % 1).any():
        raise ValueError(
            f"mask_lengths holds {masks[masks % 1 > 0][0]:g}, but method='reference' "
            "needs whole numbers; round them, or use method='refined'."
        )
    return masks


def check_iterations(values: Any, masks: Floats) -> Integers:
    """Return fixed iteration counts that fit the fixed masks."""
    counts = check_numbers("iterations", values)
    one_for_all = 1 in (counts.ndim, masks.ndim)
    if len(counts) != len(masks) or not (one_for_all or counts.shape == masks.shape):
        raise ValueError(
            f"iterations has shape {counts.shape} and mask_lengths {masks.shape}; "
            "give one count for each mask."
        )
    each, used = np.broadcast_arrays(counts.T, masks.T > 0)
    valid = (each >= used) & (each < 2**31) & (np.floor(each) == each)
    if not valid.all():
        raise ValueError(
            f"iterations holds {each[~valid][0]:g}; use whole numbers, 1 or more."
        )
    return counts.astype(np.int64)


def plan_cutoffs(periods: Any, window: Window, length: int) -> Plan:
    """Return the filter bank whose half-gain points are ``periods``, in samples."""
    periods = np.sort(check_numbers("cutoffs", periods))
    if periods.ndim != 1 or (np.diff(periods) == 0).any():
        raise ValueError(
            f"cutoffs come to {periods.tolist()} samples; use a flat list of "
            "different periods."
        )
    valid = (periods > 2) & (periods <= length)
    if not valid.all():
        raise ValueError(
            f"cutoffs holds a period of {periods[~valid][0]:g} samples; use periods "
            f"longer than 2 samples and no longer than the record's {length}."
        )
    masks = periods * window.half_gain(_CUTOFF_ITERATIONS)
    return Plan(masks, np.full(periods.size, _CUTOFF_ITERATIONS))
