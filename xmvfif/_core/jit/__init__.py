"""How kernels are compiled.

Kernels may share helpers and constants: a kernel's module is hashed together with all
that it imports from this package, so the cache notices a change in any of them.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from xmvfif._core.jit import kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    # These flags let sums use SIMD, yet keep NaN and infinity meaningful.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}
# Only a kernel that names one of these can make arrays; the others compile faster.
_ALLOCATORS = {"empty", "zeros", "ones", "full", "copy"}


def kernel(function: Function) -> Function:
    """Compile on first use: serial, free of the GIL, cached where possible."""
    allocates = not _ALLOCATORS.isdisjoint(function.__code__.co_names)
    options: dict[str, Any] = _OPTIONS | kernel_cache.private_options(allocates)
    compiled: Any = numba.njit(nogil=True, **options)(function)
    if compiled is not function:  # Else NUMBA_DISABLE_JIT is set, for debugging.
        kernel_cache.attach(compiled)
    return cast(Function, compiled)


def helper(function: Function) -> Function:
    """Mark a function that only kernels call, and that makes no array."""
    return register_jitable(**_OPTIONS, **kernel_cache.private_options())(function)
