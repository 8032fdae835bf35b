import numpy as np
import pytest
import scipy.linalg
import scipy.signal

from tests.helpers import noise, tone
from xmvfif._core.signal.prediction import (
    fit_models,
    inverse_covariance,
    sum_filter_products,
)

ORDER = 28


def textbook_burg(samples, order):
    """Burg's lattice on every sample, with each reflection shrunk by its variance."""
    forward, backward, model = samples[1:], samples[:-1], np.ones(1)
    floor, variances = 2e-10 * samples @ samples, [np.mean(samples**2)]
    for _ in range(min(order, samples.size // 3)):
        k = -2 * forward @ backward / (forward @ forward + backward @ backward + floor)
        k *= k**2 / (k**2 + (1 - k**2) / forward.size)
        forward, backward = forward + k * backward, backward + k * forward
        variances.append(np.mean(forward**2 + backward**2) / 2)
        forward, backward = forward[1:], backward[:-1]
        model = np.append(model, 0) + k * np.append(0, model[::-1])
    unused = (0, order + 1 - model.size)
    return np.pad(model, unused), np.pad(variances, unused, "edge")


@pytest.mark.parametrize("order", [1, ORDER, 300])
def test_models_are_those_of_a_lattice_over_every_sample(order):
    lengths = np.array([5, 11, 27, 28, 29, 56, 57, 84, 440, 441, 985, 2048, 2060, 5000])
    channels = scipy.signal.lfilter([1], [1, -1.6, 0.9], noise(lengths.size, 5000))
    models = fit_models(channels, order, lengths)
    for row, length in enumerate(lengths):
        model, variances = textbook_burg(channels[row, :length], order)
        np.testing.assert_allclose(models.filters[row], model, atol=1e-9)
        np.testing.assert_allclose(models.variances[row], variances, rtol=1e-6)


def test_the_inverse_covariance_inverts_the_covariance():
    model, size = np.array([1, -1.2, 0.7, -0.1]), 12
    response = scipy.signal.lfilter([1], model, np.arange(500) == 0)
    covariance = np.correlate(response, response, "full")[499:][:size]
    expected = np.linalg.inv(scipy.linalg.toeplitz(covariance))
    sums = np.empty((model.size + 1, model.size))
    sum_filter_products(model, sums)
    for lag in range(model.size):
        found = inverse_covariance(sums, np.arange(size - lag), lag, size)
        np.testing.assert_allclose(found, expected.diagonal(lag), atol=1e-12)


@pytest.mark.parametrize("length", [300, 1_000_000])
def test_models_of_noiseless_records_are_stable(length):
    smooth = scipy.signal.sosfilt(
        scipy.signal.butter(12, 0.2, output="sos"), noise(length + 500)
    )
    tones = sum(tone(period, length) for period in (7, 11, 19, 40, 90))
    channels = np.array([smooth[500:], tones, tone(1e5, length), np.zeros(length)])
    models = fit_models(channels, ORDER).filters
    assert max(np.abs(np.roots(model)).max() for model in models) < 1 + 1e-6
