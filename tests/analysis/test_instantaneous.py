import numpy as np
import pytest
import xarray as xr

from tests.analysis.signals import AMPLITUDES, FAST, INNER, N
from tests.helpers import series


def test_amplitude_and_phase_of_a_tone(modes):
    found = modes.mvfif.instantaneous()
    first = found.sel(imf="imf01").isel(INNER)
    np.testing.assert_allclose(first.amplitude / AMPLITUDES, 1, rtol=3e-3)
    expected = np.exp(1j * (2 * np.pi * np.arange(N) / 20 + 0.7))[300:-300]
    np.testing.assert_allclose(np.exp(1j * first.phase), [expected] * 2, atol=3e-3)
    np.testing.assert_allclose(first.joint_amplitude, 5, rtol=3e-3)
    np.testing.assert_allclose(first.joint_frequency, 1 / 1200, rtol=3e-3)
    assert first.amplitude.units == "nT"
    assert all(value.isnull().all() for value in found.sel(imf="trend").values())
    empty = found.sel(imf="imf05")
    assert (empty.amplitude == 0).all()
    assert empty.phase.isnull().all()
    assert empty.joint_frequency.isnull().all()


@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, None, -1), np.r_[:1500, 1530:N]]
)
def test_frequency_of_a_chirp(rows):
    time = np.arange(N) / 100
    chirp = series(np.sin(2 * np.pi * (2 * time + time**2 / 30)), time)[rows]
    found = chirp.mvfif.decompose().mvfif.instantaneous().frequency.sel(imf="imf01")
    found = found.sortby("time").isel(INNER)
    np.testing.assert_allclose(found, 2 + found.time / 15, rtol=0.01)


def test_a_gap_in_one_channel_is_no_weaker_oscillation():
    data = series(np.vstack([FAST, np.full(N, np.nan)]))
    data[0, 1000:1500] = np.nan
    found = (
        data.mvfif.decompose(channels="channel").mvfif.instantaneous().sel(imf="imf01")
    )
    assert (found.joint_amplitude.isnull() == data[0].isnull()).all()
    np.testing.assert_allclose(found.joint_frequency[300:-300], 1 / 20, rtol=0.01)


def test_gaps_have_no_instantaneous_values(awkward):
    first = awkward.B.sel(imf="imf01", station="S02")
    found = first.mvfif.instantaneous()
    assert found.frequency.dims == ("component", "when")
    assert (found.frequency.isnull() == first.isnull()).all()


def test_a_batch_gives_what_its_records_give_alone(monkeypatch):
    values = np.random.default_rng(0).normal(size=(3, 2, 900)).cumsum(axis=-1)
    values[1, 0, 300:320] = np.nan
    data = xr.DataArray(values, dims=("station", "channel", "time"))
    modes = data.mvfif.decompose(channels="channel", max_imfs=12)
    together = modes.mvfif.instantaneous()
    monkeypatch.setattr("xmvfif._analysis.tiles._TILE_SAMPLES", 1)
    xr.testing.assert_allclose(modes.mvfif.instantaneous(), together)
