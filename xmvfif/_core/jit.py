"""How kernels are compiled.

The cache notices changes only in a kernel's own file, in this one and in `lanes`, so
a kernel calls no function and reads no constant of any other module.
"""

import gc
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from xmvfif._core.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # These flags let sums use SIMD, yet keep NaN and infinity meaningful.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
    # Kernels need neither, and compile a tenth faster without.
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def _without_collection(compile: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Pause the garbage collector, whose sweeps take a seventh of a compilation."""

    def paused(signature: Any) -> Any:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return compile(signature)
        finally:
            if was_enabled:
                gc.enable()

    return paused


def kernel(function: Function) -> Function:
    """Compile on first use: serial, free of the GIL, cached where possible."""
    compiled: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    compiled.compile = _without_collection(compiled.compile)
    with suppress(OSError):  # A frozen application has no source to name files after.
        compiled._cache = KernelCache(cast(FunctionType, function))
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, which is quicker to compile."""
    return register_jitable(**_OPTIONS)(function)


def exact_helper(function: Function) -> Function:
    """Mark a helper that must round exactly as its source is written."""
    return register_jitable(fastmath=False)(function)
