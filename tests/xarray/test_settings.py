"""Cutoffs and masks that differ between records, or along time."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from tests.helpers import decibels, noise, tone

TIME = pd.date_range("2020", periods=2000, freq="h")
PERIOD = xr.DataArray(np.geomspace(12, 60, 2000), {"time": TIME})  # In samples.
CHIRP = np.cos(2 * np.pi * (1 / PERIOD).cumsum())
SIGNAL = CHIRP + np.cos(2 * np.pi * (0.5 / PERIOD).cumsum())
HOURS = 1.4 * PERIOD


@pytest.mark.parametrize(
    "cutoffs",
    [
        3600 * HOURS,
        [3600 * HOURS.values],
        ["500h", (3600 * HOURS).astype("m8[s]")],
        [3600 * HOURS.chunk(time=300)],
        [3600 * HOURS.where(PERIOD.time.dt.hour != 5)],
        [3600 * HOURS[::-1]],
        (3600 * HOURS).expand_dims(edge=1),
        [HOURS.assign_attrs(units="hours")],
        [(3600 * HOURS).assign_attrs(units="degrees_north")],
    ],
    ids=[
        *("bare", "plain", "timedelta", "lazy", "with gaps", "reversed", "stacked"),
        *("in its own units", "with stale units"),
    ],
)
def test_cutoffs_along_time_follow_a_chirp(cutoffs):
    modes, info = SIGNAL.mvfif.decompose(cutoffs=cutoffs, diagnostics=True)
    assert decibels(CHIRP.values, modes.values[0]) > 25
    assert info.mask_length.dims == ("imf", "time")
    assert modes.mvfif_masks_vary == '["time"]'


def test_arrays_take_cutoffs_along_time_too():
    expected = SIGNAL.mvfif.decompose(cutoffs=3600 * HOURS)
    result = xmvfif.decompose_array([[SIGNAL.values]] * 2, cutoffs=[HOURS.values])
    np.testing.assert_allclose(result.modes[:, 1, 0], expected, atol=1e-9)
    assert result.mask_length.shape == (1, 2, 2000)


def test_masks_along_time_replay_with_missing_rows():
    data = SIGNAL.drop_isel(time=range(700, 720))
    modes, info = data.mvfif.decompose(method="resampled", diagnostics=True)
    assert (info.mask_length.std("time") > 0).any()
    replayed = data.chunk().mvfif.decompose(
        mask_lengths=info.mask_length, iterations=info.iterations
    )
    xr.testing.assert_allclose(replayed, modes)


def test_masks_stored_beside_the_modes_are_not_analysed():
    modes, info = SIGNAL.to_dataset(name="x").mvfif.decompose(
        cutoffs=3600 * HOURS, diagnostics=True
    )
    xr.testing.assert_equal(modes.merge(info).mvfif.summary(), modes.mvfif.summary())


def test_cutoffs_may_differ_between_records():
    data = xr.DataArray([tone(20)] * 2, {"site": ["a", "b"]}, ("site", "time"))
    cutoff = xr.DataArray([10, 40], {"site": ["b", "a"]})
    modes = data.mvfif.decompose(cutoffs=[cutoff]).values
    assert min(decibels(tone(20), modes[slot, slot]) for slot in (0, 1)) > 30


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": [HOURS]}, "cutoffs holds a period of 0.004"),
        ({"cutoffs": ["30h", 3600 * HOURS]}, "cutoffs meet"),
        ({"cutoffs": [3600 * HOURS[5:]]}, "cutoffs has no entry for time"),
        ({"mask_lengths": [PERIOD // 1], "method": "reference"}, "varies in time"),
        ({"mask_lengths": [9], "iterations": [PERIOD // 1]}, "iterations varies"),
        ({"mask_lengths": [noise(7)]}, r"mask_lengths has shape \(1, 7\)"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        SIGNAL.mvfif.decompose(**options)


def two_tones(seconds, coordinate):
    values = np.sin(2 * np.pi * seconds / 10) + np.sin(2 * np.pi * seconds / 100)
    return xr.DataArray(values, {"time": coordinate}, dims="time")


def in_units(step, units="s", size=1):
    seconds = np.arange(0, 4000, step)
    return two_tones(seconds, ("time", seconds / size, {"units": units}))


def replayed_masks(data, masks):
    _, info = data.mvfif.decompose(mask_lengths=masks, diagnostics=True)
    return info.mask_length.values


@pytest.mark.parametrize(
    ("step", "units", "size"), [(0.25, "s", 1), (2, "min", 60), (1, "ms", 1e-3)]
)
def test_a_replay_keeps_its_periods(step, units, size, tmp_path):
    _, info = in_units(1).mvfif.decompose(max_imfs=2, diagnostics=True)
    info.to_netcdf(tmp_path / "info.nc")
    masks, data = (
        xr.load_dataset(tmp_path / "info.nc").mask_length,
        in_units(step, units, size),
    )
    for given in (masks, masks.chunk(), [masks[0], masks[1]]):
        np.testing.assert_allclose(replayed_masks(data, given), masks / step)
    np.testing.assert_array_equal(replayed_masks(data, masks.drop_attrs()), masks)
    np.testing.assert_array_equal(replayed_masks(data.drop_vars("time"), masks), masks)


def test_masks_that_were_scaled_by_hand_are_not_scaled_again():
    masks = in_units(1).mvfif.decompose(max_imfs=2, diagnostics=True)[1].mask_length
    for given in (masks, 4 * masks):
        np.testing.assert_allclose(replayed_masks(in_units(0.25), given), 4 * masks)


def test_a_replay_on_an_axis_of_another_kind_is_refused():
    _, info = in_units(1).mvfif.decompose(diagnostics=True)
    with pytest.raises(ValueError, match=r"step of 1 \(units 's'\).*drop_attrs"):
        replayed_masks(in_units(2, "m"), info.mask_length)


def test_months_are_one_step_whichever_are_selected():
    data = two_tones(np.arange(300), xr.date_range("1990", periods=300, freq="MS"))
    _, info = data.mvfif.decompose(max_imfs=1, diagnostics=True)
    masks = info.mask_length
    np.testing.assert_array_equal(replayed_masks(data[1:39], masks), masks)
