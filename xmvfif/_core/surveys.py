"""Surveys that add up over records and over stretches of time.

A channel's survey is its energy in cells of period, and lastly its number of samples.
"""

import numpy as np

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.options.declarations import Options
from xmvfif._core.selection.survey import cell_periods, survey
from xmvfif._core.signal.batch import batches, find_missing


def count_cells(options: Options, length: int) -> int:
    """Return the size of a survey of records of ``length`` samples."""
    return cell_periods(options, length).size + 1


def survey_records(
    records: Array, options: Options, length: int, stride: int = 1, halo: int = 0
) -> Floats:
    """Survey each channel of (..., time) samples, taken ``stride`` apart.

    ``length`` is the whole record's. A ``halo`` at each end is heard, but not counted.
    """
    series = records.reshape(-1, 1, records.shape[-1])
    surveys = np.zeros((len(series), count_cells(options, length)))
    for batch in batches(series, find_missing(series), "zero", "line"):
        (rows, starts, lengths), scale = batch.spans, batch.baseline.scale
        first, last = np.clip([starts, starts + lengths], halo, series.shape[2] - halo)
        samples = stride * (last - first) * (scale[:, 0] > 0)
        variances = survey(batch, scale, options, length, stride)
        surveys[rows, :-1], surveys[rows, -1] = variances * samples[:, None], samples
    return surveys.reshape(*records.shape[:-1], -1)


def vote(normalize: bool, surveys: Floats) -> tuple[Floats]:
    """Join the channels of (..., channel, cell) surveys.

    A record's say is its length, whatever its strength, so that a quiet station's
    lines are heard beside a stormy one's. A dead record has none.
    """
    energies, samples = surveys[..., :-1], surveys[..., -1:].max(axis=-2)
    shares = _shares((_shares(energies) if normalize else energies).sum(axis=-2))
    return (np.concatenate([shares * samples, samples], axis=-1),)


def _shares(energies: Floats) -> Floats:
    total = energies.sum(axis=-1, keepdims=True)
    return np.asarray(energies / np.where(total > 0, total, 1))
