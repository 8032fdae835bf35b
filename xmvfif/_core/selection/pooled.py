"""Choose a whole bank from a survey alone, such as the sum of many records'."""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying.bank import FilterBank
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import cells_per_octave, gain
from xmvfif._core.selection import placement
from xmvfif._core.selection.survey import cell_periods


def choose_bank(
    energies: Floats, lengths: Integers, options: Options, masks: Floats | None = None
) -> FilterBank:
    """Return (imf, record) filters for (record, cell) energies.

    The spectrum stands in for the remainder. Given ``masks``, only counts are chosen.
    """
    bank = FilterBank.empty(options.max_imfs, len(energies))
    if not len(energies):
        return bank
    layout = placement.lay_out(energies, lengths.astype(np.int64), options)
    octaves = energies.shape[1] // cells_per_octave(options.resolution)
    frequencies = 1 / cell_periods(options, 2**octaves - 1)
    live = energies.any(axis=1)
    chosen, last_mode = np.zeros((2, len(energies)))
    for slot in range(options.max_imfs):
        if masks is None:
            slack = placement.LEFT_BEHIND**2 * last_mode
            proposed = options.xi * _spacing(energies, frequencies, slack) * live
            chosen = placement.place_masks(layout, chosen, proposed, slot, last_mode)
            live = chosen > 0
        else:
            chosen = masks[slot] * live.astype(float)
        kept = 1 - gain(chosen[:, None] * frequencies, options.window)
        counts = np.maximum(
            _settle(energies, kept, options) * (chosen > 0),
            placement.least_iterations(layout, chosen, options),
        )
        energies = energies * (1 - kept ** counts[:, None] * (counts > 0)[:, None]) ** 2
        bank.mask_lengths[slot], bank.iterations[slot] = chosen, counts
    return bank


def _spacing(energies: Floats, frequencies: Floats, slack: Floats) -> Floats:
    """Return the mean spacing of extrema by Rice's formula, or 0 if nothing is left.

    The fastest cells do not count for as long as they sum to under ``slack``.
    """
    heard = energies * (energies.cumsum(axis=1) > slack[:, None])
    slopes = np.sin(np.pi * frequencies) ** 2
    second, fourth = (heard * slopes).sum(axis=1), (heard * slopes**2).sum(axis=1)
    is_left = fourth > 0
    sine = np.sqrt(np.where(is_left, fourth, 1) / np.where(is_left, second, 1))
    return np.asarray(is_left * np.pi / 2 / np.arcsin(np.minimum(sine, 1)))


def _settle(energies: Floats, kept: Floats, options: Options) -> Integers:
    """Count by the stop rule iterations that each keep a share of every cell."""
    counts = np.ones(len(energies), np.int64)
    excess, decay = (1 - kept) ** 2 - options.delta, kept**2
    for _ in range(options.max_iterations - 1):
        changing = (energies * excess).sum(axis=1) > 0
        if not changing.any():
            break
        counts += changing
        energies = energies * decay
    return counts
