"""Check the method's options once, early, and hold them."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.window import Window, fokker_planck

Method = Literal["refined", "reference"]
Boundary = Literal["predict", "reflect", "antireflect", "periodic"]
Gaps = Literal["fill", "raise"]
Spacing = Literal["mean"] | float
WindowLike = Literal["fokker-planck"] | ArrayLike

# The authors' values.
DELTA = 1e-3
MAX_ITERATIONS = 200
_REFERENCE_XI = 1.6
# A window may be lopsided by this share of its peak, as a tabulated one is.
_ASYMMETRY = 1e-3
# Iterations at a cutoff: the gain goes from 10% to 90% in a third of an octave.
_CUTOFF_ITERATIONS = 50
# A fixed mask may be this many records long; beyond that it only averages.
_LONGEST_MASK = 1000


@dataclass(frozen=True, eq=False)
class Options:
    """Checked options, with the defaults of the method filled in."""

    method: Method
    slots: int
    boundary: Boundary
    gaps: Gaps
    normalize: bool
    xi: float
    percentile: float | None
    delta: float
    max_iterations: int
    window: Window


@dataclass(frozen=True, eq=False)
class Plan:
    """Masks and iteration counts fixed beforehand, as (imf, ...) arrays."""

    mask_lengths: Floats | None = None
    iterations: Integers | None = None


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> None:
    """Raise unless ``value`` is one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        valid = ", ".join(map(repr, choices))
        raise ValueError(f"{name}={value!r} is not valid; use one of {valid}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``least``."""
    message = f"{name}={value!r} is not valid; use a whole number, {least} or more."
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(message)
    if int(value) < least:
        raise ValueError(message)
    if int(value) >= 2**63:
        raise ValueError(f"{name}={value!r} is too large; use a number below 2**63.")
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


def check_switch(name: str, value: Any) -> bool:
    """Return ``value`` if it is a bool."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name}={value!r} is not valid; use True or False.")
    return bool(value)


def _percentile(spacing: Any) -> float | None:
    if isinstance(spacing, str) and spacing == "mean":
        return None
    is_number = isinstance(spacing, Real) and not isinstance(spacing, bool)
    if not (is_number and 0 <= spacing <= 100):
        raise ValueError(
            f"spacing={spacing!r} is not valid; use 'mean' or a percentile, 0 to 100."
        )
    return float(spacing)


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


def _window(window: Any) -> Window:
    if isinstance(window, str):
        if window != "fokker-planck":
            raise ValueError(
                f"window={window!r} is not valid; use 'fokker-planck' or a 1-D array, "
                "such as scipy.signal.windows.parzen(101)."
            )
        return fokker_planck()
    weights = check_numbers("window", window)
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
    raise ValueError(f"window {fault}; use a 1-D, symmetric, non-negative array.")


def check_mask_lengths(values: Any, method: Method, length: int) -> Floats:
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


def _check_conflicts(given: dict[str, bool]) -> None:
    overridden = {
        "cutoffs": (
            "mask_lengths",
            "iterations",
            "xi",
            "spacing",
            "delta",
            "max_iterations",
            "normalize",
            "method='reference'",
        ),
        "mask_lengths": ("xi", "spacing"),
        "iterations": ("delta", "max_iterations"),
    }
    for name, others in overridden.items():
        for other in others:
            if given[name] and given[other]:
                raise ValueError(
                    f"{name} conflicts with {other}, which would have no effect; "
                    "leave out one of the two."
                )
    if given["iterations"] and not given["mask_lengths"]:
        raise ValueError("iterations needs mask_lengths; give both, or neither.")


def default_slots(length: int) -> int:
    """Return ``floor(log2(length)) - 1``, and at least 1."""
    return max(length.bit_length() - 2, 1)


def _slots(max_imfs: Any, fixed: int | None, length: int) -> int:
    if max_imfs is None:
        return fixed or default_slots(length)
    slots = check_count("max_imfs", max_imfs)
    if fixed not in (None, slots):
        raise ValueError(
            f"max_imfs={max_imfs} conflicts with the {fixed} IMFs that mask_lengths "
            "or cutoffs fix; leave out max_imfs."
        )
    return slots


def resolve(
    length: int,
    *,
    method: Method,
    max_imfs: int | None,
    boundary: Boundary | None,
    gaps: Gaps,
    normalize: bool | None,
    xi: float | None,
    spacing: Spacing,
    delta: float,
    max_iterations: int,
    window: WindowLike,
    mask_lengths: ArrayLike | None,
    iterations: ArrayLike | None,
    cutoffs: ArrayLike | None,
) -> tuple[Options, Plan]:
    """Check the arguments for records of ``length`` samples."""
    check_choice("method", method, get_args(Method))
    if boundary is None:
        boundary = "predict" if method == "refined" else "periodic"
    check_choice("boundary", boundary, get_args(Boundary))
    check_choice("gaps", gaps, get_args(Gaps))
    normalize = normalize is not None and check_switch("normalize", normalize)
    percentile = _percentile(spacing)
    delta = check_number("delta", delta, 0, 1)
    max_iterations = check_count("max_iterations", max_iterations)
    shape = _window(window)
    _check_conflicts(
        {
            "cutoffs": cutoffs is not None,
            "mask_lengths": mask_lengths is not None,
            "iterations": iterations is not None,
            "xi": xi is not None,
            "spacing": percentile is not None,
            "delta": delta != DELTA,
            "max_iterations": max_iterations != MAX_ITERATIONS,
            "normalize": normalize,
            "method='reference'": method == "reference",
        }
    )
    if xi is None:
        # Theta swings twice per rotation, so this puts the first zero on the rotation.
        xi = 2 * shape.first_zero if method == "refined" else _REFERENCE_XI
    plan = Plan()
    if cutoffs is not None:
        plan = plan_cutoffs(cutoffs, shape, length)
    elif mask_lengths is not None:
        masks = check_mask_lengths(mask_lengths, method, length)
        counts = None if iterations is None else check_iterations(iterations, masks)
        plan = Plan(masks, counts)
    fixed = None if plan.mask_lengths is None else len(plan.mask_lengths)
    options = Options(
        method=method,
        slots=_slots(max_imfs, fixed, length),
        boundary=boundary,
        gaps=gaps,
        normalize=normalize,
        xi=check_number("xi", xi, 0, np.inf),
        percentile=percentile,
        delta=delta,
        max_iterations=max_iterations,
        window=shape,
    )
    return options, plan
