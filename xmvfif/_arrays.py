"""The decomposition of NumPy arrays."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.decomposition import (
    check_gaps,
    check_resolution,
    decompose_checked,
    like_channels,
    output_dtype,
    real_channels,
)
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._core.options.declarations import (
    DEFAULTS,
    Boundary,
    Gaps,
    Method,
    Outliers,
    Spacing,
    WindowLike,
)
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._core.options.resolving import resolve
from xmvfif._core.signal.masked import unmask
from xmvfif._core.signal.screening import Screen
from xmvfif._core.warning import warn
from xmvfif._xarray.graph import segmented

_NUMBERS = ("integer", "floating", "mixed-integer-float")


class Decomposition(NamedTuple):
    """What `decompose_array` returns.

    Attributes
    ----------
    modes : numpy.ndarray
        Shape ``(max_imfs + 1, ..., channel, time)``: the IMFs, fastest first, zeros
        in the slots not needed, and the trend last. They sum to the input.
    mask_length : numpy.ndarray
        Shape ``(max_imfs, ...)``: the filter's half-length in samples, or 0.
    iterations : numpy.ndarray
        Shape ``(max_imfs, ...)``: how often the filter was applied, or 0.
    n_imfs : numpy.ndarray
        Shape ``(...)``: the number of slots in use.
    """

    modes: Array
    mask_length: Floats
    iterations: Integers
    n_imfs: Integers


def decompose_array(
    x: ArrayLike,
    *,
    method: Method = DEFAULTS["method"],
    max_imfs: int | None = None,
    boundary: Boundary | None = None,
    gaps: Gaps = DEFAULTS["gaps"],
    outliers: Outliers = DEFAULTS["outliers"],
    resolution: float | None = None,
    segment: float | None = None,
    normalize: bool | None = None,
    xi: float | None = None,
    spacing: Spacing = DEFAULTS["spacing"],
    delta: float = DEFAULTS["delta"],
    max_iterations: int = DEFAULTS["max_iterations"],
    window: WindowLike = DEFAULTS["window"],
    mask_lengths: ArrayLike | None = None,
    iterations: ArrayLike | None = None,
    cutoffs: ArrayLike | None = None,
) -> Decomposition:
    """Split evenly sampled multichannel records into aligned modes.

    Parameters
    ----------
    x : array_like
        Shape ``(..., channel, time)``, or ``(time,)`` for one series. Leading axes
        are independent records. NaN, infinity and masked values are gaps.
    method, max_imfs, boundary, gaps, outliers, resolution, normalize
        As in `xmvfif.decompose`.
    xi, spacing, delta, max_iterations, window
        As in `xmvfif.decompose`.
    segment : int, optional
        Work in pieces of this many samples, with Dask. The modes must still fit in
        memory; `xmvfif.decompose` keeps them lazy.
    mask_lengths, iterations : array_like, optional
        Fixed values: one per IMF, or the arrays of an earlier result.
    cutoffs : array_like, optional
        Periods, in samples, at which a fixed filter bank splits. These and
        ``mask_lengths`` may have the shape ``(imf, ..., time)``.

    Returns
    -------
    Decomposition

    Examples
    --------
    >>> import numpy as np, xmvfif
    >>> time = np.arange(2000)
    >>> fast, slow = np.sin(time / 3), np.sin(time / 20)
    >>> result = xmvfif.decompose_array([fast + slow, 2 * fast - slow])
    >>> result.modes.shape
    (10, 2, 2000)
    >>> bool(np.abs(result.modes[0, 0] - fast).max() < 0.05)
    True
    """
    arguments = dict(locals())
    data = _as_array(x)
    batch, length = data.shape[:-2], data.shape[-1]
    options = resolve(length, arguments)
    fixed = fixed_bank(arguments, options, batch, length)
    record = math.prod(data.shape[-2:]) * output_dtype(data.dtype, "x").itemsize
    check_fits("x", record * (options.max_imfs + 1), math.prod(batch), machine_memory())
    data, _, _, findings = Screen("x", options.outliers)(data)
    records = real_channels(np.atleast_2d(data))
    if fixed is None:
        findings |= check_resolution("x", records, options)
    if findings:
        warn(" ".join(findings.values()))
    check_gaps("x", data, options)
    run = (
        segmented.decompose_now if options.segment and data.size else decompose_checked
    )
    modes, bank = run(records, options, fixed)
    modes = like_channels(modes, output_dtype(data.dtype, "x"))
    return Decomposition(
        modes.reshape(len(modes), *data.shape),
        bank.mask_lengths,
        bank.iterations,
        np.asarray(np.count_nonzero(bank.iterations, axis=0), np.int64),
    )


def _as_array(x: ArrayLike) -> Array:
    data = unmask(x)
    if data.dtype == object:  # As nullable columns become, if they hold an NA.
        missing = pd.isna(data)
        if pd.api.types.infer_dtype(data[~missing]) in _NUMBERS:
            data = np.where(missing, np.nan, data).astype(np.float64)
    output_dtype(data.dtype, "x")
    if data.ndim == 0:
        raise ValueError(f"x={x!r} is a scalar; use shape (..., channel, time).")
    return data
