"""The periodograms of modes, and the band that each describes.

    mean frequency = sum of f P(f) / sum of P(f)

The peak is the top of P, by sinc interpolation, and the bandwidth lies between two
quantiles of P.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.signal.periodogram import periodogram, tukey

# A decimated copy is true up to this frequency, per sample of its own, to within 1e-3.
_KEPT = 0.25
# The bandwidth leaves out a tenth of the energy on each side, and with it the leakage.
_QUANTILES = (0.1, 0.9)
# A periodogram padded twofold is band-limited, so these bins around its top give its
# values at these steps between them, and the peak to a thousandth of a cycle.
_NEIGHBOURS, _STEPS = np.arange(-16, 17), np.arange(-5, 6) / 8
_SINC = np.sinc(_STEPS - _NEIGHBOURS[:, None])


class Spectra(NamedTuple):
    """Periodograms of series whose samples lie ``stride`` apart in the record."""

    power: Array  # (..., frequency), from an FFT of even size.
    stride: int = 1

    @property
    def size(self) -> int:
        """The length of the FFT."""
        return 2 * (int(self.power.shape[-1]) - 1)

    @property
    def frequencies(self) -> Floats:
        """In cycles per sample of the record."""
        return np.asarray(np.fft.rfftfreq(self.size, self.stride))


def slow_share(frequencies: Floats, stride: int) -> Floats:
    """Return the weight of a decimated copy, which takes over within an octave."""
    return np.asarray(np.clip(2 - 2 * frequencies * stride / _KEPT, 0, 1))


def padded_size(length: int) -> int:
    """Return an FFT length of twice the record's or more, which samples its peaks."""
    return 2 * int(scipy.fft.next_fast_len(length, real=True))


def by_span(filled: Floats, rows: Array) -> dict[tuple[int, int], list[int]]:
    """Group ``rows`` of series that are NaN only at their ends by start and stop."""
    groups = defaultdict(list)
    starts, stops = np.zeros(rows.size, int), np.full(rows.size, filled.shape[1])
    cut = np.isnan(filled[rows, 0] + filled[rows, -1])
    missing = np.isnan(filled[rows[cut]])
    starts[cut] = missing.argmin(axis=1)
    stops[cut] -= missing[:, ::-1].argmin(axis=1)
    for row, start, stop in np.array([rows, starts, stops]).T.tolist():
        groups[start, stop].append(row)
    return groups


def mode_spectra(filled: Floats, variances: Floats, size: int) -> Array:
    """Return the periodograms of rows, in units of their ``variances``.

    Rows are NaN only at their ends. Each end fades over one period: an abrupt one
    would shift a slow mode's peak by several percent, and a longer fade hide events.
    """
    spectra = np.zeros((len(filled), size // 2 + 1), np.float32)
    for (start, stop), rows in by_span(filled, np.flatnonzero(variances > 0)).items():
        series, length = filled[rows, start:stop], stop - start
        series -= series.mean(axis=1, keepdims=True)
        series /= np.sqrt(variances[rows, None])
        series = series.astype(np.float32)  # Ample, and twice as fast.
        # The difference of a sine of period T has the gain 2 sin(pi / T).
        changes = np.diff(series)
        gains = np.sqrt(np.vecdot(changes, changes) / max(length - 1, 1))
        periods = np.pi / np.arcsin(np.clip(gains / 2, 1 / length, 1))
        tapers = [tukey(length, period / length) for period in periods.tolist()]
        taper = np.array(tapers, np.float32)
        series -= (np.vecdot(series, taper) / taper.sum(axis=1))[:, None]
        spectra[rows] = periodogram(series, taper, size)
    return spectra


@np.errstate(divide="ignore", invalid="ignore")  # An empty slot gives NaN.
def describe_bands(parts: list[Spectra]) -> tuple[Floats, Floats, Floats]:
    """Return each row's mean and peak frequency, per sample, and its octaves.

    ``parts`` are those of the record, and for a long one then of its decimated copy.
    """
    power, frequencies = (
        _splice(*parts) if parts[1:] else (parts[0].power, parts[0].frequencies)
    )
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    edges = np.concatenate([frequencies[:1], middles, frequencies[-1:]])
    cumulative = power.cumsum(axis=1, dtype=float)
    low, high = (_quantile(cumulative, edges, share) for share in _QUANTILES)
    peak = _peak(parts[0], 0.5)
    # A peak's height depends on the resolution, so take the finest that holds the band.
    for part in parts[1:]:
        highest = _KEPT / part.stride
        peak = np.where(high < highest, _peak(part, highest), peak)
    return np.vecdot(power, frequencies) / cumulative[:, -1], peak, np.log2(high / low)


def _splice(fast: Spectra, slow: Spectra) -> tuple[Array, Floats]:
    """Return one spectrum and its frequencies, from a record's and its copy's."""
    frequencies = np.concatenate([fast.frequencies, slow.frequencies])
    weights = slow_share(frequencies, slow.stride)
    weights[: fast.power.shape[1]] = 1 - weights[: fast.power.shape[1]]
    kept = np.flatnonzero(weights)
    kept = kept[np.argsort(frequencies[kept], kind="stable")]
    power = np.hstack([fast.power, slow.power])
    return power[:, kept] * weights[kept], frequencies[kept]


def _quantile(cumulative: Array, edges: Floats, share: float) -> Floats:
    """Return the frequency below which each row has this share of its energy."""
    rows, wanted = np.arange(len(cumulative)), share * cumulative[:, -1]
    index = (cumulative >= wanted[:, None]).argmax(axis=1)
    below = np.where(index, cumulative[rows, index - 1], 0)
    within = (wanted - below) / (cumulative[rows, index] - below)
    return np.asarray(edges[index] + within * np.diff(edges)[index])


def _peak(spectra: Spectra, highest: float) -> Floats:
    """Return the frequency, up to ``highest``, at which each row is tallest."""
    power, frequencies, last = spectra.power, spectra.frequencies, spectra.size // 2
    best = 1 + power[:, 1 : frequencies.searchsorted(highest, "right") + 1].argmax(
        axis=1
    )
    # A spectrum is mirrored about its first and its last bin.
    around = abs((best[:, None] + _NEIGHBOURS + last) % (2 * last) - last)
    fine = np.take_along_axis(power, around, axis=1) @ _SINC
    index = 1 + fine[:, 1:-1].argmax(axis=1)
    left, top, right = np.take_along_axis(fine, index[:, None] + [-1, 0, 1], axis=1).T
    shift = np.nan_to_num((right - left) / (2 * top - left - right) / 2).clip(-1, 1)
    position = best + _STEPS[index] + shift * (_STEPS[1] - _STEPS[0])
    return np.where(top > 0, np.minimum(position, last) * frequencies[1], np.nan)
