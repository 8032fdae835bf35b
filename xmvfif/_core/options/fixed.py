"""Turn ``cutoffs``, or ``mask_lengths`` and ``iterations``, into a filter bank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.applying.bank import FilterBank
from xmvfif._core.options.checks import check_numbers
from xmvfif._core.options.declarations import Options

# Iterations at a cutoff: the gain goes from 10% to 90% in a third of an octave.
_CUTOFF_ITERATIONS = 50
# A fixed mask may be this many records long; beyond that it only averages.
_LONGEST_MASK = 1000


def count_fixed(arguments: Mapping[str, Any]) -> int | None:
    """Return how many IMFs the arguments fix, if any; lazy values stay unread."""
    for name in ("cutoffs", "mask_lengths"):
        if (values := arguments.get(name)) is not None:
            is_array = getattr(values, "ndim", 0) and len(values)
            return len(values if is_array else check_numbers(name, values))
    return None


def fixed_bank(
    arguments: Mapping[str, Any], options: Options, batch: tuple[int, ...], length: int
) -> FilterBank | None:
    """Return the filters that the arguments fix, if any, for a batch of records."""
    if (cutoffs := arguments.get("cutoffs")) is not None:
        periods = _check_cutoffs(cutoffs, length)
        masks = periods * options.window.half_gain(_CUTOFF_ITERATIONS)
        masks = _spread("cutoffs", masks, batch)
        return FilterBank(masks, np.broadcast_to(_CUTOFF_ITERATIONS, masks.shape))
    if (lengths := arguments.get("mask_lengths")) is None:
        return None
    masks = _spread("mask_lengths", _check_masks(lengths, options, length), batch)
    if (counts := arguments.get("iterations")) is None:
        return FilterBank(masks, np.broadcast_to(0, masks.shape))
    return FilterBank(masks, _check_iterations(counts, masks > 0))


def _spread(name: str, values: Array, batch: tuple[int, ...]) -> Array:
    """Give (imf, ...) values the shape (imf, *batch)."""
    try:
        full = np.broadcast_to(np.moveaxis(values, 0, -1), (*batch, len(values)))
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}; use {values.shape[:1]}, or "
            f"{(len(values), *batch)} for values that differ between records."
        ) from None
    return np.moveaxis(full, -1, 0)


def _check_masks(values: Any, options: Options, length: int) -> Floats:
    masks = check_numbers("mask_lengths", values)
    valid = (masks == 0) | ((masks >= 1) & (masks <= _LONGEST_MASK * max(length, 1)))
    if not valid.all():
        raise ValueError(
            f"mask_lengths holds {masks[~valid][0]:g}; use lengths in samples, from 1 "
            f"up to about the record's {length}, or 0 to leave a slot empty."
        )
    if options.method == "reference" and (masks % 1).any():
        raise ValueError(
            f"mask_lengths holds {masks[masks % 1 > 0][0]:g}, but method='reference' "
            "needs whole numbers; round them, or use method='refined'."
        )
    return masks


def _check_iterations(values: Any, used: Array) -> Integers:
    counts = check_numbers("iterations", values)
    if len(counts) != len(used):
        raise ValueError(
            f"iterations has {len(counts)} entries and mask_lengths {len(used)}; "
            "give one count for each mask."
        )
    counts = _spread("iterations", counts, used.shape[1:])
    valid = (counts >= used) & (counts < 2**31) & (np.floor(counts) == counts)
    if not valid.all():
        raise ValueError(
            f"iterations holds {counts[~valid][0]:g}; use whole numbers, 1 or more."
        )
    return counts.astype(np.int64)


def _check_cutoffs(values: Any, length: int) -> Floats:
    periods = np.sort(check_numbers("cutoffs", values), axis=0)
    if (same := np.diff(periods, axis=0) == 0).any():
        raise ValueError(
            f"cutoffs holds a period of {periods[1:][same][0]:g} samples twice; use "
            "different periods."
        )
    valid = (periods > 2) & (periods <= length)
    if not valid.all():
        raise ValueError(
            f"cutoffs holds a period of {periods[~valid][0]:g} samples; use periods "
            f"longer than 2 samples and no longer than the record's {length}."
        )
    return periods
