"""The decomposition of arrays of any shape and dtype, with options already checked."""

import math

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.declarations import Options


def output_dtype(dtype: DTypeLike, name: str) -> np.dtype[np.inexact]:
    """Return the dtype of the modes of ``name``, or raise if it has none."""
    given = np.dtype(dtype)
    if given.kind not in "iufc":
        raise TypeError(
            f"{name} has dtype {given}; use integers, floats or complex numbers, "
            "for example by .astype(float)."
        )
    if given.kind == "c":
        return np.dtype(np.complex64 if given.itemsize == 8 else np.complex128)
    single = given.kind == "f" and given.itemsize <= 4
    return np.dtype(np.float32 if single else np.float64)


def check_gaps(name: str, data: Array, options: Options) -> None:
    """Raise if there are gaps and the options forbid them."""
    if options.gaps == "raise" and (count := np.count_nonzero(~np.isfinite(data))):
        raise ValueError(
            f"{name} has {count} missing (NaN or infinite) values and gaps='raise'; "
            "use gaps='fill' to bridge them."
        )


def real_channels(data: Array) -> Array:
    """Return (..., channel, time) data with complex channels as pairs of real ones."""
    if data.dtype.kind != "c":
        return data
    whole = np.where(np.isfinite(data), data, complex(np.nan, np.nan))
    return np.concatenate([whole.real, whole.imag], axis=-2)


def like_channels(modes: Array, dtype: np.dtype[np.inexact]) -> Array:
    """Undo `real_channels`."""
    if dtype.kind != "c":
        return modes
    real, imaginary = np.split(modes, 2, axis=-2)
    joined = np.empty(real.shape, dtype)
    joined.real, joined.imag = real, imaginary
    return joined


def decompose_checked(
    records: Array, options: Options, fixed: FilterBank | None
) -> tuple[Array, FilterBank]:
    """Return the modes of real (..., channel, time) records, and their filters."""
    # Numba and SciPy load on first use, which keeps `import xmvfif` quick.
    from xmvfif._core.methods import sift_block

    batch = records.shape[:-2]
    block = records.reshape(math.prod(batch), *records.shape[-2:])
    modes = np.zeros(
        (options.max_imfs + 1, *block.shape), output_dtype(block.dtype, "")
    )
    bank = sift_block(block, options, fixed and fixed.reshape(len(block)), modes)
    return modes.reshape(len(modes), *records.shape), bank.reshape(*batch)
