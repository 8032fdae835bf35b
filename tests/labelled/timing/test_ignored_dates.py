import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.labelled.timing.test_remedies import carry_out, main_period
from xmvfif import DataWarning

EVEN, OUTAGE = np.arange(1500), np.r_[0:700, 1165:1965]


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
        "stacked": ds.assign(site=("obs", 0 * hours)).set_index(obs=["site", "time"]),
    }


@pytest.mark.parametrize("layout", layouts(EVEN))
def test_uneven_dates_get_one_warning_and_a_remedy(layout):
    ds = layouts(OUTAGE)[layout]
    with pytest.warns(DataWarning, match="'time' are not") as told:
        ds.mvfif.decompose("obs").x.mvfif.summary()
    (warning,) = told
    modes = carry_out(warning.message, ds).mvfif.decompose("time").x.compute().squeeze()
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
    modes = carry_out(warning.message, ds).mvfif.decompose("time").x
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
