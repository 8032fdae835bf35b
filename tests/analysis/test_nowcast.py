import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xmvfif

ALONG_TIME = ["mode", "amplitude", "phase", "error"]


def ringing(length, seed=0, period=25, memory=0.98):
    """Return a randomly driven oscillator of variance about 1."""
    shocks = np.random.default_rng(seed).normal(size=length + 500)
    poles = [1, -2 * memory * np.cos(2 * np.pi / period), memory**2]
    values = scipy.signal.lfilter([1], poles, shocks)[500:]
    return values / values.std()


def record(length=600, seed=0, time=None):
    noise = np.random.default_rng(seed + 100).normal(size=length)
    values = ringing(length, seed) + 0.2 * noise + np.arange(length) / 300
    coords = {"time": np.arange(length) if time is None else time}
    return xr.DataArray(values, coords, name="h", attrs={"units": "m"})


def final(data, live, **options):
    bank = {"mask_lengths": live.mask_length, "iterations": live.iterations}
    return data.mvfif.decompose(**bank, **options)


def rms(values, dim="time"):
    return np.sqrt((values**2).mean(dim))


def strongest(live):
    return {"imf": live.amplitude.isel(imf=slice(-1)).mean("time").idxmax().item()}


def assert_same(one, other):
    for name in ("mode", "amplitude", "error", "period"):
        np.testing.assert_allclose(one[name], other[name], rtol=1e-7, atol=1e-8)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 1000),
    cut=st.integers(200, 399),
    later=st.sampled_from([np.nan, np.inf, -999, 1e20, 1e300, 5.0, "cut", "scaled"]),
    outliers=st.sampled_from(["auto", "mask", "keep"]),
    gaps=st.sampled_from([0, 0.1]),
)
@pytest.mark.filterwarnings("ignore::xmvfif.DataWarning")
def test_no_value_depends_on_a_later_sample(seed, cut, later, outliers, gaps):
    months = pd.date_range("1980", periods=400, freq="MS")
    first = record(400, seed, months)
    data = xr.concat([first, first.shift(time=2) + 0.1 * first[::-1].values], "channel")
    data = data.where(np.random.default_rng(seed).random(data.shape) >= gaps)
    data[0, cut - 3 : cut + 2] *= np.nan if gaps else 1
    data[1, 230] = -999 if seed % 3 == 0 else data[1, 230]
    changed = data.copy()
    if later == "cut":
        changed = data[:, :cut]
    elif later == "scaled":
        changed[:, cut:] *= 1e7
    else:
        changed[:, cut::2] = later
    options = {"train": months[199], "lead": ["-5 months", 0, "1 year"]}
    one, other = (
        each.mvfif.nowcast(channels="channel", outliers=outliers, **options)
        for each in (data, changed)
    )
    assert one.mode[..., 200:].notnull().all()
    assert_same(one.isel(time=slice(cut)), other.isel(time=slice(cut)))


def test_modes_sum_to_the_input_and_are_amplitude_times_cosine():
    data = record().where(lambda x: x.time % 50 != 7)
    live = data.mvfif.nowcast(train=299)
    np.testing.assert_allclose(live.mode.sum("imf").where(data.notnull()), data)
    product = (live.amplitude * np.cos(live.phase)).fillna(0)
    np.testing.assert_allclose(product[:-1], live.mode[:-1], atol=1e-12)
    assert live.phase[-1].isnull().all()
    np.testing.assert_array_equal(live.interpolated, data.isnull())


def test_revisions_approach_the_final_modes():
    data, leads = record(3000), [10, 0, -10, -40, -1000]
    live = data.mvfif.nowcast(train=1499, lead=leads, cutoffs=[12, 50])
    truth = data.mvfif.decompose(cutoffs=[12, 50])
    misses = [
        rms((live.mode.sel(lead=lead).shift(time=lead) - truth)[:, 1500:1950])
        for lead in leads
    ]
    assert (np.diff(np.array(misses)[:, 1]) < 0).all()
    assert misses[-1].max() < 1e-3
    assert (live.error[:, 1, -1].diff("lead") < 0).all()
    assert live.mode.sel(lead=-10)[:, :10].isnull().all()


def test_the_phase_of_a_tone_is_known_ahead():
    angle = 2 * np.pi * np.arange(2000) / 20
    noise = 0.05 * np.random.default_rng(0).normal(size=2000)
    live = xr.DataArray(np.cos(angle) + noise, dims="time").mvfif.nowcast(
        train=999, lead=5
    )
    tone = live.sel(strongest(live)).isel(time=slice(1000, None))
    turn = np.exp(1j * (tone.phase.values - angle[1000:] - np.pi / 2))
    assert np.abs(np.angle(turn)).max() < 0.1
    np.testing.assert_allclose(tone.amplitude, 1, atol=0.1)
    np.testing.assert_allclose(tone.period, 20, rtol=0.01)


@pytest.mark.parametrize("lead", [-6, 0, 6])
def test_the_error_is_honest(lead):
    data = record(6000)
    live = data.mvfif.nowcast(train=2999, lead=lead)
    miss = (live.mode - final(data, live).shift(time=-lead))[:4, 3000:5500]
    np.testing.assert_allclose(rms(miss) / rms(live.error[:4, 3000:5500]), 1, atol=0.2)


def test_the_error_follows_a_change_in_the_record():
    data = record(6000) * np.interp(np.arange(6000), [3000, 3200], [1, 4])
    live = data.mvfif.nowcast(train=2999)
    miss = (live.mode - final(data, live))[:3, 4000:5500]
    np.testing.assert_allclose(rms(miss) / rms(live.error[:3, 4000:5500]), 1, atol=0.25)


def test_the_error_grows_through_gaps_and_is_honest_there():
    data = record(12000)
    cycle = data.time % 200
    gappy = data.where((data.time < 3000) | (cycle >= 40))
    live = gappy.mvfif.nowcast(train=2999)
    truth, imf = final(data, live), strongest(live)
    live = live.sel(imf).isel(time=slice(3000, None))
    error = live.error.values.reshape(-1, 200).mean(axis=0)
    assert (np.diff(error[:40]) > -0.01 * error[1:40]).all()
    assert error[39] > 2 * error[-1]
    scaled = (live.mode - truth.sel(imf)) / live.error
    for start, stop in [(0, 40), (40, 70), (70, 200)]:
        assert 0.7 < rms(scaled.where((start <= cycle) & (cycle < stop))) < 1.35


def test_gaps_in_smooth_data_are_not_amplified():
    time = np.arange(3000)
    data = xr.DataArray(np.sin(time / 7) + np.sin(time / 31), dims="time")
    kept = (np.random.default_rng(0).random(3000) > 0.3) | (time < 1000)
    live = data.where(kept & (time // 200 != 8)).mvfif.nowcast(train=999)
    assert abs(live.mode.sum("imf") - data).max() < 0.2
    assert abs(live.mode - final(data, live))[:, 1900:2500].max() < 0.1


def test_a_channel_that_leads_helps_and_a_stranger_does_not():
    source, noise = ringing(4008, memory=0.93), np.random.default_rng(1).normal
    values = [source[:-8], source[8:], ringing(4000, 5)] + 0.05 * noise(size=(3, 4000))
    data, options = (
        xr.DataArray(values, dims=("channel", "time")),
        {"cutoffs": [12, 60]},
    )
    truth = data.mvfif.decompose(**options)[1, 0, 2000:3800]

    def miss(rows):
        live = data[rows].mvfif.nowcast(channels="channel", train=1999, **options)
        return rms(live.mode[1, 0] - truth.pad(time=(2000, 200))), live.error[
            1, 0, 2000:
        ]

    (alone, _), (led, error), (strange, _) = map(miss, ([0], [0, 1], [0, 2]))
    assert led < 0.85 * alone
    assert 0.75 < led / rms(error) < 1.35
    np.testing.assert_allclose(strange, alone)


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
@pytest.mark.parametrize("order", [1, -1])
def test_calendars_falling_axes_and_missing_rows(calendar, order):
    time = xr.date_range("2000", periods=400, freq="MS", calendar=calendar)
    absent = [20, 21, 300]
    expected = record(400).where(lambda x: ~x.time.isin(absent))
    expected = expected.mvfif.nowcast(train=slice(12, 239), lead=3).drop_isel(
        time=absent
    )
    data = record(400, time=time).drop_isel(time=absent)[::order]
    for train in (
        slice(*["2001", "2019"][::order]),
        slice(time[12], xr.DataArray(time)[239]),
    ):
        live = data.mvfif.nowcast(train=train, lead="3 months").sortby("time")
        np.testing.assert_allclose(live.mode, expected.mode, atol=1e-9)
        np.testing.assert_array_equal(live.in_training, expected.time < 240)


@pytest.mark.parametrize(
    "lead", ["-1h30min", np.timedelta64(-90, "m"), pd.Timedelta("-90min"), -5400]
)
def test_leads_are_written_as_cutoffs_are(lead):
    data = record(time=pd.date_range("2000", periods=600, freq="30min", tz="CET"))
    live = data.mvfif.nowcast(train="2000-01-06", lead=[lead, 0]).sel(lead="-90min")
    assert live.in_training.sum() == 6 * 48
    np.testing.assert_allclose(live.mode.sum("imf")[3:], data[:-3])


@pytest.mark.parametrize("options", [{}, {"share": "station"}, {"resolution": 2}])
def test_lazy_batches_with_empty_and_constant_records(options):
    data = xr.concat([record(seed=seed) for seed in range(5)], "station").T.copy()
    data[:, 1], data[:, 2], data[:290, 3] = np.nan, 4.0, np.nan
    eager = data.mvfif.nowcast(train=299, **options)
    lazy = data.chunk(station=2, time=100).mvfif.nowcast(train=299, **options)
    assert lazy.mode.chunks is not None
    assert lazy.mode.dims == ("imf", "time", "station")
    assert_same(lazy.compute(), eager)
    assert eager[ALONG_TIME].isel(station=[1, 3]).to_dataarray().isnull().all()
    np.testing.assert_allclose(eager.mode[:, -1, 2], 4 * (eager.imf == "trend"))
    info = data[:300].mvfif.decompose(diagnostics=True, **options)[1]
    np.testing.assert_array_equal(eager.mask_length, info.mask_length)
    if "share" not in options:
        assert_same(
            eager.isel(station=4), data[:, 4].mvfif.nowcast(train=299, **options)
        )


@pytest.mark.parametrize("write", ["to_netcdf", "to_zarr"])
def test_datasets_are_named_described_and_written(tmp_path, write):
    time = pd.date_range("2000", periods=600, freq="D")
    data = xr.Dataset({"u": record(time=time), "v": record(seed=1, time=time)})
    data = data.astype("float32").assign(flag=("time", np.zeros(600, bool)))
    live = data.mvfif.nowcast(channels=["u", "v"], train="2000", lead=[0, "2D"])
    assert {f"{name}_{key}" for name in "uv" for key in ALONG_TIME} <= set(live)
    assert live.v_mode.dtype == np.float32
    assert [live[f"u_{key}"].units for key in ALONG_TIME] == ["m", "m", "radian", "m"]
    options = {"consolidated": False} if write == "to_zarr" else {}
    getattr(live, write)(path := tmp_path / f"live.{write[3:]}", **options)
    reopened = xr.load_dataset(path, decode_timedelta=True, **options)
    xr.testing.assert_equal(reopened, live)
    for each in (reopened, reopened.u_mode):
        with pytest.raises(ValueError, match="nowcast"):
            each.mvfif.summary()


def test_later_outliers_are_warned_of_or_masked_and_a_trend_is_neither():
    data = record(2000) + (np.arange(2000).clip(300) - 300) ** 2 / 2000
    gappy = data.copy()
    data[[310, 311, 400]], gappy[[310, 311, 400]] = [-99, -99, 7654.3], np.nan
    with pytest.warns(xmvfif.DataWarning, match="3 values"):
        data.mvfif.nowcast(train=299)
    masked = data.mvfif.nowcast(train=299, outliers="mask")
    assert_same(masked, gappy.mvfif.nowcast(train=299))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "resampled"}, "method='resampled' needs later"),
        ({"jumps": "auto"}, "jumps='auto' needs later"),
        ({"segment": 100}, "segment=100 needs later"),
        ({"gaps": "interpolate"}, "gaps='interpolate' needs later"),
        ({"boundary": "periodic"}, "boundary='periodic' needs later"),
        ({"precision": 0.01}, "precision=0.01 needs later"),
        ({"outliers": "despike"}, "outliers='despike' needs later"),
        ({"cutoffs": [record() * 0 + 20]}, "cutoffs .*vary in time"),
        ({"train": 20}, "train=20 holds 21 samples"),
        ({"train": -5}, "train=-5 holds 0 samples"),
        ({"train": 600}, "train=600 reaches outside"),
        ({"train": slice(-9, 300)}, "reaches outside"),
        ({"train": slice(0, 300, 2)}, "without a step"),
        ({"train": "May"}, "train holds 'May'"),
        ({"train": np.nan}, "train"),
        ({"lead": 0.2}, "lead holds 0.2"),
        ({"lead": np.nan}, "lead holds nan"),
        ({"lead": [1, 1]}, "each lead once"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        record().mvfif.nowcast(**{"train": 299} | options)


def test_complex_values_and_unknown_options_are_refused():
    with pytest.raises(TypeError, match="real values"):
        (record() + 0j).mvfif.nowcast(train=299)
    with pytest.raises(TypeError, match="leed"):
        record().mvfif.nowcast(train=299, leed=1)
