from pathlib import Path

import dask.array
import pytest
import xarray as xr

from tests.cli.helpers import call
from tests.helpers import shared_path
from tests.xarray.test_format import cf_errors, model_output  # noqa: F401
from xmvfif._cli.writing import stored_chunks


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
