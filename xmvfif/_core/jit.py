"""How kernels are compiled.

Numba's cache notices changes only in a kernel's own file, so a kernel calls no
function and reads no constant of another module.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # These flags let sums use SIMD, yet keep NaN and infinity meaningful.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels need neither, and compile a tenth faster without.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def kernel(function: Function) -> Function:
    """Compile on first use: serial, free of the GIL, cached where possible."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: compile anew in each process.
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, which is quicker to compile."""
    return register_jitable(**_OPTIONS)(function)


def exact_helper(function: Function) -> Function:
    """Mark a helper that must round exactly as its source is written."""
    return register_jitable(fastmath=False)(function)
