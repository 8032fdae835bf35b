import shutil
import subprocess
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import BASIC, assert_one_line, call, write_days
from tests.helpers import shared_path
from tests.xarray.test_format import cf_errors, model_output  # noqa: F401
from xmvfif._cli.output.writer import stored_chunks


@pytest.mark.parametrize("flags", ["", "--split --diagnostics --variables tasmax"])
def test_a_faultless_file_stays_so(flags, model_output, cf_errors):  # noqa: F811
    assert call(f"decompose {model_output} -o out.nc --max-imfs 1 {flags}") == 0
    assert cf_errors("out.nc") == set()


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("imos_ctd_bass_strait", "--dim TIME --variables TEMP --split"),
        ("ostia_sst_monthly_landmask", "--variables surface_temperature"),
    ],
)
def test_real_files_gain_no_error(name, flags, cf_errors):  # noqa: F811
    path = shared_path(f"data/{name}.nc")
    assert call(f"decompose {path} -o out.nc --max-imfs 1 {flags}") == 0
    assert cf_errors("out.nc") <= cf_errors(path)


def test_a_grid_is_stored_to_suit_both_blocks_and_maps():
    values = dask.array.zeros((12, 4800, 181, 360), dtype="f4", chunks=(-1, -1, 1, -1))
    modes = xr.Variable(("imf", "time", "lat", "lon"), values)
    assert stored_chunks(modes, "time", Path("x.zarr")) == (1, 4800, 1, 360)
    # 64 maps fill netCDF's cache of 16 MiB.
    assert stored_chunks(modes, "time", Path("x.nc")) == (1, 64, 1, 360)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_each_mode_is_a_variable_like_its_source(output, kernel_calls):
    assert call(f"{BASIC} -o {output} --split --diagnostics --max-imfs 2") == 0
    assert len(kernel_calls) == 1
    source, written = xr.load_dataset("in.nc"), xr.load_dataset(output)
    modes, info = source.mvfif.decompose(
        "time", "component", max_imfs=2, diagnostics=True
    )
    assert "imf" not in written.dims
    assert "B" not in written
    for label in ("imf01", "imf02", "trend"):
        piece = written[f"B_{label}"]
        xr.testing.assert_equal(piece, modes.B.sel(imf=label, drop=True))
        assert piece.units == "nT"
        assert piece.long_name.endswith(label)
    np.testing.assert_array_equal(written.B_mask_length_imf02, info.B_mask_length[1])
    xr.testing.assert_equal(written.F, source.F)


def test_no_variable_is_replaced(capsys):
    data = xr.load_dataset("in.nc")
    data.rename(F="B_trend").to_netcdf("taken.nc")
    assert call("decompose taken.nc -o out.nc --channels component --split") == 1
    assert_one_line(capsys.readouterr().err, "'B_trend'")


def tool(line):
    words = line.split()
    if shutil.which(words[0]) is None:
        pytest.skip("cdo and nco are not both installed")
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "warning" not in (done.stdout + done.stderr).lower()


def test_cdo_and_nco_read_it():
    data = write_days(4)
    with dask.config.set({"array.chunk-size": "100kB"}):
        assert call("decompose day*.nc -o out.nc --split --max-imfs 2") == 0
    modes = data.tas.mvfif.decompose(max_imfs=2)

    tool("cdo expr,total=tas_imf01+tas_imf02+tas_trend out.nc total.nc")
    total = xr.load_dataset("total.nc").total
    xr.testing.assert_allclose(total, data.tas, atol=1e-5)
    tool("cdo timstd out.nc spread.nc")
    spread = xr.load_dataset("spread.nc").tas_imf02[0]
    np.testing.assert_allclose(spread, modes[1].std("time", skipna=False), rtol=1e-4)
    tool("ncwa -a time out.nc mean.nc")
    mean = xr.load_dataset("mean.nc").tas_trend
    np.testing.assert_allclose(mean, modes[2].mean("time", skipna=False), atol=1e-5)


def test_cdo_reads_masks_along_time_and_scalar_coordinates():
    data = write_days(4)[["tas"]].isel(lat=[1, 2], lon=[4, 5, 6])
    data = data.assign_coords(height=((), 2.0, {"units": "m", "axis": "Z"}))
    data["lat_bounds"] = data.lat + xr.DataArray([-0.5, 0.5], dims="side")
    data.lat.attrs["bounds"] = "lat_bounds"
    data.lat_bounds.encoding["coordinates"] = None
    data.to_netcdf("high.nc")
    flags = "--split --diagnostics --method resampled --max-imfs 1"
    assert call(f"decompose high.nc -o out.nc {flags}") == 0
    written = xr.load_dataset("out.nc", decode_coords=False)
    assert written.tas_mask_length_imf01.dims == ("time", "lat", "lon")
    assert written.tas_imf01.coordinates == "height"
    assert "coordinates" not in written.lat_bounds.attrs
    tool("cdo timmean out.nc mean.nc")
    assert "tas_mask_length_imf01" in xr.load_dataset("mean.nc")


@pytest.mark.parametrize("flags", ["", "--split"])
@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_rounded_modes_are_written_exactly_in_blocks(output, flags):
    data = write_days(4)
    with dask.config.set({"array.chunk-size": "100kB"}):
        assert call(f"decompose day*.nc -o {output} --precision 0.01 {flags}") == 0
    written, expected = xr.load_dataset(output), data.mvfif.decompose(precision=0.01)
    first = written.tas_imf01 if flags else written.tas[0]
    np.testing.assert_array_equal(first, expected.tas[0])


@pytest.mark.parametrize("output", ["modes.nc", "modes.zarr"])
def test_marks_of_gaps_cost_no_second_decomposition(output, kernel_calls):
    values = np.random.default_rng(0).normal(size=(2, 500))
    values[0, 50] = np.nan
    series = (("station", "time"), values)
    xr.Dataset({"u": series, "v": series}).to_netcdf("input.nc")
    assert call(f"decompose input.nc -o {output} --gaps interpolate") == 0
    assert len(kernel_calls) == 2
    flags = xr.load_dataset(output).coords["u_interpolated"]
    assert flags.dtype == bool
    np.testing.assert_array_equal(flags, np.isnan(values))
