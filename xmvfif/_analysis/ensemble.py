"""Equally plausible versions of the modes: each is the modes less a simulated error."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._analysis.readings import as_records
from xmvfif._core.aliases import Array, Floats
from xmvfif._core.options.checks import check_count
from xmvfif._xarray.containers import Container, as_dataset, like, rewrap
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import chunk_bytes, task_memory
from xmvfif._xarray.time.axis import TimeAxis

if TYPE_CHECKING:
    from xmvfif._analysis.model import Model

MEMBER = "member"
# Tells the coordinate that `ensemble` makes from one that the data had.
_MEMBER_NAME = "plausible version of the modes"
# Fewer samples than this are too few to tell a background from its peaks.
_FEWEST_SAMPLES = 32
# Samples that are simulated at once: enough to hide Python's overhead.
_BATCH_SAMPLES = 2**16


def member_labels(modes: Modes) -> xr.DataArray | None:
    """Return the members' numbers, if the modes are members of an `ensemble`."""
    for name, each in modes.values.coords.variables.items():
        if each.attrs.get("long_name") == _MEMBER_NAME and each.dtype.kind in "iu":
            return modes.values[name]
    return None


def record_errors(
    model: "Model", modes: Floats, members: range, seed: int
) -> Iterator[tuple[range, Floats]]:
    """Yield members and their errors, a few at a time, for (channel, mode, time)."""
    from xmvfif._analysis.simulation import Simulation  # Loads Numba.

    seen = np.isfinite(modes[:, -1])
    sizes = np.fmax.reduce(abs(modes[:, :-1]), axis=(1, 2))
    short = seen.sum(axis=1) < _FEWEST_SAMPLES
    if (live := np.flatnonzero(~short & (sizes > 0))).size:
        times = np.flatnonzero(seen[live].any(axis=0))
        span = slice(times[0], times[-1] + 1)
        simulation = Simulation(model, modes[live, :, span], sizes[live])
    step = max(_BATCH_SAMPLES // modes[:, 0].size, 1)
    for first in range(0, len(members), step):
        own = members[first : first + step]
        errors = np.zeros((len(own), *modes.shape))
        errors[:, short] = np.nan
        if live.size:
            errors[:, live, :, span] = simulation.errors(own, seed)
        yield own, errors


def _errors_of_tile(
    members: range, seed: int, model: "Model", axis: TimeAxis, values: Floats
) -> Array:
    grid = as_records(axis, values)
    errors = np.empty((len(grid), len(members), *grid.shape[1:]))
    for modes, target in zip(grid, errors, strict=True):
        for own, found in record_errors(model, modes, members, seed):
            target[own.start - members.start : own.stop - members.start] = found
    return axis.to_rows(errors)


def check_simulable(modes: Modes, call: str) -> None:
    """Raise unless records like that of the modes can be simulated."""
    if not modes.complete or modes.values.sizes[IMF] < 2:
        raise ValueError(
            f"{call} needs every mode, in order, to find the filters; call it on the "
            "whole result, and select afterwards."
        )
    modes.check_steady(call, "decompose with fixed cutoffs=, or the default method")
    if modes.axis.length < _FEWEST_SAMPLES:
        raise ValueError(
            f"{call} cannot tell noise from signal in {modes.axis.length} samples; "
            f"use a record of at least {_FEWEST_SAMPLES}."
        )


def simulate_errors(modes: Modes, members: int, seed: int) -> xr.DataArray:
    """Return the errors of the modes of simulated records, along `MEMBER`."""
    from xmvfif._analysis.model import read_model  # Loads Numba.

    check_simulable(modes, "ensemble")
    whole = [*modes.joint_dims, IMF, modes.dim]
    # A task makes as many members of a record as fit in a chunk.
    step, needed = members, 2 * 8 * members * modes.values.size
    if modes.values.chunks is not None:
        record = np.prod([modes.values.sizes[dim] for dim in whole])
        step = max(chunk_bytes() // (8 * int(record)), 1)
    elif needed > task_memory(needed):
        raise MemoryError(
            f"members={members} needs {needed / 1e9:,.1f} GB for these modes; use "
            "fewer members, or .chunk() the modes so that the ensemble is lazy."
        )
    model = read_model(modes)
    parts: list[xr.DataArray] = []
    for first in range(0, members, step):
        own = range(first, min(first + step, members))
        function = partial(_errors_of_tile, own, seed, model)
        outputs = [([MEMBER, *whole], float)]
        parts += [
            modes.map_series(
                function, [modes.values], whole, outputs, {MEMBER: len(own)}
            )
        ]
    return xr.concat(parts, MEMBER) if parts[1:] else parts[0]


def ensemble(
    modes: Container, members: int = 100, seed: int = 0, *, dim: Hashable | None = None
) -> Container:
    """Return equally plausible versions of the modes, along a new dimension ``member``.

    Every analysis takes ``member`` as a batch, so ``.quantile([0.05, 0.95], "member")``
    of its result is a 90% interval.

    Parameters
    ----------
    members : int
        How many versions to make. Each costs about two decompositions.
    seed : int
        Seeds them. Results depend on neither chunks nor scheduler.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The modes with a leading dimension ``member``; lazy if they are. A channel of
        fewer than 32 samples is NaN.

    Notes
    -----
    The record is taken to be a smooth trend, plus oscillations (the peaks of its
    spectrum), plus a background of noise. The truth of a mode is what its filter would
    take from the trend and the oscillations alone, if the record had no ends and no
    gaps. Records like the given one are simulated and decomposed with the same filters.
    Each member is the modes less the errors that were made on one of them.

    The truth of an IMF that holds only background is zero, and its interval includes
    zero most of the time. The intervals do not cover another choice of filters, or a
    wrong model: a hump over an octave wide counts as noise. A member holds the noise
    twice, so take its ``peak_amplitude`` and not its ``amplitude`` or ``energy``;
    ``summary(interval=0.9)`` bounds both amplitudes. The sizes of steps vary too.

    References
    ----------
    Paparoditis, E. and Politis, D. N. (1999). The local bootstrap for periodogram
    statistics. *Journal of Time Series Analysis*, 20, 193-222.

    Prichard, D. and Theiler, J. (1994). Generating surrogate data for time series with
    several simultaneously measured variables. *Physical Review Letters*, 73, 951-954.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xmvfif
    >>> noise = np.random.default_rng(0).normal(size=600)
    >>> wave = 2 * np.sin(2 * np.pi * np.arange(600) / 30)
    >>> record = xr.DataArray(wave + noise, dims="time")
    >>> modes = record.mvfif.decompose(cutoffs=[20, 45])
    >>> periods = modes.mvfif.ensemble().mvfif.summary().peak_period
    >>> low, high = periods.sel(imf="imf02").quantile([0.05, 0.95], "member")
    >>> bool(29.7 < low < 30 < high < 30.3)
    True
    """
    members = check_count("members", members, most=100_000)
    seed = check_count("seed", seed, 0)
    dataset, only = as_dataset(modes)
    versions = {}
    if MEMBER in dataset.data_vars:
        raise ValueError(
            f"The modes have a variable {MEMBER!r}, which the result needs as a "
            f"dimension; use .rename({{{MEMBER!r}: ...}}) first."
        )
    for group in read_modes(modes, dim):
        errors = simulate_errors(group, members, seed).variable
        for index, (name, source) in enumerate(group.sources.items()):
            error = errors.isel({VARIABLE: index})
            if source.dtype.kind == "c":
                error = error.isel({group.part: 0}) + 1j * error.isel({group.part: 1})
            version = (source.variable - error).transpose(MEMBER, *source.dims)
            versions[name] = version.astype(
                np.result_type(source.dtype, np.float32), copy=False
            )
            versions[name].attrs = dict(source.attrs)
    result = rewrap(dataset.assign(versions), dataset, versions)
    labels = xr.Variable(MEMBER, np.arange(members), {"long_name": _MEMBER_NAME})
    return like(modes, result.assign_coords({MEMBER: labels}).unify_chunks(), only)
