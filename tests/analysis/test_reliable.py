import numpy as np
import pytest

from tests.helpers import noise, real, series, tone


def edges(flags):
    return np.flatnonzero(np.diff(flags.values, prepend=False, append=False))


@pytest.mark.parametrize(
    "rows", [slice(None), slice(None, None, -1), np.r_[:1000, 1020:3000]]
)
def test_the_cone_is_some_periods_from_ends_and_long_gaps(rows):
    data = series([tone(20, 3000) + tone(150, 3000)] * 2, np.arange(3000))
    data[:, 1000:1020] = data[1, :100] = data[1, 2000] = np.nan
    modes = data[:, rows].mvfif.decompose(channels="channel")
    flags = modes.mvfif.reliable()
    assert (flags.dims, flags.dtype) == (modes.dims, bool)
    flags = flags.reindex(time=data.time, fill_value=False)
    expected = {
        (0, 0): [50, 950, 1070, 2950],
        (0, 1): [150, 950, 1070, 2000, 2001, 2950],
        (1, 0): [375, 1000, 1020, 2625],
        (-2, 0): [0, 1000, 1020, 3000],
    }
    for place, changes in expected.items():
        np.testing.assert_allclose(edges(flags[place]), changes, atol=1)
    assert not (flags[-1] > flags[1]).any()


def test_the_trend_is_not_judged_without_its_imfs():
    modes = series(tone(20, 600)).mvfif.decompose()
    assert modes[:1].mvfif.reliable().equals(modes.mvfif.reliable()[:1])
    with pytest.raises(ValueError, match="every IMF to judge the trend"):
        modes.sel(imf=["trend"]).mvfif.reliable()


def test_a_moving_band_has_a_cone_of_local_periods():
    cycles = np.cumsum(1 / np.geomspace(10, 160, 4000))
    modes = series(np.cos(2 * np.pi * cycles)).mvfif.decompose(cutoffs=[1000])
    moving = modes.assign_attrs(mvfif_method="resampled", mvfif_masks="adaptive")
    flags = moving.mvfif.reliable()
    start, stop = edges(flags[0])
    np.testing.assert_allclose(
        [cycles[start], cycles[-1] - cycles[stop]], 2.5, atol=0.25
    )


@pytest.mark.parametrize("name", ["white", "red", "tide", "drifter"])
def test_cutting_a_record_changes_little_of_what_is_reliable(name):
    values = {
        "white": lambda: noise(8000),
        "red": lambda: noise(8000).cumsum(),
        "tide": lambda: real("tide_can1998").h.values,
        "drifter": lambda: real("drifter_betty").vel.values[0],
    }[name]()
    whole, info = series(values).mvfif.decompose(diagnostics=True, max_imfs=5)
    places = np.arange(1000, 6000, 250)[:, None] + np.arange(1500)
    cuts = series(values[places]).mvfif.decompose(
        mask_lengths=info.mask_length, iterations=info.iterations
    )
    error = ((cuts - whole.values[:, places]) / whole.std("time"))[:-1] ** 2
    flags = cuts.mvfif.reliable()[:-1]
    rim = flags & ~flags.shift(time=1, fill_value=False)
    assert error.where(rim).mean() ** 0.5 < 0.1
    assert error.where(~flags).mean() ** 0.5 > 0.1


def test_sharp_filters_have_a_wider_cone():
    values = tone(20, 6000) + tone(22.4, 6000) + 0.3 * noise(6000)
    options = {"cutoffs": [21.2, 30], "resolution": 1.1}
    whole = series(values).mvfif.decompose(**options)[1]
    places = np.arange(1000, 4000, 150)[:, None] + np.arange(1000)
    cuts = series(values[places]).mvfif.decompose(**options)
    flags = cuts.mvfif.reliable()[1]
    error = ((cuts[1] - whole.values[places]) / whole.std()) ** 2
    assert edges(flags[0])[0] == pytest.approx(10 * 22.4, rel=0.05)
    assert error.where(flags).mean("channel").max() ** 0.5 < 0.1
