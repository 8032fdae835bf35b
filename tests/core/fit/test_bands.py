"""Peaks get bands of their own, and counts that follow from masks and data alone."""

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from benchmarks import peaks
from benchmarks.peaks import homes, red_noise
from tests.helpers import decibels, noise, real, tone
from xmvfif import DataWarning, decompose, decompose_array, tutorial


def test_a_ladder_of_lines_exactly_at_the_resolution_parts():
    periods = 6 * 1.5 ** np.arange(5)
    record = sum(map(np.multiply, [1, 0.05, 0.5, 0.02, 1], map(tone, periods)))
    imfs, shares = homes(record, periods)
    assert imfs.tolist() == [0, 1, 2, 3, 4]
    assert shares.min() > 0.98


def test_a_narrow_line_of_many_cycles_is_found_on_red_noise():
    weather = 0.42 * red_noise(np.random.default_rng(0), 0.96, 10, 8760)
    for record in weather + 0.5 * tone(24, 8760):
        assert homes(record, [24]).shares[0] > 0.97


@pytest.mark.parametrize("cycles", [4, 5, 6.5, 8])
@pytest.mark.parametrize("phase", [0, 1, 2])
def test_a_line_of_few_cycles_keeps_its_skirt(cycles, phase):
    slow = 3 * tone(2000 / cycles, phase=phase)
    modes = decompose_array(slow + tone(60) + 0.08 * noise(3, 2000)).modes
    assert max(decibels(np.array([slow] * 3), mode) for mode in modes) > 25


def test_weak_lines_merge_first_when_slots_run_short():
    periods = np.array([2.4, 3.6, 5.4, 8.1, 12.2, 18.3, 27.5, 41.3])
    amplitudes = np.where(periods > 15, 1, 0.1)
    record = amplitudes @ [tone(period, 500) for period in periods]
    imfs, shares = homes(record + 0.01 * noise(500), periods)
    assert len(set(imfs[-3:])) == 3
    assert shares[-3:].min() > 0.95


@pytest.mark.parametrize("kind", peaks.PASSBANDS)
def test_band_passed_records_split_as_unfiltered_ones_do(kind):
    for seed in range(6):
        parted, largest = peaks.band_passed(seed, kind)
        assert parted
        assert largest < 0.6


def test_unsteady_noise_is_no_peak():
    loudness = 1 + 20 * np.exp(-(((np.arange(4000) - 1500) / 300) ** 2))
    record = peaks.PASSBANDS["Butterworth, both ways"](noise(2, 4000) * loudness, 8, 80)
    assert (
        decompose_array(record, outliers="keep").modes.var(axis=2).max()
        < 0.6 * record.var(axis=1).max()
    )


def test_a_faint_line_is_seldom_halved():
    assert peaks.halved(range(60), (50, 100), 2) <= 0.1


def test_a_shallow_valley_parts_two_broad_peaks():
    octaves = np.log2(np.maximum(np.fft.rfftfreq(16_384), 1e-9) * 7)
    shapes = [(1e5, 0, 0.19), (400, -1.07, 0.17), (60, -0.5, 0.6)]
    density = [top * 0.5 ** (((octaves - at) / wide) ** 2) for top, at, wide in shapes]
    parts = np.fft.irfft(np.fft.rfft(noise(3, 16_384)) * np.sqrt(density))
    modes = decompose_array(parts.sum(axis=0) + noise(16_384)[::-1]).modes
    assert min(max(decibels(part, mode) for mode in modes) for part in parts[:2]) > 2


def test_each_microseism_has_its_imf():
    modes = decompose_array(real("microseism_anmo").z.values, outliers="keep").modes
    power = np.abs(np.fft.rfft(modes * np.hanning(modes.shape[1]))) ** 2
    frequency = np.fft.rfftfreq(modes.shape[1])
    bands = [(frequency > 1 / b) & (frequency < 1 / a) for a, b in [(4, 8), (12, 20)]]
    fast, slow = (power[:, band].sum(axis=1) for band in bands)
    assert fast.argmax() != slow.argmax()
    assert min(fast.max() / fast.sum(), slow.max() / slow.sum()) > 0.9


def test_many_harmonics_leave_room_for_the_year():
    demand = real("electricity_victoria").demand.values
    imfs, shares = homes(demand, [24, 48, 336, 8766, 17_532])
    assert len(set(imfs[:3])) == 3
    assert imfs.max() < len(decompose_array(demand).mask_length)
    assert shares[:3].min() > 0.95


@pytest.mark.parametrize("options", [{}, {"share": "station"}, {"segment": 1000}])
def test_a_peak_left_in_the_trend_is_told_of(options):
    record = tone(10, 4000) + tone(40, 4000) + tone(200, 4000) + 0.01 * noise(4000)
    data = xr.DataArray([record], dims=("station", "time"))
    with pytest.warns(DataWarning, match=r"period of (19|20)\d samples.*max_imfs=3"):
        decompose(data, max_imfs=3, **options).compute()
    decompose(data.copy(data=noise(1, 4000)), max_imfs=3, **options).compute()


def test_the_shoulder_of_a_low_pass_filter_is_no_line():
    smooth = scipy.signal.sosfilt(
        scipy.signal.butter(12, 0.2, output="sos"), noise(2, 4000)
    )
    result = decompose_array(smooth)
    masks = result.mask_length[: result.n_imfs]
    assert (masks[1:5] / masks[:4]).max() < 2.6


def test_noise_far_below_a_line_stays_out_of_its_mode():
    line = np.array([tone(40, 20_000), 2 * tone(40, 20_000)])
    modes = decompose_array(line + 0.04 * noise(2, 20_000)).modes
    assert max(decibels(line, mode) for mode in modes) > 42


@pytest.mark.filterwarnings("ignore:x is too short")
@pytest.mark.parametrize("resolution", [None, 1.1])
@pytest.mark.parametrize("seed", range(5))
def test_masks_alone_replay_a_result(seed, resolution):
    signal = tutorial.random_mixture(seed, samples=900).signal.values
    first = decompose_array(signal, resolution=resolution)
    again = decompose_array(
        signal, resolution=resolution, mask_lengths=first.mask_length
    )
    np.testing.assert_array_equal(again.iterations, first.iterations)
    np.testing.assert_array_equal(again.modes, first.modes)


@pytest.mark.parametrize("most", [1, 20, 5000])
@pytest.mark.parametrize("window", ["fokker-planck", np.ones(9), np.hanning(51)])
def test_lines_respect_the_cap_with_any_window(most, window):
    record = tone(20) + 0.1 * tone(31) + 0.01 * noise(2000)
    result = decompose_array(record, max_iterations=most, window=window)
    masks = result.mask_length[: result.n_imfs]
    assert 1 <= result.iterations.max() <= most
    assert (np.diff(masks) > 0).all()
    np.testing.assert_allclose(result.modes.sum(axis=0), record, atol=1e-12)


@pytest.mark.parametrize("period", [7.3, 16, 40, 111])
def test_single_precision_makes_no_lines(period):
    assert decompose_array(tone(period, 4000).astype("f4")).n_imfs == 1
