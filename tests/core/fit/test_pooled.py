"""A bank chosen from summed spectra does as well as each record's own."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import assert_sums_to, decibels, noise, tone
from xmvfif import decompose, decompose_array, tutorial


def shared(block):
    data = xr.DataArray(block, dims=("station", "channel", "time"))
    return decompose(data, channels="channel", share="station", diagnostics=True)


def best(parts, modes):
    return [max(decibels(part, mode) for mode in modes) for part in parts]


def test_mixtures_score_as_by_default():
    scores = []
    for data in map(tutorial.random_mixture, range(15)):
        signal, parts = data.signal.values, data.truth.values[:-1]
        results = shared(signal[None])[0].values[:, 0], decompose_array(signal).modes
        scores.append([best(parts, modes) for modes in results])
    ours, default = np.mean(scores, axis=(0, 2))
    assert ours > default - 1


def test_a_peak_in_a_tenth_of_the_records_gets_its_own_imf():
    block = noise(40, 1, 2000)
    block[:4] += 2 * tone(25)
    assert best([2 * tone(25)], shared(block)[0].values[:, 0, 0])[0] > 15


def test_clean_tones_are_followed_by_nothing():
    assert shared((tone(12) + 0.1 * tone(50))[None, None])[1].n_imfs == 2


def test_dead_records_give_an_empty_bank():
    assert shared(np.ones((2, 1, 500)))[1].n_imfs == 0


def test_one_record_shares_with_itself_the_bank_that_it_would_choose():
    signal = tutorial.random_mixture(3).signal.values
    alone, (_, info) = decompose_array(signal), shared(signal[None])
    np.testing.assert_allclose(info.mask_length[:-1], alone.mask_length, rtol=1e-4)
    np.testing.assert_array_equal(info.iterations[:-1], alone.iterations)


@pytest.mark.parametrize("samples", range(1, 12))
@pytest.mark.parametrize("options", [{"share": "station"}, {"cutoffs": [5, 20]}])
def test_a_very_short_series_does_not_stop_the_others(samples, options):
    data = xr.DataArray(noise(3, 1000), dims=("station", "time"))
    data[0, samples:] = np.nan
    assert_sums_to(decompose(data, **options), data)
