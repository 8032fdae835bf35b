import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import tone

N = 200
TIME = pd.date_range("2004", periods=N, freq="h")
CODES = np.arange(N) % 4


def decomposed(data, **arguments):
    modes = data.mvfif.decompose(**arguments)
    return [name for name in modes if "imf" in modes[name].dims]


@pytest.fixture
def station():
    return xr.Dataset(
        {
            "x": ("time", tone(20, N), {"ancillary_variables": "qc  error absent"}),
            "qc": ("time", CODES),
            "error": ("time", tone(30, N)),
            "counts": ("time", CODES),
            "date": ("time", TIME.strftime("%Y%m%d").astype(int)),
            "sent": ("time", np.arange(N) / 24, {"units": "days since 2004-01-01"}),
        },
        {"time": TIME},
    )


def test_quality_codes_and_dates_pass_through(station):
    assert decomposed(station) == ["x", "error", "counts"]
    assert decomposed(station.chunk()) == ["x", "error", "counts"]
    xr.testing.assert_identical(station.mvfif.decompose().qc, station.qc)


def test_quality_codes_are_known_after_decoding(station, tmp_path):
    stored = {"dtype": "i2", "_FillValue": -1}
    encoding = {"qc": stored, "error": stored | {"scale_factor": 0.01}}
    station.to_netcdf(tmp_path / "a.nc", encoding=encoding)
    reopened = xr.load_dataset(tmp_path / "a.nc")
    assert reopened.qc.dtype.kind == "f"
    assert decomposed(reopened) == ["x", "error", "counts"]


def test_what_is_asked_for_by_name_is_decomposed(station):
    assert decomposed(station, channels=["x", "qc"]) == ["x", "qc"]
    assert "imf" in station.qc.mvfif.decompose().dims


def test_only_nested_dimensions_are_sent_to_broadcast():
    u = xr.DataArray(np.zeros((N, 3)), dims=("time", "xi_u"))
    for v, remedy in [(u.rename(xi_u="xi_v"), "interpolate"), (u[:, 0], "broadcast")]:
        with pytest.raises(ValueError, match=remedy):
            xr.Dataset({"u": u, "v": v}).mvfif.decompose(channels=["u", "v"])
