import datetime

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr

from tests.helpers import noise, series
from xmvfif._xarray.time.axis import read_time_axis

DAY = 86_400
UNITS = pint.UnitRegistry()


def axis_of(time):
    return read_time_axis(xr.Dataset(coords={"time": time}), "time")


def numeric(units, **attributes):
    return axis_of(("time", np.arange(9) / 2, {"units": units, **attributes}))


DATES = axis_of(pd.date_range("2020", periods=9, freq="h"))


@pytest.mark.parametrize(
    ("period", "days"),
    [
        ("2 weeks", 14),
        ("6 months", 365.2425 / 2),
        ("1 year", 365.2425),
        ("11yr", 11 * 365.2425),
        ("1 Year 6 Months", 1.5 * 365.2425),
        ("41 kyr", 41_000 * 365.2425),
        ("1e3 days", 1000),
        ("days", 1),
        ("48 samples", 2),
        ("10 Hz", 0.1 / DAY),
        ("2.5mHz", 400 / DAY),
        ("1 MHz", 1e-6 / DAY),
        ("2 cpd", 0.5),
        ("4 cycles per year", 365.2425 / 4),
        ("0.1/day", 10),
        ("0.1 1/day", 10),
        ("0.5 h-1", 1 / 12),
        (f"{np.pi} rad/s", 2 / DAY),
        ("0.25 cycles/sample", 1 / 6),
        (UNITS("12 hours"), 0.5),
        (UNITS("2 kHz"), 5e-4 / DAY),
        (UNITS("2 cycle / day"), 0.5),
        (UNITS("1e-5 / day"), 1e5),
        ("P1M", 365.2425 / 12),
        (np.timedelta64(2, "Y"), 2 * 365.2425),
        (np.timedelta64(3, "M"), 365.2425 / 4),
        (np.timedelta64(90, "m"), 1 / 16),
        (datetime.timedelta(days=200_000), 200_000),
    ],
)
def test_lengths_of_periods(period, days):
    assert DATES.duration("cutoffs", period) == pytest.approx(days * DAY, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        *["10min", "5m", "1.5D", "0.5h", "1h30min", "1W", "250ms", " 3 hours "],
        *["01:30:00", "1 days 02:00:00.5", "1 day, 2:00:00", "P1DT2H30M", "PT0.5S"],
    ],
)
def test_text_means_what_it_does_in_pandas(text):
    assert DATES.duration("cutoffs", text) == pd.Timedelta(text).total_seconds()


@pytest.mark.parametrize(
    ("calendar", "days"),
    [("noleap", 365), ("360_day", 360), ("all_leap", 366), ("julian", 365.25)],
)
def test_a_year_is_that_of_the_calendar(calendar, days):
    dates = xr.date_range("2000", periods=9, calendar=calendar, use_cftime=True)
    assert axis_of(dates).duration("cutoffs", "1 year") == days * DAY
    undecoded = numeric("days since 2000-01-01", calendar=calendar)
    assert undecoded.duration("cutoffs", "12 months") == pytest.approx(days)


@pytest.mark.parametrize(
    ("units", "period", "length", "reported"),
    [
        ("months since 1960-01-01", "2 years", 24, "months"),
        ("years since 850-1-1", "18 months", 1.5, "years"),
        ("Hours since 1900-01-01 00:00", "1 week", 168, "Hours"),
        ("kyr", "41000 years", 41, "kyr"),
        ("cal ka BP", "0.1 Myr", 100, "ka"),
        ("year", "11yr", 11, "year"),
        ("m", "50 m", 50, "m"),
        ("m", "0.5 km", 500, "m"),
        ("metres", "4 cpkm", 250, "metres"),
        ("cm", UNITS("2 m"), 200, "cm"),
        ("dbar", "1 bar", 10, "dbar"),
    ],
)
def test_periods_on_numeric_axes(units, period, length, reported):
    axis = numeric(units)
    assert axis.duration("cutoffs", period) == pytest.approx(length, rel=1e-12)
    assert axis.units == reported


@pytest.mark.parametrize(
    ("period", "message"),
    [
        *[(text, "ambiguous") for text in ("1,5D", "1,000 days", "6M", "1MS")],
        *[
            (text, "no period")
            for text in ("1 5D", "1.2.3h", "1h30", "-2h", "10", "", "0 Hz")
        ],
        *[(each, "no period") for each in ("3 moons", None, True, pd.NaT)],
        (np.timedelta64("NaT", "s"), "no period"),
    ],
)
def test_doubtful_periods_are_refused(period, message):
    with pytest.raises(ValueError, match=f"cutoffs holds .*{message}"):
        DATES.duration("cutoffs", period)


def test_metres_are_not_minutes():
    assert numeric("m").unit_seconds is None
    with pytest.raises(ValueError, match="no unit of time"):
        numeric("m").duration("cutoffs", "2h")
    with pytest.raises(ValueError, match="no unit of that kind"):
        DATES.duration("cutoffs", UNITS("5 m"))


def test_frequencies_give_the_bands_of_their_periods():
    data = series(noise(500), ("time", np.arange(500) / 100, {"units": "s"}))
    expected = data.mvfif.decompose(cutoffs=[1 / 20, 1 / 8])
    hertz = np.array([20, 8]) * UNITS.Hz
    # Arithmetic keeps attributes, so these are periods.
    inverse = 1 / xr.DataArray([20, 8], dims="cut", attrs={"units": "Hz"})
    for cutoffs in (["8 Hz", "20 Hz"], hertz, xr.DataArray(hertz, dims="cut"), inverse):
        xr.testing.assert_allclose(data.mvfif.decompose(cutoffs=cutoffs), expected)
    band = expected.mvfif.reconstruct(periods=("8 Hz", "20 Hz"))
    np.testing.assert_array_equal(band, expected[1])


def test_quantities_of_astropy():
    units = pytest.importorskip("astropy.units")
    assert DATES.duration("cutoffs", 2 / units.d) == DAY / 2
    assert DATES.duration("cutoffs", 4 * units.uHz) == pytest.approx(250_000)
    assert numeric("km").duration("cutoffs", 500 * units.m) == 0.5
    with pytest.raises(ValueError, match="no unit of that kind"):
        DATES.duration("cutoffs", 5 * units.m)
