import dask
import numpy as np
import pytest
import xarray as xr

from benchmarks import intervals
from tests.helpers import circle, noise, series, tone


def spread(data, members=60, **options):
    return data.mvfif.decompose(**options).mvfif.ensemble(members).std("member")


def test_intervals_hold_the_truth_and_are_no_wider_than_need_be():
    found = intervals.scores(range(8))
    values = found.of.str.startswith("value")
    for part in (found[values], found[~values]):
        assert 0.8 < part.covered.mean() < 0.96
        assert 1 / 1.5 < part["size"].median() < 1.3


@pytest.mark.parametrize("family", ["resonance", "weak_line", "stepped", "band"])
def test_intervals_cover_in_hard_cases(family):
    covered = [row[2] for seed in range(10) for row in getattr(intervals, family)(seed)]
    assert np.mean(covered) >= 0.8


def test_steady_lines_stay_put_in_members():
    modes = series(tone(20) + 0.8 * tone(21) + 0.1 * noise(2000)).mvfif.decompose()
    imf = modes.mvfif.imf_at(20)
    peaks = modes.mvfif.ensemble(30).mvfif.summary().peak_period.sel(imf=imf)
    np.testing.assert_allclose(peaks.quantile([0.1, 0.9]), 20, rtol=1e-3)


def test_only_members_of_an_ensemble_draw_their_peaks():
    modes = series(noise(2000)).mvfif.decompose()
    found = modes.expand_dims(member=range(5)).mvfif.summary().peak_period
    assert (found.std("member").dropna("imf") < 1e-6).all()
    members = modes.mvfif.ensemble(3)
    xr.testing.assert_allclose(
        members.isel(member=2).mvfif.summary(), members.mvfif.summary().isel(member=2)
    )


def test_the_spread_is_the_noise_in_the_band():
    shocks = noise(2, 4000) * np.array([[0.1], [1]])
    options = {"channels": "channel", "cutoffs": [10, 40]}
    found = spread(series(shocks + 3 * tone(20, 4000)), **options)
    expected = series(shocks).mvfif.decompose(**options).std("time")
    np.testing.assert_allclose(found[:2].mean("time"), expected[:2], rtol=0.1)


def test_the_spread_follows_the_noise_in_time():
    loud = np.arange(3000) > 2000
    found = spread(series(noise(3000) * (1 + 4 * loud)))[0]
    assert found[2300:].mean() / found[:1700].mean() == pytest.approx(5, rel=0.15)


@pytest.mark.parametrize("together", ["channels", "share"])
def test_noise_that_records_share_cancels_between_them(together):
    data = series(noise(2000) + 0.1 * noise(2, 2000, seed=1) + 2 * tone(30))
    modes = data.mvfif.decompose(**{together: "channel"})
    members = modes.mvfif.ensemble(30).isel(imf=0)
    apart = members.diff("channel").std("member").mean()
    assert apart / members.std("member").mean() == pytest.approx(0.14, abs=0.06)


def test_interpolated_gaps_get_intervals():
    data = series(tone(50) + 0.2 * noise(2000))
    data[1000:1150] = np.nan
    modes = data.mvfif.decompose(gaps="interpolate", cutoffs=[30, 80])
    members = modes.mvfif.ensemble(60)[:, 1, 1000:1150]
    error = (modes[1] - tone(50))[1000:1150]
    assert 0.3 < error.std() / members.std("member").mean() < 2
    assert spread(data)[:, 1000:1150].isnull().all()


def test_lazy_and_reopened_modes_give_the_same_members(awkward, tmp_path, no_compute):
    expected = awkward.mvfif.ensemble(4, seed=1)
    awkward.to_netcdf(tmp_path / "modes.nc")
    chunks = {"imf": 3, "station": 2, "component": 2, "when": 800}
    with xr.open_dataset(tmp_path / "modes.nc", chunks=chunks) as reopened:
        with no_compute(), dask.config.set({"array.chunk-size": "1MB"}):
            lazy = reopened.mvfif.ensemble(4, seed=1)
        assert len(lazy.B.chunksizes["member"]) > 1
        xr.testing.assert_allclose(lazy.compute(), expected, rtol=1e-6, atol=1e-6)
    assert expected.B.dims == ("member", *awkward.B.dims)
    assert (expected.B.dtype, expected.B.attrs) == (awkward.B.dtype, awkward.B.attrs)
    assert not expected.equals(awkward.mvfif.ensemble(4, seed=2))
    # No data, three samples, a constant channel, and a late start.
    assert expected.B.isel(station=[0, 3]).isnull().all()
    assert (expected.B == awkward.B).isel(station=2, component=1).all()
    assert (expected.B.isnull() == awkward.B.isnull()).isel(station=4).all()


def test_complex_modes_and_units():
    east, north = circle(50) + 0.1 * noise(2, 2000)
    modes = series(east + 1j * north).mvfif.decompose()
    members = modes.mvfif.ensemble(20)
    minor = members.mvfif.ellipses().semi_minor.isel(time=1000).max("imf")
    assert 0.002 < minor.std() < 0.05
    assert minor.mean() == pytest.approx(1, abs=0.05)
    tiny = modes.copy(data=1e-30 * modes.values).mvfif.ensemble(20)
    np.testing.assert_allclose(1e30 * tiny, members, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda modes: modes.mvfif.ensemble(0), "members=0"),
        (lambda modes: modes.mvfif.ensemble(seed=-1), "seed=-1"),
        (lambda modes: modes[1:].mvfif.ensemble(), "every mode"),
        (lambda modes: modes[..., :20].mvfif.ensemble(), "20 samples"),
        (lambda modes: modes.mvfif.ensemble(2).mvfif.ensemble(), "rename"),
        (
            lambda modes: modes.assign_attrs(mvfif_method="resampled").mvfif.ensemble(),
            "move in time",
        ),
    ],
)
def test_refusals(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)


def test_a_wave_of_four_cycles_is_no_noise():
    waves = np.array([tone(500, phase=phase) for phase in np.arange(6) / 2])
    assert spread(series(waves + 0.05 * noise(6, 2000)), 10).mean("time").max() < 0.1
