"""Fit a regular grid to time stamps."""

from collections.abc import Hashable

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers

# A step may be off by this share: covers clock jitter, rounded stamps and months.
_JITTER = 0.25
# Stamps may wander by half a step, or by this share of the span (clock drift).
_DRIFT = 1e-3
# A grid with more points per row than this is mostly invention.
_SPARSEST = 20
# The grid's step is the smallest that is this common, so a stray stamp sets none.
_COMMON = 0.04


def ragged_remedy(dim: Hashable, time: Hashable, counts: Hashable = "row_size") -> str:
    """Return how to reshape a CF ragged array."""
    return (
        f"If {dim!r} holds several stations end to end (a CF ragged array), give each "
        f"a row first: ds.assign_coords(series=({dim!r}, np.repeat(np.arange("
        f"ds[{counts!r}].size), ds[{counts!r}].values))).set_index({dim}=['series', "
        f"{time!r}]).unstack({dim!r}).sortby({time!r}), and use dim={time!r}."
    )


def fit_grid(
    offsets: Floats, stamps: Array, name: Hashable, dim: Hashable
) -> tuple[float, bool, Integers]:
    """Return the step, whether time falls, and the rising grid positions of the rows.

    ``stamps``, ``name`` and ``dim`` serve the error messages.
    """

    def refuse(row: int, fault: str, remedy: str) -> ValueError:
        if name != dim:
            remedy += f" after .swap_dims({{{dim!r}: {name!r}}})"
        return ValueError(
            f"The coordinate {name!r} {fault} at {stamps[row]} (row {row}); {remedy}."
            + ("" if name == dim else " " + ragged_remedy(dim, name))
        )

    if not np.isfinite(offsets).all():
        row = int(np.argmin(np.isfinite(offsets)))
        remedy = f"drop such rows with .isel({name}=data[{name!r}].notnull())"
        raise refuse(row, "has no valid stamp", remedy)
    if offsets.size == 1:
        return 1.0, False, np.zeros(1, np.int64)

    steps = np.diff(offsets)
    falling = 2 * np.count_nonzero(steps < 0) > steps.size
    steps = -steps if falling else steps
    if (steps <= 0).any():
        repeats = np.ones(offsets.size, np.bool_)
        repeats[np.unique(offsets, return_index=True)[1]] = False
        if repeats.any():
            remedy = f"mend it with .drop_duplicates({name!r}).sortby({name!r})"
            raise refuse(int(np.argmax(repeats)), "has a duplicate stamp", remedy)
        remedy = f"mend it with .sortby({name!r})"
        raise refuse(int(np.argmax(steps < 0)) + 1, "is not sorted", remedy)

    if np.ptp(steps) <= _DRIFT * steps[0]:  # The usual case needs no search.
        return float(steps.mean()), bool(falling), np.arange(offsets.size)
    step = _common_step(steps)
    counts = np.maximum(np.rint(steps / step), 1)
    regrid = f"regrid it with .resample({name}=...).mean() or .interp({name}=...)"
    uneven = np.abs(steps / step - counts) > _JITTER
    if uneven.any():
        raise refuse(int(np.argmax(uneven)) + 1, "is irregular", regrid)
    total = float(counts.sum())
    if total + 1 > _SPARSEST * offsets.size:
        fault = (
            f"fills only {offsets.size} of {total + 1:.0f} points of its grid, under "
            f"1 in {_SPARSEST}; its longest gap ends"
        )
        remedy = f"take one stretch with .sel({name}=slice(...)), or {regrid}"
        raise refuse(int(np.argmax(counts)) + 1, fault, remedy)
    step = float(steps.sum()) / total
    adrift = np.abs(np.cumsum(steps / step - counts)) > max(0.5, _DRIFT * total)
    if adrift.any():
        raise refuse(int(np.argmax(adrift)) + 1, "is irregular: it drifts off", regrid)
    rising = counts[::-1] if falling else counts
    return (
        step,
        bool(falling),
        np.concatenate([[0], np.cumsum(rising)]).astype(np.int64),
    )


def _common_step(steps: Floats) -> float:
    rank = max(int(_COMMON * steps.size), min(steps.size // 3, 1))
    small = np.partition(steps, rank)[rank]
    ratios = steps / small
    step = float(steps[(ratios > 1 - _JITTER) & (ratios < 1.6)].mean())
    # Gaps that fit this estimate sharpen it, which the longest gaps need.
    counts = np.rint(steps / step)
    fitting = (counts > 0) & (np.abs(steps / step - counts) <= _JITTER)
    return (
        float(steps[fitting].sum() / counts[fitting].sum()) if fitting.any() else step
    )
