"""The Dask graph that prepares, fits and applies along a long record, piece by piece.

On the way up, the record is decimated level by level, and the spectra of all levels are
summed for the fit. On the way down, each level hands its modes to the pieces of the one
below, and the input is read again. `_core.segments` says what is done to one piece.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.prepare.record import Record
from xmvfif._core.prepare.screening import Screen
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph import shared_bank
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.graph.job import CHANNEL, Job
from xmvfif._xarray.graph.long_record import prepare_pieces, record_of_piece
from xmvfif._xarray.graph.pieces import map_pieces, starts_of, to_rows, with_halos
from xmvfif._xarray.graph.shared_bank import BIN

if TYPE_CHECKING:
    from xmvfif._core.segments import Level

# Halos allow for this many iterations where lazy counts cannot tell yet.
_UNSEEN_ITERATIONS = 2000


def first_level(
    job: Job, data: xr.Variable, bank: Sequence[xr.Variable]
) -> Level | None:
    """Return how records are cut into pieces, or None if they stay whole."""
    if not (job.options.segment and data.size):
        return None
    from xmvfif._core.segments import Level  # Loads Numba.

    most = job.options.max_iterations
    for counts in bank[1:]:
        unseen = counts.chunks is not None
        most = max(most, _UNSEEN_ITERATIONS if unseen else int(counts.max()))
    level = Level.first(job.options, job.axis.length, most)
    return level if job.axis.length > level.piece else None


def run(
    job: Job, first: Level, inputs: Sequence[xr.Variable], bank: Sequence[xr.Variable]
) -> list[xr.Variable]:
    """Return what `Job.decompose` does, for lazy variables that are cut along time."""
    # Where the rows of a long record lie is much to send, and no task needs it.
    axis, job = job.axis, replace(job, axis=replace(job.axis, positions=None))
    values, n_outliers, facts = prepare_pieces(job, inputs, axis, first.piece)

    levels, spectra, level, samples = [], [], first, values
    while samples.shape[-1] > level.piece:
        levels.append((level, samples))
        samples, spectrum = _ascend(job, level, samples)
        spectra.append(spectrum)
        level = level.above
    samples = samples.chunk({job.dim: -1})

    bank = shared_bank.spread(job, bank, values)
    if len(bank) < 2:  # The counts are still to choose.
        summed = sum(spectra, _spectra(job, level, samples, top=True))
        bank = shared_bank.fit(job, summed, *bank)
    filters = shared_bank.spread(job, bank, values)

    modes = _slow_modes(job, level, level.whole, [samples, *filters])
    for level, samples in reversed(levels[1:]):
        pieces = _with_modes_above(level, samples, modes)
        modes = _slow_modes(job, level, level.modes, [*pieces, *filters])
    pieces = _with_modes_above(first, values, modes)
    outputs = map_blocks(
        partial(_finish_piece, job, first, tuple(facts)),
        [*pieces, *filters, starts_of(values, first.piece), *facts.values()],
        list(job.outputs.values()),
        (*job.batch, job.dim),
        job.sizes | {job.dim: values.chunksizes[job.dim]},
        after=[modes, *filters, *facts.values()],
    )
    return [*(to_rows(each, axis) for each in outputs), n_outliers, *bank]


def _ascend(
    job: Job, level: Level, samples: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """Return the samples of the level above, and this level's part of the spectrum."""
    from xmvfif._core.segments import NODES  # Loads Numba.

    # The decimated record runs on past the end.
    windows = with_halos(samples, level.piece, level.halo, NODES * level.ratio)
    (coarse,) = map_pieces(
        job,
        partial(_decimate_piece, job, level),
        [windows, starts_of(windows, level.piece)],
        [(np.float64, level.steps)],
    )
    length = -(-samples.shape[-1] // level.ratio) + NODES
    return coarse[..., :length], _spectra(job, level, windows, top=False)


def _decimate_piece(
    job: Job, level: Level, window: Array, start: Array
) -> tuple[Array]:
    if level.stride == 1 and job.watch_steps:  # Halos show the steps at a seam too.
        kept = job.options.outliers in ("auto", "keep")
        record = Record(window, Screen("", "keep")(window).outliers if kept else None)
        job.warner.tell(job.find_steps(record, start.item() - level.halo))
    return (level.decimate(window),)


def _spectra(job: Job, level: Level, windows: xr.Variable, top: bool) -> xr.Variable:
    (spectra,) = map_blocks(
        lambda window: (level.spectra(top, window)[..., None],),
        [windows],
        [Output((*job.batch, CHANNEL, BIN, job.dim), np.float64)],
        (*job.batch, job.dim),
        {job.dim: 1} | shared_bank.spectrum_size(job),
    )
    return spectra.sum([job.dim], skipna=False)


def _with_modes_above(
    level: Level, samples: xr.Variable, above: xr.Variable
) -> list[xr.Variable]:
    """Return a level's windows, and for each its stretch of the modes ``above``."""
    windows = with_halos(samples, level.piece, level.widening * level.halo)
    stretches = above.copy(data=above.data.rechunk({-1: level.stretch}, method="tasks"))
    return [windows, stretches[..., : windows.data.numblocks[-1] * level.stretch]]


def _slow_modes(
    job: Job, level: Level, apply: Callable[..., Array], inputs: Sequence[xr.Variable]
) -> xr.Variable:
    """Return the modes of a decimated level, laid out for the pieces below it."""
    return map_blocks(
        lambda *blocks: (level.hand_down(apply(*blocks)),),
        inputs,
        [Output((IMF, *job.batch, CHANNEL, job.dim), np.float64)],
        (*job.batch, job.dim),
        job.sizes | {job.dim: level.ratio * level.stretch},
    )[0]


def _finish_piece(
    job: Job,
    level: Level,
    names: Sequence[str],
    window: Array,
    above: Array,
    masks: Array,
    counts: Array,
    start: Array,
    *facts: Array,
) -> list[Array]:
    """Return a piece's `Job.outputs`.

    They are not sliced afterwards, so Dask can fuse a piece with whatever consumes it.
    """
    size = min(level.piece, level.length - start.item())
    values = window[..., level.widening * level.halo :][..., :size]
    known = dict(zip(names, facts, strict=True))
    record, outside = record_of_piece(job, values, start.item(), known)
    modes = level.modes(window, above, masks, counts, size)
    if outside is not None:  # A piece cannot tell a missing end from a long gap.
        modes[:, outside] = np.nan
    return job.finish(modes, record)
