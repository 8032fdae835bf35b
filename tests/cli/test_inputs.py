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


@pytest.mark.parametrize("units", ["months since 1960-01-01", "days since launch"])
def test_times_that_xarray_cannot_decode_stay_numbers(units):
    for first in (0, 150):
        monthly(first, units).to_netcdf(f"part{first}.nc")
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
