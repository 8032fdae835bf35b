"""Checks of single arguments, whose errors name the value and the remedy."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from xmvfif._core.aliases import Floats
from xmvfif._core.filters.window import Window, fokker_planck

# A window may be lopsided by this share of its peak, as a tabulated one is.
_ASYMMETRY = 1e-3


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> str:
    """Return ``value`` if it is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not valid; use one of {valid}.")
    return value


def check_count(name: str, value: Any, least: int = 1, most: int = 2**63 - 1) -> int:
    """Return ``value`` if it is a whole number from ``least`` to ``most``."""
    message = f"{name}={value!r} is not valid; use a whole number, {least} or more."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < least:
        raise ValueError(message)
    if int(value) > most:
        raise ValueError(f"{name}={value!r} is too large; use at most {most:,}.")
    return int(value)


def check_number(name: str, value: Any, above: float, below: float) -> float:
    """Return ``value`` if it is a number strictly between two bounds."""
    bounds = f"above {above:g}" + (f" and below {below:g}" if below < np.inf else "")
    message = f"{name}={value!r} is not valid; use a finite number {bounds}."
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(message)
    if not above < float(value) < below:
        raise ValueError(message)
    return float(value)


def check_length(name: str, value: Any) -> int:
    """Return a number of samples, rounded, if it is at least 2."""
    return round(check_number(name, value, 1.5, np.inf))


def check_switch(name: str, value: Any) -> bool:
    """Return ``value`` if it is a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is not valid; use True or False.")
    return bool(value)


def check_numbers(name: str, values: Any) -> Floats:
    """Return ``values`` as floats if it is a sequence of numbers."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf" or array.ndim == 0 or not len(array):
        raise ValueError(
            f"{name}={values!r} is not valid; use a sequence of one or more numbers."
        )
    return array.astype(np.float64)


def check_spacing(name: str, spacing: Any) -> str | float:
    """Return ``spacing`` if it is ``"mean"`` or a percentile."""
    if isinstance(spacing, str) and spacing == "mean":
        return spacing
    is_number = isinstance(spacing, Real) and not isinstance(spacing, bool)
    if not (is_number and 0 <= spacing <= 100):
        raise ValueError(
            f"{name}={spacing!r} is not valid; use 'mean' or a percentile, 0 to 100."
        )
    return float(spacing)


def check_jumps(name: str, jumps: Any) -> str | list[Any]:
    """Return ``"auto"``, or a list of times; one time may stand alone."""
    if getattr(jumps, "ndim", 0) > 1 or isinstance(jumps, bool | np.bool_):
        raise ValueError(f"{name} is neither 'auto' nor a list of times; use either.")
    is_one = isinstance(jumps, str) or not np.iterable(jumps)
    times = [
        np.asarray(each)[()] if hasattr(each, "ndim") else each  # Unwraps 0-D arrays.
        for each in ([jumps] if is_one else jumps)
    ]
    is_auto = len(times) == 1 and isinstance(times[0], str) and times[0] == "auto"
    return "auto" if is_auto else times


def check_window(name: str, window: Any) -> Window:
    """Return the window that a name or an array of samples stands for."""
    if isinstance(window, str):
        if window != "fokker-planck":
            raise ValueError(
                f"{name}={window!r} is not valid; use 'fokker-planck' or a 1-D array, "
                "such as scipy.signal.windows.parzen(101)."
            )
        return fokker_planck()
    weights = check_numbers(name, window)
    if weights.ndim != 1:
        fault = f"has shape {weights.shape}"
    elif not np.isfinite(weights).all():
        fault = "has values that are not finite"
    elif weights.max() <= 0:
        fault = "has no positive value"
    elif weights.min() < -np.finfo(np.float32).eps * weights.max():
        fault = f"falls to {weights.min():g}"
    elif np.abs(weights - weights[::-1]).max() > _ASYMMETRY * weights.max():
        fault = "is not symmetric"
    else:
        return Window(np.maximum(weights, 0))
    raise ValueError(f"{name} {fault}; use a 1-D, symmetric, non-negative array.")
