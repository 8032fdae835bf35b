"""Apply a function to the moments and spectra of each record's modes.

Long records that are chunked along time are read frame by frame, and others whole.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._core.aliases import Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.time.axis import TimeAxis

if TYPE_CHECKING:
    from xmvfif._analysis.frames import Reading
    from xmvfif._analysis.model import Model

Finish = Callable[["Reading"], Sequence[Floats]]


def as_records(axis: TimeAxis, values: Floats) -> Floats:
    """Return a tile of whole records as (record, channel, mode, time) on the grid."""
    return axis.to_grid(values.reshape(len(values), -1, *values.shape[-2:]))


def _finish_tile(
    model: "Model | None", finish: Finish, peaks: bool, axis: TimeAxis, values: Floats
) -> Any:
    from xmvfif._analysis.frames import read  # Loads Numba.

    found = finish(read(model, as_records(axis, values), peaks))
    return found if found[1:] else found[0]


def _finish_digest(
    model: "Model | None",
    finish: Finish,
    length: int,
    rank: int,
    shapes: Sequence[Sequence[int]],
    *blocks: Floats,
) -> list[Floats]:
    """Finish the digests of a block whose first ``rank`` axes run over records."""
    from xmvfif._analysis.frames import Digest, read_digest  # Loads Numba.

    series = blocks[-1].shape[:-2]
    flat = math.prod(series[:rank]), math.prod(series[rank:])
    digest = Digest(
        *(each.reshape(flat + each.shape[len(series) :]) for each in blocks)
    )
    found = finish(read_digest(model, length, digest))
    return [
        each.reshape(*series[:rank], *shape)
        for each, shape in zip(found, shapes, strict=True)
    ]


def map_readings(
    modes: Modes,
    model: "Model | None",
    finish: Finish,
    outputs: Sequence[Sequence[Hashable]],
    peaks: bool = False,
) -> list[xr.Variable]:
    """Return what ``finish`` makes of a `Reading` of (record, channel, mode) series.

    ``outputs`` are the dimensions of its results, for one record. ``model`` and
    ``peaks`` are as for `read`.
    """
    from xmvfif._analysis import frames  # Loads Numba.

    length, whole = modes.axis.length, [*modes.joint_dims, IMF, modes.dim]
    if not (modes.is_segmented and frames.is_long(length)):
        function = partial(_finish_tile, model, finish, peaks)
        kinds = [(dims, float) for dims in outputs]
        mapped = modes.map_series(function, [modes.values.variable], whole, kinds)
        return list(mapped) if outputs[1:] else [mapped]
    batch = [dim for dim in modes.values.dims if dim not in whole]
    shapes = [[modes.values.sizes[dim] for dim in dims] for dims in outputs]
    return map_blocks(
        partial(_finish_digest, model, finish, length, len(batch), shapes),
        frames.digest_lazily(model, modes, peaks),
        [Output([*batch, *dims], float) for dims in outputs],
        batch,
        {},
    )
