import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import noise, series, tone


def test_each_record_finds_its_own_imf():
    fast = np.array([[0], [1], [1]]) * tone(7) + np.array([[0], [0], [1]]) * tone(20)
    modes = series(fast + tone(60) + 0.01 * noise(3, 2000)).mvfif.decompose()
    labels = modes.mvfif.imf_at(60)
    assert labels.dims == ("channel",)
    assert len(set(labels.values)) > 1
    assert abs(modes.sel(imf=labels) - tone(60))[:, 200:-200].max() < 0.05


@pytest.mark.parametrize(("length", "chunk"), [(3000, None), (200_000, 50_000)])
def test_the_filters_are_those_that_were_used(length, chunk):
    cutoffs = np.geomspace(6, length / 20, 5)
    modes = series(noise(length).cumsum()).mvfif.decompose(cutoffs=cutoffs)
    unnamed = modes.copy()
    del unnamed.attrs["mvfif_cutoffs"]
    for each in (modes, unnamed.chunk(time=chunk) if chunk else unnamed):
        for slot in (0, 3, 4):
            found = [each.mvfif.imf_at(cutoffs[slot] * by).values for by in (0.8, 1.25)]
            assert found == modes.imf[slot : slot + 2].values.tolist()


def test_periods_in_units_and_beyond_the_slowest_imf(modes):
    found = [modes.mvfif.imf_at(each).item() for each in ("20min", 9000, "10 years")]
    assert found == ["imf01", "imf02", "trend"]


def test_datasets_dead_records_and_lazy_modes(awkward, no_compute):
    labels = awkward.mvfif.imf_at("20min")
    assert labels.B.dims == ("station",)
    assert labels.B[0] == "trend"
    assert "imf" not in awkward.B.sel(imf=labels.B).dims
    with no_compute():
        lazy = awkward.chunk(station=2, imf=3, when=700).mvfif.imf_at("20min")
    xr.testing.assert_identical(lazy.compute(), labels)


def test_shared_filters_give_one_label():
    field = xmvfif.tutorial.station_network(4, days=1).B
    field[0] = np.nan
    modes = field.mvfif.decompose(channels="component", share="station")
    for period in np.geomspace(300, 20_000, 12):
        (label,) = set(modes.mvfif.imf_at(period).values)
        assert label != "trend" or period > 10_000


def test_refusals(modes):
    for each, period, message in [
        (modes, "1s", "longer than 2"),
        (modes, np.nan, "longer than 2"),
        (modes, "often", "no period"),
        (modes[1:], "1h", "every mode"),
        (modes.assign_attrs(mvfif_method="resampled"), "1h", "move in time"),
    ]:
        with pytest.raises(ValueError, match=message):
            each.mvfif.imf_at(period)
