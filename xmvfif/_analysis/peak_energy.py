"""The share of each IMF's variance that is peaks, and not background.

    share_kc = sum over peaks of g_k (P_c - r_kc B) / sum over all bins of g_k P_c

P_c is the binned periodogram of channel c, and g_k the squared gain of IMF k. The peaks
and the background B are those of the model, for all channels together. r_kc is the
channel's part of the variance outside the peaks, in this IMF and its two neighbours.
Bins outside the peaks would only add noise. An IMF without a peak of its own has none.
"""

import numpy as np
from scipy import ndimage

from xmvfif._analysis.mode_spectra import Spectra, slow_share
from xmvfif._analysis.model import TINY, Model, squared_gains
from xmvfif._core.aliases import Flags, Floats
from xmvfif._core.fit.spectra import bin_edges

# Standard errors by which a peak's flank must lift an IMF's energy, to count there.
_CHANCE = 4.0
# A top is the tallest bin within this fraction of an octave: finer ones are ripples.
_TOPS_PER_OCTAVE = 2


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
    on_peaks *= _has_peak(model, gains, background, peaks)
    noise = background[:, None] @ on_peaks
    noise = noise * outside / (outside.sum(axis=1, keepdims=True) + TINY)
    return np.asarray(((power @ on_peaks - noise) / (power @ gains + TINY)).clip(0, 1))


def _has_peak(model: Model, gains: Floats, background: Floats, peaks: Floats) -> Flags:
    """Return whether each IMF has a peak, as (record, 1, mode).

    Every filter passes a little of every peak. That counts only in the IMF that has
    the peak's top, and where it stands out of the IMF's own noise.
    """
    cycles = -np.diff(bin_edges(*model.bins)) * model.length
    variance = (background**2 / cycles)[:, None] @ gains**2
    stands_out = peaks[:, None] @ gains > _CHANCE * np.sqrt(variance)
    tallest = ndimage.maximum_filter1d(peaks, model.bins[0] // _TOPS_PER_OCTAVE)
    tops = ((peaks > 0) & (peaks == tallest))[:, None]
    return np.asarray(stands_out | tops @ (gains == gains.max(axis=2, keepdims=True)))
