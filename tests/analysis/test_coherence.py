import numpy as np
import pytest
import xarray as xr

from tests.helpers import noise, real, series, tone
from xmvfif._analysis.unwrapping import unwrap


def delayed(delays, labels):
    """Tones of period 40, so many samples late; a sample is half a second."""
    values = [tone(40, phase=-2 * np.pi * delay / 40) for delay in delays]
    data = series(values, np.arange(2000) / 2).assign_coords(channel=labels)
    data.time.attrs["units"] = "s"
    return data


@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, None, -1), np.r_[:900, 950:2000]]
)
@pytest.mark.parametrize(
    "options", [{"channels": "channel"}, {"cutoffs": [60]}, {"mask_lengths": [100]}]
)
def test_delays(rows, options):
    modes = delayed([0, 6, -11, 25], list("abcd"))[:, rows].mvfif.decompose(**options)
    found = modes.mvfif.coherence({"channel": "a"})
    assert found.lag.dims == ("imf", "channel")
    assert found.lag.units == "s"
    np.testing.assert_allclose(found.lag[0], [0, 3, -5.5, -7.5], atol=0.02)
    np.testing.assert_allclose(found.phase[0], found.lag[0] * np.pi / 10, atol=2e-3)
    np.testing.assert_allclose(found.coherence[0], 1, atol=1e-3)
    assert all(each.sel(imf="trend").isnull().all() for each in found.values())


def test_a_lag_is_followed_through_levels_until_it_jumps():
    delays = [-22, -15, -8, 0, 8, 16, 24, 32, 50]
    modes = delayed(delays, range(9)).mvfif.decompose(channels="channel")
    found = modes.mvfif.coherence({"channel": 3}).sel(imf="imf01")
    np.testing.assert_allclose(2 * found.lag, [*delays[:-1], 10], atol=0.05)
    assert (abs(found.phase) <= np.pi).all()


def test_coherence_is_the_share_of_common_amplitude():
    common, own = noise(2, 20_000)
    data = series([common, 0.6 * common + 0.8 * own, own])
    found = data.mvfif.decompose(cutoffs=[8]).mvfif.coherence({"channel": 0})
    np.testing.assert_allclose(found.coherence[0], [1, 0.6, 0], atol=0.02)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_variable_as_the_reference_of_a_field(lazy):
    field = delayed([4, -6], ["a", "b"])
    data = xr.Dataset(
        {"field": field, "index": delayed([0], [0])[0].drop_vars("channel")}
    )
    modes = (data.chunk(channel=1) if lazy else data).mvfif.decompose(cutoffs=[60])
    found = modes.mvfif.coherence("index").sel(imf="imf01")
    np.testing.assert_allclose(found.field_lag, [2, -3], atol=0.02)
    found = modes.mvfif.coherence("field").sel(imf="imf01")
    np.testing.assert_allclose(found.index_lag, [-2, 3], atol=0.02)
    with pytest.raises(ValueError, match="different band in 'index' and 'field'"):
        data.mvfif.decompose().mvfif.coherence("index")
    other = data.index.mvfif.decompose(cutoffs=[90])
    with pytest.raises(ValueError, match="different band"):
        modes.assign(index=other).mvfif.coherence("index")


def test_a_lag_is_followed_along_any_sorted_label():
    delays = np.arange(0, 33, 4)
    data = delayed(delays, list("abcdefghi")).assign_coords(depth=("channel", delays))
    modes = data.expand_dims(side=["east", "north"]).mvfif.decompose(cutoffs=[60])
    found = modes.mvfif.coherence({"side": "east", "depth": 0})
    np.testing.assert_allclose(found.lag[0], [delays / 2] * 2, atol=0.05)


def test_variables_with_other_masks_are_refused():
    data = delayed([0], ["a"])[0]
    masks = {"a": [40, 100], "b": [40, 100], "c": [40, 200]}
    modes = xr.Dataset(
        {name: data.mvfif.decompose(mask_lengths=each) for name, each in masks.items()}
    )
    assert modes[["a", "b"]].mvfif.coherence("a").b_coherence[0] > 0.99
    with pytest.raises(ValueError, match="different band in 'a' and 'c'"):
        modes.mvfif.coherence("a")


def test_the_quasi_biennial_oscillation_descends():
    modes = real("qbo_monthly").u.mvfif.decompose(channels="level")
    summary = modes.mvfif.summary("months")
    slot = summary.energy.idxmax("imf").item()
    assert summary.period.sel(imf=slot) == pytest.approx(28, abs=1)
    found = modes.mvfif.coherence({"level": 10}).sel(imf=slot).sortby("level")
    months = found.lag / (30.44 * 86400)
    assert (months.diff("level") > 0).all()
    assert months.sel(level=70) == pytest.approx(15, abs=1)
    assert (found.coherence > 0.9).all()


@pytest.mark.parametrize(
    ("attributes", "refusal"),
    [
        ({"masks": "adaptive"}, "chose its own"),
        ({"masks": "adaptive", "share": '["other"]'}, "chose its own"),
        ({"masks": "adaptive", "share": '["channel"]'}, None),
        ({"masks": "cutoffs"}, None),
        ({"masks": "cutoffs", "masks_vary": '["channel"]'}, "differed"),
        ({"masks": "fixed", "masks_vary": '["other"]'}, None),
        ({"masks": "fixed", "masks_vary": '["channel"]'}, "differed"),
        ({"masks": "fixed"}, "do not record"),
    ],
)
def test_only_the_same_bands_are_compared(modes, attributes, refusal):
    modes = modes.drop_attrs().assign_attrs(
        {f"mvfif_{key}": value for key, value in attributes.items()}
    )
    if refusal is None:
        assert (modes.mvfif.coherence({"channel": 0}).coherence[0] > 0.999).all()
    else:
        with pytest.raises(ValueError, match=f"{refusal}.*channels= or share="):
            modes.mvfif.coherence({"channel": 0})


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("B", "labels such as"),
        ({}, "labels such as"),
        ([0], "labels such as"),
        ({"level": 1}, "labels along 'channel'"),
        ({"imf": "imf01"}, "labels along 'channel'"),
        ({"channel": 5}, "one of 0, 1"),
        ({"channel": [0, 1]}, "not one record"),
    ],
)
def test_bad_references(modes, reference, message):
    with pytest.raises(ValueError, match=message):
        modes.mvfif.coherence(reference)


def test_counts_that_differ_between_records_shift_no_lag():
    data = delayed([0, 6], ["a", "b"])
    data[1] += 10 * tone(400)
    modes, info = data.mvfif.decompose(mask_lengths=[100], diagnostics=True)
    assert info.iterations[0, 0] != info.iterations[0, 1]
    found = modes.mvfif.coherence({"channel": "a"})
    np.testing.assert_allclose(found.lag[0], [0, 3], atol=0.02)


def test_units():
    modes = delayed([0, 6], ["a", "b"]).mvfif.decompose(cutoffs=[60])
    found = modes.mvfif.coherence({"channel": "a"}, "ms").sel(imf="imf01")
    np.testing.assert_allclose(found.lag, [0, 3000], atol=20)
    np.testing.assert_allclose(found.period, 20_000, rtol=1e-3)
    assert found.lag.units == found.period.units == "ms"
    with pytest.raises(ValueError, match="units='furlong' is not valid"):
        modes.mvfif.coherence({"channel": "a"}, units="furlong")


X, Y = (
    xr.DataArray(values, {name: values})
    for name, values in {"x": np.arange(-9, 10), "y": np.arange(6, -7, -1)}.items()
)
COASTS = {
    "island": (abs(X - 4) <= 2) & (abs(Y) <= 2),
    "bay": (abs(X - 1) <= 3) & (Y > -5) & (X != 1),
    "wall": (X == 3) & (Y < 9),
}


@pytest.mark.parametrize("coast", COASTS)
@pytest.mark.parametrize("land", ["missing", "noise", "lazy"])
def test_a_map_of_lags_has_no_seams(coast, land):
    time = xr.DataArray(np.arange(900.0), dims="time")
    delay, dry = 3 * (X + 9) - 2 * (Y - 6), COASTS[coast]
    wave = np.cos(2 * np.pi * (time - delay) / 30)
    rough = wave.copy(data=np.random.default_rng(0).normal(size=wave.shape))
    field = wave.where(~dry, 0 if land == "noise" else np.nan) + rough / 2
    modes = field.mvfif.decompose(cutoffs=[15, 60]).sel(imf=["imf02"])
    modes = modes.chunk(x=7, y=5) if land == "lazy" else modes
    found = modes.mvfif.coherence({"x": -9, "y": 6})
    assert (found.lag.chunks is not None) == (land == "lazy")
    error = (found.lag / found.period * 30 - delay).where(~dry, 0).values
    assert abs(error).max() < 2


def test_a_volume_is_unwrapped_round_its_holes():
    truth = np.tensordot([0.9, -0.7, 1.2], np.indices((8, 9, 10)) - 3, 1)
    strength = np.where(np.random.default_rng(0).random(truth.shape) < 0.2, 0.1, 0.9)
    found = unwrap(np.angle(np.exp(1j * truth))[None], strength[None], [3, 3, 3])[0]
    np.testing.assert_allclose(found, truth, atol=1e-9)


def test_a_region_behind_a_wide_gap_starts_again():
    truth = np.arange(30.0)
    truth[8:20] = np.nan
    phase = np.angle(np.exp(1j * np.array([truth, -truth, truth])))
    found = unwrap(phase, 0 * phase + [[1], [1], [0.2]], [0])
    expected = truth - 6 * np.pi * (truth >= 20)
    np.testing.assert_allclose(found, [expected, -expected, phase[2]], atol=1e-9)
