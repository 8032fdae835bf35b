"""The centre, peak and width of a band, from the spectra of a `Tally`."""

from functools import lru_cache

import numpy as np

from xmvfif._analysis.tally import Level, levels
from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.jit import kernel

# The width leaves out a tenth of the energy on each side, and with it the leakage.
_QUANTILES = np.array([0.1, 0.9])


def _trust(level: Level, frequencies: Floats) -> Floats:
    """Return 1 well within a level's band, falling to 0 over its last octave."""
    return np.asarray(np.clip(2 - 2 * frequencies / level.highest, 0, 1))


@lru_cache(maxsize=8)
def _layout(length: int) -> tuple[Integers, Floats, Floats]:
    """Return the columns that make up one spectrum, their weights and frequencies."""
    pyramid = levels(length)
    shares = [_trust(level, level.frequencies) for level in pyramid]
    for share, level, coarser in zip(shares, pyramid, pyramid[1:], strict=False):
        share -= _trust(coarser, level.frequencies)
    for share in shares:
        share[[0, -1]] /= 2  # The other bins stand for negative frequencies too.
    weights = np.concatenate(shares)
    frequencies = np.concatenate([level.frequencies for level in pyramid])
    order = np.argsort(frequencies, kind="stable")
    order = order[weights[order] > 0]
    return order, weights[order], frequencies[order]


@kernel
def _locate(
    spectra: Floats, columns: Integers, weights: Floats, frequencies: Floats
) -> Floats:
    """Return each spectrum's mean frequency, then its quantiles."""
    found, last = np.full((1 + _QUANTILES.size, len(spectra)), np.nan), columns.size - 1
    for row in range(len(spectra)):
        spectrum, total, moment, below, done = spectra[row], 0.0, 0.0, 0.0, 0
        for place in range(columns.size):
            energy = weights[place] * spectrum[np.uint64(columns[place])]
            total, moment = total + energy, moment + energy * frequencies[place]
        found[0, row] = moment / total
        for place in range(columns.size if total > 0 else 0):
            energy = weights[place] * spectrum[np.uint64(columns[place])] / total
            while done < _QUANTILES.size and _QUANTILES[done] <= below + energy:
                low = (frequencies[max(place - 1, 0)] + frequencies[place]) / 2
                high = (frequencies[min(place + 1, last)] + frequencies[place]) / 2
                share, done = (_QUANTILES[done] - below) / energy, done + 1
                found[done, row] = low + share * (high - low)
            if done == _QUANTILES.size:
                break
            below += energy
    return found


def _peak(spectra: Floats, level: Level) -> Floats:
    """Return the top of a parabola through the logarithms of the highest bins."""
    last = spectra.shape[1] - 1
    usable = np.searchsorted(level.frequencies, level.highest, side="right")
    best = 1 + spectra[:, 1:usable].argmax(axis=1)
    # A spectrum is mirrored about its last bin.
    around = last - abs(last - best[:, None] - np.arange(-1, 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        left, top, right = np.log(np.take_along_axis(spectra, around, axis=1)).T
        shift = np.nan_to_num((right - left) / (2 * top - left - right) / 2)
    return np.asarray((best + np.clip(shift, -0.5, 0.5)) * level.frequencies[1])


def describe_bands(spectra: Floats, length: int) -> Floats:
    """Return each row's centre and peak (cycles per sample) and width (octaves)."""
    centre, lowest, highest = _locate(spectra, *_layout(length))
    peak = np.full(len(spectra), np.nan)
    # The height of a line depends on the resolution, so peaks compete within a level:
    # the sharpest that holds the band.
    for level in levels(length):
        own = _peak(spectra[:, level.columns], level)
        peak = np.where(highest < level.highest, own, peak)
    return np.array([centre, peak, np.log2(highest / lowest)])
