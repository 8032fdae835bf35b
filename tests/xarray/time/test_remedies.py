"""Each remedy is carried out as the message spells it."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import assert_sums_to, real, tone
from xmvfif import DataWarning

N = 400
MONTH = 365.2425 * 86_400 / 12
COUNT = np.arange(N)
HOURS = pd.date_range("2020", periods=N, freq="h").values
JUMBLE = np.cumsum(np.random.default_rng(0).uniform(0.4, 1.6, N))


def remedies_in(message):
    """The expressions that start with ds, in order."""
    found, rest = [], str(message)
    while start := re.search(r"(?<= )ds\.", rest):
        rest, depth = rest[start.start() :], 0
        for end, letter in enumerate(rest):  # noqa: B007
            depth += (letter in "([") - (letter in ")]")
            if not depth and letter in " ,":
                break
        found.append(rest[:end].rstrip("."))
        if end == len(rest) - 1:
            found[-1] = rest.rstrip(".")
        rest = rest[end:]
    return found


def carry_out(message, ds, which=0):
    return eval(remedies_in(message)[which], {"ds": ds, "np": np, "pd": pd})


def refusal(ds, dim, match=None):
    with pytest.raises((ValueError, TypeError), match=match) as caught:
        ds.mvfif.decompose(dim)
    return str(caught.value)


def main_period(modes):
    summary = modes.mvfif.summary()
    return float(summary.period[summary.energy.argmax("imf")])


def as_digits(dates):
    return pd.DatetimeIndex(dates).strftime("%Y%m%d%H%M").astype(int)


def at(hours):
    return HOURS[0] + np.rint(hours * 60).astype("m8[m]")


ROWS = {
    "duplicate": np.r_[0:200, 190:390],
    "unsorted": np.r_[100:N, 0:100],
    "irregular": JUMBLE,
    "falling and irregular": JUMBLE[::-1],
    "adrift": np.cumsum(1 + 0.15 * (COUNT > 200)),
    "sparse": COUNT + 20_000 * (COUNT > 300),
    "sparse at first": COUNT + 20_000 * (COUNT > 30),
}
KINDS = {
    "numbers": (lambda hours: hours, 1),
    "dates": (at, 3600),
    "zoned": (
        lambda hours: pd.DatetimeIndex(at(hours), tz="UTC").tz_convert("EST"),
        3600,
    ),
    "timedeltas": (lambda hours: at(hours) - HOURS[0], 3600),
    "digits": (lambda hours: as_digits(at(hours)), 3600),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", ROWS)
def test_mended_axes_give_the_true_period(fault, kind):
    hours, (stamps, hour) = ROWS[fault], KINDS[kind]
    ds = xr.DataArray(np.sin(2 * np.pi * hours / 25), {"time": stamps(hours)})
    mended = carry_out(refusal(ds, "time"), ds)
    assert main_period(mended.mvfif.decompose()) == pytest.approx(25 * hour, rel=0.03)


@pytest.mark.parametrize("fault", ROWS)
def test_dates_beside_the_dimension_are_mended_too(fault):
    hours = ROWS[fault]
    ds = xr.DataArray(
        np.sin(2 * np.pi * hours / 25), {"valid time": ("row", at(hours))}, "row"
    )
    message = refusal(ds, "row", "use dim='valid time'")
    modes = carry_out(message, ds, -1).mvfif.decompose("valid time")
    assert main_period(modes) == pytest.approx(25 * 3600, rel=0.03)


@pytest.mark.parametrize(
    ("stamps", "hour"),
    [
        (np.where(COUNT == 5, np.datetime64("NaT"), HOURS), 3600),
        (np.where(COUNT == 5, np.inf, COUNT), 1),
        (HOURS.astype(str), 3600),
        (HOURS.astype("S"), 3600),
        (COUNT.astype(object), 1),
        (pd.date_range("2020-03-20", periods=N, freq="h", tz="CET").astype(str), 3600),
        (pd.DatetimeIndex(HOURS).strftime("%d %b %Y %H:%M"), 3600),
        (pd.period_range("1950", periods=N, freq="M").strftime("%Y%m"), MONTH),
        (pd.period_range("2001", periods=N, freq="M").strftime("%Y%m"), MONTH),
        (pd.period_range("2001", periods=N, freq="M").strftime("%Y.%m"), MONTH),
    ],
)
def test_invalid_and_textual_stamps(stamps, hour):
    ds = xr.DataArray(tone(25, N), {"time": stamps})
    modes = carry_out(refusal(ds, "time"), ds).mvfif.decompose()
    assert main_period(modes) == pytest.approx(25 * hour, rel=0.01)


def test_bin_means_of_a_sediment_core_show_the_ice_ages():
    ds = real("lr04_d18o")
    modes = carry_out(refusal(ds, "time", "bin means"), ds).d18o.mvfif.decompose()
    periods = modes.mvfif.summary().period
    assert periods.units == "kyr"
    assert abs(periods / 41 - 1).min() < 0.15


def buoys(layout):
    """Two constant records, whose stamps would interleave if sorted."""
    first = pd.date_range("2022-01-02 00:30", periods=100, freq="h")
    second = pd.date_range("2022-01-01", periods=200, freq="h")
    which = np.repeat([0, 1], [100, 200])
    ds = xr.Dataset(
        {"height": ("obs", 1.0 + 2 * which)}, {"time": ("obs", first.append(second))}
    )
    counted = ds.assign(n=("buoy", [100, 200], {"sample_dimension": "obs"}))
    return {
        "counted": counted,
        "counted, dates a variable": counted.reset_coords("time"),
        "counted, swapped": counted.swap_dims(obs="time"),
        "indexed": ds.assign(
            index=("obs", which, {"instance_dimension": "buoy"})
        ).sortby("time"),
        "named": ds.assign_coords(
            name=("obs", np.array(["a", "b"])[which], {"cf_role": "timeseries_id"})
        ),
        "undeclared": ds,
    }[layout]


@pytest.mark.parametrize(
    ("layout", "dim"),
    [
        *[(each, "obs") for each in ("counted", "counted, dates a variable", "named")],
        *[(each, dim) for each in ("indexed", "undeclared") for dim in ("obs", "time")],
        ("counted", "time"),
        ("counted, swapped", "time"),
    ],
)
def test_stations_of_a_ragged_array_are_never_mixed(layout, dim):
    ds = buoys(layout)
    message = refusal(ds, dim, "ragged")
    modes = carry_out(message, ds).mvfif.decompose("time").height
    assert abs(modes[:-1]).max() == 0
    assert sorted(modes[-1].mean("time").values) == [1, 3]
    one = carry_out(message, ds, 1)
    assert np.ptp(one.height.values) == 0
    assert one.mvfif.decompose(*one.height.dims).height[-1].size in (100, 200)


def test_stations_that_sorting_has_mixed_are_noticed():
    mixed = buoys("counted, swapped").sortby("time")
    with pytest.warns(DataWarning, match="sorting has mixed"):
        mixed.mvfif.decompose()
    refusal(mixed.assign_coords(time=mixed.time.dt.floor("h")), "time", "has mixed")


@pytest.mark.parametrize("dim", ["obs", "time"])
def test_a_real_ragged_array_without_its_counts(dim):
    ds = real("tao_sst_ragged_dsg").T_25
    reshaped = carry_out(refusal(ds, dim), ds)
    assert reshaped.count() == ds.count()
    assert_sums_to(reshaped.mvfif.decompose(), reshaped)


def in_turn():
    """Three constant records, stored in time order."""
    which = np.tile([2, 0, 1], N)
    return xr.Dataset(
        {
            "x": ("obs", 10.0 * which),
            "index": ("obs", which, {"instance_dimension": "station"}),
        },
        {"time": ("obs", HOURS.repeat(3))},
    )


def test_an_indexed_ragged_array_keeps_its_numbering():
    ds = in_turn()
    modes = carry_out(refusal(ds, "time"), ds).mvfif.decompose()
    assert modes["index"].values.tolist() == [0, 1, 2]
    assert modes.x[-1].mean("time").values.tolist() == [0, 10, 20]


@pytest.mark.parametrize("dim", ["obs", "time"])
def test_undeclared_stations_in_time_order(dim):
    ds = in_turn().x
    np.testing.assert_array_equal(carry_out(refusal(ds, dim), ds).T, [[20, 0, 10]] * N)
    assert "unstack" not in refusal(ds[1:], dim)


def test_a_long_table_indexed_by_time_is_split_by_its_labels():
    ds = in_turn().swap_dims(obs="time").drop_vars("index")
    ds = ds.assign(town=("time", ["c", "a", "b"] * N)).isel(time=slice(1, None))
    means = carry_out(refusal(ds, "time"), ds).x.mean("time")
    assert means.to_series().to_dict() == {"a": 0, "b": 10, "c": 20}


def test_one_ordered_record_gets_no_ragged_advice():
    ds = xr.Dataset({"x": ("obs", tone(25, N)), "time": ("obs", HOURS)})
    for data in (ds, ds.chunk()):
        assert remedies_in(refusal(data, "time")) == ["ds.swap_dims({'obs': 'time'})"]


@pytest.mark.parametrize("name", ["offset", "station id", "\N{MICRO SIGN}s"])
def test_remedies_hold_for_any_name(name):
    ds = xr.DataArray(np.sin(2 * np.pi * JUMBLE / 25), {name: at(JUMBLE)})
    modes = carry_out(refusal(ds, name), ds).mvfif.decompose(name)
    assert main_period(modes) == pytest.approx(25 * 3600, rel=0.03)


@pytest.mark.parametrize("counter", [0 * COUNT, COUNT % 24])
def test_dates_stand_in_for_a_counter_that_repeats(counter):
    ds = xr.Dataset({"x": ("n", tone(25, N)), "centred": ("n", HOURS)}, {"n": counter})
    modes = ds.set_coords("centred").mvfif.decompose("n").x
    assert main_period(modes) == pytest.approx(25 * 3600, rel=0.01)
    assert carry_out(refusal(ds, "n"), ds).sizes == {"centred": N}
