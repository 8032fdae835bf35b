"""Masks that ``method="resampled"`` finds."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.families import draw_mixture, draw_noise, draw_record, scores
from tests.core.chirps.test_varying import PERIODS, TIME, chirp
from tests.helpers import decibels, noise, real, tone
from xmvfif import decompose_array

resampled = partial(decompose_array, method="resampled")
SEEDS = range(5000, 5020)


def varies(result):
    return (np.ptp(result.mask_length, axis=-1) > 0).any(axis=0)


def harmonics(seed=0):
    return draw_record("two harmonics", seed, 1200).signal


@pytest.mark.parametrize(
    ("family", "median", "tenth"),
    [
        ("a chirp", 28, 22),
        ("two harmonics", 28, 22),
        ("two that wander together", 28, 22),
        ("two with unrelated laws", 28, 22),
        ("a chirp above a tone", 28, 22),
        ("a whistler, at 15 dB", 20, 16),
        ("a chirp, 5% missing in one gap and 5% at random", 25, 15),
    ],
)
def test_each_part_gets_an_imf(family, median, tenth):
    records = [draw_record(family, seed) for seed in SEEDS]
    found = [scores(parts, resampled(signal).modes) for signal, parts in records]
    assert (np.percentile(found, [50, 10]) > [median, tenth]).all()


def test_a_clean_chirp_is_the_first_imf():
    assert decibels(chirp(PERIODS), resampled(chirp(PERIODS)).modes[0]) > 35


def test_whistlers_that_follow_one_another_share_an_imf():
    progress = np.minimum(TIME % 750 / 550, 1)
    whistlers = chirp(4 * (1 + 1.5 * progress) ** 2) * np.sin(np.pi * progress)
    modes = resampled(whistlers + 0.03 * noise(1, TIME.size)).modes
    assert scores(whistlers[None, None], modes) > 25


def test_neighbours_that_wander_slightly_yet_touch_are_parted():
    periods = 10 * 1.17 ** np.sin(TIME / 200)
    parts = np.array([chirp(periods), chirp(1.5 * periods)])[:, None]
    modes = resampled(parts.sum(axis=0) + 0.03 * noise(1, TIME.size)).modes
    assert scores(parts, modes).min() > 25


def test_close_lines_far_from_a_chirp_keep_their_resolution():
    parts = [chirp(3 * 4 ** (TIME / TIME.size)), tone(50, 3000), tone(60, 3000)]
    parts = np.array(parts)[:, None]
    modes = resampled(parts.sum(axis=0) + 0.03 * noise(1, 3000), resolution=1.2).modes
    assert scores(parts, modes).min() > 25


def test_steady_records_get_exactly_the_default():
    signals = [draw_mixture(seed).signal for seed in SEEDS[:5]]
    for signal in [*signals, tone(30)[None], np.zeros((2, 100))]:
        np.testing.assert_array_equal(
            resampled(signal).modes, decompose_array(signal).modes
        )


@pytest.mark.parametrize("memory", [0, 0.95])
def test_noise_keeps_steady_masks(memory):
    moving = [varies(resampled(draw_noise(seed, memory))) for seed in range(60)]
    assert np.mean(moving) <= 0.05


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("ahccd_stations_noleap", "tasmax"),
        ("imos_ctd_bass_strait", "PRES"),
        ("tide_can1998", "h"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*multiple fill values")
def test_weak_lines_of_real_records_are_no_chirps(name, variable):
    assert not varies(resampled(real(name)[variable].values[..., None, :])).any()


def test_the_bat_s_strong_harmonics_get_an_imf_each():
    call = real("bat_chirp").p.values
    modes = resampled(call).modes
    shares = (modes**2).sum(axis=1) / (call**2).sum()
    second, first = np.sort(np.argsort(shares)[-2:])
    assert min(shares[[first, second]]) > 0.35
    for start in range(100, 260, 40):
        upper, lower = abs(np.fft.rfft(modes[[second, first], start : start + 40], 999))
        assert upper.argmax() / lower.argmax() == pytest.approx(2, abs=0.12)


def test_a_chirp_is_followed_across_gaps():
    signal = chirp(PERIODS) + 0.03 * noise(2, TIME.size)
    signal[:, :100] = signal[:, 1000:1100] = signal[0, ::11] = np.nan
    result = resampled(signal)
    assert (np.isnan(result.modes) == np.isnan(signal)).all()
    assert max(decibels(chirp(PERIODS), mode[0]) for mode in result.modes) > 24
    replay = decompose_array(
        signal, mask_lengths=result.mask_length, iterations=result.iterations
    )
    np.testing.assert_array_equal(replay.modes, result.modes)


@settings(max_examples=25)
@given(
    st.integers(0, 10_000),
    st.sampled_from([1, 5, 31, 32, 33, 97, 400, 1009]),
    st.sampled_from(["f4", "f8", "c16"]),
    st.sampled_from(["predict", "reflect", "antireflect", "periodic"]),
)
def test_modes_sum_to_the_input(seed, length, dtype, boundary):
    signal = (100 + harmonics(seed)[:, -length:]).astype(dtype)
    modes = resampled(signal, boundary=boundary).modes
    assert modes.dtype == dtype
    np.testing.assert_allclose(modes.sum(0), signal, rtol=20 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: 1e-150 * x,
        lambda x: -3e150 * x,
        lambda x: x[..., ::-1, :],
        lambda x: np.linalg.qr(noise(x.shape[-2], x.shape[-2]))[0] @ x,
    ],
    ids=["tiny", "huge", "reordered", "rotated"],
)
def test_masks_ignore_units_offsets_and_axes(change):
    signal = harmonics(3)
    expected = resampled(signal, boundary="reflect")
    result = resampled(change(signal + 1e4), boundary="reflect")
    assert len(signal) > 1
    assert varies(expected)
    np.testing.assert_allclose(result.mask_length, expected.mask_length, rtol=1e-5)


def test_a_record_depends_neither_on_its_neighbours_nor_on_max_imfs():
    block = np.array(
        [harmonics(1)[:1], noise(1, 1200), harmonics(2)[:1], noise(1, 1200)]
    )
    block[2, :, :30], block[3] = np.nan, 1
    together = resampled(block)
    assert varies(together).tolist() == [True, False, True, False]
    for record, signal in enumerate(block):
        alone = resampled(signal, max_imfs=2)
        np.testing.assert_array_equal(alone.modes[:2], together.modes[:2, record])
