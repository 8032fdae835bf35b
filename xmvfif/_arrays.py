"""The decomposition of NumPy arrays."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.memory import check_fits, machine_memory
from xmvfif._core.options.checks import check_numbers
from xmvfif._core.options.declarations import (
    DEFAULTS,
    FIXING,
    Boundary,
    Gaps,
    Jumps,
    Method,
    Outliers,
    Spacing,
    WindowLike,
)
from xmvfif._core.options.defaults import resolve
from xmvfif._core.prepare.record import output_dtype
from xmvfif._xarray.containers import FRAME_REMEDY
from xmvfif._xarray.format import MODES, SLOT
from xmvfif._xarray.graph import passes
from xmvfif._xarray.graph.job import plan_job
from xmvfif._xarray.time.axis import counted_axis
from xmvfif._xarray.variables import Group

_NESTED = (list, tuple, np.ma.MaskedArray)
_NUMBERS = ("integer", "floating", "mixed-integer-float")


class _Argument(str):
    """The name of an argument, which messages do not put in quotes."""

    __repr__ = str.__str__


_X = _Argument("x")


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
    jumps: Jumps | None = None,
    resolution: float | None = None,
    segment: float | None = None,
    precision: float | None = None,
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
    method, max_imfs, boundary, gaps, outliers, resolution, precision, normalize
        As in `xmvfif.decompose`.
    xi, spacing, delta, max_iterations, window
        As in `xmvfif.decompose`.
    jumps : "auto" or sequence of int, optional
        Put steps into the trend: those found, or those just before these samples.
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

    Notes
    -----
    This is `xmvfif.decompose` without labels, and gives the same numbers. Its Notes
    state the method. Time runs along the last axis, so a pandas frame is refused.

    References
    ----------
    A. Cicone and E. Pellegrino, "Multivariate Fast Iterative Filtering for the
    decomposition of nonstationary signals", IEEE Transactions on Signal Processing
    70, 1521-1531, 2022. doi:10.1109/TSP.2022.3157482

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
    records = np.atleast_2d(data)
    batch, length = records.shape[:-2], records.shape[-1]
    batch_dims = tuple(range(len(batch)))
    variables = {_X: xr.Variable((*batch_dims, "channel", "time"), records)}
    options = resolve(length, arguments)
    fixed = {
        name: _label(name, arguments[name], batch, length)
        for name in FIXING
        if arguments[name] is not None
    }
    axis, group = counted_axis(length), Group((_X,), ("channel",))
    job = plan_job(variables, "time", group, axis, options, arguments)
    chunks = passes.plan_chunks(variables, [job], force=bool(options.segment))
    outputs, _, *bank = passes.run(variables, job, fixed, chunks)
    arrays = [each.data for each in (outputs[MODES, _X], *bank)]
    if options.segment:
        import dask

        count = max(math.prod(batch), 1)
        check_fits("x", arrays[0].nbytes // count, count, machine_memory())
        arrays = list(dask.compute(*arrays))
    modes, masks, counts = arrays
    return Decomposition(
        modes.reshape(len(modes), *data.shape),
        np.require(masks, requirements="W"),
        np.require(counts, requirements="W"),
        np.asarray(np.count_nonzero(counts, axis=0), np.int64),
    )


def _label(name: str, values: Any, batch: tuple[int, ...], length: int) -> xr.Variable:
    """Name the axes of an argument that fixes filters: (imf, batches[, time])."""
    numbers, shape = check_numbers(name, values), batch
    if name != "iterations" and numbers.shape[1:][-1:] == (length,):
        # A last batch as long as the record could be meant, too.
        is_time = numbers.ndim == len(batch) + 2 or batch[-1:] != (length,)
        shape = (*batch, length) if is_time else batch
    try:
        full = np.broadcast_to(np.moveaxis(numbers, 0, -1), (*shape, len(numbers)))
    except ValueError:
        raise ValueError(
            f"{name} has shape {numbers.shape}; use {numbers.shape[:1]}, or "
            f"{(len(numbers), *shape)} for values that differ between records."
        ) from None
    dims = (SLOT, *range(len(batch)), "time")
    return xr.Variable(dims[: full.ndim], np.moveaxis(full, -1, 0))


def _as_array(x: ArrayLike) -> Array:
    data = _unmask(x)
    if data.dtype == object:  # As nullable columns become, if they hold an NA.
        missing = pd.isna(data)
        if pd.api.types.infer_dtype(data[~missing]) in _NUMBERS:
            data = np.where(missing, np.nan, data).astype(np.float64)
    output_dtype(data.dtype, "x")
    if data.ndim == 0:
        raise ValueError(f"x={x!r} is a scalar; use shape (..., channel, time).")
    return data


def _unmask(x: Any) -> Array:
    """Return an array; masks count at any depth of lists, where NumPy drops them."""
    if "pint" in sys.modules and isinstance(x, sys.modules["pint"].Quantity):
        x = x.magnitude
    if isinstance(x, np.ma.MaskedArray) and x.dtype.kind in "iufc":
        return np.where(np.ma.getmaskarray(x), np.nan, np.ma.getdata(x))
    if isinstance(x, list | tuple) and (
        any(getattr(first, "ndim", 0) for first in x[:1])  # Rows of any kind.
        or any(issubclass(kind, _NESTED) for kind in set(map(type, x)))
    ):
        return np.asarray([_unmask(each) for each in x])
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
