import numpy as np
import pytest
import scipy.linalg

from xmvfif._core.apply.bridging import bridge
from xmvfif._core.signal.convolution import convolve, correlate


def test_the_latest_bridges_are_the_least_squares_ones():
    random, model = np.random.default_rng(0), np.poly([1, 0.9, -0.5, 0.3])
    series = random.normal(size=60).cumsum()
    series[[9, 11, 12, *range(25, 35), 37, 58]] = np.nan
    filled, weights = series.copy(), np.eye(4) + 0j
    changes = bridge(filled, np.zeros(60), model, weights)
    for time in range(8, 60):
        known, holes = series[: time + 1].copy(), np.isnan(series[: time + 1])
        errors = scipy.linalg.convolution_matrix(model, time + 1, "valid")
        rest = errors[:, ~holes] @ known[~holes]
        known[holes] = np.linalg.lstsq(errors[:, holes], -rest, rcond=None)[0]
        found = filled[time : time - 4 : -1] + changes[:, time].real
        np.testing.assert_allclose(found, known[:-5:-1], atol=1e-4)


@pytest.mark.parametrize(("terms", "start"), [(1, 0), (7, 3), (7, 50), (300, 0)])
def test_convolutions_match_direct_sums(terms, start):
    random = np.random.default_rng(0)
    values, weights = random.normal(size=200), random.normal(size=terms)
    for taps in (weights, 1j * weights):
        found = convolve(values[None], taps[None], start)[0]
        np.testing.assert_allclose(found, np.convolve(values, taps)[start:200], 1e-8)
    sums = np.correlate(values, weights, "full")[terms - 1 :]
    np.testing.assert_allclose(correlate(values[None], weights[None])[0], sums, 1e-8)
