"""Turn array-like input into a plain array, with NaN for what is masked."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from xmvfif._core.aliases import Array

_NESTED = (list, tuple, np.ma.MaskedArray)
FRAME_REMEDY = (
    "The input is a table, whose time runs down its rows. Convert it with "
    ".to_xarray(), and call .mvfif.decompose() on that, with the index's name as dim "
    "and, for aligned modes, the columns as channels."
)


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
    if hasattr(x, "columns") and not _is_transposed(x):
        raise TypeError(FRAME_REMEDY)
    if "sparse" in type(x).__module__.split("."):
        method = "toarray" if hasattr(x, "toarray") else "todense"
        raise TypeError(f"x is a sparse array, and modes are dense; use x.{method}().")
    return np.asarray(x)


def _is_transposed(frame: Any) -> bool:
    """Tell a ``frame.T``: it is wide, and its columns may be times but not its rows."""
    return (
        isinstance(frame, pd.DataFrame)
        and frame.shape[0] < frame.shape[1]
        and not isinstance(frame.columns[0], str)
        and not hasattr(frame.index, "freq")
    )
