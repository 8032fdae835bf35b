import numpy as np
import pytest
import scipy.signal

from tests.helpers import noise, tone
from xmvfif._analysis.analytic import analytic_parts
from xmvfif._core.prepare.filling import fill_gaps


@pytest.mark.parametrize("period", [2.5, 4, 6, 8, 16, 31.7, 64, 128, 500])
@pytest.mark.parametrize("start", [0, 37])
def test_a_cosine_becomes_a_sine(period, start):
    values = tone(period, 5000)
    values[:start] = np.nan
    _, found = analytic_parts(values)
    expected = tone(period, 5000, -np.pi / 2) + 0 * values
    np.testing.assert_allclose(found, expected, atol=0.02)
    np.testing.assert_allclose(found[1500:-1500], expected[1500:-1500], atol=2e-3)


def test_a_spike_on_a_slow_mode_keeps_its_own_transform():
    slow, spike = tone(300, 8000), 0.01 * (np.arange(8000) == 4001)
    plain, spiked = analytic_parts(np.array([slow, slow + spike]))[1]
    expected = scipy.signal.hilbert(spike).imag
    assert abs(spiked - plain - expected)[3000:5000].max() < 5e-4


def test_a_band_of_noise_gets_the_transform_of_scipy():
    spectrum = np.fft.rfft(noise(20_000))
    spectrum[:100] = spectrum[200:] = 0
    values = np.fft.irfft(spectrum)
    error = analytic_parts(values)[1] - scipy.signal.hilbert(values).imag
    assert abs(error[3000:-3000]).max() < 2e-3 * values.std()


def test_bridging_fills_inner_gaps_only():
    values = np.array([tone(30)] * 3)
    values[0, :9], values[1, 500:510], values[1, -1] = np.nan, np.nan, np.inf
    expected = np.array([tone(30)] * 3)
    expected[0, :9] = expected[1, -1] = np.nan
    np.testing.assert_allclose(fill_gaps(values), expected, atol=1e-3)
