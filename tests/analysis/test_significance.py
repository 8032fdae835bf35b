import warnings

import numpy as np
import pytest
import scipy.signal

import xmvfif
from benchmarks.significance import GAPS, draw, flagged, found, hump, kept
from tests.helpers import noise, real, series, tone


@pytest.mark.parametrize(
    ("name", "null"),
    [
        ("white", "white"),
        ("white", "red"),
        ("AR(1), 0.95", "red"),
        ("white", "continuum"),
        ("AR(1), 0.95", "continuum"),
        ("AR(1), 0.99, and 30% white", "continuum"),
        ("1/f", "continuum"),
        ("white, one fifth 5 times louder", "continuum"),
        ("clustered volatility", "continuum"),
        ("Butterworth band-pass, 10 to 100", "continuum"),
        ("AR(1), 0.7, interpolated twofold", "continuum"),
        ("running mean of 5", "continuum"),
        ("running mean of 24", "continuum"),
        ("Gaussian window, sigma 3", "continuum"),
    ],
)
def test_noise_is_flagged_at_the_nominal_rate(name, null):
    modes = draw(name, 50, 3000).mvfif.decompose()
    assert 0.01 < flagged(modes, null, surrogates=300) < 0.1


@pytest.mark.parametrize("gaps", list(GAPS)[1:])
def test_gaps_do_not_make_noise_significant(gaps):
    modes = draw("1/f", 50, 1500, gaps).mvfif.decompose()
    assert 0.01 < flagged(modes, surrogates=300) < 0.1


@pytest.mark.parametrize("name", ["white", "AR(1), 0.95"])
def test_noise_that_is_seen_by_day_has_few_small_p_values(name):
    modes = draw(name, 100, 1200, "12 in every 24").mvfif.decompose()
    p_values = modes.mvfif.significance().p_value
    assert (p_values <= 0.05).sum() < 0.075 * p_values.count()
    assert (p_values <= 0.005).sum() < 0.012 * p_values.count()


def test_a_tone_that_is_seen_by_day_is_found():
    data = draw("white", 10, 1200, "12 in every 24") + 0.8 * tone(9.3, 1200)
    modes = data.mvfif.decompose()
    holder = (modes * tone(9.3, 1200)).sum("time").argmax("imf")
    assert modes.mvfif.significance().significant.isel(imf=holder).all()


@pytest.mark.parametrize("notch", [14, 28])
def test_a_resonance_beside_a_notch_gets_one_verdict(notch):
    def pair(period):
        return [1, -2 * 0.98 * np.cos(2 * np.pi / period), 0.98**2]

    shocks = noise(12, 4500)
    data = series(scipy.signal.lfilter(pair(notch), pair(20), shocks)[:, 500:])
    modes = data.mvfif.decompose()
    has_peak = modes.mvfif.summary().peak_amplitude > 0
    p_values = modes.mvfif.significance().p_value
    holder = {"imf": (modes**2 * has_peak).sum("time").argmax("imf")}
    np.testing.assert_allclose(modes.mvfif.summary().peak_period[holder], 20, rtol=0.1)
    assert (p_values[holder] < 0.01).all()
    assert (has_peak & (p_values > 0.05)).sum() <= 1


def test_the_seiche_at_venice_is_significant():
    level = real("seiche_venice").level.astype(float)
    assert verdicts(level - tide(level), "h", [21.5, 10.9, 100]) == [True, True, False]


def tide(level):
    """The least-squares fit of the main constituents to an hourly record."""
    diurnal = [23.93447, 24, 24.06589, 25.81934, 26.86835]
    semidiurnal = [11.96724, 12, 12.4206012, 12.65835]
    angles = 2 * np.pi * np.arange(level.size)[:, None] / (diurnal + semidiurnal)
    basis = np.hstack([np.cos(angles), np.sin(angles)])
    return basis @ np.linalg.lstsq(basis, (level - level.mean()).values)[0]


@pytest.mark.parametrize("name", ["white", "f^-5/3"])
def test_a_curved_trend_does_not_make_noise_significant(name):
    data = draw(name, 50, 300)
    rise = 100 * np.exp(np.linspace(-4, 0, 300))
    modes = (data / data.std("time") + rise).mvfif.decompose()
    assert 0.01 < flagged(modes, surrogates=300) < 0.1


@pytest.mark.parametrize("height", [10, 100, 1e4, 1e7])
def test_a_stronger_peak_is_no_less_significant(height):
    assert found(hump(10, 0.5, height), 10) >= 0.9


@pytest.mark.parametrize(
    ("name", "variable"),
    [("bird_tico", "p"), ("microseism_anmo", "z"), ("surface_waves_uln", "v")],
)
def test_denoising_keeps_the_signal(name, variable):
    assert kept(real(name)[variable]) > 0.8


def test_the_steps_of_a_trend_are_no_noise():
    data = series(noise(2000) + 0.5 * tone(100) + 50 * (np.arange(2000) > 900))
    modes = data.mvfif.decompose(jumps=[901])
    holder = {"imf": abs(modes[:-1].dot(series(tone(100)))).argmax("imf")}
    assert modes.mvfif.significance().significant[holder]
    assert modes.mvfif.summary().peak_amplitude[holder] == pytest.approx(0.5, rel=0.15)
    assert modes.mvfif.ensemble(20)[:, -1].std("member").max() < 0.5


def test_the_level_sets_the_rate_and_agrees_with_the_p_values():
    modes = draw("1/f", 100, 2000).mvfif.decompose()
    test = modes.mvfif.significance(level=0.8)
    assert 0.14 < test.significant.sum() / test.p_value.count() < 0.28
    assert (test.significant == (test.p_value <= 0.2)).all()
    few = modes.mvfif.significance(level=0.9, surrogates=19)
    assert (few.significant == (few.p_value <= 0.1)).all()
    np.testing.assert_allclose(test.energy[:-1], (modes[:-1] ** 2).mean("time"))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("name", "null"), [("AR(1), 0.7", "white"), ("1/f", "red")])
def test_a_noise_that_does_not_fit_warns_once(name, null, lazy):
    modes = draw(name, 4, 4096).rename("level").mvfif.decompose()
    modes = modes.chunk(run=1) if lazy else modes
    with pytest.warns(
        xmvfif.DataWarning, match=f"'level'.*{null}.*continuum"
    ) as caught:
        assert flagged(modes, null) > 0.3
    assert len(caught) == 1


def test_peaks_are_no_misfit():
    data = draw("AR(1), 0.7", 10, 2000) + 20 * tone(12) + 5 * tone(100)
    with warnings.catch_warnings(action="error"):
        test = data.mvfif.decompose().mvfif.significance("red")
    assert (test.significant.sum("imf") >= 2).all()


@pytest.mark.parametrize("null", ["continuum", "red"])
def test_a_weak_tone_in_red_noise_is_found(null):
    assert found(0.4 * tone(14, 3000), 40, null) >= 0.9


def test_a_weak_tone_in_white_noise_is_found():
    modes = series(noise(10, 2000) + 0.35 * tone(40)).mvfif.decompose()
    holder = abs(modes.dot(series(tone(40)), dim="time")).argmax("imf")
    assert modes.mvfif.significance("white").significant.isel(imf=holder).all()


def verdicts(record, units, periods):
    """Whether the IMF that holds most of each period is significant."""
    modes = record.mvfif.decompose(record.dims[0])
    size = {"h": 3600, "months": 365.25 / 12 * 86400}[units]
    density = modes[:-1].mvfif.psd()
    lines = density.sel(frequency=1 / size / np.array(periods), method="nearest")
    significant = modes.mvfif.significance().significant
    return significant.isel(imf=lines.argmax("imf")).values.tolist()


@pytest.mark.parametrize("step", [None, "MS"])
def test_co2_has_the_same_cycles_in_weeks_and_months(step):
    co2 = real("co2_mauna_loa_weekly").co2
    co2 = co2.resample(time=step).mean() if step else co2
    assert verdicts(co2, "months", [4, 6, 12, 100]) == [True, True, True, False]


@pytest.mark.parametrize("step", [None, "1h"])
def test_bass_strait_has_the_same_tides_at_any_rate(step):
    pressure = real("imos_ctd_bass_strait").PRES
    pressure = pressure.resample(TIME=step).mean() if step else pressure
    expected = [True, True, True, False, False]
    assert verdicts(pressure, "h", [4.14, 12.42, 23.93, 55, 400]) == expected


def test_units_offsets_and_chunks_change_nothing():
    modes = draw("1/f", 5, 700, "10% at random").mvfif.decompose()
    test = modes.mvfif.significance()
    assert modes.chunk(run=2).mvfif.significance().compute().identical(test)
    other = modes.copy(data=1e-30 * modes.values)
    other[-1] += 1e-27
    np.testing.assert_allclose(
        other.mvfif.significance().threshold * 1e60, test.threshold, rtol=1e-3
    )


def test_bands_that_move_are_refused():
    modes = series(tone(30, 500)).mvfif.decompose(method="resampled")
    with pytest.raises(ValueError, match="bands move in time"):
        modes.mvfif.significance()


def test_significance_is_seeded():
    modes = series(noise(500)).mvfif.decompose()
    first, again, other = (modes.mvfif.significance(seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda modes: modes.mvfif.significance("pink"), "'red', 'white'"),
        (lambda modes: modes.mvfif.significance(level=95), "level=95"),
        (lambda modes: modes.mvfif.significance(surrogates=5), "20 or more"),
        (lambda modes: modes[1:].mvfif.significance(), "every mode"),
        (lambda modes: modes[[0, -1]].mvfif.significance(), "every mode"),
    ],
)
def test_refusals(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)
