import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xmvfif import DataWarning

HOURS = np.random.default_rng(0).choice([1.0, 2, 3, 6], 300)
EDGES = np.r_[5, 5 + HOURS.cumsum()]
SUM = {"cell_methods": "time: sum"}


def dates(hours, calendar="standard"):
    first = xr.date_range("2020", periods=1, calendar=calendar).values[0]
    elapsed = np.rint(3600 * hours).astype("m8[s]")
    return first + (elapsed if calendar == "standard" else elapsed.astype(object))


def rain(totals=HOURS, share=1.0, calendar="standard"):
    """By default it rains 1 mm an hour, and the stamps end their cells."""
    stamps = dates(EDGES[:-1] + share * HOURS, calendar)
    bounds = dates(np.c_[EDGES[:-1], EDGES[1:]], calendar)
    return xr.Dataset(
        {"rain": ("time", totals, SUM), "ends": (("time", "side"), bounds)},
        {"time": ("time", stamps, {"bounds": "ends"})},
    )


def without_bounds(data):
    return data.drop_vars("ends").assign_coords(time=data.time.values)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("hours", [0.5, 24])
@pytest.mark.parametrize(("share", "side"), [(0, "start"), (0.5, "middle"), (1, "end")])
def test_each_new_cell_gets_what_fell_in_it(share, side, hours, calendar, tmp_path):
    totals = np.random.default_rng(1).exponential(size=300) * (HOURS > 1)
    data = rain(totals, share, calendar)
    data.mvfif.regrid(step=3600 * hours).to_netcdf(tmp_path / "even.nc")
    even = xr.load_dataset(tmp_path / "even.nc")
    origin = dates(np.zeros(1), calendar)

    def in_hours(times):
        return (times.values - origin).astype("m8[s]").astype(float) / 3600

    bounds = in_hours(even[even.time.bounds])
    fallen = np.interp(bounds, EDGES, np.r_[0, totals.cumsum()])
    np.testing.assert_allclose(even.rain, np.diff(fallen)[:, 0], atol=1e-9)
    np.testing.assert_allclose(in_hours(even.time), bounds[:, 0] + share * hours)
    assert float(even.rain.sum()) == pytest.approx(totals.sum(), rel=1e-12)
    assert even.rain.min() >= 0
    assert even.rain.regridded.endswith(f"stamp at its {side}")
    assert even.mvfif.decompose().rain.sizes["time"] == even.time.size


@pytest.mark.parametrize(("step", "hours"), [("1h", 1), ("1D", 24)])
def test_without_bounds_a_stamp_ends_its_cell(step, hours):
    data = without_bounds(rain()).assign(warmth=("time", 0 * HOURS + 7))
    even = data.chunk().mvfif.regrid(step=step).compute()
    assert float(even.rain.sum()) == pytest.approx(HOURS.sum())
    np.testing.assert_allclose(even.rain[3:-1], hours)
    assert even.time[-2] < data.time[-1] <= even.time[-1]
    np.testing.assert_allclose(even.warmth.dropna("time"), 7)


@pytest.mark.parametrize(
    ("name", "methods", "total"),
    [
        ("TIME", "TIME: sum", True),
        ("date", "time: sum (interval: 1 hour)", True),
        ("date", "area: mean where land date: lat: sum", True),
        ("time", "area: sum time: mean (comment: of time: sum)", False),
        ("time", "time: sum within days time: mean over days", False),
        ("time", "time: sum_of_squares", False),
    ],
)
def test_which_variables_are_totals(name, methods, total):
    data = without_bounds(rain()).rain.rename(time=name)
    even = data.assign_attrs(cell_methods=methods).mvfif.regrid(name, "1D")
    assert (float(even.sum()) == pytest.approx(HOURS.sum())) == total


def test_a_sum_over_time_is_no_total_along_depth():
    depth = ("depth", EDGES, {"units": "m"})
    data = xr.DataArray(np.ones(301), {"depth": depth}, attrs=SUM)
    np.testing.assert_allclose(data.mvfif.regrid("depth", 20), 1)


def test_missing_totals_leave_gaps_and_the_rest_keep_their_sum():
    data = rain(np.where(np.arange(300) // 50 == 2, np.nan, HOURS))
    for each in data, data.dropna("time"), without_bounds(data.dropna("time")):
        even = each.mvfif.regrid(step="1D").rain
        assert float(even.sum()) == pytest.approx(float(data.rain.sum()))
        assert even.isnull().sum() >= HOURS[100:150].sum() // 24 - 1


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_months_with_missing_rows_keep_their_totals(share):
    edges = pd.date_range("2000", periods=61, freq="MS").values
    data = xr.Dataset(
        {
            "rain": ("time", np.arange(60.0), SUM),
            "ends": (("time", "side"), np.c_[edges[:-1], edges[1:]]),
        },
        {"time": ("time", edges[:-1] + share * np.diff(edges), {"bounds": "ends"})},
    )
    even = data.drop_isel(time=[7, 30]).mvfif.regrid()
    np.testing.assert_array_equal(even.rain, data.rain.where(~data.rain.isin([7, 30])))


def test_each_station_keeps_its_own_sum():
    one = without_bounds(rain()).rename_dims(time="row").drop_indexes("time")
    table = xr.concat([one, one.isel(row=slice(9, 200, 2))], "row")
    table["site"] = ("row", np.arange(table.sizes["row"]) >= 300)
    shuffled = table.isel(row=np.random.default_rng(0).permutation(table.sizes["row"]))
    even = shuffled.mvfif.regrid(step="1D", by="site")
    np.testing.assert_allclose(
        even.rain.sum("time"), [HOURS.sum(), HOURS[9:200:2].sum()]
    )


def test_doubtful_cells_are_told():
    with pytest.warns(DataWarning, match="bounds 'ends' are absent"):
        rain().rain.mvfif.regrid()
    with pytest.warns(DataWarning, match="cover the same time"):
        rain().isel(time=np.r_[:200, 190:300]).mvfif.regrid()
    with pytest.raises(ValueError, match=r"one of size 2.*drop_vars\('ends'\)"):
        rain().isel(side=0).mvfif.regrid()
