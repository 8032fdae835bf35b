"""Records longer than a frame, and modes that are chunked along time."""

import weakref

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

from tests.helpers import decibels, noise, series, tone
from xmvfif._analysis import modes as reader

LENGTH = 600_000
# On both sides of where one level hands over to the next, and longer than a chunk.
PERIODS = np.array([5.3, 64.5, 90, 127, 1500, 2100, 130_000])
LABELS = [*(f"imf0{number}" for number in range(1, 8)), "trend"]
THREE = ["imf01", "imf02", "trend"]  # All of a result, so it has a model.


def as_modes(values, **coords):
    return xr.DataArray(
        values, {"imf": LABELS[-len(values) :], **coords}, ("imf", "time")
    )


@pytest.fixture(scope="module")
def tones():
    values = [tone(period, LENGTH, 1) for period in PERIODS]
    return as_modes([*values, 1e6 + np.linspace(0, 12**0.5, LENGTH)])


@pytest.mark.parametrize("gaps", [False, True])
def test_periods_at_every_level(tones, gaps):
    modes = tones.copy()
    if gaps:
        modes[:, :3000] = modes[:, 99_990:100_040] = modes[:, 300_000:330_000] = np.nan
    summary = modes.chunk(time=50_000).mvfif.summary().compute()
    for name in ("period", "peak_period"):
        np.testing.assert_allclose(summary[name][:6], PERIODS[:6], rtol=2e-3)
        assert summary[name][6] == pytest.approx(PERIODS[6], rel=0.01)
    np.testing.assert_allclose(summary.peak_amplitude[:6], 1, rtol=0.01)
    assert (summary.bandwidth[:6] < 0.03).all()
    np.testing.assert_allclose(summary.energy[:-1], (modes[:-1] ** 2).mean("time"))
    assert summary.energy[-1] == pytest.approx(modes[-1].var())


def test_a_band_across_levels():
    spectrum = np.fft.rfft(noise(LENGTH))
    frequency = np.fft.rfftfreq(LENGTH)
    band = np.fft.irfft(spectrum * (frequency > 0.002) * (frequency < 0.03))
    summary = as_modes([band, 0 * band]).mvfif.summary()
    assert summary.frequency[0] == pytest.approx(0.016, rel=0.01)
    assert summary.bandwidth[0] == pytest.approx(np.log2(0.0272 / 0.0048), rel=0.02)


@pytest.mark.parametrize("falling", [False, True])
def test_chunks_do_not_matter(tones, falling, no_compute):
    modes = tones[[0, 4, 7], :70_000].assign_coords(time=np.arange(70_000), imf=THREE)
    modes = modes.drop_isel(time=np.r_[5, 16_380:16_400, 30_000:50_000])
    modes = modes[:, :: -1 if falling else 1].astype("f4")
    for chunks in ({"time": 30_000, "imf": 2}, {"time": 3001}):
        with no_compute():
            lazy = modes.chunk(chunks).mvfif
            lazy = lazy.summary(), lazy.reconstruct(periods=(1000, None))
        summary, slow = dask.compute(*lazy)
        xr.testing.assert_allclose(summary, modes.mvfif.summary(), rtol=1e-10)
        np.testing.assert_allclose(slow, modes[1:].sum("imf"), rtol=1e-6)


def test_records_channels_and_variables_in_chunks():
    values = noise(2, 2, 40_000) + np.array([[1], [3]]) * tone(700, 40_000)
    values[1, 0], values[0, 1, :35_000] = np.nan, np.nan
    dims = "station", "channel", "time"
    data = xr.Dataset(
        {"u": (dims, values), "v": (dims, 2 * values)}, {"station": [4, 5]}
    )
    modes = data.mvfif.decompose(channels="channel", cutoffs=[300, 2000])
    lazy = modes.chunk(time=15_000, channel=1).mvfif.summary().compute()
    xr.testing.assert_allclose(lazy, modes.mvfif.summary(), rtol=1e-6)
    np.testing.assert_allclose(lazy.v_peak_amplitude[1, 0], [2, 6], rtol=0.03)


def test_a_frame_without_rows(tones):
    modes = tones[[0, 4, 7], :110_000].assign_coords(time=np.arange(110_000), imf=THREE)
    modes = modes.drop_isel(time=np.r_[30_000:70_000])
    summary = modes.chunk(time=9000).mvfif.summary().compute()
    xr.testing.assert_allclose(summary, modes.mvfif.summary(), rtol=1e-10)
    np.testing.assert_allclose(summary.peak_period[:2], PERIODS[[0, 4]], rtol=2e-3)


@pytest.mark.parametrize("seed", range(3))
def test_a_second_frame_changes_nothing(seed):
    length = 2**15 + 1
    slow = tone(length / (3.7 + 4 * seed), length, seed)
    sweep = np.cos(np.geomspace(0.02, 0.08, length).cumsum())
    data = series(slow + sweep + 0.3 * tone(9, length) + noise(length, seed=seed))
    modes = data.mvfif.decompose(cutoffs=[5, 40, 700, 20_000])
    one, two = (modes[:, :stop].mvfif.summary() for stop in (length - 1, length))
    for name in ("period", "peak_period", "amplitude", "peak_amplitude"):
        np.testing.assert_allclose(two[name], one[name], rtol=0.02, atol=0.01)
    np.testing.assert_allclose(two.peak_amplitude[1:4], [0.3, 1, 1], rtol=0.1)


@pytest.mark.parametrize("time", [50_000, 2**16])
def test_steps_in_any_frame_are_no_noise(time):
    length = 100_000
    trend = np.linspace(0, 1, length) ** 2 + 500 * (np.arange(length) >= time)
    modes = as_modes([0.1 * noise(length), tone(9000, length), trend], imf=THREE)
    summary = modes.assign_attrs(mvfif_jumps="auto").chunk(time=20_000).mvfif.summary()
    assert summary.peak_amplitude[1].values == pytest.approx(1, rel=0.02)
    assert summary.energy[-1].values == pytest.approx(trend.var())


def test_few_chunks_are_in_memory_at_once():
    alive, most = [], []

    def make(block_id=None):
        time = np.arange(8192) + 8192 * block_id[1]
        block = np.array([np.cos(time), np.cos(time / 2000), 0 * time])
        alive.append(weakref.ref(block))
        most.append(sum(each() is not None for each in alive))
        return block

    chunks = ((3,), (8192,) * 40)
    modes = as_modes(dask.array.map_blocks(make, chunks=chunks, meta=np.empty((0, 0))))
    slow = modes.mvfif.reconstruct(periods=(100, 1e5))
    assert slow.std().compute(scheduler="sync") == pytest.approx(0.5**0.5, rel=0.01)
    assert len(most) == 80
    assert max(most) <= 5  # A frame spans four.


def test_large_blocks_are_not_split_into_parts_that_would_wait():
    values = np.ones((3, 4, 1)) * np.cos(np.arange(20 * 8192))
    labels = {"imf": THREE}
    modes = xr.DataArray(values, labels, ("imf", "station", "time")).chunk(time=8192)
    with dask.config.set({"array.chunk-size": "1MB"}):
        periods = modes.mvfif.summary().period
    assert periods.chunksizes["station"] == (4,)
    np.testing.assert_allclose(periods[:2], 2 * np.pi, rtol=0.01)


@pytest.mark.parametrize(
    "name",
    ["instantaneous", "spectrogram", "psd", "correlation", "reliable", "significance"],
)
def test_other_analyses_ask_for_a_span(name, monkeypatch, no_compute):
    monkeypatch.setattr(reader, "task_memory", lambda needed: 2e9)
    modes = as_modes(dask.array.zeros((8, 10**8), chunks=(8, 10**6)))
    with no_compute():
        with pytest.raises(MemoryError, match=r"select a span.*'time': slice"):
            getattr(modes.mvfif, name)()
        assert dask.is_dask_collection(getattr(modes[:, : 10**6 + 1].mvfif, name)())
        assert modes.mvfif.reconstruct(periods=(5, 50)).chunks


def test_a_segmented_decomposition():
    data = series(tone(20, 40_000) + 2 * tone(6000, 40_000)).chunk(time=10_000)
    modes = data.mvfif.decompose(segment=10_000, cutoffs=[300, 30_000])
    summary = modes.mvfif.summary().compute()
    np.testing.assert_allclose(summary.peak_period[:2], [20, 6000], rtol=0.01)
    slow = modes.mvfif.reconstruct(periods=(1000, None))
    assert decibels(2 * tone(6000, 40_000), slow.values) > 40
