"""Turn ``cutoffs``, or ``mask_lengths`` and ``iterations``, into a filter bank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.checks import check_numbers
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import check_length, cutoff_iterations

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
    counts: Any
    if (cutoffs := arguments.get("cutoffs")) is not None:
        periods, varies = _read("cutoffs", cutoffs, batch, length)
        periods = _check_cutoffs(periods, varies, length)
        if options.resolution:
            check_length(options.resolution, length, np.nanmax(periods, initial=0))
        count = cutoff_iterations(options.resolution, options.window)
        masks = periods * options.window.half_gain(count)
        name, counts = "cutoffs", np.full(len(masks), count)
    elif (lengths := arguments.get("mask_lengths")) is not None:
        masks, varies = _read("mask_lengths", lengths, batch, length)
        _check_masks(masks[~np.isnan(masks)] if varies else masks, options, length)
        name, counts = "mask_lengths", arguments.get("iterations")
    else:
        return None
    used = np.asarray((masks > 0).any(axis=-1) if varies else masks > 0)
    if varies:
        _check_may_vary(name, options)
        # Zeros in a mask that is used are, as NaN is, times at which it is not known.
        masks = np.where(used[..., None], np.where(masks > 0, masks, np.nan), 0)
    masks = _spread(name, masks, (*batch, length) if varies else batch)
    if counts is None:
        return FilterBank(
            masks, np.broadcast_to(0, (len(masks), *batch)), options.window
        )
    return FilterBank(
        masks, _check_iterations(counts, _spread(name, used, batch)), options.window
    )


def _read(
    name: str, values: Any, batch: tuple[int, ...], length: int
) -> tuple[Floats, bool]:
    """Return numbers, and whether their last axis is time."""
    numbers = check_numbers(name, values)
    if numbers.shape[1:][-1:] != (length,):
        return numbers, False
    return numbers, numbers.ndim == len(batch) + 2 or batch[-1:] != (length,)


def _check_may_vary(name: str, options: Options) -> None:
    if options.segment or options.method == "reference":
        other = "segment" if options.segment else "method='reference'"
        raise ValueError(
            f"{name} varies in time, which conflicts with {other}; leave out one of "
            "the two."
        )


def _spread(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Give (imf, ...) values the shape (imf, *shape)."""
    try:
        full = np.broadcast_to(np.moveaxis(values, 0, -1), (*shape, len(values)))
    except ValueError:
        raise ValueError(
            f"{name} has shape {values.shape}; use {values.shape[:1]}, or "
            f"{(len(values), *shape)} for values that differ between records."
        ) from None
    return np.moveaxis(full, -1, 0)


def _check_masks(masks: Floats, options: Options, length: int) -> None:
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


def _check_cutoffs(periods: Floats, varies: bool, length: int) -> Floats:
    """Return the periods in rising order; those that vary, by their longest."""
    longest = np.fmax.reduce(periods, axis=-1, keepdims=True) if varies else periods
    periods = np.take_along_axis(periods, np.argsort(longest, axis=0), axis=0)
    if (steps := np.diff(periods, axis=0) <= 0).any():
        raise ValueError(
            f"cutoffs meet at a period of {periods[1:][steps][0]:g} samples; use "
            "different periods, which do not cross."
        )
    valid = ((periods > 2) & (periods <= length)) | (varies & np.isnan(periods))
    if not valid.all():
        raise ValueError(
            f"cutoffs holds a period of {periods[~valid][0]:g} samples; use periods "
            f"longer than 2 samples and no longer than the record's {length}."
        )
    return periods
