import re

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from benchmarks.uneven import STAMPS, draw_noise, draw_stamps
from tests.helpers import assert_sums_to, decibels, noise, real, series
from xmvfif import DataWarning

N = 400
COUNT = np.arange(N)
START = pd.Timestamp("2020")
JUMBLE = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.6, N))


def wave(hours):
    return np.sin(2 * np.pi * hours / 25) + np.cos(2 * np.pi * hours / 7) / 2


def at(hours):
    return START + pd.to_timedelta(np.rint(3600 * hours), "s")


def hours_of(result, name="time"):
    return ((result[name] - np.datetime64(START)) / np.timedelta64(1, "h")).values


def as_told(message, data):
    """Make the call that a message names."""
    call = re.search(r"\.mvfif\.regrid\(.*?\)", str(message))[0]
    return eval(f"data{call}", {"data": data})


@pytest.mark.parametrize("kind", STAMPS)
def test_waves_come_out_as_clean_as_their_samples(kind):
    time = draw_stamps(kind, 0, 1000)
    values = 1e6 + time / 50 + wave(time) + 0.025 * noise(time.size)  # 30 dB.
    even = series(values, time).mvfif.regrid()
    grid = even.time.values
    assert decibels(wave(grid), even.values - 1e6 - grid / 50) > 26
    assert even.count() > 0.9 * time.size


def test_a_long_record_is_learnt_from_all_of_its_parts():
    time = draw_stamps("random", 0, 100_000)
    truth = lambda time: wave(time) * np.exp(-((time / 20_000) ** 2))  # noqa: E731
    even = series(truth(time), time).mvfif.regrid()
    assert decibels(truth(even.time.values), even.values) > 40


@pytest.mark.parametrize("memory", [0, 5])
def test_noise_keeps_its_variance_and_gains_no_cycles(memory):
    ratios, p_values = [], []
    for seed in range(8):
        data = draw_noise(draw_stamps("random", seed, 1000), memory, 5, seed)
        even = data.mvfif.regrid(step=1)
        frequency = np.fft.rfftfreq(even.time.size)
        power = abs(np.fft.rfft(even.fillna(0))) ** 2 / even.time.size
        if memory:
            power /= 2 * memory / (1 + (2 * np.pi * frequency * memory) ** 2)
        ratios.append(power[:, frequency < 1 / 6].mean())
        found = even.mvfif.decompose().mvfif.significance(surrogates=200).p_value
        p_values.extend(found.values[found.notnull()])
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)
    assert np.mean(np.array(p_values) < 0.05) <= 0.1


def test_a_restart_makes_no_modes_and_changes_no_earlier_sample():
    seconds = 64.0 * np.arange(3000) + 27 * (np.arange(3000) >= 1500)
    values = np.sin(2 * np.pi * seconds / 640) + 0.02 * noise(3000)
    data = series(values, at(seconds / 3600))
    even = data.mvfif.regrid()
    xr.testing.assert_allclose(even[:1500], data[:1500], atol=1e-9)
    amplitudes = even.mvfif.decompose().mvfif.summary().amplitude.dropna("imf")
    assert np.sort(amplitudes)[-2] < 0.04


def test_bursts_are_averaged():
    hours = (COUNT[:, None] + np.arange(16) / 3600).ravel()
    with pytest.warns(DataWarning, match="clusters"):
        even = series(wave(hours) + 0.2 * noise(hours.size), hours).mvfif.regrid(step=1)
    assert (even - wave(even.time)).std() < 0.06


def test_a_coarser_step_aliases_little():
    truth = np.sin(2 * np.pi * JUMBLE / 50)
    even = series(truth + np.sin(2 * np.pi * JUMBLE / 4.6), JUMBLE).mvfif.regrid(step=5)
    inner = even[3:-3]
    assert decibels(np.sin(2 * np.pi * inner.time.values / 50), inner.values) > 35


@pytest.mark.parametrize(
    "time",
    [
        COUNT / 3,
        COUNT[::-1],
        np.round(1950 + COUNT / 12, 2),
        at(COUNT),
        pd.date_range("1950", periods=N, freq="MS"),
        xr.date_range("1950", periods=N, freq="MS", calendar="noleap"),
        100 * (1950 + COUNT // 12) + COUNT % 12 + 1,
    ],
)
def test_even_input_is_unchanged(time):
    data = series(np.where(COUNT % 9, noise(2, N), np.nan), time, units="K")
    xr.testing.assert_identical(data.mvfif.regrid(), data)


@pytest.mark.parametrize(
    "time",
    [
        COUNT / 10,
        at(COUNT),
        pd.date_range("1950", periods=N, freq="MS"),
        xr.date_range("1950", periods=N, freq="MS", calendar="noleap"),
    ],
)
def test_missing_rows_of_an_even_axis_only_become_gaps(time):
    data = series(noise(N), time).where(COUNT % 9 != 4)
    even = data.dropna("time").mvfif.regrid()
    np.testing.assert_array_equal(even, data)
    xr.testing.assert_equal(even.dropna("time"), data.dropna("time"))
    assert even.mvfif.decompose().sizes["time"] == N


@pytest.mark.parametrize(
    ("stamps", "step"),
    [
        (JUMBLE, 0.5),
        (at(JUMBLE), "30min"),
        (at(JUMBLE).as_unit("s"), "48 cpd"),
        (at(JUMBLE).tz_localize("UTC").tz_convert("EST"), 1800),
        (at(JUMBLE) - START, pd.Timedelta("30min")),
        (at(JUMBLE).strftime("%Y%m%d%H%M%S").astype(int), "30min"),
        (at(JUMBLE).astype(str), "30min"),
        (("time", JUMBLE / 24, {"units": "days since 2020-01-01"}), "30min"),
        *[
            (
                xr.date_range("0850-02-20", periods=1, calendar=name)[0] + elapsed,
                "30min",
            )
            for name in ("360_day", "noleap", "julian")
            for elapsed in [(at(JUMBLE) - START).to_pytimedelta()]
        ],
    ],
)
def test_every_kind_of_stamp(stamps, step):
    even = series(wave(JUMBLE), stamps).mvfif.regrid(step=step)
    hours = np.arange(np.ceil(2 * JUMBLE[0]), 2 * JUMBLE[-1]) / 2
    assert decibels(wave(hours), even.values) > 50
    assert even.mvfif.decompose().notnull().all()


def test_repeated_unsorted_and_missing_stamps():
    data = series(wave(JUMBLE), JUMBLE)
    twice = [data[:50] + 1, data[:50] - 1, data[:3].assign_coords(time=[np.nan] * 3)]
    mess = xr.concat([data[50:], *twice], "time")
    mess = mess[np.random.default_rng(0).permutation(mess.size)]
    xr.testing.assert_allclose(mess.mvfif.regrid(), data.mvfif.regrid(), atol=1e-8)


def test_each_channel_has_its_own_gaps():
    values = np.tile(wave(JUMBLE), (5, 1))
    values[1, ::7] = values[2, 100:200] = values[3] = np.nan
    values[4] = 3
    even = series(values, JUMBLE).mvfif.regrid(step=1)
    grid = even.time.values
    assert decibels(np.tile(wave(grid), (3, 1)), even.values[:3]) > 40
    assert even[1, 3:-3].notnull().all()
    inside = (grid > JUMBLE[99] + 0.5) & (grid < JUMBLE[200] - 0.5)
    np.testing.assert_array_equal(even[2].isnull(), inside)
    assert even[3].isnull().all()
    np.testing.assert_allclose(even[4], 3, rtol=1e-14)


@pytest.mark.parametrize("size", range(2, 8))
def test_a_few_samples_of_a_line(size):
    even = series(3 * JUMBLE[:size], JUMBLE[:size]).mvfif.regrid(step=0.25)
    np.testing.assert_allclose(even, 3 * even.time)


@pytest.mark.parametrize("dtype", ["f4", "c8", "i4"])
def test_dtypes(dtype):
    scale = 1e4 * (1 + 1j if dtype == "c8" else 1)
    even = series((scale * wave(JUMBLE)).astype(dtype), JUMBLE).mvfif.regrid()
    assert even.dtype == {"i4": "f8"}.get(dtype, dtype)
    assert decibels(scale * wave(even.time.values), even.values) > 50


def buoys(layout):
    """Two records with different stamps; the second is 10 higher."""
    hours, which = (
        np.r_[JUMBLE[:100] + 30.3, JUMBLE[:200]],
        np.repeat([0, 1], [100, 200]),
    )
    rows = xr.Dataset(
        {"height": ("obs", wave(hours) + 10 * which)},
        {"time": ("obs", at(hours)), "lat": ("obs", 50.0 + which)},
    )
    names = ("obs", np.array(["a", "b"])[which])
    if layout == "counted":
        return rows.assign(n=("buoy", [100, 200], {"sample_dimension": "obs"})), {}
    if layout == "indexed":
        index = ("obs", which, {"instance_dimension": "buoy"})
        return rows.assign(index=index).sortby("time"), {}
    if layout == "named":
        return rows.assign(buoy=(*names, {"cf_role": "timeseries_id"})), {}
    if layout == "table":
        table = rows.assign(buoy=names).reset_coords("time").sortby("time")
        return table, {"time": "time", "by": "buoy"}
    if layout == "stacked":
        return rows.assign(buoy=names).set_index(obs=["buoy", "time"]), {"by": "buoy"}
    padded = rows.assign(buoy=names, n=("obs", np.r_[:100, :200]))
    padded = padded.set_index(obs=["buoy", "n"]).unstack().rename(n="obs")
    return padded.drop_vars("obs"), {}


@pytest.mark.parametrize(
    "layout", ["counted", "indexed", "named", "table", "stacked", "trajectories"]
)
def test_stations_get_a_dimension(layout, tmp_path):
    data, arguments = buoys(layout)
    before = data.copy(deep=True)
    even = data.mvfif.regrid(**arguments)
    xr.testing.assert_identical(data, before)
    assert even.height.dims == ("buoy", "time")
    truth = np.tile(wave(hours_of(even)), (2, 1))
    assert decibels(truth, even.height.values - [[0], [10]]) > 40
    np.testing.assert_allclose(even.height.count("time"), [100, 200], rtol=0.06)
    assert (even.lat.T == [50, 51]).all()
    lazy = data.chunk({"obs": 70}).mvfif.regrid(**arguments)
    assert lazy.height.chunks
    lazy.to_netcdf(tmp_path / "even.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "even.nc"), even)


def test_a_clock_goes_before_row_numbers():
    data = pd.DataFrame({"x": wave(JUMBLE), "sent": at(JUMBLE)}).to_xarray()
    even = data.mvfif.regrid("index").x
    assert decibels(wave(hours_of(even, "sent")), even.values) > 50


@pytest.mark.parametrize("order", [("buoy", "obs"), ("obs", "buoy")])
def test_many_stations_with_their_own_clocks(order):
    hours = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.6, (300, 6)), axis=1)
    hours += 9 * COUNT[:300, None] * (order[0] == "buoy")  # Launched one by one.
    rows = ("buoy", "obs")
    data = xr.DataArray(0 * hours + COUNT[:300, None], {"time": (rows, hours)}, rows)
    table = data.stack(row=rows).reset_index("row")
    for even in data.transpose(*order).mvfif.regrid(), table.mvfif.regrid(by="buoy"):
        np.testing.assert_allclose(even.mean("time"), COUNT[:300])


def test_it_is_lazy_over_stations():
    data = series(noise(6, N), JUMBLE).T
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("It computed.")):
        lazy = data.chunk(channel=2, time=100).mvfif.regrid()
        modes = lazy.mvfif.decompose()
    assert lazy.chunksizes["channel"] == (2, 2, 2)
    xr.testing.assert_identical(lazy.compute(), data.mvfif.regrid())
    assert_sums_to(modes.compute(), lazy.compute())


def test_labels_and_attributes(tmp_path):
    flags = {"flag_values": [0, 1]}
    data = xr.Dataset(
        {
            "x": ("row", wave(JUMBLE), {"units": "K", "valid_range": [-9.0, 9.0]}),
            "flag": ("row", (JUMBLE > 100).astype("i1"), flags),
            "age": ("row", JUMBLE, {"units": "kyr", "bounds": "ends"}),
            "ends": (("row", "side"), JUMBLE[:, None] + [-0.1, 0.1]),
            "site": "north",
        },
        attrs={"title": "core"},
    )
    data.x.encoding = {"dtype": "i1", "scale_factor": 0.1, "_FillValue": -99}
    data.mvfif.regrid(step="2000 years", time="age").to_netcdf(tmp_path / "even.nc")
    even = xr.load_dataset(tmp_path / "even.nc")
    assert (set(even.variables), even.title) == ({"x", "flag", "age", "site"}, "core")
    assert (even.age.attrs, set(even.x.attrs)) == (
        {"units": "kyr"},
        {"units", "regridded"},
    )
    assert decibels(wave(even.age.values), even.x.values) > 35
    assert ((even.flag == (even.age > 100)) | (even.age == 100)).all()
    modes = even.mvfif.decompose("age")
    assert "step of 2 kyr" in modes.regridded == modes.x.regridded


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 0}, "step=0 must be positive"),
        ({"step": "2 years"}, "within the span"),
        ({"step": "1ns"}, "do not fit in memory"),
        ({"step": "often"}, "step holds 'often'"),
        ({"dim": "age"}, "no stamps called 'age'.*There are .*'time'"),
        ({"dim": "channel", "time": "time"}, "use one of those for dim"),
        ({"by": "site"}, "by='site' must be one of"),
        ({"by": "time"}, "nothing to regrid"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        series(noise(2, N), at(JUMBLE)).mvfif.regrid(**arguments)


def test_what_would_spoil_the_estimate_is_warned_of():
    faulty = series(np.where(COUNT == 9, -999, wave(JUMBLE)), JUMBLE)
    with pytest.warns(DataWarning, match="-999, which spread"):
        faulty.mvfif.regrid()
    assert faulty.assign_attrs(valid_min=-5).mvfif.regrid().min() > -2
    with pytest.warns(DataWarning, match="angle that wraps"):
        series(9 * JUMBLE % 360, JUMBLE, units="degrees").mvfif.regrid()
    rows = np.delete(COUNT, 7)  # Nothing is estimated, so nothing is spoiled.
    assert series(9.0 * rows % 360, rows, units="degrees").mvfif.regrid().size == N
    ragged = buoys("counted")[0]
    with pytest.warns(DataWarning, match="more than once"):
        ragged.height.mvfif.regrid()
    with pytest.warns(DataWarning, match="sorting has mixed"):
        ragged.sortby("time").mvfif.regrid()


@pytest.mark.parametrize(
    "hours",
    [
        np.r_[0:200, 190:390],
        np.r_[100:N, 0:100],
        JUMBLE[::-1],
        np.cumsum(1 + 0.15 * (COUNT > 200)),
        COUNT + 20_000 * (COUNT > 300),
        np.where(COUNT == 5, np.nan, COUNT),
    ],
)
@pytest.mark.parametrize("dim", ["time", "row"])
def test_decompose_names_the_call_that_mends_an_axis(hours, dim):
    data = xr.DataArray(wave(hours), {"time": (dim, at(hours))}, dim)
    with pytest.raises(ValueError, match="regrid") as caught:
        data.mvfif.decompose(dim)
    even = as_told(caught.value, data)
    assert decibels(wave(hours_of(even)), even.values) > 50


@pytest.mark.parametrize("layout", ["counted", "indexed", "named"])
@pytest.mark.parametrize("dim", ["obs", "time"])
def test_decompose_refuses_ragged_arrays(layout, dim):
    data = buoys(layout)[0]
    with pytest.raises(ValueError, match="regrid") as caught:
        data.mvfif.decompose(dim)
    assert as_told(caught.value, data).height.dims == ("buoy", "time")


def test_a_real_ragged_array():
    buoys = real("tao_sst_ragged_dsg")
    total = buoys.mvfif.regrid().mvfif.decompose().T_25.sum("imf", skipna=False)
    assert total.dims == ("timeseries", "time")
    last = buoys.T_25[-37:].swap_dims(obs="time")
    np.testing.assert_allclose(total[-1], last.interp(time=total.time), atol=0.3)


def test_cores_show_their_known_cycles():
    ice = real("gisp2_d18o").d18o.mvfif.regrid().sel(time=slice(15_000, 50_000))
    modes = ice.mvfif.decompose()
    found = modes.mvfif.summary().peak_period[modes.mvfif.significance().significant]
    assert abs(found / 1470 - 1).min() < 0.03
    mud = real("lr04_d18o").d18o.mvfif.regrid().sel(time=slice(0, 1000))
    periods = mud.mvfif.decompose().mvfif.summary().peak_period
    assert all(abs(periods / cycle - 1).min() < 0.08 for cycle in (23, 41, 100))


@pytest.mark.parametrize("visits", [4, 12])
def test_clusters_are_warned_of(visits):
    random = np.random.default_rng(0)
    nights = random.choice(2000, (70, 1), replace=False)
    time = (nights + random.uniform(0, 0.08, (70, visits))).ravel()
    with pytest.warns(DataWarning, match="are lost.*Lomb-Scargle"):
        series(np.sin(2 * np.pi * time / 0.11), time).mvfif.regrid()


def test_a_real_light_curve_is_warned_of():
    with pytest.warns(DataWarning, match="Lomb-Scargle"):
        real("light_curve_linear").mvfif.regrid()
