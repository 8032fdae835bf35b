"""Check the method's options once, early, and hold them."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.applying.window import Window, fokker_planck
from xmvfif._core.options.checks import (
    check_choice,
    check_count,
    check_number,
    check_numbers,
    check_switch,
)
from xmvfif._core.options.plan import (
    Plan,
    check_iterations,
    check_mask_lengths,
    plan_cutoffs,
)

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


def _percentile(spacing: Any) -> float | None:
    if isinstance(spacing, str) and spacing == "mean":
        return None
    is_number = isinstance(spacing, Real) and not isinstance(spacing, bool)
    if not (is_number and 0 <= spacing <= 100):
        raise ValueError(
            f"spacing={spacing!r} is not valid; use 'mean' or a percentile, 0 to 100."
        )
    return float(spacing)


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
