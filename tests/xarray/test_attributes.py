"""Outliers and wrapping angles, from the attributes to the warning."""

import re
import warnings

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import SHARED, noise, real, series, tone
from xmvfif import DataWarning
from xmvfif._core.prepare.screening import Screen

N = 1000
TIDE = tone(12.42, N) + 0.1 * noise(N)


def spoilt(value, **attributes):
    return series(np.where(np.arange(N) % 400 == 7, value, TIDE), **attributes)


def stations():
    values = TIDE + 0.1 * noise(6, 2, N)
    values[1:, 0, 300] = values[4, 1, 600:603] = -999
    return xr.DataArray(values, dims=("station", "channel", "time"), name="h")


def test_a_sentinel_is_warned_of_at_the_users_line():
    with pytest.warns(DataWarning, match="3 values, such as -999,.*'mask'") as told:
        modes, info = spoilt(-999).mvfif.decompose(diagnostics=True)
    assert [each.filename for each in told] == [__file__]
    assert info.n_outliers == 3
    np.testing.assert_array_equal(modes, spoilt(-999).mvfif.decompose(outliers="keep"))


@pytest.mark.parametrize("value", [-999, 1e20, 57.3])
def test_masking_gives_the_clean_records_result(value):
    clean = spoilt(np.nan).mvfif.decompose()
    np.testing.assert_array_equal(spoilt(value).mvfif.decompose(outliers="mask"), clean)
    array = xmvfif.decompose_array(spoilt(value).values, outliers="mask")
    np.testing.assert_array_equal(array.modes, clean)
    with pytest.warns(DataWarning, match="x has 3 values"):
        xmvfif.decompose_array(spoilt(value).values)


@pytest.mark.parametrize(
    ("attributes", "encoding", "masked"),
    [
        ({"valid_max": 10}, {}, True),
        ({"valid_range": [-10.0, 10.0]}, {}, True),
        ({"valid_max": "10"}, {}, True),
        ({"valid_max": np.int16(1000)}, {"scale_factor": 0.01, "dtype": "i2"}, True),
        ({"valid_max": 10.0}, {"scale_factor": 20.0, "dtype": "i2"}, True),
        ({"VALIDMIN": [-9, -10], "VALIDMAX": [9, 10]}, {}, True),
        ({"valid_max": 1000}, {}, False),
        ({"valid_max": "unknown"}, {}, False),
    ],
)
def test_the_declared_range_decides_what_is_a_gap(attributes, encoding, masked):
    data = spoilt(99.99, **attributes)
    data.encoding = encoding
    with pytest.warns(DataWarning, match="as gaps" if masked else "as data"):
        modes = data.mvfif.decompose()
    assert modes[0].isnull().sum() == 3 * masked


def test_a_stale_range_alone_changes_nothing():
    modes = series(TIDE, valid_range=[270, 300]).mvfif.decompose(outliers="mask")
    assert modes.notnull().all()


@pytest.mark.parametrize("outliers", ["auto", "keep"])
def test_the_fill_value_of_space_physics_is_a_gap(outliers):
    data = spoilt(-1e31, FILLVAL=np.float32(-1e31), VALIDMIN=-9.0)
    modes = data.mvfif.decompose(outliers=outliers)
    np.testing.assert_array_equal(modes, spoilt(np.nan).mvfif.decompose())
    assert not {"FILLVAL", "VALIDMIN"} & set(modes.attrs)


@pytest.mark.parametrize("declared", [{"valid_range": [0, 25]}, {"VALIDMAX": 25}])
def test_an_overflow_in_a_dry_spell_is_a_gap(declared):
    dry = series(np.zeros(N), **declared)
    dry[700:740] = 6999 + np.arange(40)
    with pytest.warns(DataWarning, match="40 values.*as gaps"):
        modes = dry.mvfif.decompose()
    np.testing.assert_array_equal(modes[-1], dry.where(dry == 0))
    dry[100:103] = [60, 300, 900]  # Rain in other units than its range's.
    assert dry.mvfif.decompose().notnull().all()


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4", "packed"])
def test_samples_never_written_are_gaps(dtype, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", N)
        variable = file.createVariable("x", dtype.replace("packed", "i2"), ("time",))
        if dtype == "packed":
            variable.scale_factor, variable.add_offset = np.float32([0.005, 3])
        variable[:700], variable[701:] = 100 * TIDE[:700], 100 * TIDE[701:]
    data = xr.load_dataset(tmp_path / "a.nc").x
    expected = data.where(np.arange(N) != 700).mvfif.decompose()
    np.testing.assert_array_equal(data.mvfif.decompose(), expected)
    assert data.mvfif.decompose(outliers="keep").notnull().all()
    with pytest.raises(ValueError, match="1 missing"):
        data.mvfif.decompose(gaps="raise")


def test_a_real_tide_gauge_with_faults():
    with pytest.warns(DataWarning, match=r"'SLEV' has 26 values, such as 99\.99"):
        modes = real("tide_hoek_van_holland").SLEV.mvfif.decompose("TIME")
    summary = modes.squeeze().mvfif.summary()
    strongest = summary.period[summary.energy.argmax("imf")]
    assert strongest / 3600 == pytest.approx(12.42, rel=0.01)


def test_no_other_real_signal_has_outliers():
    real("swarm")
    found = {
        name
        for path in SHARED.glob("data/*.nc")
        for name, each in real(path.stem).items()
        for dim in {"time", "TIME"} & set(each.dims)
        if each.dtype.kind == "f"
        and Screen("", "keep")(each.transpose(..., dim).values).flags.any()
    }
    assert found == {"SLEV"}


@pytest.mark.parametrize(
    ("options", "counts"),
    [
        ({}, [0, 1, 1, 1, 4, 1]),
        ({"share": "station"}, 8),
        ({"segment": 250}, [0, 1, 1, 1, 4, 1]),
    ],
)
def test_lazy_data_warns_once_for_each_variable(options, counts, no_compute):
    data = xr.Dataset({"h": stations(), "g": stations()}).chunk(station=1)
    with no_compute():
        both = data.mvfif.decompose(channels="channel", diagnostics=True, **options)
    with pytest.warns(DataWarning) as told:
        _, info = dask.compute(*both)
    assert sorted(str(each.message)[:3] for each in told) == ["'g'", "'h'"]
    assert info.h_n_outliers.values.tolist() == counts


def test_each_variable_of_a_record_has_its_own_count():
    data = xr.Dataset({"u": spoilt(-999), "v": series(TIDE)})
    _, info = data.mvfif.decompose(
        channels=["u", "v"], outliers="mask", diagnostics=True
    )
    assert (info.u_n_outliers, info.v_n_outliers) == (3, 0)


def test_equal_calls_have_equal_graphs_and_each_warns():
    data = stations().chunk(station=2)
    first, second = (data.mvfif.decompose() for _ in range(2))
    assert first.data.name == second.data.name
    for modes in (first, second):
        with pytest.warns(DataWarning):
            modes.compute()


def test_a_warning_made_an_error_recurs():
    modes = stations().chunk(station=2).mvfif.decompose()
    with warnings.catch_warnings(action="error"):
        for _ in range(2):
            with pytest.raises(DataWarning):
                modes.compute(scheduler="synchronous")


def test_a_cluster_warns_the_client_once(monkeypatch):
    distributed = pytest.importorskip("distributed")

    # As if each task ran in a process of its own.
    monkeypatch.setattr("xmvfif._xarray.warn_once._told", lambda name: set())
    modes = stations().chunk(station=1).mvfif.decompose()
    with (
        distributed.Client(
            n_workers=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ),
        pytest.warns(DataWarning) as told,
    ):
        modes.compute()
    assert [each.category for each in told].count(DataWarning) == 1


def follow_advice(x):
    with pytest.warns(DataWarning, match="wraps") as told:
        x.mvfif.decompose(outliers="mask").compute()
    pattern = (
        r"set x = (.*), and decompose (.*) or, if it turns erratically, (.*?)\.( |$)"
    )
    first, *choices, _ = re.search(pattern, str(told[0].message)).groups()
    x = eval(first, {"x": x, "np": np})
    return [eval(each, {"x": x, "np": np}) for each in choices]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    ("dtype", "code"), [("u2", 65535), ("i2", -32768), ("f4", -999), ("f8", 9999)]
)
def test_the_remedies_leave_codes_out(dtype, code, lazy):
    swing = np.rint(20 * np.cos(2 * np.pi * np.arange(N) / 24))
    x = series((swing % 360).astype(dtype), units="degree")
    x[6], swing[6] = code, np.nan
    unwrapped, phasor = follow_advice(x.chunk(time=300) if lazy else x)
    np.testing.assert_allclose(unwrapped, swing)
    np.testing.assert_allclose(phasor, np.exp(1j * np.deg2rad(swing)), atol=1e-5)


@pytest.mark.parametrize(
    ("turn", "attributes"),
    [
        (360, {"units": "degree"}),
        (360, {"units": "degrees_east"}),
        (360, {"standard_name": "wind_from_direction"}),
        (2 * np.pi, {"units": "rad"}),
    ],
)
def test_the_remedies_for_an_angle_that_wraps(turn, attributes):
    swing = turn / 36 * tone(24, N)
    x = series(np.array([swing % turn, swing + turn / 2]), **attributes).T
    x[[0, 1, 500, 501]] = np.nan
    unwrapped, phasor = (each.mvfif.decompose() for each in follow_advice(x))
    np.testing.assert_allclose(abs(unwrapped[0]).max("time"), turn / 36, rtol=0.02)
    np.testing.assert_allclose(phasor[-1].mean("time"), [1, -1], atol=0.02)


@pytest.mark.parametrize(
    ("values", "units"),
    [
        (180 + 170 * tone(50, N), "degree"),
        (180 + 92 * np.sign(tone(12.42, N)), "degree"),  # A stream that reverses.
        (300.0 * np.arange(N), "degree"),
        (10 * tone(24, N) % 360, "m"),
    ],
)
def test_what_does_not_wrap_gets_no_warning(values, units):
    with warnings.catch_warnings(record=True, action="always") as told:
        series(values, units=units).mvfif.decompose()
    assert not told


def is_told_to_wrap(name="x", **attributes):
    with warnings.catch_warnings(record=True, action="always") as told:
        series(10 * tone(24, N) % 360, **attributes).rename(name).mvfif.decompose()
    return any("wraps" in str(each.message) for each in told)


@pytest.mark.parametrize(
    ("key", "angles", "others"),
    [
        (
            "units",
            "degrees from north|degrees clockwise from true north|degrees (true)|deg.|"
            "Decimal degrees|angular_degree|degT|deg from N|°|arc_degree",
            "degrees C|degrees_Celsius|deg K|degF|°C|deg/s|deg s-1|deg/m|degree days|"
            "degrees per metre|degree2|mdeg|grad",
        ),
        (
            "name",
            "WindDirection|wind_dir|wdir|WDIR10|winddirection|GPSHeading|lon",
            "sw_dir|directional_spread|london|redirection",
        ),
        (
            "long_name",
            "Wind direction|Direction of the wind at 10 m",
            "Stress in the x direction|Rain at longitude 30",
        ),
    ],
)
def test_the_labels_of_an_angle(key, angles, others):
    labels = f"{angles}|{others}".split("|")
    found = [each for each in labels if is_told_to_wrap(**{key: each})]
    assert found == angles.split("|")


def test_only_a_standard_name_overrules_the_units():
    name = "wind_from_direction"
    assert is_told_to_wrap(standard_name=name, units="1")
    assert not is_told_to_wrap(standard_name=f"{name} standard_error", units="1")
    assert not is_told_to_wrap(name, units="m")


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f4", {"scale_factor": 0.1}),
        ("f4", {"scale_factor": np.float32(0.1), "add_offset": np.float32(3)}),
        ("f8", {"scale_factor": -20.0}),
        ("i2", {"scale_factor": 0.01, "_Unsigned": "true"}),
        ("i4", {"scale_factor": 0.01, "_Unsigned": "true"}),
    ],
)
def test_default_fills_are_unpacked_as_the_data_is(dtype, attributes, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("time", N)
        variable = file.createVariable("x", dtype, ("time",))
        variable.setncatts(attributes)
        variable[:900] = 15 + TIDE[:900]
    modes = xr.load_dataset(tmp_path / "a.nc").x.mvfif.decompose()
    np.testing.assert_array_equal(modes[0].isnull(), np.arange(N) >= 900)


def test_unsigned_counts_at_mid_scale_are_data():
    counts = series(np.rint(32769 + 3 * TIDE).astype("u2"))
    counts.encoding = {"dtype": "i2", "_Unsigned": "true"}
    assert counts.mvfif.decompose().notnull().all()


def beside_a_trigger():
    trigger = 16384.0 * (np.arange(N) % 50 < 5)
    return series(np.vstack([TIDE, trigger, TIDE[::-1], np.nan * TIDE]))


@pytest.mark.parametrize("options", [{}, {"share": "trial"}, {"segment": 600}])
def test_a_channel_with_all_the_weight_is_warned_of(options):
    data = xr.concat([beside_a_trigger().clip(max=1), beside_a_trigger()], "trial")
    with pytest.warns(DataWarning, match="position 1 .*normalize=True") as told:
        data.mvfif.decompose(channels="channel", **options).compute()
    assert len(told) == 1


def test_arrays_and_variables_are_warned_of_too():
    with pytest.warns(DataWarning, match="normalize"):
        xmvfif.decompose_array(beside_a_trigger().values)
    with pytest.warns(DataWarning, match="normalize"):
        beside_a_trigger().to_dataset("channel").mvfif.decompose(channels=[0, 1])


def test_weights_that_are_meant_or_do_not_matter_are_not():
    data = beside_a_trigger()
    with warnings.catch_warnings(action="error"):
        for options in ({"normalize": True}, {"normalize": False}, {"cutoffs": [20]}):
            xmvfif.decompose_array(data.values, **options)
        xmvfif.decompose_array([TIDE, 0 * TIDE])  # A dead channel,
        xmvfif.decompose_array([TIDE, TIDE + np.arange(N)])  # a linear trend,
        xmvfif.decompose_array([TIDE, spoilt(1e20)], outliers="mask")  # and a code.
