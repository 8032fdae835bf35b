import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import series
from xmvfif import DataWarning

HOURS = pd.date_range("2022-05-01", periods=1000, freq="h")
WAVE = np.sin(np.arange(1000) / 4)


@pytest.mark.parametrize(
    "wrong",
    [
        {500: "1970-01-01"},
        {0: "1970-01-01", 999: "2099-01-01"},
        {500 + hour: f"1970-01-01T0{hour}" for hour in range(8)},
    ],
)
def test_stamps_of_a_reset_clock_are_named_and_left_out(wrong):
    time = HOURS.values.copy()
    time[list(wrong)] = np.array(list(wrong.values()), time.dtype)
    with pytest.warns(DataWarning, match=f"{len(wrong)} of the .* such as 1970-01-01"):
        even = series(WAVE, time).mvfif.regrid()
    expected = series(WAVE, HOURS).drop_isel(time=list(wrong)).mvfif.regrid()
    xr.testing.assert_equal(even, expected)


def test_many_rows_far_away_are_named_and_kept():
    time = np.arange(1000) + 200_000 * (np.arange(1000) > 700)
    with pytest.warns(DataWarning, match="no stamp between 700 and 200701"):
        assert series(WAVE, time).mvfif.regrid().count() == 1000


def test_a_station_may_have_a_time_of_its_own():
    time = np.r_[:995, 3000:3005]
    data = xr.DataArray(
        WAVE, {"time": ("row", time), "site": ("row", time > 999)}, "row"
    )
    assert data.mvfif.regrid(by="site").count("time").values.tolist() == [995, 5]


@pytest.mark.parametrize("jitter", [0, 1500])
def test_the_time_zone_stays(jitter):
    shifts = pd.to_timedelta(
        np.random.default_rng(0).integers(jitter + 1, size=1000), "s"
    )
    time = (
        pd.date_range("2022-10-20", periods=1000, freq="h", tz="Europe/Rome") + shifts
    )
    local, universal = (
        series(WAVE, each).drop_isel(time=9).mvfif.regrid()
        for each in (time, time.tz_convert(None))
    )
    assert str(local.indexes["time"].tz) == "Europe/Rome"
    assert local.indexes["time"].tz_convert(None).equals(universal.indexes["time"])
    np.testing.assert_array_equal(local, universal)
