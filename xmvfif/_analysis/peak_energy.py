"""The share of each IMF's variance that is peaks, and not background.

    share_kc = sum over peaks of g_k (P_c - r_kc B) / sum over all bins of g_k P_c

P_c is the binned periodogram of channel c, and g_k the squared gain of IMF k. The peaks
and the background B are those of the model, for all channels together. r_kc is the
channel's part of the variance outside the peaks, in this IMF and its two neighbours.
Bins outside the peaks would only add noise.
"""

import numpy as np
from scipy import ndimage

from xmvfif._analysis.mode_spectra import Spectra, slow_share
from xmvfif._analysis.model import TINY, Model, squared_gains
from xmvfif._core.aliases import Floats
from xmvfif._core.fit.spectra import bin_edges


def peak_shares(model: Model, parts: list[Spectra], measured: Floats) -> Floats:
    """Return the shares as (record, channel, mode).

    ``parts`` are (record, mode, frequency), summed over channels, and ``measured`` is
    the model's spectrum of each channel.
    """
    binned = model.to_bins(parts[0].power, parts[0].size)
    for part in parts[1:]:
        share = slow_share(bin_edges(*model.bins)[:-1], part.stride)
        binned += share * (model.to_bins(part.power, part.size, part.stride) - binned)
    gains = squared_gains(binned).swapaxes(1, 2)
    power, background, peaks, _ = model.fit(measured)
    on_peaks = gains * (peaks > 0)[:, :, None]
    outside = ndimage.convolve1d(power @ (gains - on_peaks), np.ones(3), axis=2)
    noise = background[:, None] @ on_peaks
    noise = noise * outside / (outside.sum(axis=1, keepdims=True) + TINY)
    return np.asarray(((power @ on_peaks - noise) / (power @ gains + TINY)).clip(0, 1))
