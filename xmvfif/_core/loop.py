"""The outer loop, run for many series at once."""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.applying import sifting, upsampling
from xmvfif._core.choosing.methods import METHODS
from xmvfif._core.options.plan import Plan
from xmvfif._core.options.resolving import Options
from xmvfif._core.preparing import centring
from xmvfif._core.preparing.batch import Batch, batches, find_missing


class Output(NamedTuple):
    """Where a block's results go; each array leads with (imf, series)."""

    modes: Array
    mask_lengths: Floats
    iterations: Integers


def sift_block(block: Array, options: Options, plan: Plan, output: Output) -> None:
    """Decompose real (series, channel, time) data into an output that is all zeros."""
    missing = find_missing(block)
    remove: centring.Removal = "line"
    if options.boundary == "periodic":  # A line would put a jump where the ends meet.
        remove = METHODS[options.method].periodic_removal
    sifted = np.zeros(block.shape[:2], np.bool_)
    for batch in batches(block, missing, options.boundary, remove):
        _sift_batch(batch, options, plan, output)
        found = output.mask_lengths[:, batch.rows].sum(axis=0) > 0
        sifted[batch.rows] = found[:, None] & (batch.baseline.scale > 0)
        centring.restore(
            batch.remainder,
            batch.baseline,
            batch.rows,
            batch.starts,
            batch.lengths,
            output.modes[-1],
        )
    output.modes[-1][~sifted] = block[~sifted]
    if missing is not None:
        np.copyto(output.modes, np.nan, where=missing)


def _sift_batch(batch: Batch, options: Options, plan: Plan, output: Output) -> None:
    method = METHODS[options.method](batch, options)
    spectrum, rows = batch.spectrum.view(np.float64), batch.rows
    limits = np.full(rows.size, batch.spectrum.shape[2])  # Bins not yet emptied.
    members = live = np.flatnonzero(batch.baseline.scale.any(axis=1))
    masks = np.zeros(live.size)
    if plan.mask_lengths is None:
        method.measure(batch.remainder, 1, np.arange(rows.size))

    for slot in range(options.slots):
        if plan.mask_lengths is not None:
            members, masks = live, plan.mask_lengths[slot, rows[live]]
        elif members.size:
            masks = method.masks(slot, members, masks)
        else:
            break
        wanted = masks > 0
        members, masks = members[wanted], masks[wanted]
        if not members.size:
            continue

        response = method.response(masks)
        if plan.iterations is None:
            iterations = sifting.count_iterations(
                spectrum,
                batch.size % 2 == 0,
                members,
                limits,
                response,
                method.thresholds(members, masks),
                options.max_iterations,
            )
        else:
            iterations = plan.iterations[slot, rows[members]]
        sifting.remove_mode(spectrum, members, limits, response, iterations)
        output.mask_lengths[slot, rows[members]] = masks
        output.iterations[slot, rows[members]] = iterations

        strides = method.strides(limits[members])
        for stride in set(strides.tolist()):
            alike = members[strides == stride]
            coarse = upsampling.to_time_domain(
                spectrum, alike, limits, batch.size, stride
            )
            upsampling.write_mode(
                coarse,
                upsampling.spline_weights(stride),
                alike,
                batch.baseline.scale,
                rows,
                batch.starts,
                batch.lengths,
                batch.remainder,
                output.modes[slot],
            )
            if plan.mask_lengths is None and slot + 1 < options.slots:
                method.measure(coarse, stride, alike)
