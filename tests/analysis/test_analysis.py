"""Each analysis against a closed form, and on every kind of result."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import xmvfif
from tests.helpers import circle, decibels, noise, real, series, tone

N = 3000
MINUTES = pd.date_range("2024-01-01", periods=N, freq="min")
INNER = {"time": slice(300, -300)}
AMPLITUDES = np.array([[3.0], [4.0]])
FAST, SLOW = (
    AMPLITUDES * tone(20, N, 0.7),
    np.array([tone(150, N), 2 * tone(150, N, 2)]),
)
ANALYSES = [
    "summary",
    "reconstruct",
    "instantaneous",
    "spectrogram",
    "psd",
    "correlation",
    "significance",
]


@pytest.fixture(scope="module")
def modes():
    return series(FAST + SLOW + 50, MINUTES, units="nT").mvfif.decompose(
        channels="channel"
    )


def test_summary_of_two_tones(modes):
    summary = modes.mvfif.summary()
    np.testing.assert_allclose(summary.period[:2], [1200, 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.frequency[:2], [1 / 1200, 1 / 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.energy[:2], [12.5, 2.5], rtol=5e-3)
    np.testing.assert_allclose(summary.variance_fraction[:2], [5 / 6, 1 / 6], rtol=5e-3)
    assert summary.period[2:].isnull().all()
    assert not summary.energy[2:-1].any()
    assert [summary[name].units for name in summary] == ["s", "Hz", "nT^2", "1"]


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


def test_correlation_is_pearsons():
    modes = series(noise(2, 500)).mvfif.decompose(channels="channel", max_imfs=12)
    used = np.flatnonzero(modes.any(["channel", "time"]))
    expected = np.mean(
        [np.corrcoef(modes[used, channel]) for channel in range(2)], axis=0
    )
    matrix = modes.mvfif.correlation()
    np.testing.assert_allclose(matrix[used, used], expected, atol=1e-12)
    assert matrix.sel(imf="imf12").isnull().all()


@pytest.mark.parametrize(
    ("memory", "null"), [(0, "white"), (0, "red"), (0.7, "red"), (0.95, "red")]
)
def test_noise_is_flagged_at_the_nominal_rate(memory, null):
    values = scipy.signal.lfilter([1], [1, -memory], noise(150, 1500))[:, 500:]
    test = series(values).mvfif.decompose().mvfif.significance(null, surrogates=400)
    assert 0.025 < test.significant.sum() / test.p_value.count() < 0.08
    assert (test.significant <= (test.p_value < 0.06)).all()


@pytest.mark.parametrize(
    "observed",
    [np.arange(2000) % 7 < 5, noise(2000) > -1, np.abs(np.arange(2000) - 900) > 250],
)
def test_gaps_do_not_make_noise_significant(observed):
    values = scipy.signal.lfilter([1], [1, -0.95], noise(60, 2000))
    test = (
        series(np.where(observed, values, np.nan))
        .mvfif.decompose()
        .mvfif.significance(surrogates=300)
    )
    assert 0.01 < test.significant.sum() / test.p_value.count() < 0.09
    assert test.significant.mean("channel").max() < 0.2


def test_gaps_do_not_spread_a_spectrum():
    data = series(tone(10, N) + 5 * tone(400, N))
    data[::37] = data[1000:1100] = np.nan
    density = data.mvfif.decompose().mvfif.psd().sel(imf="imf02")
    assert density.sel(frequency=slice(0.02, None)).sum() < 1e-5 * density.sum()


def test_a_gap_in_one_channel_is_no_weaker_oscillation():
    data = series(np.vstack([FAST, np.full(N, np.nan)]))
    data[0, 1000:1500] = np.nan
    found = (
        data.mvfif.decompose(channels="channel").mvfif.instantaneous().sel(imf="imf01")
    )
    assert (found.joint_amplitude.isnull() == data[0].isnull()).all()
    np.testing.assert_allclose(found.joint_frequency[300:-300], 1 / 20, rtol=0.01)


def test_results_of_different_sizes_can_be_joined():
    data = series(FAST[0] + SLOW[0])
    parts = [data.mvfif.decompose(max_imfs=count) for count in (3, 5)]
    joined = xr.concat(parts, "run", join="outer")
    xr.testing.assert_allclose(joined.mvfif.reconstruct()[0], data)
    summary = joined.mvfif.summary()
    xr.testing.assert_allclose(summary.isel(run=0), summary.isel(run=1))


@pytest.mark.parametrize("length", [1, 2, 6])
@pytest.mark.parametrize("name", ANALYSES)
def test_very_short_spans(modes, name, length):
    result = getattr(modes.isel(time=slice(length)).to_dataset(name="B").mvfif, name)()
    assert not any(np.isinf(value).any() for value in result.values())


def test_red_noise_is_not_white():
    values = scipy.signal.lfilter([1], [1, -0.8], noise(2000))
    assert (
        series(values).mvfif.decompose().mvfif.significance("white").significant.sum()
        >= 3
    )


@pytest.mark.parametrize("null", ["white", "red"])
def test_a_weak_tone_is_found(null):
    modes = series(noise(10, 2000) + 0.35 * tone(40)).mvfif.decompose()
    holder = abs(modes.dot(series(tone(40)), dim="time")).argmax("imf")
    assert modes.mvfif.significance(null).significant.isel(imf=holder).all()


def test_significance_is_seeded():
    modes = series(noise(500)).mvfif.decompose()
    first, again, other = (modes.mvfif.significance(seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)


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


def test_bands_of_the_storm():
    field = real("geomag_storm_may2024").B
    modes = field.mvfif.decompose(channels="component")
    periods = modes.mvfif.summary().period
    assert periods.sel(imf="imf05").max() > 1.3 * periods.sel(imf="imf05").min()
    edges = [(None, "10min"), ("10min", "2h"), ("2h", None)]
    bands = [modes.mvfif.reconstruct(periods=pair) for pair in edges]
    xr.testing.assert_allclose(sum(bands), field)
    inside = (periods >= 600) & (periods < 7200)
    xr.testing.assert_allclose(bands[1], (modes * inside).sum("imf", skipna=False))
    fixed = field.mvfif.decompose(channels="component", cutoffs=["10min", "2h"])
    middle = fixed.mvfif.summary().period.sel(imf="imf02")
    assert ((middle > 600) & (middle < 7200)).all()


def test_variables_that_were_channels_are_analysed_jointly():
    data = xr.Dataset(
        {"u": series(FAST[0], units="m/s"), "v": series(FAST[1], units="m/s")}
    )
    modes = data.mvfif.decompose(channels=["u", "v"])
    found = modes.mvfif.instantaneous().sel(imf="imf01").isel(INNER)
    np.testing.assert_allclose(found.u_amplitude, 3, rtol=3e-3)
    np.testing.assert_allclose(found.v_joint_amplitude, 5, rtol=3e-3)
    renamed = modes.rename(u="east").mvfif.instantaneous().sel(imf="imf01").isel(INNER)
    np.testing.assert_array_equal(renamed.east_joint_amplitude, found.u_joint_amplitude)
    assert modes.mvfif.summary().v_energy.units == "(m/s)^2"


def test_complex_modes():
    east, north = circle(50)
    modes = series(east + 1j * north).mvfif.decompose()
    assert modes.mvfif.summary().period[0] == pytest.approx(50, rel=1e-3)
    assert modes.mvfif.instantaneous().amplitude.sizes["part"] == 2
    assert (
        decibels(east + 1j * north, modes.mvfif.reconstruct(periods=(40, 60)).values)
        > 40
    )


@pytest.fixture(scope="module")
def awkward():
    data = (
        xmvfif.tutorial.station_network(5, days=1).drop_isel(time=[9, 10]).astype("f4")
    )
    data.B[0] = np.nan
    data.B[2, 1] = 7
    data.B[3, :, :-3] = np.nan
    data.B[4, :, :500] = np.nan
    data = data.assign(F=data.B[:, 0].drop_vars("component")).rename(time="when")
    return data.mvfif.decompose("when", "component")


@pytest.mark.parametrize("name", ANALYSES)
def test_lazy_and_reopened_results(awkward, name, tmp_path, no_compute):
    expected = getattr(awkward.mvfif, name)()
    awkward.to_netcdf(tmp_path / "modes.nc")
    chunks = {"imf": 3, "station": 2, "component": 2, "when": 800}
    with xr.open_dataset(tmp_path / "modes.nc", chunks=chunks) as reopened:
        with no_compute():
            lazy = getattr(reopened.mvfif, name)()
        assert all(value.chunks for value in lazy.values())
        xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)
    expected.to_netcdf(tmp_path / "analysis.nc")
    floats = [value for value in expected.values() if value.dtype.kind == "f"]
    assert all(value[{"station": 0}].isnull().all() for value in floats)
    assert all(value[{"station": 4}].notnull().any() for value in floats)
    assert not any(np.isinf(value).any() for value in floats)
    assert getattr(awkward.isel(station=slice(0)).mvfif, name)().sizes["station"] == 0


def test_gaps_have_no_instantaneous_values(awkward):
    first = awkward.B.sel(imf="imf01", station="S02")
    found = first.mvfif.instantaneous()
    assert found.frequency.dims == ("component", "when")
    assert (found.frequency.isnull() == first.isnull()).all()


def test_the_dimension_can_be_named_again(awkward):
    renamed = awkward.B.rename(when="step")
    with pytest.raises(ValueError, match=r"'when' is gone.*dim=.*'step'"):
        renamed.mvfif.summary()
    xr.testing.assert_equal(
        renamed.mvfif.summary(dim="step"), awkward.B.mvfif.summary()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda modes: modes.sum("imf").mvfif.summary(), "decompose"),
        (lambda modes: modes.mvfif.reconstruct("imf99"), "imf99.*'imf01'"),
        (lambda modes: modes.mvfif.reconstruct(0), "numbers from 1"),
        (lambda modes: modes.mvfif.reconstruct(1, periods=(1, 2)), "conflicts"),
        (
            lambda modes: modes.mvfif.reconstruct(periods=("2h", "1h")),
            "shortest, longest",
        ),
        (lambda modes: modes.mvfif.reconstruct(periods="2h"), "shortest, longest"),
        (lambda modes: modes.mvfif.reconstruct(periods=("10", "2h")), "no period"),
        (lambda modes: modes.mvfif.spectrogram([3, 2]), "rising"),
        (lambda modes: modes.mvfif.significance("pink"), "'red', 'white'"),
        (lambda modes: modes.mvfif.significance(level=95), "level=95"),
        (lambda modes: modes.mvfif.significance(surrogates=5), "20 or more"),
        (lambda modes: modes[1:].mvfif.significance(), "every mode"),
        (lambda modes: modes[[0, -1]].mvfif.significance(), "every mode"),
        (lambda modes: modes.mvfif.reconstruct(periods=(5, 24)), "24 s.*120 s"),
        (lambda modes: modes.assign_coords(imf=range(11)).mvfif.psd(), "labels"),
        (lambda modes: modes.assign_coords(phase=1).mvfif.instantaneous(), "rename"),
        (lambda modes: modes.rename(channel="frequency").mvfif.psd(), "rename"),
    ],
)
def test_refusals(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)


def test_rqf():
    truth = series(noise(2, 100), np.arange(100))
    estimate = truth * series([1.1, 1.0]).rename(time="channel")
    estimate[0, 5] = np.nan
    np.testing.assert_allclose(xmvfif.rqf(truth, estimate, "time"), [20, np.inf])
    score = xmvfif.rqf(
        truth.chunk().to_dataset(name="a"),
        (0 * truth).to_dataset(name="a"),
        ["channel", "time"],
    )
    assert (float(score.a), score.a.units) == (0, "dB")
    with pytest.raises(ValueError, match="align"):
        xmvfif.rqf(truth, truth[:, 1:])
