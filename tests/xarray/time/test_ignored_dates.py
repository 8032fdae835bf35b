import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.xarray.test_regrid import as_told
from xmvfif import DataWarning

EVEN, OUTAGE = np.arange(1500), np.r_[0:700, 1165:1965]
MONTH = 365.2425 * 86_400 / 12


def main_period(modes):
    summary = modes.mvfif.summary()
    return float(summary.period[summary.energy.argmax("imf")])


def layouts(hours):
    dates = pd.Timestamp("2020") + pd.to_timedelta(hours, "h")
    ds = xr.Dataset(
        {"x": ("obs", np.sin(2 * np.pi * hours / 100)), "time": ("obs", dates)}
    )
    return {
        "variable": ds,
        "lazy": ds.chunk(),
        "two coordinates": ds.set_coords("time").assign_coords(sent=ds.time.variable),
        "row numbers": ds.set_coords("time").assign_coords(obs=range(hours.size)),
        "digits": ds.assign(time=("obs", dates.strftime("%Y%m%d%H").astype(int))),
        "undecoded": ds.assign(time=("obs", 3600 * hours, {"units": "s since 2020"})),
        "text": ds.assign(time=("obs", dates.astype(str))),
        "WRF": ds.assign(time=("obs", np.array(dates.strftime("%F_%T"), "S19"))),
        "lazy text": ds.assign(time=("obs", dates.astype(str))).chunk(),
        "digits as text": ds.assign(time=("obs", dates.strftime("%Y%m%d%H"))),
        "timedeltas": ds.assign(time=("obs", dates - dates[0])),
        "epoch": ds.assign(time=("obs", 1.6e9 + 3600 * hours)),
        "counted": ds.assign_coords(obs=("obs", range(hours.size), {"units": "count"})),
        "trajectory": ds.expand_dims("trajectory").set_coords("time"),
        "stacked": ds.assign(site=("obs", 0 * hours)).set_index(obs=["site", "time"]),
    }


@pytest.mark.parametrize("layout", layouts(EVEN))
def test_uneven_dates_get_one_warning_and_a_remedy(layout):
    ds = layouts(OUTAGE)[layout]
    with pytest.warns(DataWarning, match="'time' are not") as told:
        ds.mvfif.decompose("obs").x.mvfif.summary()
    (warning,) = told
    modes = as_told(warning.message, ds).mvfif.decompose("time").x.compute().squeeze()
    assert main_period(modes) == pytest.approx(100 * 3600, rel=0.01)


def test_dates_that_agree_with_the_rows_get_none():
    even = layouts(EVEN)
    days = even["variable"].time.dt.floor("D")
    with warnings.catch_warnings(record=True, action="always") as told:
        for ds in [
            *even.values(),
            even["variable"].assign(time=days),
            even["variable"].assign(
                time=days[:1].values.repeat(1500) + 0 * (days - days)
            ),
            layouts(OUTAGE)["variable"].assign_coords(obs=OUTAGE),
        ]:
            ds.mvfif.decompose("obs", max_imfs=1)
    assert not told


def columns(hours):
    dates = pd.Timestamp("2020") + pd.to_timedelta(hours, "h")
    return {
        "period": dates.to_period("h"),
        "zoned": dates.tz_localize("UTC").tz_convert("Europe/Rome"),
        "categorical": pd.Categorical(dates),
        "categorical periods": pd.Categorical(dates.to_period("h")),
    }


def table(hours, **others):
    return pd.DataFrame({"x": np.sin(2 * np.pi * hours / 100), **others}).to_xarray()


@pytest.mark.parametrize("kind", columns(EVEN))
def test_dates_of_pandas_beside_the_rows(kind):
    with warnings.catch_warnings(action="error"):
        table(EVEN, time=columns(EVEN)[kind]).mvfif.decompose("index")
    ds = table(OUTAGE, time=columns(OUTAGE)[kind])
    with pytest.warns(DataWarning, match="'time' are not") as told:
        ds.mvfif.decompose("index")
    (warning,) = told
    modes = as_told(warning.message, ds).mvfif.decompose("time").x
    assert main_period(modes) == pytest.approx(100 * 3600, rel=0.01)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(["a", "b"] * 750),
        pd.interval_range(0, 1500),
        pd.array([None, "a"] * 750, "string"),
        pd.array([None, True] * 750, "boolean"),
        [pd.Timestamp("2020").date(), "unknown"] * 750,
    ],
)
def test_other_columns_of_pandas_pass_through(column):
    ds = table(EVEN, time=column)
    with warnings.catch_warnings(action="error"):
        assert ds.mvfif.decompose("index").time.dims == ("index",)


@pytest.mark.parametrize("name", ["yyyymm", "when"])
def test_numbers_that_spell_dates_need_no_label(name):
    ds = table(OUTAGE, **{name: 100 * (1850 + OUTAGE // 12) + OUTAGE % 12 + 1})
    with pytest.warns(DataWarning, match=f"'{name}' are not") as told:
        ds.mvfif.decompose("index")
    modes = as_told(told[0].message, ds).mvfif.decompose(name).x
    assert main_period(modes) == pytest.approx(100 * MONTH, rel=0.01)


def test_each_trajectory_is_checked_without_its_padding():
    even, uneven = layouts(EVEN)["trajectory"], layouts(OUTAGE)["trajectory"]
    padded = even.assign_coords(time=even.time.where(even.obs < 900))
    with warnings.catch_warnings(action="error"):
        xr.concat([even, padded], "trajectory").mvfif.decompose("obs")
    with pytest.warns(DataWarning, match="'time' are not"):
        xr.concat([even, uneven], "trajectory").mvfif.decompose("obs")


@pytest.mark.parametrize(
    ("name", "labels"),
    [("town", ["a", "b"]), ("site", [7, 9]), ("kind", pd.Categorical(["a", "b"]))],
)
def test_sites_that_take_turns_in_a_table(name, labels):
    dates = pd.date_range("2020", periods=750, freq="h").repeat(2)
    ds = table(25 * (EVEN % 2), time=dates, **{name: pd.Index(labels)[EVEN % 2]})
    with pytest.warns(DataWarning, match=f"by='{name}'") as told:
        ds.mvfif.decompose("index")
    np.testing.assert_allclose(as_told(told[0].message, ds).x.T, [[0, 1]] * 750)


def test_columns_that_only_resemble_clocks_or_sites_get_none():
    random = np.random.default_rng(0).uniform(0.2, 2, EVEN.size)
    dates = pd.date_range("2020", periods=EVEN.size, freq="h")
    for others in [
        {"time": random},
        {"time": np.round(EVEN / 60, 2)},
        {"time": np.round(EVEN / 256, 2)},
        {"time": pd.to_timedelta(random, "s")},
        {"sunshine": pd.to_timedelta(random.cumsum(), "h")},
        {"total": (200_000 + 9 * random.cumsum()).astype(int)},
        {"date": dates.strftime("%Y-%m-%d"), "time": dates.strftime("%H:%M")},
        {"date": dates.floor("D"), "hour": dates.hour, "site": "a", "id": EVEN},
        {"date": dates.floor("2h"), "time of day": ["early", "late"] * 750},
    ]:
        with warnings.catch_warnings(action="error"):
            table(EVEN, **others).mvfif.decompose("index")


def test_coarse_dates_with_an_outage_are_not_taken_for_stations():
    hours = np.r_[0:240, 696:1200]
    ds = table(hours, date=pd.Timestamp("2020") + pd.to_timedelta(hours // 24, "D"))
    with pytest.warns(DataWarning, match="averages rows of one stamp"):
        ds.mvfif.decompose("index")


def test_two_missing_rows_are_not_taken_for_rounding():
    hours = np.delete(EVEN, [700, 701])
    with pytest.warns(DataWarning, match="'time' are not"):
        table(hours, time=hours / 24).mvfif.decompose("index")
