"""Dimensions, variables, attributes and info."""

import inspect
import itertools
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from tests.helpers import assert_sums_to, noise, series


@pytest.fixture
def wind():
    dims = ("time", "site")
    return xr.Dataset(
        {
            "u": (dims, noise(300, 2), {"units": "m/s"}),
            "v": (dims[::-1], noise(2, 300, seed=1).astype("f4"), {"units": "m/s"}),
            "pressure": (
                dims,
                1e5 + 500 * noise(300, 2, seed=2).cumsum(0),
                {"units": "Pa"},
            ),
            "flag": (dims, np.ones((300, 2), "i1"), {"flag_values": [1, 2]}),
            "time_bounds": (("time", "ends"), np.arange(600.0).reshape(300, 2)),
            "note": ("time", ["calm"] * 300),
            "height": ("site", [10.0, 12.0]),
        },
        coords={"time": ("time", np.arange(300), {"bounds": "time_bounds"})},
    )


@pytest.mark.parametrize(
    "order", list(itertools.permutations(["station", "component", "time"]))
)
def test_any_dimension_order(network, order):
    field = network.B.transpose(*order)
    before = field.copy(deep=True)
    modes = field.mvfif.decompose(channels="component")
    assert modes.dims == ("imf", *order)
    assert modes.name == "B"
    assert modes.imf.values.tolist() == [f"imf{n:02d}" for n in range(1, 11)] + [
        "trend"
    ]
    assert modes.drop_vars("imf").coords.identical(field.coords)
    expected = xmvfif.decompose_array(network.B.values).modes
    np.testing.assert_array_equal(modes.transpose("imf", *network.B.dims), expected)
    assert_sums_to(modes, field)
    xr.testing.assert_identical(field, before)


@pytest.mark.parametrize(
    ("channels", "shape"),
    [
        (None, (5, 3, 1, -1)),
        (["station", "component"], (15, -1)),
        (["component"], (5, 3, -1)),
    ],
)
def test_forms_of_channels(network, channels, shape):
    expected = xmvfif.decompose_array(network.B.values.reshape(shape))
    modes, info = xmvfif.decompose(network, "time", channels, diagnostics=True)
    np.testing.assert_array_equal(modes.B, expected.modes.reshape(modes.B.shape))
    assert set(info) == {"B_mask_length", "B_iterations", "B_n_imfs", "B_n_outliers"}
    np.testing.assert_array_equal(info.B_n_imfs, expected.n_imfs)
    np.testing.assert_array_equal(info.B_mask_length[:-1], expected.mask_length)
    np.testing.assert_array_equal(info.B_iterations[:-1], expected.iterations)
    assert not info.B_mask_length.sel(imf="trend").any()
    assert "time" not in info.coords


def test_variables_as_channels(wind):
    modes, info = wind.mvfif.decompose(channels=["u", "v"], diagnostics=True)
    expected = xmvfif.decompose_array(np.stack([wind.u.T, wind.v], axis=1)).modes
    np.testing.assert_array_equal(
        modes.u.transpose("imf", "site", "time"), expected[:, :, 0]
    )
    np.testing.assert_array_equal(modes.v, expected[:, :, 1].astype("f4"))
    assert modes.v.dtype == "f4"
    assert info.u_mask_length.equals(info.v_mask_length)
    xr.testing.assert_identical(modes.pressure, wind.pressure)


@pytest.mark.parametrize(("other", "normalized"), [("v", False), ("pressure", True)])
def test_different_units_are_normalized(wind, other, normalized):
    def run(normalize):
        return wind.mvfif.decompose(channels=["u", other], normalize=normalize).u

    assert run(None).identical(run(normalized))
    assert not run(None).equals(run(not normalized))


def test_what_is_no_signal_passes_through(wind):
    modes = wind.mvfif.decompose()
    assert list(modes) == list(wind)
    assert {name for name in modes if "imf" in modes[name].dims} == {
        "u",
        "v",
        "pressure",
    }
    for name in ("flag", "time_bounds", "note", "height"):
        xr.testing.assert_identical(modes[name], wind[name])


def test_attributes_and_encoding():
    untrue = dict.fromkeys(["valid_min", "valid_max", "valid_range", "actual_range"], 1)
    data = series(
        noise(2, 99), units="K", long_name="heat", standard_name="x", **untrue
    )
    data.encoding = {"dtype": "int16", "scale_factor": 0.1, "grid_mapping": "crs"}
    modes = data.mvfif.decompose(channels="channel", xi=5)
    own = {
        key: value for key, value in modes.attrs.items() if not key.startswith("mvfif_")
    }
    assert own == {"units": "K", "long_name": "heat"}
    assert modes.attrs["mvfif_xi"] == 5
    assert modes.attrs["mvfif_version"] == xmvfif.__version__
    assert {type(value) for value in modes.attrs.values()} <= {str, int, float}
    assert modes.encoding == {"grid_mapping": "crs"}
    assert modes.name is None
    assert "valid_min" in data.attrs
    assert data.encoding["dtype"] == "int16"


@pytest.mark.filterwarnings("ignore:.*max_imfs=2 leaves")
def test_labels_align_and_sort(network):
    few, many = (network.B[0, 0].mvfif.decompose(max_imfs=count) for count in (2, 12))
    assert (few - many).imf.values.tolist() == ["imf01", "imf02", "trend"]
    assert many.sel(imf=slice("imf09", "imf11")).sizes["imf"] == 3
    assert (
        network.B[0, 0]
        .mvfif.decompose(max_imfs=120)
        .indexes["imf"]
        .is_monotonic_increasing
    )


def test_odd_coordinates(network):
    expected = network.mvfif.decompose(channels=["station", "component"]).B
    stacked = network.stack(sensor=["station", "component"])
    modes = stacked.mvfif.decompose(channels="sensor")
    assert isinstance(modes.indexes["sensor"], pd.MultiIndex)
    np.testing.assert_array_equal(
        modes.B.transpose("imf", "sensor", "time"), expected.values.reshape(11, 15, -1)
    )
    _, info = stacked.mvfif.decompose(diagnostics=True)
    assert info.indexes["sensor"].equals(stacked.indexes["sensor"])
    one = (
        network.isel(station=0)
        .drop_vars("component")
        .mvfif.decompose(channels="component")
    )
    assert one.station == "S01"
    assert "component" not in one.coords


def test_a_mode_can_be_decomposed_again(network):
    modes = network.B.mvfif.decompose(channels="component", cutoffs="2h")
    again = modes.sel(imf="imf01").mvfif.decompose(channels="component")
    assert_sums_to(again, modes.sel(imf="imf01"))
    assert "mvfif_cutoffs" not in again.attrs
    with pytest.raises(ValueError, match=r"already has 'imf'.*rename"):
        modes.mvfif.decompose()


def test_a_data_tree(network):
    tree = xr.DataTree.from_dict(
        {
            "/": xr.Dataset(coords={"time": network.time}),
            "a/b": network,
            "c": 2 * network,
        }
    )
    modes = tree.map_over_datasets(
        lambda node: node.mvfif.decompose(channels="component")
    )
    expected = network.mvfif.decompose(channels="component")
    xr.testing.assert_equal(modes["a/b"].B, expected.B)
    xr.testing.assert_allclose(modes["c"].B, 2 * expected.B)


@pytest.mark.parametrize("lazy", [False, True])
def test_info_replays_by_label(network, lazy, no_compute):
    field = network.B.chunk(station=2) if lazy else network.B
    with no_compute():
        modes, info = field.mvfif.decompose(channels="component", diagnostics=True)
        replayed = field.isel(station=[3, 0]).mvfif.decompose(
            mask_lengths=info.mask_length, iterations=info.iterations
        )
    xr.testing.assert_allclose(replayed, modes.isel(station=[3, 0]), rtol=0, atol=1e-9)


def test_info_that_does_not_fit_is_refused(network):
    _, info = network.B.mvfif.decompose(channels="component", diagnostics=True)
    for data, masks, message in [
        (network.B, info, "Dataset.*'mask_length'"),
        (network.B, info.mask_length[:, :2], "no entry for station='S03'"),
        (network.B, info.mask_length[:, :2].drop_vars("station"), "2 entries along"),
        (network.B[0], info.mask_length, "varies along 'station'"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            data.mvfif.decompose(mask_lengths=masks)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"dim": "tim"}, "dim='tim'.*'time', 'site', 'ends'"),
        ({"channels": "sit"}, "'sit'.*dimensions .*'site'.*variables .*'u', 'v'"),
        ({"channels": ["u", "w"]}, "'w'.*'u', 'v'"),
        ({"channels": []}, "holds no names"),
        ({"channels": ["u", "u"]}, "repeats"),
        ({"channels": "time"}, "includes dim"),
        ({"channels": ["u", "site"]}, "mixes dimensions and variables"),
        ({"channels": ["u", "height"]}, "same dimensions"),
        ({"channels": ["note"]}, "'note' has dtype"),
        ({"channels": "ends"}, "No variable is numeric"),
        ({"diagnostics": "yes"}, "diagnostics='yes'"),
        ({"cutoffs": ["soon"]}, "cutoffs holds 'soon'"),
        ({"cutoffs": ["2h"]}, "no unit of time"),
    ],
)
def test_bad_names_fail_at_the_call(wind, arguments, message, no_compute):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        wind.chunk().mvfif.decompose(**arguments)


def test_text_and_plain_arrays_are_refused(wind):
    with pytest.raises(TypeError, match="'note' has dtype"):
        wind.note.mvfif.decompose()
    with pytest.raises(TypeError, match="ndarray; use decompose_array"):
        xmvfif.decompose(wind.u.values)


def test_the_accessor_shows_the_functions_signature(network):
    parameters = inspect.signature(network.mvfif.decompose).parameters
    assert list(parameters) == list(inspect.signature(xmvfif.decompose).parameters)[1:]
    shared = list(inspect.signature(xmvfif.decompose_array).parameters.values())[1:]
    assert all(each.default == parameters[each.name].default for each in shared)


def test_results_share_no_labels():
    data = series(noise(100))
    first = data.mvfif.decompose()
    first.imf.attrs["note"] = "changed"
    with suppress(ValueError):
        first.imf.values[0] = "changed"
    second = data.mvfif.decompose()
    assert second.imf.values[0] == "imf01"
    assert not second.imf.attrs


def test_what_passes_through_is_unchanged_in_the_input():
    data = xr.Dataset(
        {"signal": ("time", noise(100)), "flag": ("time", np.zeros(100, bool))},
        {"time": np.arange(100.0), "height": ("time", noise(100))},
    ).chunk(time=30)
    fills = {"_FillValue": -1.0, "missing_value": -2.0}
    for variable in data.variables.values():
        variable.encoding = dict(fills)
    modes = data.mvfif.decompose()
    assert modes.chunksizes["time"] == (100,)
    assert "missing_value" not in modes.time.encoding
    assert data.chunksizes["time"] == (30, 30, 30, 10)
    assert all(variable.encoding == fills for variable in data.variables.values())


def test_absurd_sizes_finish_or_are_refused_by_name(network):
    modes = network.B.mvfif.decompose(segment=1e300).compute()
    assert modes.mvfif_segment == network.sizes["time"]
    for name, call in [
        ("max_imfs", network.B[:0].mvfif.decompose),
        ("surrogates", modes.mvfif.significance),
        ("bins", modes.mvfif.spectrogram),
    ]:
        with pytest.raises(ValueError, match=f"{name}=1000000000 is too large"):
            call(**{name: 10**9})
