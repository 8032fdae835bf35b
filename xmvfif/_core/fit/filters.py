"""Fit a bank of filters to records. The whole of step 2 is in `fit_batch`.

    records -> binned spectrum -> background and peaks -> bands -> masks and counts
               `spectra`          `background`            `plan`   `placement`

Everything after the spectrum is the same for one record, and for a sum of spectra over
records or over time.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit import background, placement, reference, theta
from xmvfif._core.fit.limits import find_limits
from xmvfif._core.fit.plan import make_plan
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import bins_per_octave, default_slots
from xmvfif._core.prepare.batch import Batch

# Given the filters so far and the size of wiggles to ignore, it spaces the extrema.
Spacer = Callable[[FilterBank, Floats], Floats]


def fit_batch(batch: Batch, options: Options, given: FilterBank | None) -> FilterBank:
    """Return the filters of a batch. What a ``given`` bank holds is not chosen."""
    if given is not None and given.iterations.any():
        return given
    weights, noise = theta.weigh_channels(batch, options.normalize)
    masks = None if given is None else _steady_masks(given)
    if options.method == "reference":
        return reference.choose_bank(batch, weights, noise, options, masks)

    bins = bins_per_octave(options.resolution), batch.block_length
    measured = background.measure_batch(batch, weights, bins)
    follows_chirps = options.method == "resampled" and given is None
    slots = options.max_imfs
    if follows_chirps:  # As many as by default, so that fewer slots change no mode.
        slots = max(slots, default_slots(batch.block_length, options.resolution))
    if masks is None:
        masks = np.where(theta.oscillates(batch), np.nan, np.zeros((slots, 1)))
    spacer = None if options.spacing == "mean" else _by_theta(batch, weights, options)
    bank = choose_bank(measured, batch.spans.lengths, options, masks, noise, spacer)

    if follows_chirps:
        from xmvfif._core.fit.chirps.resampled import follow_chirps  # Seldom needed.

        return follow_chirps(batch, weights, bank, options)
    return bank if given is None else replace(given, iterations=bank.iterations)


def choose_bank(
    measured: Floats,
    lengths: Integers,
    options: Options,
    masks: Floats,
    noise: Floats,
    spacer: Spacer | None = None,
) -> FilterBank:
    """Return filters for the spectra that `background.measure` gave.

    Those of the (imf, record) ``masks`` that are NaN are chosen, and all counts.
    ``noise`` is what rounding may have added to each record.
    """
    per_octave, (records, _, count) = (
        bins_per_octave(options.resolution),
        measured.shape,
    )
    bins = per_octave, 2 ** (count // per_octave)
    plan, bands = make_plan(measured, bins, lengths, options)
    bank = FilterBank(masks.copy(), np.zeros(masks.shape, np.int64), options.window)
    progress = placement.Progress(measured[:, 0].copy(), np.zeros(records), noise**2)
    if spacer is None:
        placement.place(plan, progress, options, bank, range(len(masks)))
    else:
        for slot in range(len(masks)):
            ignored = np.maximum(placement.LEFT_BEHIND * np.sqrt(progress.last), noise)
            spacings = spacer(bank, ignored)
            placement.place(
                plan, progress, options, bank, range(slot, slot + 1), spacings
            )
    for rows, each in bands if np.isnan(masks).any() else ():
        last_masks = bank.mask_lengths[options.max_imfs - 1, rows]
        bank.findings.update(find_limits(each, lengths[rows], last_masks, options))
    return bank


def _steady_masks(bank: FilterBank) -> Floats:
    """Return the masks; on its own clock, one that varies is its harmonic mean."""
    if not bank.varies:
        return bank.mask_lengths
    known = bank.mask_lengths > 0
    rates = np.divide(1, bank.mask_lengths, np.zeros(known.shape), where=known).sum(-1)
    return np.asarray(known.sum(axis=-1) / np.where(rates > 0, rates, 1))


def _by_theta(batch: Batch, weights: Floats, options: Options) -> Spacer:
    """Space the extrema by a percentile, which only the samples can give."""
    bins = scipy.fft.rfft(batch.remainder * weights[..., None])
    frequencies = scipy.fft.rfftfreq(batch.size)

    def space(bank: FilterBank, ignored: Floats) -> Floats:
        so_far = replace(bank, mask_lengths=np.nan_to_num(bank.mask_lengths))
        left = scipy.fft.irfft(
            bins * so_far.gains(frequencies)[-1, :, None], batch.size
        )
        spacings = np.zeros(batch.records)
        for row, length in enumerate(batch.spans.lengths):
            channels, seen = left[row, weights[row] > 0, :length], batch.observed[row]
            spacings[row] = theta.refined_spacing(
                channels, seen[:length], ignored[row], options.spacing
            )
        return spacings

    return space
