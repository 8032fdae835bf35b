"""Input on which theta, or extrema, say little must still give the right modes."""

import numpy as np
import pytest

from tests.helpers import circle, decibels, noise, tone
from xmvfif import decompose_array

TIME = np.arange(2000)
FAST, SLOW = tone(40, phase=1)[None], 2 * tone(300, phase=2)[None]
LINE = np.array([[1.0], [-2.0], [3.0]])

CLEAN = {
    "one tone": [FAST],
    "near Nyquist": [tone(2.7)[None]],
    "one channel": [FAST, SLOW],
    "an octave apart": [FAST, tone(80)[None]],
    "weak on strong": [0.03 * FAST, SLOW],
    "strong on weak": [FAST, 0.01 * tone(200)[None]],
    "collinear": [LINE * FAST, LINE * SLOW],
    "a rotation": [circle(50)],
    "two rotations": [circle(25), circle(100)],
    "opposite rotations": [0.3 * circle(25), circle(-70)],
    "through zero": [np.array([tone(40), tone(40)]), np.array([tone(160), -tone(160)])],
    "a burst": [np.exp(-(((TIME - 700) / 80) ** 2)) * tone(20)[None], SLOW],
    "a beat": [(tone(30) + tone(33))[None]],
    "a chirp": [np.sin(2 * np.pi * (TIME / 60 + TIME**2 / 120_000))[None]],
}


@pytest.mark.parametrize("parts", CLEAN.values(), ids=CLEAN)
def test_each_part_is_one_imf_and_there_is_no_other(parts):
    result = decompose_array(sum(parts))
    assert result.n_imfs == len(parts)
    for part, mode in zip(parts, result.modes, strict=False):
        assert decibels(part, mode) > 25


@pytest.mark.parametrize("seed", range(40))
def test_random_clean_tones_come_out_in_order(seed):
    random = np.random.default_rng(seed)
    periods = random.uniform(4, 12) * np.cumprod([1, *random.uniform(2.5, 5, 2)])
    phases = random.uniform(0, 7, (3, random.integers(1, 4), 1))
    parts = [
        random.uniform(0.3, 3) * tone(period, phase=phase)
        for period, phase in zip(periods, phases, strict=True)
    ]
    modes = decompose_array(sum(parts)).modes
    assert min(map(decibels, parts, modes)) > 25


def test_a_rotation_with_periodic_ends_is_exact():
    result = decompose_array(circle(50), boundary="periodic")
    assert result.n_imfs == 1
    assert decibels(circle(50), result.modes[0]) > 100


@pytest.mark.parametrize("dead", [0.0, 5e4, np.nan, 3 + 0.1 * TIME])
@pytest.mark.parametrize("normalize", [False, True])
def test_a_dead_channel_takes_no_part(dead, normalize):
    live = noise(2, 2000)
    signal = np.vstack([live, dead + np.zeros(2000)])
    modes = decompose_array(signal, normalize=normalize).modes
    expected = decompose_array(live, normalize=normalize).modes
    np.testing.assert_allclose(modes[:, :2], expected, atol=1e-12)
    np.testing.assert_array_equal(modes[-1, 2], signal[2])


@pytest.mark.parametrize(
    ("damaged", "least"),
    [
        (np.round(3 * (FAST + SLOW)) / 3, 22),
        (np.clip(FAST + SLOW, -2.4, 2.4), 17),
        (FAST + SLOW + 20 * (TIME == 900), 17),
        (FAST + SLOW + 2 * (TIME > 1100), 17),
        ((FAST + SLOW + 1e4).astype("f4"), 35),
    ],
    ids=["quantised", "clipped", "spike", "step", "float32 on an offset"],
)
def test_damaged_tones_are_found(damaged, least):
    modes = decompose_array(damaged, jumps=[]).modes
    for part in (FAST, SLOW):
        assert max(decibels(part, mode) for mode in modes[:-1]) > least


@pytest.mark.parametrize("event", [20.0 * (TIME == 1000), 20.0 * (TIME > 1000)])
def test_a_spike_or_step_in_noise_stays_local(event):
    modes = decompose_array(
        event + 0.1 * noise(2, 2000), outliers="keep", jumps=[]
    ).modes
    assert np.abs(modes[0, :, 995:1005]).max() > 5
    assert np.abs(modes[:3][..., np.abs(TIME - 1000) > 300]).max() < 0.6


@pytest.mark.parametrize("period", [64, 250, 900])
def test_harmonics_do_not_crowd_out_the_fundamental(period):
    sawtooth = (np.arange(4000) / period) % 1
    trend = decompose_array(sawtooth, jumps=[]).modes[-1]
    assert trend.std() < 0.25 * sawtooth.std()


@pytest.mark.parametrize(
    "flat",
    [
        np.zeros(2000),
        np.full(2000, 53_000.1),
        5 + 0.1 * TIME,
        (5 + 0.1 * TIME).astype("f4"),
        np.where(TIME % 7, 1e9 - 0.3 * TIME, np.nan),
    ],
)
@pytest.mark.parametrize(
    "options", [{}, {"boundary": "periodic"}, {"method": "reference"}]
)
def test_a_constant_or_ramp_is_all_trend(flat, options):
    result = decompose_array([flat, 2 * flat], **options)
    assert result.n_imfs == 0
    np.testing.assert_array_equal(result.modes[-1], [flat, 2 * flat])


@pytest.mark.parametrize("shape", [TIME == 900, TIME > 900, TIME**2, TIME[:4] % 2])
def test_what_does_not_oscillate_is_all_trend(shape):
    result = decompose_array(1.0 * shape, jumps=[])
    assert result.n_imfs == 0
    np.testing.assert_array_equal(result.modes[-1], shape)
