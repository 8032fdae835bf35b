import numpy as np
import pytest
import scipy.signal
import xarray as xr

from tests.analysis.signals import MINUTES
from tests.helpers import noise, real, series, tone
from xmvfif._analysis.modes import read_modes
from xmvfif._analysis.summary import quoted_periods


def test_summary_of_two_tones(modes):
    summary = modes.mvfif.summary()
    np.testing.assert_allclose(summary.period[:2], [1200, 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.frequency[:2], [1 / 1200, 1 / 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.energy[:2], [12.5, 2.5], rtol=5e-3)
    np.testing.assert_allclose(summary.variance_fraction[:2], [5 / 6, 1 / 6], rtol=5e-3)
    assert summary.period[2:].isnull().all()
    assert not summary.energy[2:-1].any()
    assert [summary[name].units for name in summary] == [
        "s",
        "Hz",
        "nT^2",
        "1",
        "s",
        "octave",
        "nT",
        "nT",
    ]


def alone(values):
    """The summary of one series, taken as an IMF."""
    modes = xr.DataArray([values], {"imf": ["imf01"]}, ("imf", "time"))
    return modes.mvfif.summary().squeeze()


def test_peak_and_amplitude_of_two_tones(modes):
    summary = modes.mvfif.summary()
    np.testing.assert_allclose(summary.peak_period[:2], [1200, 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.amplitude[:2], [[3, 4], [1, 2]], rtol=5e-3)
    assert summary.amplitude.dims == ("imf", "channel")
    assert (summary.bandwidth[:2] < 0.1).all()
    assert summary.amplitude[-1].isnull().all()


@pytest.mark.parametrize("cycles", [2.3, 3.6, 10.25, 333.4, 990])
@pytest.mark.parametrize("phase", [0, 0.8, 1.6, 2.4])
def test_the_ends_do_not_shift_a_tone(cycles, phase):
    summary = alone(tone(2000 / cycles, 2000, phase))
    tolerance = 0.01 if cycles < 10 else 1e-3
    assert summary.period == pytest.approx(2000 / cycles, rel=tolerance)
    assert summary.peak_period == pytest.approx(2000 / cycles, rel=tolerance)


def test_a_harmonic_does_not_pull_the_peak():
    summary = alone(tone(40) + 0.5 * tone(20))
    assert summary.peak_period == pytest.approx(40, rel=1e-3)
    assert summary.frequency == pytest.approx((1 / 40 + 0.25 / 20) / 1.25, rel=2e-3)


@pytest.mark.parametrize("length", [8000, 100_000])
def test_a_sweep_has_its_mean_period_and_its_octaves(length):
    frequency = np.geomspace(1 / 160, 1 / 10, length)
    summary = alone(np.cos(2 * np.pi * frequency.cumsum()))
    assert summary.frequency == pytest.approx(frequency.mean(), rel=0.02)
    assert summary.bandwidth == pytest.approx(0.8 * 4, rel=0.02)


@pytest.mark.parametrize("normalize", [False, True])
@pytest.mark.parametrize("chunks", [None, {"time": 700, "channel": 1}])
def test_channels_have_the_say_that_they_had(normalize, chunks):
    data = series([100 * tone(20), tone(26), tone(26)])
    modes = data.mvfif.decompose(channels="channel", cutoffs=[90])
    modes.attrs["mvfif_normalize"] = int(normalize)
    peak = (modes.chunk(chunks) if chunks else modes).mvfif.summary().peak_period
    assert peak[0].values == pytest.approx(26 if normalize else 20, rel=1e-3)


def test_units(modes):
    summary = modes.mvfif.summary(units="min").sel(imf="imf01")
    for name, value, units in [
        ("period", 20, "min"),
        ("peak_period", 20, "min"),
        ("frequency", 0.05, "1/min"),
    ]:
        assert summary[name] == pytest.approx(value, rel=1e-3)
        assert summary[name].units == units
    for units in ("parsecs", "2h", 60):
        with pytest.raises(ValueError, match=f"units={units!r} is not valid"):
            modes.mvfif.summary(units)
    with pytest.raises(ValueError, match="no unit of time"):
        modes.drop_vars("time").mvfif.summary("days")


@pytest.mark.parametrize(
    ("name", "variable", "units", "peak", "tolerance"),
    [
        ("sunspots_yearly", "ssn", "years", 11.0, 0.1),
        ("tide_can1998", "h", "hours", 12.42, 0.01),
        ("co2_mauna_loa_weekly", "co2", "days", 365.25, 0.01),
    ],
)
def test_known_periods(name, variable, units, peak, tolerance):
    summary = real(name)[variable].mvfif.decompose().mvfif.summary(units)
    strongest = summary.isel(imf=summary.energy[:-1].argmax("imf"))
    assert strongest.peak_period == pytest.approx(peak, rel=0.005)
    assert strongest.period == pytest.approx(peak, rel=tolerance)


def test_the_mean_frequency_of_a_band_up_to_nyquist():
    spectrum = np.fft.rfft(noise(20_000))
    spectrum[:2000] = 0
    assert alone(np.fft.irfft(spectrum)).frequency == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_peak_amplitude_leaves_out_the_background(memory):
    sizes = np.array([[0.4], [0.0], [0.8]])
    shocks = noise(30, 3, 2000) * np.array([[1], [0.3], [2]])
    values = scipy.signal.lfilter(
        [1 - memory / 2], [1, -memory], shocks
    ) + sizes * tone(9)
    data = xr.DataArray(values, dims=("run", "channel", "time"))
    summary = data.mvfif.decompose(channels="channel", cutoffs=[5, 16]).mvfif.summary()
    found = summary.mean("run")
    np.testing.assert_allclose(found.peak_amplitude[1], sizes[:, 0], atol=0.03)
    assert (found.amplitude[1] > sizes[:, 0] + 0.15).all()
    assert (summary.peak_amplitude[0] < 0.1 * summary.amplitude[0]).mean() > 0.9


def test_a_sweep_is_a_peak():
    sweep = np.cos(np.geomspace(0.1, 0.4, 2000).cumsum())
    modes = series(sweep + 0.5 * noise(2000)).mvfif.decompose(cutoffs=[10, 100])
    assert modes.mvfif.summary().peak_amplitude[1] == pytest.approx(1, rel=0.1)


def test_peak_amplitude_needs_every_mode(modes):
    np.testing.assert_allclose(
        modes.mvfif.summary().peak_amplitude[:2], [[3, 4], [1, 2]], rtol=5e-3
    )
    assert modes[:2].mvfif.summary().peak_amplitude.isnull().all()


def test_peak_amplitude_of_the_sun_at_8_hours():
    sun = real("solar_radiation").ghi
    summary = sun.mvfif.decompose(cutoffs=["7h", "10h"]).mvfif.summary()
    # The seasons modulate this harmonic, so it has a line on each side.
    lines = 2 * abs(np.fft.rfft(sun.values)[3 * 365 - 1 : 3 * 365 + 2]) / sun.size
    assert lines[1] < summary.peak_amplitude[1] < np.linalg.norm(lines)


def test_a_neighbours_leakage_is_no_peak():
    summary = (
        real("seiche_venice").level.mvfif.decompose(resolution=1.1).mvfif.summary("h")
    )
    seiche = summary.isel(imf=abs(summary.period - 10.9).argmin("imf"))
    assert seiche.peak_period == pytest.approx(10.9, rel=0.02)


@pytest.mark.parametrize("ripple", [0, 1e-3, 0.1])
def test_a_slow_mode_keeps_its_fast_ripple(ripple):
    summary = alone(tone(400, 8000) + ripple * tone(7, 8000))
    expected = (1 / 400 + ripple**2 / 7) / (1 + ripple**2)
    assert summary.frequency == pytest.approx(expected, rel=0.01)


def test_too_few_cycles_give_no_number():
    summary = alone(tone(1500))
    assert summary[["period", "peak_period", "bandwidth"]].to_array().isnull().all()
    assert summary.amplitude == pytest.approx(1, rel=0.1)
    modes = series(tone(800) + 0.1 * noise(2000)).mvfif.decompose(cutoffs=[300, 1500])
    table = modes.mvfif.summary(interval=0.9).sel(imf="imf02")
    assert table.period.notnull()
    assert table[["period_low", "peak_amplitude_high"]].to_array().isnull().all()


def test_the_table_bounds_its_values():
    data = series(
        np.array([[2], [1]]) * tone(20) + noise(2, 2000), MINUTES[:2000], units="m"
    )
    modes = data.mvfif.decompose(channels="channel", cutoffs=["10min", "40min"])
    table = modes.mvfif.summary("min", interval=0.9)
    plain = modes.mvfif.summary("min")
    xr.testing.assert_identical(table[list(plain)], plain)
    xr.testing.assert_identical(table.p_value, modes.mvfif.significance().p_value)
    for name in ("period", "peak_period", "amplitude", "peak_amplitude"):
        low, value, high = (table[name + end][:2] for end in ("_low", "", "_high"))
        assert ((low <= value) & (value <= high)).all()
        assert (low.dims, low.units) == (value.dims, value.units)
    # A line in white noise has the standard error sqrt(2 / n).
    width = (table.peak_amplitude_high - table.peak_amplitude_low)[1]
    np.testing.assert_allclose(width, 2 * 1.645 * np.sqrt(2 / 2000), rtol=0.3)
    assert (table.peak_amplitude_low[0] < 0.01).all()
    narrow = modes.mvfif.summary("min", interval=0.5)
    assert (narrow.amplitude_high < table.amplitude_high)[:2].all()


def test_the_table_of_awkward_and_lazy_modes(awkward, no_compute):
    table = awkward.mvfif.summary(interval=0.9)
    assert table.B_period_low.isel(station=[0, 3]).isnull().all()
    assert table.B_peak_amplitude_high.isel(station=[1, 2, 4], imf=0).notnull().all()
    with no_compute():
        lazy = awkward.chunk(station=2, imf=3, when=700).mvfif.summary(interval=0.9)
    xr.testing.assert_allclose(lazy.compute(), table, rtol=1e-4)


def test_the_table_refuses(modes):
    for each, interval, message in [
        (modes, 90, "interval=90"),
        (modes[1:], 0.9, "every mode"),
        (modes.assign_attrs(mvfif_method="resampled"), 0.9, "move in time"),
    ]:
        with pytest.raises(ValueError, match=message):
            each.mvfif.summary(interval=interval)


def test_a_cycle_is_quoted_by_its_peak_and_noise_by_its_mean():
    modes = series(tone(40) + noise(2000)).mvfif.decompose(cutoffs=[10, 80])
    summary, quoted = modes.mvfif.summary(), quoted_periods(*read_modes(modes, None))
    np.testing.assert_equal(quoted[:2], [summary.period[0], summary.peak_period[1]])
