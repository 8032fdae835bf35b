import datetime
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers import noise, real, series, tone
from xmvfif._xarray.time import grid
from xmvfif._xarray.time.axis import read_time_axis

N = 600
COUNT = np.arange(N)
START = np.datetime64("2020-01-01")
DAY, YEAR = 86_400, 365.2425 * 86_400
SIGNAL = tone(12, N) + 0.1 * noise(N)


def with_units(values, units):
    return xr.Variable("time", values, {"units": units})


def dates(frequency, calendar):
    return xr.date_range(
        "1700-01-01", periods=N, freq=frequency, calendar=calendar, use_cftime=True
    )


JITTER = np.random.default_rng(0).integers(-20, 21, N)
AXES = {
    **{
        f"datetime64[{unit}]": (
            (START + COUNT.astype("m8[m]")).astype(f"M8[{unit}]"),
            60,
            "s",
            "Hz",
        )
        for unit in ("s", "ms", "us", "ns")
    },
    "3 Hz in ms": (
        START + np.rint(COUNT * 1000 / 3).astype("m8[ms]"),
        1 / 3,
        "s",
        "Hz",
    ),
    "256 Hz in ms": (
        START + np.rint(COUNT * 1000 / 256).astype("m8[ms]"),
        1 / 256,
        "s",
        "Hz",
    ),
    "jitter": (START + (600 * COUNT + JITTER).astype("m8[s]"), 600, "s", "Hz"),
    "time zone": (
        pd.date_range("2020-03-20", periods=N, freq="h", tz="Europe/Rome"),
        3600,
        "s",
        "Hz",
    ),
    "months": (pd.date_range("1950", periods=N, freq="MS"), YEAR / 12, "s", "Hz"),
    "periods": (pd.period_range("1950", periods=N, freq="M"), YEAR / 12, "s", "Hz"),
    "years": (dates("YS", "standard"), YEAR, "s", "Hz"),
    "centuries in ns": (
        pd.date_range("1680", periods=N, freq="6MS", unit="ns"),
        YEAR / 2,
        "s",
        "Hz",
    ),
    "Python dates": ((START + COUNT).astype(object), DAY, "s", "Hz"),
    "noleap": (dates("D", "noleap"), DAY, "s", "Hz"),
    "360_day": (dates("MS", "360_day"), 30 * DAY, "s", "Hz"),
    "timedelta": (COUNT.astype("m8[h]").astype("m8[s]"), 3600, "s", "Hz"),
    "float32": (with_units((1000 + COUNT / 100).astype("f4"), "s"), 0.01, "s", "Hz"),
    "undecoded": (
        with_units(COUNT / 4, "days since 1950-01-01"),
        0.25,
        "days",
        "1/days",
    ),
    "distance": (with_units(5 * COUNT.astype("u2"), "km"), 5, "km", "1/km"),
    "huge integers": (2**60 + 3 * COUNT, 3, "1", "1"),
    "none": (None, 1, "samples", "1/samples"),
}


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize(("time", "step", "units", "per"), AXES.values(), ids=AXES)
def test_every_kind_of_axis(time, step, units, per, falling):
    rows = slice(None, None, -1 if falling and time is not None else 1)
    modes = series(SIGNAL, time)[rows].mvfif.decompose()
    np.testing.assert_array_equal(modes[:, rows], series(SIGNAL).mvfif.decompose())
    summary = modes.mvfif.summary()
    strongest = summary.isel(imf=summary.energy.argmax("imf"))
    assert strongest.period == pytest.approx(12 * step, rel=0.01)
    assert (summary.period.units, summary.frequency.units) == (units, per)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in AXES if kind != "none"])
def test_missing_rows_are_gaps(kind, falling):
    kept = np.delete(COUNT, [*range(100, 124), 300, 302, 450])[:: -1 if falling else 1]
    data = series(SIGNAL, AXES[kind][0])[kept]
    modes = data.mvfif.decompose()
    expected = series(np.where(np.isin(COUNT, kept), SIGNAL, np.nan)).mvfif.decompose()
    np.testing.assert_array_equal(modes, expected[:, kept])
    assert modes.time.equals(data.time)
    with pytest.raises(ValueError, match="27 rows are missing"):
        data.mvfif.decompose(gaps="raise")


def test_most_rows_may_be_missing():
    kept = np.sort(np.random.default_rng(0).choice(N, N // 5, replace=False))
    modes = series(tone(100, N), COUNT)[kept].mvfif.decompose()
    assert np.nanmax(modes.mvfif.summary().period) == pytest.approx(100, rel=0.05)


HOURS = START + COUNT.astype("m8[h]").astype("m8[s]")
MINUTE = np.timedelta64(1, "m")


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (
            np.r_[HOURS[:25], HOURS[22:-3]],
            r"duplicate.*2020-01-01T22:00.*regrid",
        ),
        (
            np.r_[HOURS[24:], HOURS[:24]],
            r"not sorted.*2020-01-01T00:00.*regrid",
        ),
        (HOURS + 24 * MINUTE * (COUNT == 7), r"irregular.*2020-01-01T07:24.*regrid"),
        (HOURS + 30 * MINUTE * (COUNT == 7), r"irregular.*2020-01-01T07:30.*regrid"),
        (np.sort(noise(N)), "irregular.*regrid"),
        (np.cumsum(1 + 0.15 * (COUNT > 300)), "irregular: it drifts"),
        (COUNT + 20_000 * (COUNT > 300), r"under 1 in 20.*20301.*regrid"),
        (np.where(COUNT == 5, np.datetime64("NaT"), HOURS), "no valid stamp.*row 5"),
        (HOURS.astype(str), "to_datetime"),
    ],
)
def test_bad_axes_name_the_stamp_and_the_remedy(time, message, no_compute):
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        series(SIGNAL, time).chunk().mvfif.decompose()


def test_dates_along_an_unlabelled_dimension_count():
    data = xr.DataArray(SIGNAL, dims="row", coords={"date": ("row", HOURS)})
    expected = series(SIGNAL, HOURS).drop_isel(time=[40, 41]).mvfif.decompose()
    np.testing.assert_array_equal(
        data.drop_isel(row=[40, 41]).mvfif.decompose("row"), expected
    )
    with pytest.raises(ValueError, match="regrid"):
        data.mvfif.decompose("date")


@pytest.mark.parametrize(
    ("time", "cutoff"),
    [
        (HOURS, "1D"),
        (HOURS, ["24h"]),
        (HOURS, [pd.Timedelta(days=1)]),
        (HOURS, [datetime.timedelta(days=1)]),
        (HOURS, np.array([1], "m8[D]")),
        (HOURS, [86_400]),
        (with_units(COUNT / 24, "days"), ["24h"]),
        (with_units(COUNT / 24, "days"), 1),
    ],
)
def test_forms_of_a_period(time, cutoff):
    modes = series(SIGNAL, time).mvfif.decompose(cutoffs=cutoff)
    np.testing.assert_allclose(
        modes, series(SIGNAL).mvfif.decompose(cutoffs=[24]), atol=1e-9
    )


def axis_of(time):
    return read_time_axis(xr.Dataset(coords={"time": time}), "time")


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    ("layout", "pattern", "frequency", "step"),
    [
        ("YYYYMM", "%Y%m", "MS", YEAR / 12),
        ("yyyy.mm", "%Y.%m", "MS", YEAR / 12),
        ("YYYYDDD", "%Y%j", "D", DAY),
        ("YYYYMMDD", "%Y%m%d", "D", DAY),
        ("YYYYMMDD", "%Y%m%d", "MS", YEAR / 12),
        ("YYYYMMDDHH", "%Y%m%d%H", "6h", DAY / 4),
        ("YYYYMMDDhhmm", "%Y%m%d%H%M", "30min", 1800),
        ("YYYYMMDDHHMMSS", "%Y%m%d%H%M%S", "10s", 10),
    ],
)
def test_numbers_that_spell_dates(layout, pattern, frequency, step, declared):
    text = pd.date_range("1999-11", periods=N, freq=frequency).strftime(pattern)
    numbers = pd.to_numeric(text.delete(50))
    axis = axis_of(with_units(numbers, layout) if declared else numbers)
    assert (axis.length, axis.units) == (N, "s")
    assert axis.step == pytest.approx(step, rel=1e-4)


@pytest.mark.parametrize(
    ("calendar", "attributes"), [("noleap", {"calendar": "noleap"}), ("360_day", {})]
)
def test_spelt_dates_of_other_calendars(calendar, attributes):
    days = xr.date_range("2000", periods=N, calendar=calendar, use_cftime=True)
    axis = axis_of(("time", days.strftime("%Y%m%d").astype(int), attributes))
    assert (axis.length, axis.step) == (N, DAY)


def test_the_absolute_time_of_cdo():
    stamps = pd.date_range("2000", periods=N, freq="6h")
    numbers = stamps.strftime("%Y%m%d").astype(int) + stamps.hour / 24
    axis = axis_of(with_units(numbers, "day as %Y%m%d.%f"))
    assert (axis.length, axis.step) == (N, DAY / 4)


@pytest.mark.parametrize(
    "time",
    [
        200001 + COUNT,
        np.delete(200001 + COUNT, 3),
        np.delete(200001 + COUNT[:12], 3),
        200001 + 100 * COUNT,
        np.delete(2451001 + COUNT, 3),
        np.delete(1950 + (COUNT + 0.5) / 12, 3),
        with_units(np.r_[200001:200013, 200101:200113], "h since 2020-01-01"),
        with_units(np.r_[2451201:2451300, 2452101:2452200], "days"),
        with_units(np.delete(1000250 + 1000 * COUNT, 3), "m"),
        with_units((1000 * COUNT[1:20, None] + COUNT[1:300]).ravel(), "ms"),
        (100 * COUNT[1:50, None] + COUNT[1:11]).ravel(),
    ],
)
def test_other_numbers_stay_numbers(time):
    assert axis_of(time).units != "s"


MONTHS = 100 * (1950 + COUNT // 12) + COUNT % 12 + 1
DAYS = pd.date_range("1990", periods=N).strftime("%Y%m%d").astype(int).values


@pytest.mark.parametrize("units", ["", " ", "-", "n/a", "month", "days", "CCYYMM"])
@pytest.mark.parametrize(
    ("numbers", "length", "step"),
    [
        (MONTHS, N, YEAR / 12),
        (MONTHS[::-1], N, YEAR / 12),
        (MONTHS[:24], 24, YEAR / 12),
        (MONTHS[COUNT % 12 < 6], N - 6, YEAR / 12),
        (MONTHS - 110_000, N, YEAR / 12),
        (MONTHS - 194_900, N, YEAR / 12),
        (100 * MONTHS, N, YEAR / 12),
        (100 * (MONTHS - 194_000) + 15, N, YEAR / 12),
        (DAYS, N, DAY),
        (DAYS - 11_400_000, N, DAY),
    ],
)
def test_jumps_tell_dates_whatever_the_units(numbers, length, step, units):
    axis = axis_of(with_units(numbers, units))
    assert (axis.length, axis.units) == (length, "s")
    assert axis.step == pytest.approx(step, rel=2e-3)


def test_an_impossible_date_among_undeclared_ones_is_named():
    with pytest.raises(ValueError, match=r"19900229 \(row 59\).*drop_isel.*\[59\]"):
        axis_of(np.insert(DAYS, 59, 19900229))


def test_a_declared_date_that_is_none_is_refused():
    with pytest.raises(ValueError, match=r"YYYYMM, but 195013 \(row 12\)"):
        axis_of(with_units(195001 + COUNT[:13], "YYYYMM"))


def test_a_real_file_in_yyyymm_has_one_imf_of_a_year():
    modes = real("boulder_temperature_yyyymm").temp.mvfif.decompose()
    summary = modes.mvfif.summary()
    strong = summary.isel(imf=summary.variance_fraction > 0.05)
    assert strong.period.values == pytest.approx([YEAR], rel=0.01)
    assert modes.time.dtype.kind == "i"


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("field", "days", "a_year"),
    [
        ("day_of_year", range(1, 366, 8), 46),
        ("day_of_year", [*range(5, 360, 8), 363], 46),
        ("day_of_year", range(1, 366, 4), 92),
        ("day_of_year", range(1, 366, 16), 23),
        ("day_of_year", range(1, 360, 7), 52),
        ("day", range(1, 27, 5), 72),
        ("day", range(3, 29, 5), 72),
        ("day", (1, 11, 21), 36),
    ],
)
def test_composites_are_regular(field, days, a_year, calendar):
    daily = xr.date_range(
        "2001", "2006-12-31", calendar=calendar, use_cftime=calendar != "standard"
    )
    stamps = daily[np.isin(getattr(daily, field), days)]
    assert axis_of(stamps).positions is None
    kept = np.delete(np.arange(6 * a_year), [5, *range(a_year - 3, a_year + 2)])
    for rows in (kept, kept[::-1]):
        axis = axis_of(stamps[rows])
        np.testing.assert_array_equal(axis.positions, kept)
        assert axis.step == pytest.approx(YEAR / a_year, rel=3e-3)


def test_composites_may_be_undecoded():
    days = (365 * COUNT[:6, None] + COUNT[:365:8]).ravel()
    attributes = {"units": "days since 2001-01-01", "calendar": "noleap"}
    axis = axis_of(("time", days, attributes))
    assert (axis.length, axis.units) == (days.size, "days")
    assert axis.step == pytest.approx(365 / 46, rel=3e-3)


def test_irregular_days_are_no_composites():
    days = np.cumsum(np.random.default_rng(0).integers(5, 12, N))
    with pytest.raises(ValueError, match="irregular"):
        axis_of(START + days)


@pytest.mark.parametrize("kind", ["dates", "jittered", "range"])
def test_a_long_axis_needs_little_memory(kind):
    size = 4_000_000
    time = {
        "dates": lambda: pd.date_range("2020", periods=size, freq="s"),
        "jittered": lambda: np.round(np.arange(size) / 3, 2),
        "range": lambda: pd.RangeIndex(size),
    }[kind]()
    data = xr.Dataset(coords={"time": time})
    tracemalloc.start()
    axis = read_time_axis(data, "time")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (axis.length, axis.positions) == (size, None)
    assert peak < 2 * size  # A quarter of the coordinate.


def test_a_row_missing_between_two_pieces_is_seen():
    for row in (grid._PIECE - 1, grid._PIECE, grid._PIECE + 1):
        assert axis_of(np.delete(np.arange(200_000), row)).length == 200_000


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in AXES if kind != "huge integers"])
def test_a_time_finds_its_sample(kind, falling):
    data = series(SIGNAL, AXES[kind][0])
    if kind != "none":
        data = data.drop_isel(time=range(50, 60))[:: -1 if falling else 1]
    axis = read_time_axis(data, "time")
    assert axis.samples_from("jumps", axis.stamps.times[[1, -1]]) == [1, N - 1]
    if kind != "none":
        assert axis.samples_from("jumps", [axis.label(55)]) == [60]


@pytest.mark.parametrize("kind", [kind for kind in AXES if kind != "huge integers"])
def test_a_sample_is_found_from_its_description(kind):
    axis = read_time_axis(series(SIGNAL, AXES[kind][0]), "time")
    samples = np.arange(1, N - 1, 23)
    found = axis.samples_from("jumps", map(axis.describe, samples.tolist()))
    # A task knows the grid, but not how far a stamp is off it. Steps allow for that.
    assert set(found - samples) <= {0, 1}


@pytest.mark.parametrize("start", ["2020-01-01", "2020-07-01", "2020-01-01 23:00"])
def test_local_days_are_described_by_their_dates(start):
    days = pd.date_range(start, periods=N, tz="Europe/Berlin")
    axis = axis_of(days)
    assert [axis.describe(n) for n in range(N)] == days.strftime("%F").tolist()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("02/04/2014", "'2014-04-02' if the day comes first, or '2014-02-04'"),
        ("2.4.2014 10:30", "'2014-04-02'"),
        ("10:30 02-04-2014", "'2014-04-02'"),
        ("13/04/14", "year in full"),
        ("020414", "year in full"),
    ],
)
def test_a_date_with_two_readings_is_refused(text, advice, calendar):
    axis = axis_of(xr.date_range("2014", periods=N, calendar=calendar))
    with pytest.raises(ValueError, match=f"train holds .* two ways; .*{advice}"):
        axis.read_time("train", text)


@pytest.mark.parametrize(
    "text",
    [
        *("2014-04-13", "2014/4/13", "20140413", "13 April 2014", "Apr 13 2014"),
        *("13/04/2014", "04/13/2014", "2014-04-12 23:10:11.120000", "2014 04 12 23:00"),
    ],
)
@pytest.mark.filterwarnings("ignore:Parsing dates")
def test_a_date_with_one_reading_is_taken(text):
    axis = axis_of(pd.date_range("2014", periods=N))
    assert axis.samples_from("jumps", [text]) == [102]


def test_a_time_in_the_hour_that_daylight_saving_repeats():
    local = pd.date_range("2023-10-29", periods=6, freq="h", tz="Europe/Berlin")
    axis = axis_of(local)
    assert local[2].hour == local[3].hour
    assert axis.samples_from("jumps", [axis.describe(2), local[3]]) == [2, 3]


def test_periods_of_pandas_are_described_and_found():
    months = pd.period_range("1970-01", periods=N, freq="M")
    axis = axis_of(months)
    assert axis.describe(219) == "1988-04"
    assert axis.samples_from("jumps", ["1988-04", months[7]]) == [219, 7]


def test_a_task_gets_the_grid_and_the_calendar_without_the_stamps():
    axis = axis_of(xr.date_range("2000", periods=5000, calendar="360_day"))
    sent = pickle.dumps(axis)
    assert len(sent) < 2000
    there = pickle.loads(sent)
    assert (there.length, there.year) == (5000, 360 * DAY)
    assert there.describe(419) == axis.describe(419) == "2001-02-30"
