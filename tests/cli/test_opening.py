from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call
from tests.helpers import assert_sums_to, tone

WAVE = ("time", tone(12, 300))


def monthly(first, units="months since 1960-01-01"):
    time = first + np.arange(150.0)
    return xr.Dataset(
        {
            "x": ("time", np.cos(2 * np.pi * time / 12)),
            "time_bounds": (("time", "side"), np.stack([time, time + 1], axis=1)),
            "made": ((), 3, {"units": "days since 2001-01-01"}),
        },
        {"time": ("time", time, {"units": units, "bounds": "time_bounds"})},
    )


@pytest.mark.parametrize(
    ("units", "calendar"),
    [
        ("months since 1960-01-01", "standard"),
        ("months since 1960-01-01", "360_day"),
        ("common_years since 1960-01-01", "noleap"),
        ("days since launch", "standard"),
    ],
)
def test_times_that_xarray_cannot_handle_stay_numbers(units, calendar):
    for first in (0, 150):
        part = monthly(first, units)
        part.time.attrs["calendar"] = calendar
        part.to_netcdf(f"part{first}.nc")
    assert call("decompose part*.nc -o out.nc") == 0
    written = xr.load_dataset("out.nc", decode_times=False)
    assert written.time.units == units
    np.testing.assert_array_equal(written.time, np.arange(300))
    np.testing.assert_array_equal(written.time_bounds[:, 1], np.arange(1, 301))
    assert written.time_bounds.attrs == {}
    np.testing.assert_allclose(written.x[0], WAVE[1], atol=0.01)


def test_such_times_must_share_their_origin(capsys):
    monthly(0).to_netcdf("part1.nc")
    monthly(0, "months since 1972-07-01").to_netcdf("part2.nc")
    assert call("decompose part*.nc -o out.nc") == 1
    assert_one_line(capsys.readouterr().err, "'months since 1972-07-01' in different")


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_empty_variables_as_in_argo_files(output):
    with netCDF4.Dataset("argo.nc", "w", format="NETCDF3_CLASSIC") as file:
        for name, size in {"history": None, "time": 300, "letters": 4}.items():
            file.createDimension(name, size)
        file.createVariable("x", "f4", ("time",))[:] = WAVE[1]
        file.createVariable("earlier", "f4", ("history", "time"), fill_value=99999)
        file.createVariable(
            "note", "S1", ("history", "time", "letters"), fill_value=" "
        )
        file.createVariable("name", "S1", ("letters",), fill_value=" ")[:2] = b"a"
    assert call(f"decompose argo.nc -o {output}") == 0
    written = xr.load_dataset(output, mask_and_scale=False)
    assert written.note.sizes == {"history": 0, "time": 300}
    assert written["name"].item() == b"aa  "
    assert_sums_to(written.x, xr.load_dataset("argo.nc").x)


def test_variables_keep_what_they_refer_to():
    data = monthly(0, "days since 2000-01-01").assign(
        crs=((), 0, {"grid_mapping_name": "latitude_longitude"}),
        error=("time", np.full(150, 0.1)),
        other=("time", np.ones(150)),
    )
    data.x.attrs = {"grid_mapping": "crs: lat lon", "ancillary_variables": "error"}
    data.to_netcdf("many.nc")
    assert call("decompose many.nc -o out.nc --variables x") == 0
    written = xr.load_dataset("out.nc")
    assert set(written) == {"x", "crs", "error", "time_bounds"}
    assert [name for name in written if "imf" in written[name].dims] == ["x"]
    assert "coordinates" not in written.x.encoding


@pytest.fixture
def tree():
    time = xr.date_range("2020-01-01", periods=300, freq="h")
    root = xr.Dataset({"crs": 0}, {"time": time}, {"title": "cruise"})
    return {
        "/": root,
        "/ship/mast": xr.Dataset({"wind": (*WAVE, {"grid_mapping": "crs"})}),
        "/buoy": xr.Dataset({"heave": WAVE}),
    }


@pytest.mark.filterwarnings("default:Only the group")
@pytest.mark.parametrize("source", ["tree.nc", "tree.zarr"])
def test_a_group_inherits_and_the_rest_is_named(tree, source, capsys):
    data = xr.DataTree.from_dict(tree)
    data.to_netcdf(source) if source == "tree.nc" else data.to_zarr(source)
    assert call(f"decompose {source} -o out.nc --group ship/mast --cutoffs 1D") == 0
    assert "leaves out '/buoy';" in capsys.readouterr().err
    written = xr.load_dataset("out.nc")
    assert set(written) == {"wind", "crs"}
    assert written.title == "cruise"
    xr.testing.assert_equal(written.time, tree["/"].time)

    for flags, message in [("", "'/ship/mast'"), ("--group sh", "--group sh is not")]:
        assert call(f"decompose {source} -o other.nc {flags}") == 1
        assert_one_line(capsys.readouterr().err, message)


@pytest.mark.filterwarnings("default:Only the group")
def test_groups_beside_a_root_with_data_are_named_once(tree, capsys):
    tree["/"]["level"] = WAVE
    for half in range(2):
        rows = slice(150 * half, 150 * (half + 1))
        xr.DataTree.from_dict(tree).isel(time=rows).to_netcdf(f"half{half}.nc")
    assert call("decompose half*.nc -o out.nc") == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("xmvfif: warning: ")
    assert all(name in line for name in ("'/buoy'", "'/ship/mast'", "--group"))


@pytest.mark.parametrize(
    "first", [("i2", 0.001, None), ("i2", 0.002, -1), ("i4", 0.002, None)]
)
def test_each_files_default_fill_is_a_gap(first):
    for part, (dtype, scale, fill) in enumerate([first, ("i2", 0.002, None)]):
        with netCDF4.Dataset(f"part{part}.nc", "w") as file:
            file.createDimension("time", 150)
            file.createVariable("time", "f8", ("time",))[:] = 150 * part + np.r_[:150]
            x = file.createVariable("x", dtype, ("time",), fill_value=fill)
            x.scale_factor = scale
            x[:140] = 5 + WAVE[1][150 * part :][:140]
    assert call("decompose part*.nc -o out.nc") == 0
    expected = np.where(np.arange(300) % 150 < 140, 5 + WAVE[1], np.nan)
    total = xr.load_dataset("out.nc").x.sum("imf", skipna=False)
    np.testing.assert_allclose(total, expected, atol=0.002)
    assert call("decompose part*.nc -o kept.nc --outliers keep") == 0
    total = xr.load_dataset("kept.nc").x.sum("imf")
    np.testing.assert_allclose(total[-10:], -32767 * 0.002)


HOURS = np.r_[:100, 200:400]
DAYS = xr.date_range("2020", periods=400)[HOURS]


@pytest.mark.filterwarnings("default::xmvfif.DataWarning")
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (("obs", DAYS), "dates in 'rows' are not"),
        (("obs", DAYS.strftime("%Y%m%d").astype(int), {"units": "YYYYMMDD"}), "dates"),
        (("obs", HOURS % 2, {"instance_dimension": "station"}), "ragged"),
        (("obs", HOURS % 2, {"cf_role": "timeseries_id"}), "ragged"),
        (("station", [100, 200], {"sample_dimension": "obs"}), "ragged"),
    ],
)
def test_variables_keep_what_dates_or_divides_the_rows(rows, message, capsys):
    xr.Dataset({"x": ("obs", WAVE[1]), "rows": rows}).to_netcdf("rows.nc")
    status = call("decompose rows.nc -o all.nc --dim obs")
    said = capsys.readouterr().err
    assert message in said
    assert call("decompose rows.nc -o one.nc --dim obs --variables x") == status
    assert capsys.readouterr().err == said


@pytest.mark.parametrize(
    "line",
    [
        "link.nc -o out.nc",
        "l*.nc -o out.nc",
        "link.nc/*.nc -o out.nc",
        "store.zarr -o out.nc",
        "in.nc -o link.nc",
        "in.nc -o link.nc/out.nc",
    ],
)
def test_a_dangling_link_is_named(line, capsys):
    xr.Dataset({"x": WAVE}).to_zarr("store.zarr")
    for link in map(Path, ("link.nc", "store.zarr/x/c/0")):
        link.unlink(missing_ok=True)
        link.symlink_to("unmounted/data")
    assert call(f"decompose {line}") == 1
    assert_one_line(capsys.readouterr().err, "dangling link: its target unmounted/data")
