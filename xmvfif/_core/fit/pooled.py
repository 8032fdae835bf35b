"""Choose one bank for many records, or for the segments of one, from summed spectra.

The rule and the loop are the default's. The summed spectrum S stands in for the
remainder, and the spacing of extrema comes from Rice's formula in place of theta:

    spacing = (pi / 2) / arcsin(sqrt(m4 / m2)),    m_n = sum over f of S(f) sin(pi f)^n

(Rice, 1945, Bell Syst. Tech. J. 24, 46-156; here for samples, with f in cycles each).

A *pooled spectrum* is the rows of `background.measure`, end to end, times the number of
samples behind them, and lastly that number. Such spectra are simply added.
"""

from dataclasses import dataclass

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.apply.remainder import Filters
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit.background import ROWS, measure_batch
from xmvfif._core.fit.refined import BandChooser
from xmvfif._core.fit.sift import Chooser, Replay, sift
from xmvfif._core.fit.spectra import bin_edges
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._core.prepare.batch import batches, find_missing


def periods(options: Options, length: int) -> Floats:
    """Return the period in samples of each entry of a pooled spectrum but the last."""
    edges = bin_edges(bins_per_octave(options.resolution), length)
    return np.tile(1 / np.sqrt(edges[:-1] * edges[1:]), ROWS)


def channel_spectra(
    records: Array, options: Options, length: int, stride: int = 1, halo: int = 0
) -> Floats:
    """Return a pooled spectrum for each channel of (..., time) samples.

    The samples lie ``stride`` apart in a record of ``length``. A ``halo`` at each end
    enters the spectrum, but not the number of samples.
    """
    series = records.reshape(-1, 1, records.shape[-1])
    spectra = np.zeros((len(series), periods(options, length).size + 1))
    bins = bins_per_octave(options.resolution), length
    for batch in batches(series, find_missing(series), "zero", "line"):
        (rows, starts, lengths), scale = batch.spans, batch.baseline.scale
        first, last = np.clip([starts, starts + lengths], halo, series.shape[2] - halo)
        samples = stride * (last - first) * (scale[:, 0] > 0)
        measured = measure_batch(batch, np.ones_like(scale), bins, stride)
        spectra[rows, :-1] = (
            measured.reshape(rows.size, -1) * scale**2 * samples[:, None]
        )
        spectra[rows, -1] = samples
    return spectra.reshape(*records.shape[:-1], -1)


def join_channels(normalize: bool, spectra: Floats) -> tuple[Floats]:
    """Return each record's pooled spectrum, from those of its channels.

    A record's weight is its length, whatever its strength, so that a quiet station's
    peaks show beside a stormy one's. A dead record has none.
    """
    values, samples = spectra[..., :-1], spectra[..., -1:].max(axis=-2)
    joined = _unit_variance((_unit_variance(values) if normalize else values).sum(-2))
    return (np.concatenate([joined * samples, samples], axis=-1),)


def _unit_variance(values: Floats) -> Floats:
    total = values[..., : values.shape[-1] // ROWS].sum(axis=-1, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, 1))


def choose_bank(
    values: Floats, lengths: Integers, options: Options, masks: Floats | None = None
) -> FilterBank:
    """Return (imf, record) filters for pooled spectra.

    ``values`` lack the number of samples. Given ``masks``, only counts are chosen.
    """
    bank = FilterBank.empty(options.max_imfs, len(values), options.window)
    if not len(values):
        return bank
    pooled = _Pooled(values.reshape(len(values), ROWS, -1), lengths, options)
    chooser: Chooser = pooled
    if masks is not None:
        given = FilterBank(masks, 0 * bank.iterations, options.window)
        chooser = Replay(given, np.asarray(values.any(axis=1)), pooled)
    modes = np.empty((options.max_imfs, *pooled.variance.shape))
    sift(pooled.filters, chooser, modes, bank, np.arange(len(values)))
    return bank


class _Pooled(BandChooser):
    """Chooses from spectra alone, and keeps what the modes leave of them."""

    def __init__(self, measured: Floats, lengths: Integers, options: Options) -> None:
        self.measured, self.lengths, self.options = measured, lengths, options
        per_octave, count = bins_per_octave(options.resolution), measured.shape[2]
        self.bins = per_octave, 2 ** (count // per_octave)
        self.frequencies = 1 / periods(options, self.bins[1])[:count]
        self.variance = measured[:, 0].copy()

    def _measure(self) -> tuple[Floats, tuple[int, int]]:
        return self.measured, self.bins

    def _spacings(self, tolerances: Floats) -> Floats:
        counted = self.variance.cumsum(axis=1) > tolerances[:, None] ** 2
        squares = np.sin(np.pi * self.frequencies) ** 2
        second, fourth = (
            (self.variance * counted * each).sum(axis=1)
            for each in (squares, squares**2)
        )
        left = fourth > 0
        sine = np.sqrt(np.where(left, fourth, 1) / np.where(left, second, 1))
        # Theta swings twice per cycle, so its extrema are twice as close as these.
        return np.asarray(left * np.pi / 4 / np.arcsin(np.minimum(sine, 1)))

    def filters(self, masks: Floats) -> Filters:
        response = self.options.window.response(masks[:, None] * self.frequencies)
        return _SpectralFilters(masks, response, self.variance)


@dataclass(eq=False)
class _SpectralFilters(Filters):
    masks: Floats
    response: Floats
    variance: Floats

    def settle(self, thresholds: Floats, most: int) -> Integers:
        counts, variance = np.ones(len(self.masks), np.int64), self.variance
        excess = (self.response**2 - thresholds[:, None]) * (self.masks > 0)[:, None]
        for _ in range(most - 1):
            changing = (variance * excess).sum(axis=1) > 0
            if not changing.any():
                break
            counts += changing
            variance = variance * (1 - self.response) ** 2
        return counts * (self.masks > 0)

    def split_off(self, iterations: Integers, mode: Array) -> None:
        taken = (1 - self.response) ** iterations[:, None] * (iterations > 0)[:, None]
        mode[...] = self.variance * taken**2
        self.variance *= (1 - taken) ** 2
