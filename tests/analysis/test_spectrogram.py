from itertools import pairwise

import numpy as np
import pytest
import scipy.signal
import xarray as xr

from tests.analysis.signals import N
from tests.helpers import series, tone


def test_spectrogram_holds_the_energy_at_the_right_frequency(modes):
    picture = modes.mvfif.spectrogram()
    assert picture.dims == ("frequency", "time")
    assert picture.sum("frequency").mean() == pytest.approx(15, rel=0.01)
    bands = modes.mvfif.spectrogram([0, 1 / 3000, 1 / 600, 1 / 300]).mean("time")
    np.testing.assert_allclose(bands, [2.5, 12.5, 0], rtol=0.01)
    assert picture.mean("time").idxmax() == pytest.approx(1 / 1200, rel=0.06)
    assert modes.mvfif.spectrogram(12).sizes["frequency"] == 12


def test_psd_is_a_periodogram_that_integrates_to_the_variance(modes):
    density = modes.mvfif.psd()
    assert density.units == "nT^2/Hz"
    np.testing.assert_allclose(
        density.sum("frequency") / (60 * N), modes.var("time"), atol=1e-12
    )
    frequency, expected = scipy.signal.periodogram(modes[0].values, 1 / 60, "hann")
    np.testing.assert_allclose(density.frequency, frequency)
    np.testing.assert_allclose(density[0], expected, atol=1e-2 * expected.max())


def test_gaps_do_not_spread_a_spectrum():
    data = series(tone(10, N) + 5 * tone(400, N))
    data[::37] = data[1000:1100] = np.nan
    density = data.mvfif.decompose().mvfif.psd().sel(imf="imf02")
    assert density.sel(frequency=slice(0.02, None)).sum() < 1e-5 * density.sum()


@pytest.mark.parametrize("gap", [slice(0), slice(1400, 1500)])
def test_smoothing_gathers_a_beat_into_one_line(gap):
    data = series(tone(20, N) + 0.7 * tone(25, N))
    data[gap] = np.nan
    modes = data.mvfif.decompose(cutoffs=[100])
    centre = (1 / 20 + 0.49 / 25) / 1.49
    edges = [-1, 0.99 * centre, 1.01 * centre, 1]
    rough, smooth = (modes.mvfif.spectrogram(edges, smooth=n) for n in (None, 18))
    assert rough[1].mean() < 0.5 * rough.sum("frequency", skipna=False).mean()
    assert smooth[1].mean() == pytest.approx(1.49 / 2, rel=0.03)
    assert (smooth.isnull() == data.isnull()).all()


def test_smoothing_spans_local_periods():
    cycles = np.cumsum(1 / np.geomspace(10, 80, 8000))
    envelope = 1 + 0.5 * np.sin(2 * np.pi * cycles / 20)
    modes = series(envelope * np.cos(2 * np.pi * cycles)).mvfif.decompose(cutoffs=[999])
    power = modes.mvfif.spectrogram(smooth=20).sum("frequency")
    np.testing.assert_allclose(power[300:-1000], 1.125 / 2, rtol=0.05)
    with pytest.raises(ValueError, match="smooth=0"):
        modes.mvfif.spectrogram(smooth=0)


@pytest.mark.parametrize("bins", [[-0.4, -0.01, 0, 1e-5, 2e-5, 0.1], [0.05, 0.3, 9]])
def test_it_is_the_histogram_of_the_instantaneous_values(bins):
    data = xr.DataArray(np.random.default_rng(0).normal(size=701), dims="time")
    modes = data.mvfif.decompose()
    found = modes.mvfif.instantaneous()
    inside = [(found.frequency >= a) & (found.frequency < b) for a, b in pairwise(bins)]
    expected = [(found.amplitude**2 / 2).where(each).sum("imf") for each in inside]
    np.testing.assert_allclose(modes.mvfif.spectrogram(bins), expected, atol=1e-12)
