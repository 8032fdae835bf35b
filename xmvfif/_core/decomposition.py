"""The decomposition of NumPy arrays."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._core.options.plan import Plan
from xmvfif._core.options.resolving import (
    DELTA,
    MAX_ITERATIONS,
    Boundary,
    Gaps,
    Method,
    Options,
    Spacing,
    WindowLike,
    resolve,
)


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
    method: Method = "refined",
    max_imfs: int | None = None,
    boundary: Boundary | None = None,
    gaps: Gaps = "fill",
    normalize: bool | None = None,
    xi: float | None = None,
    spacing: Spacing = "mean",
    delta: float = DELTA,
    max_iterations: int = MAX_ITERATIONS,
    window: WindowLike = "fokker-planck",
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
    method, max_imfs, boundary, gaps, normalize
        As in `xmvfif.decompose`.
    xi, spacing, delta, max_iterations, window
        As in `xmvfif.decompose`.
    mask_lengths, iterations : array_like, optional
        Fixed values: one per IMF, or the arrays of an earlier result.
    cutoffs : array_like, optional
        Periods, in samples, at which a fixed filter bank splits.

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
    data = _as_array(x)
    options, plan = resolve(
        data.shape[-1],
        method=method,
        max_imfs=max_imfs,
        boundary=boundary,
        gaps=gaps,
        normalize=normalize,
        xi=xi,
        spacing=spacing,
        delta=delta,
        max_iterations=max_iterations,
        window=window,
        mask_lengths=mask_lengths,
        iterations=iterations,
        cutoffs=cutoffs,
    )
    record = math.prod(data.shape[-2:]) * output_dtype(data.dtype, "x").itemsize
    records = math.prod(data.shape[:-2])
    check_fits("x", record * (options.slots + 1), records, machine_memory())
    check_gaps("x", data, options)
    if data.ndim > 1:
        return decompose_checked(data, options, plan)
    result = decompose_checked(data[None], options, plan)
    return result._replace(modes=result.modes[:, 0])


def _as_array(x: ArrayLike) -> Array:
    data = np.asanyarray(x)
    dtype = output_dtype(data.dtype, "x")
    if data.ndim == 0:
        raise ValueError(f"x={x!r} is a scalar; use shape (..., channel, time).")
    if isinstance(data, np.ma.MaskedArray):
        return np.asarray(np.ma.filled(data.astype(dtype), np.nan))
    return np.asarray(data)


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


def _spread(name: str, fixed: Array | None, batch: tuple[int, ...]) -> Array | None:
    """Give (imf, ...) values the shape (imf, series)."""
    if fixed is None:
        return None
    try:
        full = np.broadcast_to(np.moveaxis(fixed, 0, -1), (*batch, len(fixed)))
    except ValueError:
        raise ValueError(
            f"{name} has shape {fixed.shape}; use {fixed.shape[:1]}, or "
            f"{(len(fixed), *batch)} for values that differ between records."
        ) from None
    return full.reshape(-1, len(fixed)).T


def decompose_checked(data: Array, options: Options, plan: Plan) -> Decomposition:
    """Decompose (..., channel, time) data with options already checked."""
    # Numba and SciPy load on first use, which keeps `import xmvfif` quick.
    from xmvfif._core.loop import Output, sift_block

    dtype = output_dtype(data.dtype, "x")
    batch, slots = data.shape[:-2], options.slots
    plan = Plan(
        _spread("mask_lengths", plan.mask_lengths, batch),
        _spread("iterations", plan.iterations, batch),
    )
    block = data.reshape(math.prod(batch), *data.shape[-2:])
    if dtype.kind == "c":
        block = np.where(np.isfinite(block), block, complex(np.nan, np.nan))
        block = np.concatenate([block.real, block.imag], axis=1)
    output = Output(
        np.zeros((slots + 1, *block.shape), np.empty(0, dtype).real.dtype),
        np.zeros((slots, len(block))),
        np.zeros((slots, len(block)), np.int64),
    )
    if block.size:
        sift_block(block, options, plan, output)
    modes = output.modes
    if dtype.kind == "c":
        modes = np.empty((slots + 1, len(block), *data.shape[-2:]), dtype)
        modes.real, modes.imag = np.split(output.modes, 2, axis=2)
    masks = output.mask_lengths.reshape(slots, *batch)
    return Decomposition(
        modes.reshape(slots + 1, *data.shape),
        masks,
        output.iterations.reshape(slots, *batch),
        np.asarray(np.count_nonzero(masks, axis=0), np.int64),
    )
