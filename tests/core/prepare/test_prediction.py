import numpy as np
import pytest
import scipy.signal

from tests.helpers import noise, tone
from xmvfif._core.signal.prediction import fit_models

ORDER = 28


def textbook_burg(samples):
    """Burg's lattice on every sample, with each reflection shrunk by its variance."""
    forward, backward, model = samples[1:], samples[:-1], np.ones(1)
    floor = 2e-10 * samples @ samples
    for _ in range(min(ORDER, samples.size // 3)):
        k = -2 * forward @ backward / (forward @ forward + backward @ backward + floor)
        k *= k**2 / (k**2 + (1 - k**2) / forward.size)
        forward, backward = (forward + k * backward)[1:], (backward + k * forward)[:-1]
        model = np.append(model, 0) + k * np.append(0, model[::-1])
    return np.pad(model, (0, ORDER + 1 - model.size))


def test_models_are_those_of_a_lattice_over_every_sample():
    lengths = np.array([5, 11, 27, 28, 29, 56, 57, 84, 511, 512, 513, 540, 1500])
    channels = scipy.signal.lfilter([1], [1, -1.6, 0.9], noise(lengths.size, 1500))
    models = np.empty((lengths.size, ORDER + 1))
    fit_models(channels, lengths, models)
    expected = [textbook_burg(x[:n]) for x, n in zip(channels, lengths, strict=True)]
    np.testing.assert_allclose(models, expected, atol=1e-9)


@pytest.mark.parametrize("length", [300, 1_000_000])
def test_models_of_noiseless_records_are_stable(length):
    smooth = scipy.signal.sosfilt(
        scipy.signal.butter(12, 0.2, output="sos"), noise(length + 500)
    )
    tones = sum(tone(period, length) for period in (7, 11, 19, 40, 90))
    channels = np.array([smooth[500:], tones, tone(1e5, length), np.zeros(length)])
    models = np.empty((len(channels), ORDER + 1))
    fit_models(channels, np.full(len(channels), length), models)
    assert max(np.abs(np.roots(model)).max() for model in models) < 1 + 1e-6
