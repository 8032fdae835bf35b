import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from benchmarks.jumps import (
    count_warnings,
    coverage,
    draw_faulty,
    false_alarms,
    measure,
)
from tests.cli.helpers import call
from tests.helpers import assert_sums_to, decibels, noise, real, series, tone
from xmvfif._core.prepare.dominant_step import _candidates

DAYS = pd.date_range("2000-01-01", periods=1000)
BOTH = {"jumps": "auto", "outliers": "despike"}


def stepped(time=None, sizes=(8, -3)):
    """Two channels with a step at sample 600."""
    waves = np.array([tone(23, 1000), tone(23, 1000, 1)]) + 0.05 * noise(2, 1000)
    return series(waves + np.outer(sizes, np.arange(1000) >= 600), time, units="mm")


def decompose(data, **options):
    return data.mvfif.decompose(channels="channel", diagnostics=True, **options)


def rows(info):
    return np.flatnonzero(info.jump.any("channel")).tolist()


@pytest.mark.parametrize(
    "family",
    ["steps over three samples", "steps inside gaps of 20", "both, in red noise"],
)
def test_modes_are_nearly_those_of_the_record_without_faults(family):
    found = measure(family, range(2, 4))
    assert np.median(found["clean"] - found["options"]) < 1
    assert np.median(found["options"] - found["default"]) > 10
    assert found["missed steps"] == found["false steps"] == found["missed spikes"] == 0


def test_a_record_without_faults_is_not_changed():
    signal = draw_faulty(1).signal
    np.testing.assert_array_equal(decompose(signal, **BOTH)[0], decompose(signal)[0])


@pytest.mark.parametrize(
    "kind",
    [
        "random walks",
        "random walks with a long gap",
        "noise whose strength swings",
        "tones without noise",
        "a daily cycle, seen by day only",
        "tones rounded to 20 levels",
    ],
)
def test_no_false_events(kind):
    steps, spikes = false_alarms(kind, 5, 1000)
    assert steps == 0
    assert spikes < 3e-4


@pytest.mark.parametrize("dtype", ["f4", "i4", "c16"])
def test_channels_share_the_time_and_have_their_own_sizes(dtype):
    factor = 100 + 50j if dtype == "c16" else 100
    data = (factor * stepped(sizes=(8, 0.1))).astype(dtype).T.assign_attrs(units="mm")
    modes, info = decompose(data, jumps="auto")
    assert rows(info) == [600]
    assert info.jump.dims == data.dims
    assert (info.jump.dtype, info.jump.units) == (modes.dtype, "mm")
    np.testing.assert_allclose(info.jump[600] / factor, [8, 0.1], atol=0.04)
    trend = modes.sel(imf="trend")
    np.testing.assert_allclose(trend[600] - trend[599], info.jump[600], atol=0.5)
    assert_sums_to(modes, data)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_steps_without_noise_are_exact(scale):
    values = scale * np.repeat([1.0, 3, 2], 300)
    modes, info = series(values).mvfif.decompose(jumps="auto", diagnostics=True)
    np.testing.assert_allclose(
        info.jump[1:] / scale, np.diff(values) / scale, atol=1e-6
    )
    np.testing.assert_allclose(modes[-1], values, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "setting"),
    [("white noise", "8 samples from the end"), ("red noise", "in the middle")],
)
def test_intervals_of_sizes_cover(kind, setting):
    assert 0.8 <= coverage(kind, setting, 80) <= 0.97


def test_the_error_in_white_noise_is_near_that_of_least_squares():
    time = np.arange(600)
    design = np.transpose([time >= 300, np.ones(600), time])
    least = np.sqrt(np.linalg.inv(design.T @ design)[0, 0])
    data = series(noise(10, 600) + 5 * (time >= 300), units="mm")
    _, info = decompose(data, jumps=[300])
    assert (info.jump_error.dims, info.jump_error.units) == (data.dims, "mm")
    np.testing.assert_array_equal(info.jump_error != 0, info.jump != 0)
    assert 0.9 < info.jump_error[:, 300].median() / least < 1.5


def test_a_small_step_beside_a_gap_is_not_hidden_by_the_bridge():
    values = noise(20, 600) + 2 * (np.arange(600) >= 300)
    values[:, 305:405] = np.nan
    _, info = decompose(series(values), jumps=[300])
    # Each side has about 200 samples, so least squares errs by 0.2.
    assert np.sqrt(np.mean((info.jump[:, 300] - 2) ** 2)) < 2 * 0.2


@pytest.mark.parametrize(("jumps", "time"), [([600], 600), ("auto", 640)])
def test_a_step_in_a_filled_gap_stays_a_step(jumps, time):
    data = stepped()
    data[:, 560:640] = np.nan
    trend = decompose(data, jumps=jumps, gaps="interpolate")[0].sel(imf="trend")
    rises = np.diff(trend, prepend=trend[:, :1])
    np.testing.assert_allclose(rises, np.outer([8, -3], trend.time == time), atol=0.1)


@pytest.mark.parametrize("segment", [None, 4096])
def test_a_large_step_does_not_coarsen_the_rounding(segment):
    waves = tone(23, 10_000) + 0.05 * noise(10_000)
    data = series(waves + 5000 * (np.arange(10_000) >= 6000))
    options = {"jumps": [6000], "segment": segment, "cutoffs": [10, 60]}
    exact, info = data.mvfif.decompose(diagnostics=True, **options)
    rounded = data.mvfif.decompose(precision=0.001, **options)
    assert 0 < abs(rounded - exact).max() <= 0.001 * waves.std()
    assert np.flatnonzero(info.jump_error).tolist() == [6000]


def test_named_steps_that_are_too_small_to_find_are_fitted_together():
    time = np.arange(600)
    values = noise(20, 600) + 0.7 * (time >= 300) + 0.5 * (time >= 330)
    _, info = series(values).mvfif.decompose(jumps=[300, 330], diagnostics=True)
    np.testing.assert_allclose(
        info.jump[:, [300, 330]].mean("channel"), [0.7, 0.5], atol=0.15
    )


@pytest.mark.parametrize(
    ("time", "named"),
    [
        (None, 600),
        (DAYS, "2001-08-23"),
        (DAYS, [np.datetime64("2001-08-22T05:46")]),
        (DAYS.tz_localize("Asia/Tokyo"), ["2001-08-23"]),
        (DAYS, xr.DataArray(DAYS[600:601], dims="step")),
        (DAYS, [xr.DataArray(DAYS[600])]),
        (pd.date_range("1900", periods=1000, freq="MS"), "1950"),
        (pd.date_range("1900", periods=1000, freq="ME"), "1950"),
        (DAYS - DAYS[0], ["600D"]),
        (xr.date_range("2000", periods=1000, calendar="360_day"), ["2001-09-01"]),
        (np.arange(1000, dtype="f4") / 10, np.array([60.0])),
    ],
)
def test_the_time_in_the_warning_can_be_named(time, named):
    data = stepped(time)
    with pytest.warns(xmvfif.DataWarning, match="jumps='auto'") as caught:
        decompose(data)
    assert len(caught) == 1
    told = str(caught[0].message).split("near ")[1].split(",")[0]
    for jumps in (named, [float(told) if told.isdigit() else told]):
        assert data[0].mvfif.decompose(jumps=jumps).mvfif_jumps == "[600]"


def test_a_step_that_is_named_wrongly_is_warned_of():
    with pytest.warns(xmvfif.DataWarning, match="step near 600"):
        decompose(stepped(), jumps=[300])


def test_a_rise_that_the_search_would_leave_is_not_warned_of():
    time = np.arange(2000)
    shocks = (0.1 + np.exp(-(((time - 1000) / 30) ** 2))) * noise(2000)
    data = series(shocks + 8 * np.tanh((time - 1000) / 4))
    assert next(_candidates(data.values))
    assert not data.mvfif.decompose(jumps="auto", diagnostics=True)[1].jump.any()
    with warnings.catch_warnings(action="error"):
        data.mvfif.decompose()


def test_steps_are_warned_of_and_storms_are_not():
    assert count_warnings("onsets of magnetic storms", 20)[0] <= 1
    warned, helped = count_warnings("steps of 8 to 30 deviations in red noise", 5)
    assert warned == helped >= 4


def test_outliers_and_wraps_are_not_taken_for_steps():
    time = np.arange(1000)
    coded = series(np.where((time > 100) & (time < 300), -999, tone(23, 1000)))
    for data in (coded, series(time * 0.45 % 360, units="degrees")):
        with pytest.warns(xmvfif.DataWarning) as caught:
            data.mvfif.decompose()
        assert ["jumps" in str(each.message) for each in caught] == [False]


@pytest.mark.parametrize("jumps", ["auto", ["2001-08-23"]])
def test_a_step_among_missing_rows_of_a_falling_axis(jumps):
    data = stepped(DAYS).drop_isel(time=range(590, 615))[:, ::-1]
    modes, info = decompose(data, jumps=jumps)
    np.testing.assert_allclose(info.jump.sel(time=DAYS[615]), [8, -3], atol=0.1)
    assert len(rows(info)) == 1
    assert_sums_to(modes, data)


def test_a_channel_without_data_on_one_side_has_no_step():
    data = stepped(sizes=(8, 8))
    data[1, :700] = np.nan
    _, info = decompose(data, jumps="auto")
    np.testing.assert_allclose(info.jump[:, 600], [8, 0], atol=0.05)


def test_spikes_become_gaps_in_their_own_channel_and_steps_do_not():
    data, places = stepped(), [0, 100, 300, 301, 302, 604, 999]
    data[0, places] += 6
    data[1, 50] = -999
    before = data.copy()
    modes, info = decompose(data, outliers="despike", jumps=[])
    assert np.flatnonzero(modes[0, 0].isnull()).tolist() == places
    assert np.flatnonzero(modes[0, 1].isnull()).tolist() == [50]
    assert info.n_outliers == 8
    xr.testing.assert_identical(data, before)


@pytest.mark.parametrize("options", [{"share": "station"}, {"cutoffs": [10, 60]}])
def test_lazy_networks_and_their_replays(options, no_compute):
    data = xr.concat([stepped(), stepped().roll(time=-200)], "station").to_dataset(
        name="x"
    )
    data.x[0, 0, 77] = 9
    modes, info = decompose(data, **BOTH, **options)
    with no_compute():
        lazy = decompose(data.chunk(station=1, time=300), **BOTH, **options)
    xr.testing.assert_allclose(xr.merge(lazy).compute(), xr.merge([modes, info]))
    assert max(decibels(tone(23, 1000), each) for each in modes.x[:, 0, 0].values) > 20
    bank = {"mask_lengths": info.x_mask_length, "iterations": info.x_iterations}
    xr.testing.assert_allclose(decompose(data, **BOTH, **bank)[0], modes)


@pytest.mark.parametrize("jumps", ["auto", "2001-08-23"])
def test_arrays_and_flags_give_the_same(jumps, tmp_path):
    data = stepped(DAYS)
    data[0, 77] = 9
    expected = decompose(data, **BOTH)[0]
    named = "auto" if jumps == "auto" else [600]
    found = xmvfif.decompose_array(data.values, jumps=named, outliers="despike")
    np.testing.assert_array_equal(found.modes, expected)
    data.to_dataset(name="x").to_netcdf(tmp_path / "in.nc")
    line = (
        f"decompose --channels channel --outliers despike --diagnostics --jumps {jumps}"
    )
    assert call(line, "-o", tmp_path / "out.nc", tmp_path / "in.nc") == 0
    written = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_allclose(written.x, expected)
    assert written.x_jump[0, 600] == pytest.approx(8, abs=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jumps": "all"}, "jumps holds 'all'"),
        ({"jumps": [600]}, "jumps holds 600, which is no time"),
        ({"jumps": ["1999-01-01"]}, "after 2000-01-01"),
        ({"jumps": [pd.NaT]}, "jumps holds"),
        ({"jumps": True}, "neither 'auto' nor"),
        ({"jumps": np.zeros(1000)}, "a value for each row"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        decompose(stepped(DAYS), **options)


@pytest.mark.parametrize("length", [0, 1, 3, 14, 30])
def test_short_empty_and_constant_series(length):
    values = np.array([noise(length), np.ones(length), np.full(length, np.nan)])
    for jumps in ["auto", [length // 2]][: 1 + (length > 1)]:
        found = xmvfif.decompose_array(values, jumps=jumps, outliers="despike")
        np.testing.assert_allclose(found.modes.sum(axis=0), values)


def test_analyses_do_not_take_steps_for_noise():
    with_step, without = (
        decompose(stepped(sizes=sizes), jumps="auto")[0] for sizes in ((8, -3), (0, 0))
    )
    for analyse in (
        lambda modes: modes.mvfif.significance().threshold[:2],
        lambda modes: modes.mvfif.summary().peak_amplitude.max("imf"),
        lambda modes: modes.mvfif.ensemble(20).std("member")[:2].mean("time"),
    ):
        np.testing.assert_allclose(analyse(with_step), analyse(without), rtol=0.1)
    trends = with_step.mvfif.ensemble(5).sel(imf="trend")
    rises = (trends.isel(time=600) - trends.isel(time=599)).mean("member")
    np.testing.assert_allclose(rises, [8, -3], atol=0.05)


def test_the_plot_marks_steps_and_spikes():
    data = stepped()
    data[0, 77] = 9
    figure = decompose(data, **BOTH)[0].mvfif.plot.modes()
    marks = [each.get_segments() for each in figure.axes[0].collections]
    assert [[line[0, 0] for line in lines] for lines in marks] == [[600], [77]]


def test_the_earthquake_at_changchun():
    position = real("gnss_changchun").position.rename(component="channel")
    with pytest.warns(xmvfif.DataWarning, match="step near 2011-03-11"):
        decompose(position)
    _, info = decompose(position, **BOTH)
    error = info.jump.sel(time="2011-03-11").values.ravel() - [22, -9, 0]
    assert np.linalg.norm(error) < 0.15 * np.hypot(22, 9)
    assert len(rows(info)) <= 6
    assert info.n_outliers > 10


@pytest.mark.parametrize(
    ("name", "variable", "has_spikes"),
    [
        ("tide_can1998", "h", False),
        ("surface_waves_uln", "v", False),
        ("bird_tico", "p", False),
        ("era5_uv_hourly_packed", "u100", True),
        ("ahccd_stations_noleap", "pr", True),
        ("geomag_storm_may2024", "B", True),
    ],
)
def test_real_records_without_steps(name, variable, has_spikes):
    data = real(name)[variable]
    data = data.isel(dict.fromkeys({"location", "longitude"} & {*data.dims}, 0))
    with warnings.catch_warnings(action="error"):
        data.mvfif.decompose()
    _, info = data.mvfif.decompose(jumps="auto", diagnostics=True)
    assert not info.jump.any()
    if not has_spikes:
        assert data.mvfif.decompose(outliers="despike")[0].count() == data.count()
