import numpy as np
import pytest
import xarray as xr

COUNTS = np.array([60, 90, 40])
WHICH = np.repeat([0, 1, 2], COUNTS)


def ragged(layout, unused=0):
    """Three stations, whose values are their numbers; then some unused rows."""
    random = np.random.default_rng(0)
    time = np.concatenate([np.sort(random.uniform(0, 100, n)) for n in COUNTS])

    def padded(values):
        return np.r_[values, np.full(unused, np.nan)]

    data = xr.Dataset(
        {"x": ("obs", padded(WHICH))},
        {"time": ("obs", padded(time)), "station": ["A", "B", "C"]},
    )
    if layout == "counted":
        return data.assign(rows=("station", COUNTS, {"sample_dimension": "obs"}))
    return data.assign(rows=("obs", padded(WHICH), {"instance_dimension": "station"}))


def levels(data):
    return data.mvfif.regrid("obs", 2).x.mean("time").values.round(6).tolist()


@pytest.mark.parametrize("layout", ["counted", "indexed"])
def test_unused_rows_do_not_merge_stations(layout):
    data = ragged(layout, unused=25)
    assert levels(data) == [0, 1, 2]
    with pytest.raises(ValueError, match="several stations"):
        data.mvfif.decompose("obs")


def test_unused_stations_and_rows_between_stations():
    data = ragged("counted", unused=5).isel(obs=np.r_[:60, 190:195, 60:190])
    spare = data.reindex(station=["A", "spare", "B", "C"])
    np.testing.assert_array_equal(levels(spare), [0, np.nan, 1, 2])


@pytest.mark.parametrize("unused", [0, 70])
@pytest.mark.parametrize("layout", ["counted", "indexed"])
@pytest.mark.parametrize("station", [[1, 2], [0, 2], [0, 1], [1], 1])
def test_selected_stations_are_refused(layout, station, unused):
    with pytest.raises(ValueError, match=r"'rows' .* select afterwards"):
        levels(ragged(layout, unused).isel(station=station))


@pytest.mark.parametrize(
    "selection",
    [
        {"obs": slice(10, None)},
        {"obs": slice(None, None, 2)},
        {"obs": slice(None, None, -1)},
        {"station": [2, 0, 1]},
        {"station": [1, 0, 2]},
    ],
)
def test_counts_that_no_longer_fit_are_refused(selection):
    with pytest.raises(ValueError, match="as it was opened"):
        levels(ragged("counted").isel(selection))


@pytest.mark.parametrize("layout", ["counted", "indexed"])
def test_a_station_selected_with_its_rows(layout):
    data = ragged(layout).isel(obs=WHICH == 1)
    assert levels(data.isel(station=1)) == 1
    assert levels(data.isel(station=[1])) == [1]


def test_selections_that_still_fit():
    assert levels(ragged("counted").isel(obs=WHICH > 0, station=[1, 2])) == [1, 2]
    assert levels(ragged("counted").isel(obs=WHICH == 2)) == 2
    assert levels(ragged("indexed").isel(obs=slice(None, None, -2))) == [0, 1, 2]
