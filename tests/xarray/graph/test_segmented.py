"""``segment``: long records, piece by piece."""

import dask
import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from tests.helpers import assert_sums_to, decibels, noise, series, tone

# Two levels lie above segments of this length, and the slowest tone spans two of them.
LENGTH, SEGMENT = 100_003, 7000
PARTS = [tone(period, LENGTH, phase=1) for period in (11, 140, 1500, 14_000)]
TONES = series(sum(PARTS) + 0.05 * noise(2, LENGTH) + 1000)
RED = series(noise(2, LENGTH).cumsum(axis=1))
INNER = slice(30_000, -30_000)


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def split(data, segment=SEGMENT, **options):
    channels = "channel" if "channel" in data.dims else None
    options = {"channels": channels, "diagnostics": True} | options
    return dask.compute(*data.mvfif.decompose(segment=segment, **options))


def replay(data, info):
    fixed = {"mask_lengths": info.mask_length, "iterations": info.iterations}
    return split(data, None, **fixed)[0]


@pytest.mark.parametrize(
    ("data", "segment", "options"),
    [
        (TONES, SEGMENT, {}),
        (RED, 20_011, {}),
        (RED.astype("f4"), 100, {"cutoffs": [5, 40, 120, 300, 2000]}),
        (RED, SEGMENT, {"mask_lengths": [30, 0, 900, 60], "iterations": [900] * 4}),
        (RED, SEGMENT, {"mask_lengths": [30, 900]}),
    ],
)
def test_there_are_no_seams(data, segment, options):
    modes, info = split(data, segment, **options)
    assert modes.dtype == data.dtype
    assert_sums_to(modes, data)
    whole = replay(data, info)
    # Slower modes feel the record's ends everywhere.
    slots = np.flatnonzero((info.mask_length > 0) & (info.mask_length < 5000))
    assert slots.size >= 2
    for slot in slots:
        pair = (each.values[slot, :, INNER] for each in (whole, modes))
        assert decibels(*pair) > 60


def test_separation_matches_the_whole_record():
    whole, pieces = (
        np.array([max(decibels(part, mode[0]) for mode in modes) for part in PARTS])
        for modes in (split(TONES, segment)[0].values for segment in (None, SEGMENT))
    )
    assert pieces.min() > 30
    # The slowest has seven cycles, so the luck of its predicted ends decides its score.
    assert (pieces > whole - 1)[:-1].all()


def test_a_record_that_ends_with_a_segment_keeps_its_slow_modes():
    data = xmvfif.tutorial.random_mixture(1, samples=200_000).isel(channel=0)
    modes = split(data.signal, 20_000)[0].values
    for part in data.truth.values[:-1]:  # A forecast taken for data leaves about 20 dB.
        assert max(decibels(part, mode) for mode in modes) > 30


def test_the_result_is_lazy_and_chunked_by_segment(no_compute):
    time = pd.date_range("2020", periods=LENGTH, freq="min")
    data = xr.Dataset({"x": TONES.assign_coords(time=time)})
    with no_compute():
        modes = data.mvfif.decompose(channels="channel", segment="5D")
    assert modes.chunks["time"] == (7200,) * 13 + (LENGTH - 13 * 7200,)
    assert modes.mvfif_segment == 7200


def test_the_inputs_chunks_do_not_matter():
    xr.testing.assert_allclose(
        split(RED.chunk(time=3333, channel=1))[0], split(RED)[0], rtol=0, atol=1e-10
    )


@pytest.mark.parametrize(
    "holes",
    [np.r_[13_900:14_100], np.r_[20_000:36_000], np.r_[:9000, 90_000:LENGTH]],
    ids=["across a seam", "over whole segments", "at both ends"],
)
def test_gaps_cost_no_more_than_in_the_whole_record(holes):
    data = TONES.copy()
    data[:, holes] = np.nan
    modes, info = split(data)
    assert_sums_to(modes, data)
    assert (modes.isnull() == data.isnull()).all()
    for part in PARTS:
        ours, whole = (
            max(decibels(part, mode[0]) for mode in each.values)
            for each in (modes, replay(data, info))
        )
        assert ours > min(whole - 3, 25)


def test_missing_rows_and_falling_time_are_gaps():
    data = RED[:, :20_000].assign_coords(time=np.arange(20_000))
    kept = (data.time < 6500) | (data.time > 14_500)
    expected = split(data.where(kept))[0].isel(time=kept)
    found = split(data.isel(time=kept).isel(time=slice(None, None, -1)))[0]
    xr.testing.assert_allclose(found.sortby("time"), expected)


def test_segments_share_a_bank():
    data = xr.concat([TONES[0], RED[0], RED[0] * np.nan, RED[0] * 0], "station")
    modes, info = split(data[:, :30_000].chunk(station=1), share="station")
    assert set(info.dims) == {"imf"}
    assert_sums_to(modes, data[:, :30_000])
    assert max(decibels(PARTS[1][:30_000], mode[0]) for mode in modes.values) > 25


@pytest.mark.parametrize("options", [{}, {"cutoffs": [50, 2000]}])
def test_a_stuck_channel_is_all_trend(options):
    data = TONES[:, :30_000].copy()
    data[1] = 271.35
    modes, _ = split(data, **options)
    assert not modes[:-1, 1].any()
    np.testing.assert_allclose(modes[-1, 1], 271.35, rtol=1e-15)


def test_bursts_of_samples_keep_their_slow_lines():
    data = TONES[0].where(np.arange(LENGTH) % 3000 < 600)
    ours, whole = (
        max(decibels(PARTS[2], mode) for mode in split(data, segment)[0].values)
        for segment in (SEGMENT, None)
    )
    assert ours > whole - 1


@pytest.mark.parametrize("options", [{}, {"resolution": 1.2}, {"max_iterations": 30}])
def test_a_replay_equals_its_original(options):
    data = RED[0, :20_000] + 30 * (tone(60, 20_000) + tone(73, 20_000))
    modes, info = split(data, **options)
    for counts in (info.iterations, info.iterations.chunk()):
        fixed = {"mask_lengths": info.mask_length, "iterations": counts}
        xr.testing.assert_equal(split(data, **fixed)[0], modes)
    with pytest.raises(ValueError, match=r"iterations holds.*load"):
        split(RED, **fixed | {"iterations": 10**4 * fixed["iterations"]})


def test_cutoffs_on_a_record_shorter_than_a_piece():
    found, expected = (
        split(RED[:, :800], each, cutoffs=[9])[0] for each in (240, None)
    )
    xr.testing.assert_allclose(found, expected)


def test_variables_complex_numbers_and_integers():
    east, north = (1000 * RED[:, :20_000]).astype(int)
    expected = split(xr.concat([east, north], "channel"))[0]
    pair = split(xr.Dataset({"u": east, "v": north}), channels=["u", "v"])[0]
    joined = split(east + 1j * north)[0]
    np.testing.assert_allclose(
        [pair.u, pair.v], expected.transpose("channel", "imf", ...)
    )
    np.testing.assert_allclose(joined, pair.u + 1j * pair.v)


@pytest.mark.parametrize("length", [3, 500, 20_000])
def test_arrays_give_the_same(length):
    data = RED[:, :length]
    result = xmvfif.decompose_array(data.values, segment=SEGMENT)
    modes, info = split(data)
    np.testing.assert_array_equal(result.modes, modes)
    assert result.n_imfs == info.n_imfs


def test_a_record_larger_than_memory_is_accepted(no_compute):
    data = xr.DataArray(dask.array.zeros((3, 10**10), chunks=(3, 10**8)))
    with no_compute():
        with pytest.raises(MemoryError, match="segment"):
            data.mvfif.decompose("dim_1", "dim_0")
        modes = data.mvfif.decompose("dim_1", "dim_0", segment=10**7 // 2)
    assert modes.data.chunksize == (33, 3, 10**7 // 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segment": 0}, "segment=0"),
        ({"segment": "soon"}, "segment.*soon"),
        ({"boundary": "periodic"}, "segment conflicts with boundary='periodic'"),
        ({"method": "reference"}, "segment conflicts with method='reference'"),
        ({"cutoffs": [50 + 0 * RED[0]]}, "varies in time.*conflicts with segment"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        RED.mvfif.decompose(**{"segment": SEGMENT} | options)


# With this segment the pieces are the segments, so their seams are known.
SEAM, SHORT = 8000, 40_000
CLEAN = series(
    np.array([[1.0], [-2.0]]) * (tone(40, SHORT) + tone(900, SHORT))
    + 0.1 * noise(2, SHORT)
)
BANDS = {"cutoffs": [15, 200, 4000]}
# A step before the very last sample of a segment would make that sample an outlier.
NEAR_SEAMS = [SEAM, 2 * SEAM - 2, 3 * SEAM + 1, 4 * SEAM - 300]


def with_steps(times):
    sizes = np.array([[30.0], [-12.0]])
    return CLEAN + sizes * sum(np.arange(SHORT) >= time for time in times)


@pytest.mark.parametrize("jumps", ["auto", NEAR_SEAMS])
def test_steps_and_spikes_at_seams_are_taken_out_once(jumps):
    data, spikes = with_steps(NEAR_SEAMS), [100, 4 * SEAM - 1, 4 * SEAM, 39_000]
    data[0, spikes] += 8
    modes, info = split(data, SEAM, jumps=jumps, outliers="despike", **BANDS)
    assert np.flatnonzero(info.jump.any("channel")).tolist() == NEAR_SEAMS
    np.testing.assert_allclose(info.jump[:, NEAR_SEAMS].T, [[30, -12]] * 4, atol=0.3)
    assert np.flatnonzero(modes[0].isnull()).tolist() == spikes
    assert info.n_outliers == len(spikes)
    assert_sums_to(modes, data.where(modes[0].notnull()))
    assert abs(modes - split(CLEAN, SEAM, **BANDS)[0])[:-1].max() < 0.3


@pytest.mark.parametrize("time", [SEAM - 90, SEAM + 10])
def test_a_step_in_a_gap_across_a_seam_is_taken_out_once(time):
    data = with_steps([time])
    data[:, SEAM - 100 : SEAM + 100] = np.nan
    modes, info = split(data, SEAM, jumps=[time], **BANDS)
    np.testing.assert_allclose(info.jump.sum("time"), [30, -12], atol=1)
    assert abs(modes - split(CLEAN, SEAM, **BANDS)[0])[:-1].max() < 1


def test_a_step_in_a_gap_too_long_is_told_of():
    data = with_steps([17_000])
    data[0, 14_000:20_000], data[1, :18_000] = np.nan, np.nan
    with pytest.warns(xmvfif.DataWarning, match="step near 17000 in a gap too long"):
        modes, info = split(data, SEAM, jumps=[17_000], **BANDS)
    np.testing.assert_array_equal(info.jump[:, 17_000], [np.nan, 0])
    assert_sums_to(modes, data)


@pytest.mark.parametrize("time", [5000, SEAM, 2 * SEAM + 3])
def test_a_step_that_is_left_is_warned_of(time):
    with pytest.warns(xmvfif.DataWarning, match=f"has a step near {time},"):
        split(with_steps([time]), SEAM, **BANDS)


@pytest.mark.parametrize(
    ("holes", "tolerance"),
    [(np.r_[SEAM - 6 : SEAM + 6], 0.05), (np.r_[15_800:16_300], 0.5)],
    ids=["short", "long"],
)
def test_bridges_are_those_of_the_whole_record(holes, tolerance):
    data = CLEAN.copy()
    data[0, holes] = np.nan
    modes, whole = (
        split(data, segment, gaps="interpolate", **BANDS)[0] for segment in (SEAM, None)
    )
    assert abs(modes - whole)[..., 6000:-6000].max(skipna=False) < tolerance


def test_all_gaps_but_the_missing_ends_are_bridged():
    data = CLEAN.assign_coords(time=np.arange(SHORT)).copy()
    data[0, :9000], data[1, 7000:25_000], data[1, -50:] = np.nan, np.nan, np.nan
    data = data.drop_sel(time=range(30_000, 30_010))[:, ::-1]
    modes, whole = (
        split(data, segment, gaps="interpolate", **BANDS)[0] for segment in (SEAM, None)
    )
    xr.testing.assert_equal(modes.isnull(), whole.isnull())
    np.testing.assert_array_equal(modes.interpolated, data.isnull())
    assert abs(modes).max() < 1.5 * abs(whole).max()
    assert_sums_to(modes.where(data.notnull()), data)
