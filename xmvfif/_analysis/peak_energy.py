"""The share of each IMF's variance that is peaks, and not background.

    share_kc = sum over peaks of g_k (P_c - r_kc B) / sum over all bins of g_k P_c

P_c is the binned periodogram of channel c, and g_k the squared gain of IMF k. The peaks
and the background B are those of the record's model (`fit.background`), for all
channels together. r_kc is the channel's part of the variance outside the peaks, in this
IMF and its two neighbours. Bins outside the peaks would only add noise.
"""

import numpy as np
from scipy import ndimage

from xmvfif._analysis.mode_spectra import MODEL_BINS_PER_OCTAVE, to_model_bins
from xmvfif._core.aliases import Floats
from xmvfif._core.fit import background

# Keeps the shares of an empty slot at 0.
_TINY = 1e-100


def peak_shares(
    modes: Floats,
    channels: Floats,
    frequencies: Floats,
    length: int,
    imfs: Floats | None,
) -> Floats:
    """Return the shares as (record, mode, channel).

    ``modes`` holds the (record, mode) periodograms summed over channels, and
    ``channels`` the (record, channel) periodograms summed over modes, both weighted.
    ``imfs`` is the weighted sum of the IMFs in time, which shows what sweeps.
    """
    shares = np.zeros((*modes.shape[:2], channels.shape[1]))
    if length < background.SHORTEST:
        return shares
    total = to_model_bins(channels.sum(axis=1), frequencies, length)
    measured = np.stack([total, 0 * total, total], axis=1)
    layout = MODEL_BINS_PER_OCTAVE, length
    if imfs is not None:
        imfs[np.isnan(imfs)] = 0
        measured[:, 2] = background.measure(imfs, np.ones(imfs.shape[:2]), layout)[:, 2]
        measured[:, 2] += to_model_bins(modes[:, -1], frequencies, length)
    model = background.fit(measured, layout, length)
    rows, count = np.flatnonzero(model.peaks.any(axis=1)), model.peaks.shape[1]
    if not rows.size:
        return shares
    sizes, power = (
        to_model_bins(each[rows], frequencies, length)[..., :count]
        for each in (modes, channels)
    )
    # The filters shift no phase, so the amplitudes of the modes add.
    gains = sizes / (np.sqrt(sizes).sum(axis=1, keepdims=True) ** 2 + _TINY)
    on_peaks, power = gains * (model.peaks[rows, None] > 0), power.swapaxes(1, 2)
    outside = ndimage.convolve1d((gains - on_peaks) @ power, np.ones(3), axis=1)
    noise = on_peaks @ model.background[rows, :, None]
    noise = noise * outside / (outside.sum(axis=2, keepdims=True) + _TINY)
    shares[rows] = (on_peaks @ power - noise) / (gains @ power + _TINY)
    return shares.clip(0, 1)
