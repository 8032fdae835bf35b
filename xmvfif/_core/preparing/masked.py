"""Turn array-like input into a plain array, with NaN for what is masked."""

import sys
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array

_NESTED = (list, tuple, np.ma.MaskedArray)


def unmask(x: Any) -> Array:
    """Return an array; masks count at any depth of lists, where NumPy drops them."""
    if "pint" in sys.modules and isinstance(x, sys.modules["pint"].Quantity):
        x = x.magnitude
    if isinstance(x, np.ma.MaskedArray) and x.dtype.kind in "iufc":
        return np.where(np.ma.getmaskarray(x), np.nan, np.ma.getdata(x))
    if isinstance(x, list | tuple) and (
        any(getattr(first, "ndim", 0) for first in x[:1])  # Rows of any kind.
        or any(issubclass(kind, _NESTED) for kind in set(map(type, x)))
    ):
        return np.asarray([unmask(each) for each in x])
    if "sparse" in type(x).__module__.split("."):
        method = "toarray" if hasattr(x, "toarray") else "todense"
        raise TypeError(f"x is a sparse array, and modes are dense; use x.{method}().")
    return np.asarray(x)
