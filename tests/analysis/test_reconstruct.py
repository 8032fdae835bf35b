import numpy as np
import pytest
import xarray as xr

from tests.analysis.signals import FAST, MINUTES, SLOW, N
from tests.helpers import decibels, noise, real, series, tone


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({}, FAST + SLOW + 50),
        ({"imfs": "imf02"}, SLOW),
        ({"imfs": 1}, FAST),
        ({"imfs": [2, "trend"]}, SLOW + 50),
        ({"imfs": slice("imf01", 2)}, FAST + SLOW),
        ({"periods": ("10min", "2h")}, FAST),
        ({"periods": (None, 1e5)}, FAST + SLOW),
        ({"periods": ("1h", None)}, SLOW + 50),
    ],
)
def test_reconstruct(modes, choice, expected):
    total = modes.mvfif.reconstruct(**choice)
    assert decibels(expected, total.values) > 35
    assert total.attrs == {"units": "nT"}


def test_each_station_picks_its_own_imfs():
    data = series([tone(8, N) + tone(60, N), tone(60, N) + tone(500, N)], MINUTES)
    data[1, 100:110] = np.nan
    modes = data.mvfif.decompose()
    band = modes.mvfif.reconstruct(periods=("30min", "2h"))
    assert all(decibels(tone(60, N), row) > 30 for row in band.values)
    nothing = modes.mvfif.reconstruct(periods=("2min", "3min"))
    xr.testing.assert_equal(nothing, 0 * data)
    flags = modes.mvfif.summary().period < 7200
    xr.testing.assert_equal(
        modes.mvfif.reconstruct(flags), modes.mvfif.reconstruct(periods=(0, "2h"))
    )


@pytest.mark.parametrize("bank", [{"share": "point"}, {"cutoffs": [4, 8, 16, 32]}])
@pytest.mark.parametrize("lazy", [False, True])
def test_one_bank_makes_one_choice(bank, lazy):
    data = xr.DataArray(noise(20, 500), dims=("point", "time"))
    data[3] = np.nan
    modes = data.mvfif.decompose(**bank)
    periods = modes.mvfif.summary().period.sel(imf="imf03")
    source = modes.chunk(point=7) if lazy else modes
    for quantile, slots in [(0.15, 2), (0.85, 3)]:
        limit = float(periods.quantile(quantile))
        band = source.mvfif.reconstruct(periods=(None, limit))
        xr.testing.assert_allclose(band, modes[:slots].sum("imf", skipna=False))


def test_bands_of_the_storm():
    field = real("geomag_storm_may2024").B
    modes = field.mvfif.decompose(channels="component")
    periods = modes.mvfif.summary().period
    assert (periods.max("station") > 1.3 * periods.min("station")).any()
    edges = [(None, "10min"), ("10min", "2h"), ("2h", None)]
    bands = [modes.mvfif.reconstruct(periods=pair) for pair in edges]
    xr.testing.assert_allclose(sum(bands), field)
    inside = (periods >= 600) & (periods < 7200)
    xr.testing.assert_allclose(bands[1], (modes * inside).sum("imf", skipna=False))
    fixed = field.mvfif.decompose(channels="component", cutoffs=["10min", "2h"])
    middle = fixed.mvfif.summary().period.sel(imf="imf02")
    assert ((middle > 600) & (middle < 7200)).all()
