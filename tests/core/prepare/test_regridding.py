import tracemalloc

import numpy as np
import pytest

from benchmarks.uneven import BURSTS, burst_errors, draw_stamps
from tests.helpers import decibels, noise, series
from xmvfif._core.prepare import curve
from xmvfif._core.prepare.regridding import regrid_series


def slow(places):
    return np.sin(2 * np.pi * places / 50)


@pytest.mark.parametrize("kind", BURSTS)
def test_any_stamps_do_as_well_as_bin_means(kind):
    ratios, beyond = np.transpose([burst_errors(kind, 1000 + n) for n in range(12)])
    assert np.median(ratios) <= 1
    assert ratios.max() < 1.2
    assert beyond.max() < 0.15


@pytest.mark.parametrize("count", [2, 3, 5, 6, 60])
@pytest.mark.parametrize("length", [0.01, 0.5])
@pytest.mark.parametrize("step", [0.3, 1, 4])
def test_a_settling_sensor_is_not_read_as_a_slope(count, length, step):
    ages = np.linspace(0, 1, count)
    time = (np.arange(150)[:, None] + 0.1 + length * ages).ravel()
    values = slow(time) + np.tile(ages - 0.5, 150)
    points = np.arange(int(150 / step))
    errors = regrid_series(values, time / step, points.size) - slow(points * step)
    if length < step:
        assert np.nanmax(abs(errors[3:-3])) < 0.1
    else:  # The step shows the settling, but must not amplify it.
        assert np.nanstd(errors) < 0.5


@pytest.mark.parametrize("step", [0.03, 0.07, 0.15])
def test_settling_is_not_extrapolated_far(step):
    ages = np.linspace(0, 1, 8)
    time = (np.arange(100)[:, None] + 0.1 + 0.12 * ages).ravel()
    result = regrid_series(np.tile(np.exp(-5 * ages), 100), time / step, int(99 / step))
    assert np.nanmax(abs(result - 0.5)) <= 0.6


def test_a_fast_wave_in_bursts_is_averaged_out():
    time = (np.arange(200)[:, None] + np.arange(20) / 900).ravel()
    values = slow(time) + np.sin(2 * np.pi * time * 900 / 8)
    means = values.reshape(200, 20).mean(axis=1)
    np.testing.assert_allclose(regrid_series(values, time, 200), means, atol=0.01)


@pytest.mark.parametrize("moved", [0, 7, 990, -1])
@pytest.mark.parametrize(
    "time",
    [
        np.r_[:1000, 1000:2000:2],
        np.flatnonzero(np.random.default_rng(0).random(1500) > 0.2),
        np.delete(np.arange(1500), np.s_[5::9]),
    ],
)
def test_one_stamp_does_not_decide_what_is_a_gap(time, moved):
    shifted = time.astype(float)
    shifted[moved] += 0.3
    first, second = (
        series(slow(each), each).mvfif.regrid(step=1) for each in (1.0 * time, shifted)
    )
    np.testing.assert_array_equal(first.time, second.time)
    assert (first.isnull() != second.isnull()).sum() <= 2
    assert abs(first - second).max() < 0.01


def test_pieces_of_a_long_series_have_no_seams(monkeypatch):
    time = draw_stamps("random", 0, 40_000)
    values = np.sin(time) + 0.1 * noise(time.size)
    pieces = regrid_series(values, time, time.size)
    monkeypatch.setattr(curve, "_PIECE", time.size)
    assert decibels(regrid_series(values, time, time.size), pieces) > 100


@pytest.mark.parametrize("shape", [(400_000,), (60, 1000)])
def test_memory_is_bounded(shape):
    data = series(noise(*shape), draw_stamps("random", 0, shape[-1]))
    data[..., :100].mvfif.regrid()  # Loads the modules.
    tracemalloc.start()
    try:
        data.mvfif.regrid()
        assert tracemalloc.get_traced_memory()[1] < 20 * data.nbytes
    finally:
        tracemalloc.stop()
