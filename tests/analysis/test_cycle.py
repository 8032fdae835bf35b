"""Cycles and anomalies, against shapes that are known."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

from benchmarks import cycles
from tests.helpers import decibels, noise, real, series, tone
from xmvfif import DataWarning


def shape(turn):
    """A lopsided wave with no mean, and a standard deviation of 0.8."""
    angle = 2 * np.pi * np.asarray(turn)
    return np.cos(angle) + 0.5 * np.sin(2 * angle + 1) + 0.2 * np.cos(3 * angle)


def wave(period, length=2400):
    return shape(np.arange(length) / period)


def assert_near(found, truth, tolerance):
    np.testing.assert_allclose(found, truth, rtol=0, atol=tolerance)


@pytest.mark.parametrize("period", [7.3, 12, 24.84, 365.25])
def test_any_period_is_exact_without_noise(period):
    result = series(5 + wave(period)).mvfif.cycle(period)
    assert_near(result.cycle, wave(period), 1e-4)
    assert_near(result.anomaly, 0, 1e-4)
    assert_near(result.waveform, shape(result.turn), 1e-4)
    assert result.period == period


@pytest.mark.parametrize("period", [2, 3, 4, 12])
def test_every_pattern_is_held_up_to_nyquist_and_no_further(period):
    pattern = np.tile(noise(period), 100)
    data = series(pattern + 0.01 * noise(pattern.size), np.arange(pattern.size) + 0.3)
    result = data.mvfif.cycle(period, harmonics=50, span="all")
    assert_near(result.cycle, pattern - pattern.mean(), 0.005)
    assert_near(np.fft.rfft(result.waveform)[period // 2 + 1 :], 0, 1e-9)
    assert result.waveform_error.max() < 0.002


def test_a_sharp_shape_gets_the_harmonics_that_it_needs():
    pulse = np.exp(-0.5 * ((np.arange(8000) % 400 - 200) / 2) ** 2)
    result = series(pulse + 0.01 * noise(8000)).mvfif.cycle(400)
    assert_near(result.cycle, pulse - pulse.mean(), 0.02)


def test_harmonics_and_span_are_obeyed():
    strength = 1 + 0.5 * tone(1200, 2400)
    data = series(strength * wave(24) + 0.05 * noise(2400))
    assert decibels(strength * wave(24), data.mvfif.cycle(24).cycle) > 28
    assert decibels(strength * wave(24), data.mvfif.cycle(24, span=120).cycle) > 25
    assert_near(data.mvfif.cycle(24, span=1e5).cycle, wave(24), 0.05)
    assert_near(
        data.mvfif.cycle(24, span="all", harmonics=1).cycle, tone(24, 2400), 0.01
    )


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day", "julian"])
@pytest.mark.parametrize("year", ["1 year", "12 months"])
def test_a_year_follows_the_calendar(calendar, year):
    time = xr.DataArray(
        xr.date_range("1995-03-07", periods=4000, calendar=calendar), dims="time"
    )
    truth = shape((time.dt.dayofyear - 1) / time.dt.days_in_year)
    result = series(truth, time).mvfif.cycle(year)
    assert_near(result.cycle, truth, 1e-4)
    assert_near(result.waveform, shape(result.turn), 1e-4)


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS"])
def test_uneven_months_get_their_means(frequency):
    time = pd.date_range("1990-05", periods=240, freq=frequency)
    data = series(noise(12)[time.month - 1], time)
    assert_near(data.mvfif.cycle("1 year").anomaly, 0, 1e-4)


def test_a_month_follows_the_calendar():
    time = pd.date_range("2000", periods=1000)
    truth = shape((time.day - 1) / time.days_in_month)
    assert_near(series(truth, time).mvfif.cycle("1 month").cycle, truth, 1e-4)


def test_an_axis_in_years_has_turn_0_at_the_new_year():
    time = xr.DataArray(
        1980.25 + np.arange(480) / 24, dims="time", attrs={"units": "yr"}
    )
    result = series(shape(time), time).mvfif.cycle("12 months")
    assert_near(result.waveform, shape(result.turn), 1e-4)
    assert (float(result.period), result.period.units) == (1, "yr")


def test_days_and_weeks_follow_daylight_saving_and_tides_do_not():
    time = pd.date_range("2020-01-03 05:00", periods=9000, freq="h", tz="Europe/Rome")
    day, week = shape(time.hour / 24), shape((time.day_of_week + time.hour / 24) / 7)
    result = series(day + week, time).mvfif.cycle(["1 week", "1D"])
    assert_near(result.cycle, [week, day], 1e-3)
    assert_near(result.waveform, [shape(result.turn)] * 2, 1e-3)
    assert_near(series(wave(12, 9000), time).mvfif.cycle("12h").anomaly, 0, 1e-4)


def test_a_shared_harmonic_goes_to_the_shorter_cycle():
    data = series(tone(24, 3360) + tone(168, 3360) + 0.01 * noise(3360))
    result = data.mvfif.cycle([168, 24])
    assert_near(result.cycle.sel(cycle_period=24), tone(24, 3360), 0.01)
    assert_near(result.cycle.sel(cycle_period=168), tone(168, 3360), 0.01)
    assert_near(
        data - result.cycle.sum("cycle_period") - result.anomaly, data.mean(), 1e-9
    )


@pytest.mark.parametrize("span", [None, "all"])
def test_close_periods_are_fitted_together(span):
    periods = list(cycles.TIDES.values())
    tides = np.array([tone(each, 6000, n) / (1 + n) for n, each in enumerate(periods)])
    values = tides.sum(axis=0) + 0.02 * noise(6000)
    values[1000:1900] = np.nan
    assert_near(series(values).mvfif.cycle(periods, span=span).cycle, tides, 0.01)


SLOW = {
    "line": lambda x: 100 * x,
    "curve": lambda x: 10 * np.exp(2 * x),
    "step": lambda x: 30.0 * (x > 0.41),
    "swell": lambda x: 3 * np.sin(30 * x),
}


@pytest.mark.parametrize("slow", SLOW)
@pytest.mark.parametrize("period", [12, 100])
@pytest.mark.parametrize("gappy", [False, True])
def test_what_is_slow_stays_in_the_anomaly(slow, period, gappy):
    length = 30 * period
    rest = SLOW[slow](np.arange(length) / length) + 0.1 * noise(length)
    values = wave(period, length) + rest
    if gappy:
        values = cycles.with_gaps(np.random.default_rng(0), values, period)
    result, seen = series(values).mvfif.cycle(period), np.isfinite(values)
    assert decibels(wave(period, length), result.cycle) > 26
    assert_near(result.anomaly[seen], rest[seen] - rest[seen].mean(), 0.15)


@pytest.mark.parametrize("period", [12, 365])
@pytest.mark.parametrize("missing", [0.25, 0.5])
def test_a_season_that_is_always_missing_is_not_known(period, missing):
    time = np.arange(20 * period)
    seen = time % period >= missing * period
    values = wave(period, time.size) + 0.2 * noise(5, time.size) + time / period
    result = series(np.where(seen, values, np.nan)).mvfif.cycle(period)
    assert (result.cycle.values - wave(period, time.size))[:, seen].std(1).mean() < 0.06
    assert abs(result.cycle).max() < 2.5
    assert np.isinf(result.waveform_error.sel(turn=slice(0.01, missing - 0.05))).all()
    known = result.sel(turn=slice(missing, 0.9))
    assert (known.waveform_error < 0.5).all()
    assert (abs(known.waveform - shape(known.turn)) < 4 * known.waveform_error).all()


@pytest.mark.parametrize(("period", "turns"), [(12, 40), (100, 10)])
@pytest.mark.parametrize("memory", [0.5, 0.95])
def test_noise_has_no_cycle_and_bands_cover(period, turns, memory):
    taken, covered = cycles.calibration(period, turns, memory, 60)
    assert taken < 0.03
    assert 0.8 < covered < 0.97


@pytest.mark.parametrize(("free", "target"), [(False, 20), (True, 14.5)])
def test_modulated_waves_in_red_noise(free, target):
    whole, gappy = np.median(cycles.our_scores(free), axis=1)
    assert whole > target
    assert gappy > whole - 2


def wandering(length=4000):
    return np.cumsum(1 + 0.15 * tone(900, length)) / 40


@pytest.mark.parametrize("period", [40, None])
def test_channels_follow_one_phase(period):
    turns = wandering()
    # The second has no fundamental, so it could not find the phase alone.
    truth = np.array([shape(turns), 1e3 * np.cos(6 * np.pi * turns), -shape(turns)])
    data = series(truth + [[0.1], [500], [0.1]] * noise(3, 4000))
    result = data.mvfif.cycle(period, channels="channel", phase="follow")
    assert min(map(decibels, truth, result.cycle.values)) > 18
    assert result.period == pytest.approx(3999 / np.ptp(turns), rel=0.005)


@pytest.mark.parametrize("sense", [1, -1])
def test_a_given_phase_may_wrap_fall_and_have_gaps(sense):
    turns = sense * wandering() + 0.3
    angle = series(2 * np.pi * (turns % 1))
    angle[500:700] = np.nan
    data = series([shape(turns), 2 * shape(turns)])
    result = data.mvfif.cycle(phase=angle.chunk()).compute()
    assert_near(result.waveform, np.outer([1, 2], shape(result.turn)), 1e-3)
    assert_near(result.period, 40, 0.5)
    assert result.cycle[:, 500:700].isnull().all()


def test_the_default_period_is_the_fundamental():
    values = [wave(37.3), 0.4 * tone(50, 2400) + tone(25, 2400)] + 0.3 * noise(2, 2400)
    np.testing.assert_allclose(series(values).mvfif.cycle().period, [37.3, 50], 1e-3)


def test_real_records():
    river = real("river_chatkal").discharge
    result = river.mvfif.cycle("1 year")
    assert cycles.shape_left(result.anomaly.values, 36) < 3
    xr.testing.assert_allclose(river.mvfif.cycle().cycle, result.cycle)
    demand = real("electricity_victoria").demand
    left = demand.mvfif.cycle(["1D", "7D"]).anomaly.values
    assert cycles.shape_left(left, 336) < 0.03 * cycles.shape_left(demand.values, 336)
    assert abs(cycles.tidal_errors(real("tide_can1998").h)).max() < 0.03


@pytest.fixture
def stations():
    time = pd.date_range("2000", periods=240, freq="MS")
    values = wave(12, 240)[:, None] + 0.2 * noise(240, 4)
    values[30:50, 1] = values[:, 2] = np.nan
    attrs = {"units": "K", "standard_name": "air_temperature", "valid_min": -9, "a": 1}
    return xr.Dataset(
        {
            "heat": (("time", "x"), values.astype(np.float32), attrs),
            "rain": (("x", "time"), 2 * values.T),
            "height": ("x", np.arange(4)),
        },
        {"time": time, "x": list(range(4))},
        {"title": "four stations"},
    )


def test_labels(stations):
    result = stations.mvfif.cycle("1 year")
    keys = ["cycle", "anomaly", "waveform", "waveform_error", "period"]
    assert list(result) == [
        f"{name}_{key}" for name in ("heat", "rain") for key in keys
    ]
    assert result.heat_anomaly.attrs == {
        "units": "K",
        "a": 1,
        "long_name": "anomaly of air temperature",
    }
    assert (result.heat_cycle.dims, result.heat_cycle.dtype) == (("time", "x"), "f4")
    assert result.heat_waveform.dims == ("turn", "x")
    assert result.attrs == stations.attrs
    assert result.rain_cycle[2].isnull().all()
    for x in (0, 1):
        alone = stations.rain[x].mvfif.cycle("1 year")
        xr.testing.assert_allclose(alone.cycle, result.rain_cycle[x])
        xr.testing.assert_allclose(alone.waveform_error, result.rain_waveform_error[x])


@pytest.mark.parametrize(
    "options",
    [
        {"period": ["1 year", "5 months"]},
        {"period": "1 year", "phase": "follow", "channels": ["heat", "rain"]},
        {"channels": "x"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*(Consolidated|numpy.ndarray size)")
def test_lazy_results_equal_eager_ones_in_files(
    stations, options, no_compute, tmp_path
):
    with no_compute():
        lazy = stations.chunk(time=100, x=3).mvfif.cycle(**options)
    assert all(each.chunks is not None for each in lazy.values())
    eager = stations.mvfif.cycle(**options)
    lazy.to_netcdf(tmp_path / "cycle.nc")
    lazy.to_zarr(tmp_path / "cycle.zarr")
    for name in ("cycle.nc", "cycle.zarr"):
        xr.testing.assert_allclose(xr.load_dataset(tmp_path / name), eager, atol=1e-6)


def test_only_links_to_coordinates_are_kept(stations):
    stations.rain.attrs = {"grid_mapping": "crs", "ancillary_variables": "height"}
    result = stations.assign_coords(crs=0).mvfif.cycle("1 year")
    assert result.rain_anomaly.attrs == {"grid_mapping": "crs", "long_name": "anomaly"}


def test_falling_axes_and_missing_rows(stations):
    whole = stations.rain[1]
    rows = whole.dropna("time")[::-1]
    expected = whole.mvfif.cycle("1 year").sel(time=rows.time)
    xr.testing.assert_allclose(rows.mvfif.cycle("1 year"), expected, atol=0.01)


def test_outliers_stay_out_of_the_cycle():
    values = wave(24) + 0.1 * noise(2400)
    values[[5, 900]] = -999
    with pytest.warns(DataWarning, match="2 outliers"):
        result = series(values).mvfif.cycle(24)
    assert_near(result.cycle, wave(24), 0.05)
    assert_near(result.anomaly[5], -999, 2)


def test_a_given_span_adds_no_harmonics_of_noise():
    result = series(tone(100, 5000) + noise(5000)).mvfif.cycle(100, span=500)
    assert (result.cycle - tone(100, 5000)).std() < 0.12


def test_the_edges_of_a_changing_shape_are_no_steps():
    square = np.sign(tone(400, 12000, 0.001)) * (1 + 0.3 * tone(6000, 12000))
    assert (
        decibels(square, series(square + 0.02 * noise(12000)).mvfif.cycle(400).cycle)
        > 26
    )


def test_a_constant_has_no_cycle():
    for phase in (None, "follow"):
        result = series(np.full(100, 3)).mvfif.cycle(10, phase=phase)
        assert_near([result.cycle, result.anomaly], 0, 1e-12)


@pytest.mark.parametrize(
    ("bad", "period", "text"),
    [
        (np.where(np.arange(2400) < 40, wave(24), np.nan), 24, "two turns"),
        (scipy.signal.lfilter([1], [1, -0.7], noise(2400)), None, "no clear peak"),
        (np.ones(2400), None, "no clear peak"),
    ],
)
def test_a_bad_record_is_an_error_alone_and_nan_among_others(bad, period, text):
    with pytest.raises(ValueError, match=text):
        series(bad).mvfif.cycle(period)
    with pytest.warns(DataWarning, match=text) as told:
        result = (
            series([bad, wave(24), bad]).chunk(channel=1).mvfif.cycle(period).load()
        )
    assert len(told) == 1
    assert result.isel(channel=0).to_dataarray().isnull().all()
    assert_near(result.cycle[1], wave(24), 0.01)


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"period": "60D"}, r"two turns of '60D'.*2880 samples"),
        ({"period": ["12h", "11.96723606h"]}, r"tell apart.*182\.6 days"),
        ({"period": ["1D", "24h"]}, "the same"),
        ({"period": 24}, "seconds for dates"),
        ({"period": []}, "empty"),
        ({"period": "often"}, "no period"),
        ({"period": "1D", "span": "3h"}, "shorter than a turn"),
        ({"period": "1D", "harmonics": 0}, "harmonics=0"),
        ({"period": "1D", "phase": "free"}, "'follow'"),
        ({"period": ["1D", "7D"], "phase": "follow"}, "several"),
        ({"phase": series(np.zeros(9))}, "9 entries"),
        ({"phase": series(np.zeros(2400), units="degrees")}, "radians"),
    ],
)
def test_bad_arguments(options, text):
    data = series(wave(24), pd.date_range("2000", periods=2400, freq="h"))
    with pytest.raises(ValueError, match=text):
        data.mvfif.cycle(**options)
