"""Arrays and containers other than NumPy's."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from tests.helpers import noise, series, tone

N = 400
WAVE = tone(20, N) + 0.1 * noise(N)
GAPPY = np.where(np.arange(N) // 10 == 7, np.nan, WAVE)


@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_masks_count_at_any_depth_of_lists(dtype):
    values = np.nan_to_num(1000 * GAPPY, nan=5000).astype(dtype)
    trace = np.ma.masked_equal(values, 5000)
    expected = xmvfif.decompose_array(np.ma.stack([trace, values])).modes
    assert np.isnan(expected[0]).sum() == 10
    np.testing.assert_array_equal(
        xmvfif.decompose_array([trace, values]).modes, expected
    )
    nested = xmvfif.decompose_array([(trace, values)]).modes
    np.testing.assert_array_equal(nested[:, 0], expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_nullable_columns_act_as_numpys_do(lazy):
    time = pd.date_range("2020", periods=N, freq="h", name="time")
    frame = pd.DataFrame({"x": GAPPY, "n": np.rint(9 * GAPPY), "site": "A"}, time)
    nullable = frame.convert_dtypes().assign(
        on=pd.array([True] * N), kind=pd.Categorical([1] * N)
    )
    data = nullable.to_xarray()
    if lazy:
        data["lazy"] = series(WAVE).chunk()
    modes = data.mvfif.decompose()
    xr.testing.assert_equal(
        modes[["x", "n"]], frame.to_xarray().mvfif.decompose()[["x", "n"]]
    )
    assert modes.kind.dtype == data.kind.dtype
    with pytest.raises(TypeError, match="'on' has dtype boolean"):
        data.on.mvfif.decompose()


@pytest.mark.parametrize("lazy", [False, True])
def test_quantities_keep_their_units(lazy, no_compute):
    pytest.importorskip("pint_xarray")
    time = ("time", np.arange(N), {"units": "hour"})
    plain = xr.Dataset(
        {
            "u": series(WAVE, units="meter"),
            "p": series(1e3 * tone(50, N), units="pascal"),
            "heat": series(WAVE, units="degree_Celsius"),
        },
        {"time": time},
    )
    data = (plain.chunk() if lazy else plain).pint.quantify()
    with no_compute():
        modes = data.mvfif.decompose(channels=["u", "p", "heat"])
    assert modes.attrs["mvfif_normalize"] == 1
    assert modes.u.pint.units == data.u.pint.units
    assert modes.heat.attrs["units"] == "degree_Celsius"
    expected = plain.mvfif.decompose(channels=["u", "p", "heat"])
    xr.testing.assert_identical(modes.pint.dequantify(), expected)
    assert abs(modes.u.mvfif.reconstruct() - data.u).max() < 1e-9 * data.u.pint.units
    summary = modes.mvfif.summary()
    assert summary.u_period.attrs["units"] == "hour"
    np.testing.assert_array_equal(summary.u_energy, expected.mvfif.summary().u_energy)


def test_sparse_arrays_are_refused():
    sparse = pytest.importorskip("sparse")
    data = series(sparse.COO.from_numpy(WAVE))
    lazy = dask.array.from_delayed(dask.delayed(data.data), (N,), meta=data.data)
    for each in (data, series(lazy)):
        with pytest.raises(TypeError, match=r"sparse.*as_numpy"):
            each.mvfif.decompose()
        assert each.as_numpy().mvfif.decompose().equals(series(WAVE).mvfif.decompose())
    with pytest.raises(TypeError, match=r"sparse.*todense"):
        xmvfif.decompose_array(data.data)


def test_a_tree_whose_root_holds_a_scalar():
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset({"crs": 0}), "/a": series(WAVE).to_dataset(name="x")}
    )
    modes = tree.map_over_datasets(xmvfif.decompose)
    assert modes["crs"] == 0
    assert "imf" in modes["a/x"].dims
    one_time = series(WAVE, np.arange(N)).to_dataset(name="x").isel(time=0)
    with pytest.raises(ValueError, match="not a dimension"):
        one_time.mvfif.decompose()


def test_quantities_inside_dask(no_compute):
    pytest.importorskip("pint_xarray")
    data = series(WAVE, units="meter").pint.quantify()
    with no_compute():
        modes = data.chunk(time=100).mvfif.decompose()
    expected = data.mvfif.decompose().pint.dequantify()
    assert modes.pint.units == data.pint.units
    xr.testing.assert_identical(modes.compute().pint.dequantify(), expected)


def test_masks_count_inside_quantities():
    pint = pytest.importorskip("pint")
    row = pint.Quantity(np.ma.masked_array(WAVE, np.isnan(GAPPY)), "m")
    expected = xmvfif.decompose_array(GAPPY).modes
    np.testing.assert_array_equal(xmvfif.decompose_array(row).modes, expected)
    np.testing.assert_array_equal(xmvfif.decompose_array([row]).modes[:, 0], expected)


def test_a_frame_of_nullable_columns_is_an_array():
    frame = pd.DataFrame({"x": GAPPY, "n": np.rint(9 * GAPPY)})
    nullable = frame.convert_dtypes()
    expected = xmvfif.decompose_array(frame.T).modes
    for each in (nullable.T, nullable.to_numpy().T, [nullable.x, nullable.n]):
        np.testing.assert_array_equal(xmvfif.decompose_array(each).modes, expected)
    with pytest.raises(TypeError, match="dtype object"):
        xmvfif.decompose_array(nullable.assign(site="1").T)


@pytest.mark.parametrize("call", [xmvfif.decompose, xmvfif.decompose_array])
def test_a_table_is_not_read_sideways(call):
    wide = pd.DataFrame(np.ones((50, 80)))
    days = pd.date_range("2020", periods=50)
    for frame in (wide.T, wide.set_axis(days), wide.add_prefix("site")):
        with pytest.raises(TypeError, match=r"\.to_xarray\(\)"):
            call(frame)
