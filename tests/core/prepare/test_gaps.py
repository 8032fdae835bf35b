import numpy as np
import pytest

from tests.helpers import decibels, noise, tone
from xmvfif import decompose_array

TIME = np.arange(2000)
PARTS = [np.array([tone(40), tone(40, phase=1)]), 2 * np.array([tone(300)] * 2)]
HOLES = {
    "one gap": (TIME > 800) & (TIME <= 900),
    "a third of the record": (TIME > 500) & (TIME < 1200),
    "every other sample": TIME % 2 == 0,
    "half at random": np.random.default_rng(0).random(2000) < 0.5,
    "beside the ends": np.isin(TIME, [1, 2, 3, 1995, 1998]),
    "different per channel": np.array([TIME < 300, (TIME > 1000) & (TIME < 1200)]),
}


@pytest.mark.parametrize("holes", HOLES.values(), ids=HOLES)
def test_bridges_invent_no_oscillation(holes):
    signal = np.where(holes, np.nan, sum(PARTS))
    modes = decompose_array(signal).modes
    assert (np.isnan(modes) == np.isnan(signal)).all()
    assert min(map(decibels, PARTS, modes)) > 20


@pytest.mark.parametrize("boundary", ["predict", "reflect", "periodic"])
def test_missing_ends_are_trimmed(boundary):
    signal = noise(2, 1500).cumsum(axis=1)
    padded = np.pad(signal, ((0, 0), (400, 100)), constant_values=np.nan)
    modes = decompose_array(padded, boundary=boundary).modes
    expected = decompose_array(signal, boundary=boundary).modes
    np.testing.assert_allclose(modes[..., 400:-100], expected, atol=1e-11)


def test_a_long_gap_does_not_stretch_the_masks():
    signal = noise(3, 6000)
    whole = decompose_array(signal).mask_length[:3]
    signal[:, 1000:4000] = np.nan
    np.testing.assert_allclose(decompose_array(signal).mask_length[:3], whole, rtol=0.1)


def test_a_missing_day_adds_no_imf_between_slow_oscillations():
    parts = [tone(180, 11_520), 3 * tone(1440, 11_520, 1)]
    signal = sum(parts) + 0.1 * noise(11_520)
    count = decompose_array(signal).n_imfs
    signal[5760:7200] = np.nan
    result = decompose_array(signal)
    assert result.n_imfs <= count
    for part in parts:
        assert max(decibels(part, mode) for mode in result.modes) > 25


@pytest.mark.parametrize("seed", range(4))
def test_every_tenth_sample_shows_all_lines(seed):
    parts = [tone(period, 60_000, phase=period) for period in (71, 640, 7000)]
    signal = sum(parts) + 0.05 * noise(60_000, seed=seed)
    modes = decompose_array(np.where(np.arange(60_000) % 10, np.nan, signal)).modes
    for part in parts:
        assert max(decibels(part, mode) for mode in modes[:-1]) > 20


def test_masked_values_are_gaps():
    counts = (100 * noise(2, 300)).astype(int)
    masked = np.ma.masked_where(counts > 150, counts)
    expected = decompose_array(np.where(counts > 150, np.nan, counts)).modes
    np.testing.assert_array_equal(decompose_array(masked).modes, expected)


def test_half_a_complex_number_is_a_gap():
    signal = noise(200) + 1j * noise(200, seed=1)
    signal[50] = complex(1, np.inf)
    modes = decompose_array(signal).modes
    assert np.isnan(modes[:, 50].real).all()
    assert np.isfinite(np.delete(modes, 50, axis=1)).all()


def test_gaps_can_be_refused():
    signal = noise(2, 100)
    assert decompose_array(signal, gaps="raise").n_imfs > 0
    signal[1, 5] = np.inf
    with pytest.raises(ValueError, match=r"1 missing.*gaps='fill'"):
        decompose_array(signal, gaps="raise")
