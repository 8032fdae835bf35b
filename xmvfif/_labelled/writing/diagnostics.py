"""The variables of ``info``."""

import numpy as np
import xarray as xr

from xmvfif._labelled.running.pooling import Bank
from xmvfif._labelled.writing.metadata import IMF

_ATTRIBUTES = {
    "mask_length": {"long_name": "half-length of the filter in samples", "units": "1"},
    "iterations": {"long_name": "iterations of the filter"},
    "n_imfs": {"long_name": "number of IMFs found"},
    "n_outliers": {"long_name": "number of wild values"},
}


def describe(bank: Bank, n_outliers: xr.Variable) -> dict[str, xr.Variable]:
    """Return the filters along `imf`, where the trend has none, and the counts."""
    variables = {
        "mask_length": _with_trend(bank.mask_lengths),
        "iterations": _with_trend(bank.iterations),
        "n_imfs": (bank.iterations > 0).sum(bank.iterations.dims[:1]),
        "n_outliers": n_outliers,
    }
    for name, variable in variables.items():
        variable.attrs = _ATTRIBUTES[name]
        if variable.dtype.kind == "i":  # CF up to 1.8 has no 64-bit integers.
            variable.encoding = {"dtype": "int32"}
    return variables


def _with_trend(values: xr.Variable) -> xr.Variable:
    padded = np.concatenate([values.data, np.zeros_like(values.data[:1])])
    whole = xr.Variable((IMF, *values.dims[1:]), padded)
    return whole if whole.chunks is None else whole.chunk({IMF: -1})
