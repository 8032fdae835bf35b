"""What is done to one block of a group of variables: prepare, fit, apply, finish."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.declarations import FIXING, Options
from xmvfif._core.prepare.dominant_step import find_dominant_step
from xmvfif._core.prepare.record import Record, like_channels, output_dtype, prepare
from xmvfif._core.prepare.screening import Screen
from xmvfif._core.prepare.wraps import find_wraps
from xmvfif._xarray.attributes import read_screen
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF, INTERPOLATED, JUMP, JUMP_ERROR, MODES, SLOT
from xmvfif._xarray.graph.blocks import Output, is_lazy
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.variables import Group
from xmvfif._xarray.warn_once import WarnOnce

# The dimension of a record's real channels. It reaches no result.
CHANNEL = "__channel__"


@dataclass(frozen=True, eq=False)
class Job:
    """Everything a worker needs besides the data.

    A block of a variable comes as (batches, channel dimensions, time). A bank comes as
    the arrays of a `FilterBank`: masks and counts, masks alone, or nothing.
    """

    group: Group
    dim: Hashable
    batch: tuple[Hashable, ...]  # The dimensions along which records are independent.
    channel_shape: tuple[int, ...]
    dtypes: tuple[np.dtype[Any], ...]  # Of each variable's modes.
    screens: tuple[Screen, ...]
    axis: TimeAxis
    options: Options
    warner: WarnOnce
    watch_weights: bool  # Whether to warn of a channel that has nearly all the weight,
    watch_steps: bool  # and of a step that is left in the record.

    def decompose(
        self, blocks: Sequence[Array], bank: Sequence[Array], faults: Array | None
    ) -> list[Array]:
        """Return the `outputs`, each channel's count of outliers, and the bank."""
        from xmvfif._core.decomposition import decompose_records  # Loads Numba.

        record = self.prepare(blocks, faults)
        modes, used = decompose_records(record.values, self.options, self._bank(*bank))
        self.warn_of(used.findings)
        return [
            *map(self.axis.to_rows, self.finish(modes, record)),
            count_outliers(record),
            self.axis.to_rows(used.mask_lengths) if used.varies else used.mask_lengths,
            used.iterations,
        ]

    def prepare(self, blocks: Sequence[Array], faults: Array | None = None) -> Record:
        """Return the `Record` of the variables' blocks, and warn of what is found."""
        record, findings = prepare(
            self.as_channels(blocks),
            self.screens,
            self.dtype,
            self.options,
            self.axis.to_grid,
            self.watch_weights,
            faults,
        )
        self.warner.tell(findings | self.find_steps(record))
        return record

    def finish(self, modes: Array, record: Record) -> list[Array]:
        """Return the `outputs` on the grid, given the modes of a record's values."""
        if record.steps is not None:
            modes[-1] += record.steps
        if self.options.precision and record.moments is not None:
            from xmvfif._core.apply.rounding import round_modes, rounding_steps

            steps = rounding_steps(record.moments, self.options.precision)
            modes = round_modes(modes, steps)
        found = self._as_variables(modes)
        for each in () if record.sizes is None else record.sizes:
            found += self._as_variables(each.astype(modes.dtype, copy=False))
        if self.options.gaps == "interpolate":
            values = record.values.astype(modes.dtype, copy=False)
            found += [~np.isfinite(each) for each in self._as_variables(values)]
        return found

    @property
    def outputs(self) -> dict[tuple[str, Hashable], Output]:
        """What lies along time in the result, by its kind and its variable's name."""
        dtypes = dict(zip(self.group.names, self.dtypes, strict=True))
        found = {
            (MODES, name): Output((IMF, *self.dims), dtypes[name]) for name in dtypes
        }
        for kind in () if self.options.jumps is None else (JUMP, JUMP_ERROR):
            found |= {(kind, name): Output(self.dims, dtypes[name]) for name in dtypes}
        if self.options.gaps == "interpolate":
            found |= {(INTERPOLATED, name): Output(self.dims, bool) for name in dtypes}
        return found

    @property
    def bank_outputs(self) -> list[Output]:
        """The masks and the counts of filters that are steady in time."""
        dims = (SLOT, *self.batch)
        return [Output(dims, np.float64), Output(dims, np.int64)]

    @cached_property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of a variable, in the order of a block's axes."""
        return (*self.batch, *self.group.channel_dims, self.dim)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The dtype that holds the modes of any of the variables."""
        return np.result_type(*self.dtypes)

    @cached_property
    def sizes(self) -> dict[Hashable, int]:
        """The sizes of the dimensions that are neither batches nor time."""
        parts = 2 if self.dtype.kind == "c" else 1
        return {
            **dict(zip(self.group.channel_dims, self.channel_shape, strict=True)),
            CHANNEL: parts * len(self.dtypes) * math.prod(self.channel_shape),
            SLOT: self.options.max_imfs,
            IMF: self.options.max_imfs + 1,
        }

    @property
    def record_bytes(self) -> int:
        """The size of the modes of one record, or of one of its segments."""
        length = min(self.options.segment or self.axis.length, self.axis.length)
        values = self.sizes[IMF] * self.sizes[CHANNEL] * length
        return int(values * np.finfo(self.dtype).dtype.itemsize)

    def channels_of(self, name: Hashable) -> slice:
        """Return a variable's channels, less the imaginary parts of complex ones."""
        count = len(self.dtypes)
        stop = count * math.prod(self.channel_shape)
        return slice(self.group.names.index(name), stop, count)

    def as_channels(self, blocks: Sequence[Array]) -> list[Array]:
        """Return each variable's block as (batches, channel, time)."""
        shape = blocks[0].shape
        flat = (*shape[: len(self.batch)], math.prod(self.channel_shape), shape[-1])
        return [block.reshape(flat) for block in blocks]

    def _as_variables(self, channels: Array) -> list[Array]:
        """Return each variable's part of real (..., channel, time) values."""
        channels = like_channels(channels, self.dtype)
        if len(self.dtypes) == 1:
            shape = (*channels.shape[:-2], *self.channel_shape, channels.shape[-1])
            return [channels.reshape(shape)]
        parts = zip(np.moveaxis(channels, -2, 0), self.dtypes, strict=True)
        return [
            (each if dtype.kind == "c" else each.real).astype(dtype, copy=False)
            for each, dtype in parts
        ]

    def _bank(
        self, masks: Floats | None = None, counts: Integers | None = None
    ) -> FilterBank | None:
        if masks is None:
            return None
        steady = masks.shape[: 1 + len(self.batch)]
        if masks.shape != steady:  # An empty slot stays so where rows are missing.
            used = masks.any(axis=-1, keepdims=True)
            masks = np.where(used, self.axis.to_grid(masks), 0)
        counts = np.zeros(steady, np.int64) if counts is None else counts
        return FilterBank(masks, counts, self.options.window)

    def find_steps(self, record: Record, start: int = 0) -> dict[str, str]:
        """Describe steps that dominate a record which begins at sample ``start``."""
        if not self.watch_steps:
            return {}
        values, findings = record.values, {}
        if record.outliers is not None:
            values = np.where(record.outliers, np.nan, values)
        for index, screen in enumerate(self.screens):
            series = values[..., index :: len(self.screens), :]
            sample = find_dominant_step(series)
            # A wrap has a warning and a remedy of its own.
            if sample and not (screen.turn and len(find_wraps(series, screen.turn))):
                findings[f"{screen.name} step"] = (
                    f"{screen.name} has a step near "
                    f"{self.axis.describe(start + sample)}, which rings "
                    "through the modes before and after it. Use jumps='auto', or list "
                    "the times of all steps, to put them into the trend."
                )
        return findings

    def warn_of(self, findings: Mapping[str, str]) -> None:
        """Warn of ``findings`` whose texts follow the variables' names."""
        names = listing(self.group.names)
        self.warner.tell({kind: f"{names} {text}" for kind, text in findings.items()})


def count_outliers(record: Record) -> Integers:
    """Return the number of outliers in each channel."""
    if record.outliers is None:
        return np.zeros(record.values.shape[:-1], np.int64)
    return np.asarray(record.outliers.sum(axis=-1), np.int64)


def plan_job(
    variables: Mapping[Any, xr.Variable],
    dim: Hashable,
    group: Group,
    axis: TimeAxis,
    options: Options,
    arguments: Mapping[str, Any],
    watch_steps: bool = True,
) -> Job:
    """Return the job of one group of ``variables``, in a call with ``arguments``."""
    sources = {name: variables[name] for name in group.names}
    first, in_pieces = sources[group.names[0]], bool(options.segment)
    lazy = in_pieces or any(map(is_lazy, sources.values()))
    adaptive = all(arguments[name] is None for name in FIXING)
    # Named steps are watched too: one may be left out, or named wrongly.
    steps_may_be_left = options.jumps not in ("auto", ())
    return Job(
        group,
        dim,
        tuple(name for name in first.dims if name not in (*group.channel_dims, dim)),
        tuple(first.sizes[name] for name in group.channel_dims),
        tuple(output_dtype(each.dtype, "") for each in sources.values()),
        tuple(
            read_screen(name, each, dim, options.outliers, in_pieces)
            for name, each in sources.items()
        ),
        axis,
        options,
        WarnOnce(whole=not lazy),
        adaptive and arguments["normalize"] is None and not options.normalize,
        steps_may_be_left and (watch_steps or options.jumps is not None),
    )
