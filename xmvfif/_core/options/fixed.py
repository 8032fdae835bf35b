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
    cutoffs, masks, counts = (
        _count(name, arguments.get(name))
        for name in ("cutoffs", "mask_lengths", "iterations")
    )
    if counts and counts != masks:
        raise ValueError(
            f"iterations has {counts} entries and mask_lengths {masks}; give one count "
            "for each mask."
        )
    return cutoffs or masks


def _count(name: str, values: Any) -> int | None:
    if values is None:
        return None
    is_array = getattr(values, "ndim", 0) and len(values)
    return len(values if is_array else check_numbers(name, values))


def fixed_bank(
    given: Mapping[str, Any], options: Options, length: int, varies: bool = False
) -> FilterBank:
    """Check the ``given`` arguments that fix filters, and return those filters.

    Each is (imf, records...). If it ``varies``, a mask or a cutoff has time as well.
    """
    name = "cutoffs" if "cutoffs" in given else "mask_lengths"
    masks, counts = check_numbers(name, given[name]), 0
    if name == "cutoffs":
        periods = _check_cutoffs(masks, varies, length)
        if options.resolution:
            check_length(options.resolution, length, np.nanmax(periods, initial=0))
        counts = cutoff_iterations(options.resolution, options.window)
        masks = periods * options.window.half_gain(counts)
    else:
        _check_masks(masks[~np.isnan(masks)] if varies else masks, options, length)
    used = np.asarray((masks > 0).any(axis=-1) if varies else masks > 0)
    if varies:
        _check_may_vary(name, options)
        # Zeros in a mask that is used are, as NaN is, times at which it is not known.
        masks = np.where(used[..., None], np.where(masks > 0, masks, np.nan), 0)
    if "iterations" in given:
        iterations = _check_iterations(given["iterations"], used)
    else:
        iterations = np.full(used.shape, counts, np.int64)
    return FilterBank(masks, iterations, options.window)


def _check_may_vary(name: str, options: Options) -> None:
    if options.segment or options.method == "reference":
        other = "segment" if options.segment else "method='reference'"
        raise ValueError(
            f"{name} varies in time, which conflicts with {other}; leave out one of "
            "the two."
        )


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
