"""``share``: one bank for many records."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import assert_sums_to, decibels, noise, real, tone

NETWORK = xmvfif.tutorial.station_network(6, days=2).B
SHARED = {"channels": "component", "share": "station", "diagnostics": True}


def stations(values):
    return xr.DataArray(values, dims=("station", "time"))


def test_the_shared_bank_is_applied_to_every_record():
    modes, info = NETWORK.mvfif.decompose(**SHARED)
    assert set(info.dims) == {"imf"}
    assert modes.mvfif_share == '["station"]'
    assert_sums_to(modes, NETWORK)
    replayed = NETWORK.mvfif.decompose(
        channels="component", mask_lengths=info.mask_length, iterations=info.iterations
    )
    xr.testing.assert_equal(replayed, modes)


@pytest.mark.parametrize("chunks", [{"station": 1}, {"station": 4, "time": 500}])
def test_sharing_is_lazy_and_independent_of_chunks(chunks, no_compute):
    with no_compute():
        lazy = NETWORK.chunk(chunks).mvfif.decompose(**SHARED)
    assert lazy[0].chunksizes["station"][0] == chunks["station"]
    eager = NETWORK.mvfif.decompose(**SHARED)
    for computed, expected in zip(dask.compute(*lazy), eager, strict=True):
        xr.testing.assert_allclose(computed, expected, rtol=0, atol=1e-9)


def test_other_batch_dimensions_keep_their_own_banks():
    values = [[tone(period)] * 3 for period in (10, 100)] + 0.01 * noise(2, 3, 2000)
    data = xr.DataArray(values, dims=("trial", "station", "time"))
    _, info = data.chunk(trial=1).mvfif.decompose(share="station", diagnostics=True)
    _, alone = data[1].mvfif.decompose(share="station", diagnostics=True)
    xr.testing.assert_allclose(info.isel(trial=1), alone)
    assert not info.isel(trial=0).equals(alone)


@pytest.mark.parametrize("dead", [np.nan, 0.0, 1e9, 5 + 1e3 * np.arange(2880.0)])
def test_dead_stations_have_no_say(dead):
    more = xr.concat([NETWORK, NETWORK.fillna(0) * 0 + dead], "station")
    expected = NETWORK.mvfif.decompose(**SHARED)[1]
    found = more.mvfif.decompose(**SHARED)[1]
    np.testing.assert_array_equal(found.mask_length, expected.mask_length)


def test_nothing_but_dead_stations_is_all_trend():
    modes, info = stations(np.ones((3, 200))).mvfif.decompose(
        share="station", diagnostics=True
    )
    assert info.n_imfs == 0
    assert (modes[-1] == 1).all()


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
@pytest.mark.parametrize("period", [9, 17, 31])
def test_a_line_at_a_tenth_of_the_stations_gets_its_own_imf(period, size):
    values = 0.1 * noise(40, 2000) + tone(60)
    values[:4] = size * (values[:4] + tone(period))
    modes = stations(values).mvfif.decompose(share="station").values
    assert max(decibels(size * tone(period), mode[0]) for mode in modes) > 20


def test_maps_of_sea_temperature_are_smooth():
    field = real("ostia_sst_monthly_landmask").surface_temperature
    grid = ["latitude", "longitude"]
    shared, joint = (
        field.mvfif.decompose(**{name: grid}).sel(imf="imf02").diff("longitude").std()
        for name in ("share", "channels")
    )
    assert shared <= 1.3 * joint


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": "time"}, "share='time'.*'station'"),
        ({"share": "component"}, "share='component'.*neither dim nor channels"),
        ({"share": []}, r"share=\[\]"),
        ({"cutoffs": "1h"}, "share conflicts with cutoffs"),
        ({"mask_lengths": [9]}, "share conflicts with mask_lengths"),
        ({"spacing": 50}, "share conflicts with spacing"),
        ({"method": "reference"}, "share conflicts with method='reference'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        NETWORK.mvfif.decompose(**SHARED | options)


@pytest.mark.parametrize("options", [{}, {"share": "station"}])
def test_each_series_is_searched_for_spikes_once(options, monkeypatch):
    from xmvfif._core.prepare import events

    searched, find_events = [], events.find_events
    monkeypatch.setattr(
        events, "find_events", lambda data: searched.append(1) or find_events(data)
    )
    data = xr.DataArray(noise(3, 500), dims=("station", "time"))
    data[1, 200] = 12
    modes, info = data.chunk(station=1).mvfif.decompose(
        outliers="despike", gaps="interpolate", diagnostics=True, **options
    )
    both = xr.merge([modes.rename("modes"), info]).compute(scheduler="synchronous")
    assert both.interpolated.sum() == both.n_outliers.sum() == 1
    assert len(searched) == 3
