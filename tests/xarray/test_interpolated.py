import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import circle, decibels, noise, series

N = 600
PARTS = np.array([circle(12, N), 2 * circle(60, N)])
GAP = slice(300, 330)


@pytest.fixture
def gappy():
    values = PARTS.sum(axis=0) + np.arange(N) / 100 + 0.02 * noise(2, N)
    values[0, GAP] = values[1, :9] = values[:, -4:] = np.nan
    return series(values, np.arange(N))


@pytest.mark.parametrize(
    "options",
    [{}, {"share": "channel"}, {"cutoffs": [6, 25, 150]}, {"method": "resampled"}],
)
def test_modes_go_on_through_gaps_and_are_otherwise_the_same(gappy, options):
    modes = gappy.mvfif.decompose(gaps="interpolate", **options)
    plain = gappy.mvfif.decompose(**options)
    np.testing.assert_array_equal(modes.interpolated, gappy.isnull())
    np.testing.assert_array_equal(modes.where(gappy.notnull()), plain)
    assert modes.isnull().sum("time").values.tolist() == [[4, 13]] * len(modes)
    for part in PARTS[:, 0, GAP]:
        assert max(decibels(part, mode) for mode in modes.values[:, 0, GAP]) > 20
    array = xmvfif.decompose_array(gappy.values, gaps="interpolate").modes
    assert decibels(PARTS.sum(0)[0, GAP], array.sum(0)[0, GAP] - np.r_[GAP] / 100) > 25


def test_series_that_are_all_trend_are_bridged_too():
    lines = series([[np.nan, 1, np.nan, 3, np.nan], [np.nan] * 5])
    total = lines.mvfif.decompose(gaps="interpolate").mvfif.reconstruct()
    np.testing.assert_array_equal(total, [[np.nan, 1, 2, 3, np.nan], [np.nan] * 5])


@pytest.mark.parametrize(
    "analysis",
    ["summary", "significance", "instantaneous", "psd", "reliable", "ellipses"],
)
def test_no_analysis_takes_the_estimates_for_data(gappy, analysis, tmp_path):
    gappy[1, 100] = -999
    data = xr.Dataset({"x": gappy, "y": gappy[::-1]})
    options = {"channels": "channel", "outliers": "mask"}
    lazy = data.chunk().mvfif.decompose(gaps="interpolate", **options)
    lazy.to_netcdf(tmp_path / "modes.nc")
    found, expected = (
        getattr(modes.x.mvfif, analysis)()
        for modes in (
            xr.load_dataset(tmp_path / "modes.nc"),
            data.mvfif.decompose(**options),
        )
    )
    xr.testing.assert_allclose(found, expected)


def test_the_mark_cannot_be_lost(gappy):
    modes = gappy.mvfif.decompose(gaps="interpolate")
    with pytest.raises(ValueError, match="'interpolated' is gone"):
        modes.reset_coords(drop=True).mvfif.summary()
    with pytest.raises(ValueError, match="already has 'interpolated'"):
        modes.mvfif.reconstruct().mvfif.decompose(gaps="interpolate")


def test_estimates_are_drawn_dotted(gappy):
    figure = gappy[0].mvfif.decompose(gaps="interpolate").mvfif.plot.modes()
    drawn = {line.get_linestyle(): line.get_ydata() for line in figure.axes[0].lines}
    plt.close(figure)
    assert np.isfinite(drawn[":"][GAP]).all()
    assert np.isnan(drawn["-"][GAP]).all()
    assert np.isnan(drawn[":"][np.isfinite(drawn["-"])]).mean() > 0.9
