"""The model that analyses read off a set of modes."""

import numpy as np
import pytest

from tests.helpers import noise, series
from xmvfif._analysis.model import read_model
from xmvfif._analysis.modes import read_modes
from xmvfif._core.signal.periodogram import periodogram, tukey


def filters_of(modes):
    model = read_model(*read_modes(modes, None))
    length = modes.sizes["time"]
    power = periodogram(modes.values, tukey(length, 0.5))
    return model.filters(power, np.fft.rfftfreq(length))


@pytest.mark.parametrize(
    "options",
    [
        {"cutoffs": [5, 400]},
        {"cutoffs": [5, 20], "resolution": 1.2},
        {"mask_lengths": [9, 70], "iterations": [3, 11]},
    ],
    ids=str,
)
def test_given_filters_are_taken_as_they_were(options):
    data = series(noise(2000), 0.5 * np.arange(2000))
    modes, info = data.mvfif.decompose(diagnostics=True, **options)
    for span in (modes, modes[:, 100:400]):
        bank = filters_of(span)
        np.testing.assert_allclose(bank.mask_lengths[:, 0], info.mask_length[:-1])
        np.testing.assert_array_equal(bank.iterations[:, 0], info.iterations[:-1])


def test_chosen_filters_are_read_off_the_modes():
    data = series(noise(8000))
    modes = data.mvfif.decompose(max_imfs=5)
    gains = filters_of(modes).gains(np.fft.rfftfreq(8000))[:, 0]
    again = np.fft.irfft(gains * np.fft.rfft(data.values))
    errors = (again - modes.values)[:, 1000:-1000].std(axis=1) / modes.std("time")
    assert errors.max() < 0.15
