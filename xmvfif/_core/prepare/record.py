"""Prepare a block once: all that is known of its values before any filter is fitted.

rows --screen--> fill values and outliers are gaps --to the grid--> spikes are gaps,
and steps are set aside --> `Record`
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare.faults import build_steps, find_faults, flag_spikes
from xmvfif._core.prepare.screening import Screen, find_dominant_channel


class Record(NamedTuple):
    """Records as real (..., channel, time) arrays on the even grid.

    Complex channels are split: all real parts come first, then all imaginary ones.
    """

    values: Array  # Less the steps. A sample is real if it is finite.
    outliers: Flags | None = None  # Also spikes, and those kept; None if there is none.
    steps: Floats | None = None  # With ``jumps``: what they add to the values,
    sizes: Floats | None = None  # and at their times, their sizes and errors, stacked.
    faults: Array | None = None  # The spikes and steps in brief, for a second pass.
    moments: Floats | None = None  # With a ``precision``: they give each series' scale.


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


def prepare(
    blocks: Sequence[Array],
    screens: Sequence[Screen],
    dtype: np.dtype[Any],
    options: Options,
    to_grid: Callable[[Array], Array],
    watch_weights: bool,
    faults: Array | None = None,
) -> tuple[Record, dict[str, str]]:
    """Return the record of (..., channel, time) variables, and what to warn of.

    ``dtype`` holds the modes of any of them. ``faults`` that an earlier pass
    has found are not searched for again.
    """
    values, outliers, findings = screen_rows(
        blocks, screens, dtype, options, watch_weights
    )
    record = Record(
        to_grid(values), None if outliers is None else to_grid(outliers) > 0
    )
    if options.finds_faults:
        if faults is None:
            paired = dtype.kind == "c"
            faults = find_faults(record.values, options.despikes, options.jumps, paired)
        record = remove_faults(record, faults, screens, dtype, options)
    if options.precision:
        from xmvfif._core.signal.moments import moments  # Loads Numba.

        record = record._replace(moments=moments(record.values))
    return record, findings


def screen_rows(
    blocks: Sequence[Array],
    screens: Sequence[Screen],
    dtype: np.dtype[Any],
    options: Options,
    watch_weights: bool,
) -> tuple[Array, Flags | None, dict[str, str]]:
    """Return the variables as real channels, their outliers, and what to warn of."""
    screened = [screen(block) for screen, block in zip(screens, blocks, strict=True)]
    findings = {}
    for screen, each in zip(screens, screened, strict=True):
        _check_gaps(screen.name, each.values, options)
        for kind, text in each.findings.items():
            findings[f"{screen.name} {kind}"] = text
    values, outliers, ranges, _ = screened[0]
    if len(screened) > 1:
        values = np.concatenate([each.values for each in screened], -2, dtype=dtype)
        ranges = np.concatenate([each.ranges for each in screened], -1)
        if any(each.outliers is not None for each in screened):
            outliers = np.concatenate([each.flags for each in screened], -2)
    if watch_weights:
        findings |= find_dominant_channel(_names(screens), values, ranges)
    if outliers is not None and values.dtype.kind == "c":
        outliers = np.concatenate([outliers, outliers], -2)
    return _real_channels(values), outliers, findings


def remove_faults(
    record: Record,
    faults: Array,
    screens: Sequence[Screen],
    dtype: np.dtype[Any],
    options: Options,
    earlier: Floats | float = 0.0,
) -> Record:
    """Make gaps of spikes, and set steps aside; ``earlier`` ones make a constant."""
    values, outliers, steps, sizes = record.values, record.outliers, None, None
    length = values.shape[-1]
    if options.despikes:
        spikes = flag_spikes(faults, length)
        values = np.where(spikes, np.nan, values)
        outliers = spikes if outliers is None else outliers | spikes
        _check_gaps(_names(screens), values, options)
    if options.jumps is not None:
        steps, sizes = build_steps(faults, length)
        steps += earlier
        values = values - steps
    values = values.astype(np.finfo(dtype).dtype, copy=False)
    return Record(values, outliers, steps, sizes, faults)


def _check_gaps(name: str, data: Array, options: Options) -> None:
    """Raise if there are gaps and the options forbid them."""
    if options.gaps == "raise" and (count := np.count_nonzero(~np.isfinite(data))):
        raise ValueError(
            f"{name} has {count} missing (NaN or infinite) values and gaps='raise'; "
            "use gaps='fill' to bridge them."
        )


def _real_channels(data: Array) -> Array:
    """Return (..., channel, time) data with complex channels as pairs of real ones."""
    if data.dtype.kind != "c":
        return data
    whole = np.where(np.isfinite(data), data, complex(np.nan, np.nan))
    return np.concatenate([whole.real, whole.imag], axis=-2)


def like_channels(modes: Array, dtype: np.dtype[Any]) -> Array:
    """Undo `_real_channels`."""
    if dtype.kind != "c":
        return modes
    real, imaginary = np.split(modes, 2, axis=-2)
    joined = np.empty(real.shape, dtype)
    joined.real, joined.imag = real, imaginary
    return joined


def _names(screens: Sequence[Screen]) -> str:
    return ", ".join(screen.name for screen in screens)
