"""What is done to one block of a group of variables, in NumPy."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Array
from xmvfif._core.decomposition import (
    check_gaps,
    decompose_checked,
    like_channels,
    output_dtype,
    real_channels,
)
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.options.declarations import FIXING, Options
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._core.prepare.screening import find_dominant_channel
from xmvfif._xarray.attributes import VariableScreen, describe_step, screen_for
from xmvfif._xarray.containers import listing
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.variables import Group


@dataclass(frozen=True, eq=False)
class Job:
    """Everything a worker needs besides the data.

    Variables come as (batches, channel dimensions, time). *Records* are the same
    values as one real (batches, channel, time) array.
    """

    group: Group
    dim: Hashable
    batch: tuple[Hashable, ...]  # The dimensions along which records are independent.
    channel_shape: tuple[int, ...]
    dtypes: tuple[np.dtype[Any], ...]  # Of each variable's modes.
    screens: tuple[VariableScreen, ...]
    axis: TimeAxis
    options: Options
    watch_weights: bool  # Whether to warn of a channel that has nearly all the weight.

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions of a variable, in the order of a block's axes."""
        return (*self.batch, *self.group.channel_dims, self.dim)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The dtype that holds the modes of any of the variables."""
        return np.result_type(*self.dtypes)

    @property
    def channels(self) -> int:
        """The number of real channels of a record."""
        parts = 2 if self.dtype.kind == "c" else 1
        return parts * len(self.dtypes) * math.prod(self.channel_shape)

    @property
    def record_bytes(self) -> int:
        """The size of the modes of one record, or of one of its segments."""
        length = min(self.options.segment or self.axis.length, self.axis.length)
        values = (self.options.max_imfs + 1) * self.channels * length
        return int(values * np.finfo(self.dtype).dtype.itemsize)

    def warn(self, findings: Mapping[str, str]) -> None:
        """Warn once of what is found in the group as a whole."""
        self.screens[0].warner.tell(findings)

    def gather(self, *variables: Array) -> tuple[Array]:
        """Return the records, screened."""
        pairs = zip(self.screens, variables, strict=True)
        screened = [screen(variable) for screen, variable in pairs]
        variables = tuple(each.values for each in screened)
        for name, variable in zip(self.group.names, variables, strict=True):
            check_gaps(repr(name), variable, self.options)
        if len(variables) > 1:
            stacked = np.stack(variables, axis=-2, dtype=self.dtype)
        else:
            shape = variables[0].shape
            channels = math.prod(self.channel_shape)
            stacked = variables[0].reshape(
                *shape[: len(self.batch)], channels, shape[-1]
            )
        if self.watch_weights:
            ranges = np.stack([each.ranges for each in screened], axis=-1)
            ranges = ranges.reshape(stacked.shape[:-1])
            self.warn(find_dominant_channel(listing(self.group.names), stacked, ranges))
        return (real_channels(stacked),)

    def without_steps(self, rows: Array) -> tuple[Array, Array | None, Array | None]:
        """Return records on the grid less their steps, the steps, and their sizes."""
        records = self.axis.to_grid(rows)
        if (jumps := self.options.jumps) is None:
            return records, None, None
        from xmvfif._core.prepare.steps import separate_steps  # Loads Numba.

        steps, sizes = separate_steps(records, None if jumps == "auto" else jumps)
        dtype = np.finfo(self.dtype).dtype
        records = (records - steps).astype(dtype)
        if jumps and jumps != "auto":  # One may be left out, or named wrongly.
            self.warn(describe_step(listing(self.group.names), records, self.axis))
        return records, steps, sizes.astype(dtype)

    def scatter(self, modes: Array, pieces: Array | None = None) -> list[Array]:
        """Return each variable's modes, from those of the records.

        With a ``precision``, ``pieces`` are the `moments` of the whole records.
        """
        if self.options.precision and pieces is not None:
            from xmvfif._core.apply.rounding import round_modes, rounding_steps

            modes = round_modes(modes, rounding_steps(pieces, self.options.precision))
        modes = like_channels(modes, self.dtype)
        if len(self.dtypes) == 1:
            shape = (*modes.shape[:-2], *self.channel_shape, modes.shape[-1])
            return [modes.reshape(shape)]
        return [
            (each if dtype.kind == "c" else each.real).astype(dtype, copy=False)
            for each, dtype in zip(np.moveaxis(modes, -2, 0), self.dtypes, strict=True)
        ]

    def bank(self, names: Sequence[str], *values: Array) -> FilterBank | None:
        """Return the filters that arguments fix, given as (imf, batches[, time])."""
        if not names:
            return None
        steady = 1 + len(self.batch)
        given = {
            name: self.axis.to_grid(each) if each.ndim > steady else each
            for name, each in zip(names, values, strict=True)
        }
        batch = values[0].shape[1:steady]
        return fixed_bank(given, self.options, batch, self.axis.length)

    def warn_of_choice(self, findings: Mapping[str, str]) -> None:
        """Warn of what was found while choosing the filters."""
        names = listing(self.group.names)
        self.warn({kind: f"{names} {text}" for kind, text in findings.items()})

    def decompose(self, fixed: Sequence[str], *arrays: Array) -> tuple[Array, ...]:
        """Return each variable's modes, any sizes of steps, the masks and the counts.

        ``arrays`` are the variables, then the values of the arguments ``fixed``.
        """
        (records,) = self.gather(*arrays[: len(self.dtypes)])
        bank = self.bank(fixed, *arrays[len(self.dtypes) :])
        pieces = None
        if self.options.precision:
            from xmvfif._core.signal.moments import moments  # Loads Numba.

            pieces = moments(records)
        records, steps, sizes = self.without_steps(records)
        modes, bank = decompose_checked(records, self.options, bank)
        self.warn_of_choice(bank.findings)
        if steps is not None:
            modes[-1] += steps
        masks = bank.mask_lengths
        return (
            *self.scatter(self.axis.to_rows(modes), pieces),
            *([] if sizes is None else self.scatter(self.axis.to_rows(sizes))),
            self.axis.to_rows(masks) if bank.varies else masks,
            bank.iterations,
        )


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
    sources = [variables[name] for name in group.names]
    whole = (*group.channel_dims, dim)
    adaptive = all(arguments[name] is None for name in FIXING)
    return Job(
        group,
        dim,
        tuple(name for name in sources[0].dims if name not in whole),
        tuple(sources[0].sizes[name] for name in group.channel_dims),
        tuple(output_dtype(source.dtype, "") for source in sources),
        tuple(
            screen_for(name, variables[name], dim, axis, options, watch_steps)
            for name in group.names
        ),
        axis,
        options,
        adaptive and arguments["normalize"] is None and not options.normalize,
    )
