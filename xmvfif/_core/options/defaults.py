"""Check the arguments of a call together, and fill in the defaults."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from xmvfif._core.options.declarations import DECLARED, SETTINGS, Options, Unset
from xmvfif._core.options.fixed import count_fixed
from xmvfif._core.options.resolution import (
    check_length,
    default_slots,
    iterations_to_part,
)

# The authors' value.
_REFERENCE_XI = 1.6


def resolve(length: int, arguments: Mapping[str, Any]) -> Options:
    """Check the arguments for records of ``length`` samples."""
    values = {name: arguments.get(name, DECLARED[name].default) for name in DECLARED}
    may_rise = isinstance(values["max_iterations"], Unset)
    for name, (default, _, check, *_) in SETTINGS.items():
        if check and not (values[name] is None and default is None):
            values[name] = check(name, values[name])
    _check_conflicts(arguments)

    reference = values["method"] == "reference"
    values["boundary"] = values["boundary"] or ("periodic" if reference else "predict")
    values["segment"] = values["segment"] and min(values["segment"], max(length, 2))
    if isinstance(values["jumps"], list):
        values["jumps"] = _samples(values["jumps"], length)
    values["normalize"] = bool(values["normalize"])
    # Theta swings twice per rotation, so this puts the first zero on the rotation.
    xi = _REFERENCE_XI if reference else 2 * values["window"].first_zero
    values["xi"] = values["xi"] or xi
    resolution, fixed = values["resolution"], count_fixed(arguments)
    slots = default_slots(length, resolution)
    values["max_imfs"] = _slots(values["max_imfs"], fixed, slots)
    if resolution and arguments.get("cutoffs") is None:
        check_length(resolution, length)
        if may_rise:
            needed = iterations_to_part(resolution, values["window"])
            values["max_iterations"] = max(values["max_iterations"], needed)
    return Options(**{name: values[name] for name in SETTINGS})


def _check_conflicts(arguments: Mapping[str, Any]) -> None:
    """Refuse options that conflict; one at its default conflicts with nothing."""
    given = set()
    for name, option in DECLARED.items():
        if (value := arguments.get(name)) is None or value is option.default:
            continue
        if isinstance(value, str):
            given.add(f"{name}={value!r}")
        is_plain = isinstance(value, Real | str | np.bool_)
        if not (is_plain and value == (option.default or False)):
            given.add(name)
    for name in filter(given.__contains__, DECLARED):
        for other in filter(given.__contains__, DECLARED[name].conflicts):
            raise ValueError(
                f"{name} conflicts with {other}; leave out one of the two."
            )
    if "iterations" in given and "mask_lengths" not in given:
        raise ValueError("iterations needs mask_lengths; give both, or neither.")


def _samples(jumps: list[Any], length: int) -> tuple[int, ...]:
    for time in jumps:
        is_number = isinstance(time, Real) and not isinstance(time, bool)
        if not (is_number and 0 < time <= length - 1):
            raise ValueError(
                f"jumps holds {time!r}, which is no sample inside the record; use "
                f"'auto', or the first sample after each step, from 1 to {length - 1}."
            )
    return tuple(sorted({math.ceil(time) for time in jumps}))


def _slots(max_imfs: int | None, fixed: int | None, default: int) -> int:
    if max_imfs and fixed and max_imfs != fixed:
        raise ValueError(
            f"max_imfs={max_imfs} conflicts with the {fixed} IMFs that mask_lengths "
            "or cutoffs fix; leave out max_imfs."
        )
    return max_imfs or fixed or default
