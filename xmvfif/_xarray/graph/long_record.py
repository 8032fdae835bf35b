"""Prepare a long record piece by piece, with the steps of `record.prepare`.

A piece's `Record` also needs a few facts of the whole. Passes gather these:

    faults    the piece's spikes and steps, which were searched for with halos
    earlier   what the steps of all earlier pieces add
    spans     each piece's first and last real sample
    moments   each piece's moments
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Flags
from xmvfif._core.prepare.faults import build_steps, crop_faults, find_faults
from xmvfif._core.prepare.record import Record, remove_faults, screen_rows
from xmvfif._xarray.graph.job import Job, count_outliers
from xmvfif._xarray.graph.pieces import map_pieces, starts_of, to_grid, with_halos
from xmvfif._xarray.time.axis import TimeAxis

# A piece is this many times the halo in which faults are searched for. A step can be
# measured across a gap as long as that halo.
_HALOS_PER_PIECE = 4


def prepare_pieces(
    job: Job, inputs: Sequence[xr.Variable], axis: TimeAxis, piece: int
) -> tuple[xr.Variable, xr.Variable, dict[str, xr.Variable]]:
    """Return the values of the record, its counts of outliers, and the facts."""
    options, time, facts = job.options, job.dim, {}
    dtype = np.finfo(job.dtype).dtype
    lengths = inputs[0].chunksizes[time]
    rows, counts = map_pieces(
        job, partial(_screen, job), inputs, [(dtype, lengths), (np.int64, 1)]
    )
    values = to_grid(rows, axis).chunk({time: piece})
    starts, n_outliers = starts_of(values, piece), counts.sum([time])
    if options.finds_faults:
        halo = piece // _HALOS_PER_PIECE
        faults, n_spikes, climbs = map_pieces(
            job,
            partial(_find_faults, job, halo),
            [with_halos(values, piece, halo), starts],
            [(object, 1), (np.int64, 1), (np.float64, 1)],
        )
        n_outliers = n_outliers + n_spikes.sum([time])
        earlier = climbs.cumsum([time], skipna=False) - climbs
        facts = {"faults": faults, "earlier": earlier}
        (values,) = map_pieces(
            job,
            partial(_remove_faults, job),
            [values, faults, earlier],
            [(dtype, values.chunksizes[time])],
            after=[faults, earlier],
        )
    if options.gaps == "interpolate" or options.jumps is not None:
        (spans,) = map_pieces(job, _span, [values, starts], [(np.float64, 2)])
        facts["spans"] = _side_by_side(spans, "__span__")
    if options.precision:
        from xmvfif._core.signal.moments import MOMENTS, moments  # Loads Numba.

        (found,) = map_pieces(
            job, lambda piece: (moments(piece),), [values], [(np.float64, MOMENTS)]
        )
        facts["moments"] = _side_by_side(found, "__moment__")
    return values, n_outliers, facts


def record_of_piece(
    job: Job, values: Array, start: int, facts: Mapping[str, Array]
) -> tuple[Record, Flags | None]:
    """Return a piece's record and, if spans are known, where it is outside them."""
    record = Record(values, moments=facts.get("moments"))
    if "spans" not in facts:
        return record, None
    times = start + np.arange(values.shape[-1])
    first = np.fmin.reduce(facts["spans"], axis=-1, keepdims=True)
    last = np.fmax.reduce(facts["spans"], axis=-1, keepdims=True)
    outside = ~((first <= times) & (times <= last))
    if job.options.jumps is None:
        return record, outside
    steps, sizes = build_steps(facts["faults"][..., 0], times.size)
    sizes[:, outside | (times == first)] = 0  # Nothing lies on one side of those.
    if np.isnan(sizes[0]).any():
        time = job.axis.describe(start + int(np.isnan(sizes[0]).nonzero()[-1][0]))
        text = (
            f"has a step near {time} in a gap too long to measure it across, so it "
            "stays in the slow modes, and info.jump is NaN there. Use a segment over "
            f"{_HALOS_PER_PIECE} times as long as the gap."
        )
        job.warn_of({"unmeasured": text})
    return record._replace(steps=steps + facts["earlier"], sizes=sizes), outside


def _screen(job: Job, *blocks: Array) -> tuple[Array, Array]:
    values, outliers, findings = screen_rows(
        job.as_channels(blocks), job.screens, job.dtype, job.options, job.watch_weights
    )
    job.warner.tell(findings)
    counts = count_outliers(Record(values, outliers))
    return values.astype(np.finfo(job.dtype).dtype, copy=False), counts[..., None]


def _find_faults(job: Job, halo: int, window: Array, start: Array) -> list[Array]:
    """Return a piece's faults, its number of spikes, and the sum of its steps."""
    jumps, first = job.options.jumps, start.item() - halo
    if isinstance(jumps, tuple):
        jumps = tuple(t - first for t in jumps if 0 < t - first < window.shape[-1])
    faults = find_faults(window, job.options.despikes, jumps, job.dtype.kind == "c")
    n_spikes, climbs = np.zeros(faults.shape, np.int64), np.zeros(faults.shape)
    for series, found in np.ndenumerate(faults):
        own = faults[series] = crop_faults(found, window[series], halo)
        n_spikes[series], climbs[series] = own.spikes.size, own.rises.sum()
    return [faults[..., None], n_spikes[..., None], climbs[..., None]]


def _remove_faults(
    job: Job, values: Array, faults: Array, earlier: Array
) -> tuple[Array]:
    mended = remove_faults(
        Record(values), faults[..., 0], job.screens, job.dtype, job.options, earlier
    )
    return (mended.values,)


def _span(values: Array, start: Array) -> tuple[Array]:
    """Return the first and the last real sample of each series, or NaN."""
    real = np.isfinite(values)
    first, last = real.argmax(-1), real.shape[-1] - 1 - real[..., ::-1].argmax(-1)
    span = start + np.stack([first, last], axis=-1)
    return (np.where(real.any(axis=-1, keepdims=True), span, np.nan),)


def _side_by_side(values: xr.Variable, dim: str) -> xr.Variable:
    """Return the values of all pieces in one block, for each piece to read."""
    *series, time = values.dims
    return xr.Variable((*series, dim), values.chunk({time: -1}).data)
