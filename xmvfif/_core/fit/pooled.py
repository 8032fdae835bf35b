"""Sum spectra over records, or over the segments of one, and fit one bank to them.

A *pooled spectrum* is the rows of `background.measure`, end to end, times the number of
samples behind them, and lastly that number. Such spectra are simply added.
"""

import numpy as np

from xmvfif._core.aliases import Array, Floats, Integers
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit import filters
from xmvfif._core.fit.background import ROWS, measure_batch
from xmvfif._core.fit.spectra import bin_edges
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._core.prepare.batch import batches, find_missing


def periods(options: Options, length: int) -> Floats:
    """Return the period in samples of each entry of a pooled spectrum but the last."""
    edges = bin_edges(bins_per_octave(options.resolution), length)
    return np.tile(1 / np.sqrt(edges[:-1] * edges[1:]), ROWS)


def channel_spectra(
    records: Array,
    options: Options,
    length: int,
    stride: int = 1,
    halo: int = 0,
    flat: bool = False,
) -> Floats:
    """Return a pooled spectrum for each channel of (..., time) samples.

    The samples lie ``stride`` apart in a record of ``length``. A ``halo`` at each end
    enters the spectrum, but not the number of samples. See `measure` for ``flat``.
    """
    series = records.reshape(-1, 1, records.shape[-1])
    spectra = np.zeros((len(series), periods(options, length).size + 1))
    bins = bins_per_octave(options.resolution), length
    for batch in batches(series, find_missing(series), "zero", "line"):
        (rows, starts, lengths), scale = batch.spans, batch.baseline.scale
        first, last = np.clip([starts, starts + lengths], halo, series.shape[2] - halo)
        samples = stride * (last - first) * (scale[:, 0] > 0)
        measured = measure_batch(batch, np.ones_like(scale), bins, stride, flat)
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
    if not len(values):
        return FilterBank.empty(options.max_imfs, 0, options.window)
    live = values.any(axis=1)
    masks = np.full((options.max_imfs, 1), np.nan) if masks is None else masks
    measured, noise = values.reshape(len(values), ROWS, -1), np.zeros(len(values))
    return filters.choose_bank(
        measured, lengths, options, np.where(live, masks, 0), noise
    )
