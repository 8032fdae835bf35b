"""Every analysis on every kind of result."""

import dask
import numpy as np
import pytest
import xarray as xr

from tests.analysis.signals import FAST, INNER, SLOW
from tests.helpers import circle, decibels, series

ANALYSES = [
    "summary",
    "reconstruct",
    "instantaneous",
    "spectrogram",
    "psd",
    "correlation",
    "significance",
    "reliable",
    "ellipses",
    "coherence",
]


def analyse(name, modes, **reference):
    arguments = [reference] if name == "coherence" else []
    return getattr(modes.mvfif, name)(*arguments)


def test_results_of_different_sizes_can_be_joined():
    data = series(FAST[0] + SLOW[0])
    parts = [data.mvfif.decompose(max_imfs=count) for count in (3, 5)]
    joined = xr.concat(parts, "run", join="outer")
    xr.testing.assert_allclose(joined.mvfif.reconstruct()[0], data)
    summary = joined.mvfif.summary()
    xr.testing.assert_allclose(summary.isel(run=0), summary.isel(run=1))


@pytest.mark.parametrize("length", [1, 2, 6])
@pytest.mark.parametrize("name", ANALYSES)
def test_very_short_spans(modes, name, length):
    result = analyse(name, modes[..., :length].to_dataset(name="B"), channel=0)
    assert not any(np.isinf(value).any() for value in result.values())


def test_variables_that_were_channels_are_analysed_jointly():
    data = xr.Dataset(
        {"u": series(FAST[0], units="m/s"), "v": series(FAST[1], units="m/s")}
    )
    modes = data.mvfif.decompose(channels=["u", "v"])
    found = modes.mvfif.instantaneous().sel(imf="imf01").isel(INNER)
    np.testing.assert_allclose(found.u_amplitude, 3, rtol=3e-3)
    np.testing.assert_allclose(found.v_joint_amplitude, 5, rtol=3e-3)
    renamed = modes.rename(u="east").mvfif.instantaneous().sel(imf="imf01").isel(INNER)
    np.testing.assert_array_equal(renamed.east_joint_amplitude, found.u_joint_amplitude)
    assert modes.mvfif.summary().v_energy.units == "(m/s)^2"


def test_complex_modes():
    east, north = circle(50)
    modes = series(east + 1j * north).mvfif.decompose()
    assert modes.mvfif.summary().period[0] == pytest.approx(50, rel=1e-3)
    assert modes.mvfif.instantaneous().amplitude.sizes["part"] == 2
    assert (
        decibels(east + 1j * north, modes.mvfif.reconstruct(periods=(40, 60)).values)
        > 40
    )


@pytest.mark.parametrize("name", ANALYSES)
def test_lazy_and_reopened_results(awkward, name, tmp_path, no_compute):
    expected = analyse(name, awkward, component="north")
    awkward.to_netcdf(tmp_path / "modes.nc")
    chunks = {"imf": 3, "station": 2, "component": 2, "when": 800}
    with xr.open_dataset(tmp_path / "modes.nc", chunks=chunks) as reopened:
        with no_compute():
            lazy = analyse(name, reopened, component="north")
        assert all(value.chunks for value in lazy.values())
        xr.testing.assert_allclose(lazy.compute(), expected, atol=1e-6)
    expected.to_netcdf(tmp_path / "analysis.nc")
    floats = [value for value in expected.values() if value.dtype.kind == "f"]
    assert all(value[{"station": 0}].isnull().all() for value in floats)
    assert all(value[{"station": 4}].notnull().any() for value in floats)
    assert not any(np.isinf(value).any() for value in floats)
    assert (
        analyse(name, awkward.isel(station=slice(0)), component="north").sizes[
            "station"
        ]
        == 0
    )


def test_the_dimension_can_be_named_again(awkward):
    renamed = awkward.B.rename(when="step")
    with pytest.raises(ValueError, match=r"'when' is gone.*dim=.*'step'"):
        renamed.mvfif.summary()
    xr.testing.assert_equal(
        renamed.mvfif.summary(dim="step"), awkward.B.mvfif.summary()
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda modes: modes.sum("imf").mvfif.summary(), "decompose"),
        (lambda modes: modes.mvfif.reconstruct("imf99"), "imf99.*'imf01'"),
        (lambda modes: modes.mvfif.reconstruct(0), "numbers from 1"),
        (lambda modes: modes.mvfif.reconstruct(1, periods=(1, 2)), "conflicts"),
        (
            lambda modes: modes.mvfif.reconstruct(periods=("2h", "1h")),
            "shortest, longest",
        ),
        (lambda modes: modes.mvfif.reconstruct(periods="2h"), "shortest, longest"),
        (lambda modes: modes.mvfif.reconstruct(periods=("10", "2h")), "no period"),
        (lambda modes: modes.mvfif.spectrogram([3, 2]), "rising"),
        (lambda modes: modes.mvfif.reconstruct(periods=(5, 24)), "24 s.*120 s"),
        (lambda modes: modes.assign_coords(imf=range(11)).mvfif.psd(), "labels"),
        (lambda modes: modes.assign_coords(phase=1).mvfif.instantaneous(), "rename"),
        (lambda modes: modes.rename(channel="frequency").mvfif.psd(), "rename"),
    ],
)
def test_refusals(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)


@pytest.mark.parametrize("given", [False, True])
def test_bands_that_move(given):
    period = series(np.geomspace(80, 10, 3000))
    angle = 2 * np.pi * (1 / period.values).cumsum()
    options = (
        {"cutoffs": [0.7 * period, 1.4 * period]} if given else {"method": "resampled"}
    )
    chirp = series([3 * np.cos(angle), np.sin(angle)])
    modes = chirp.mvfif.decompose(channels="channel", **options)
    mode = modes.isel(imf=modes.mvfif.summary().energy.argmax("imf")).mvfif
    assert mode.summary().bandwidth == pytest.approx(0.8 * 3, rel=0.03)
    trusted = mode.reliable().all("channel").values
    np.testing.assert_allclose(mode.ellipses().semi_minor[trusted], 1, atol=0.05)
    frequency = mode.instantaneous().joint_frequency
    np.testing.assert_allclose((frequency * period)[trusted], 1, atol=0.02)
    with pytest.raises(ValueError, match=r"move in time.*instantaneous"):
        mode.coherence({"channel": 0})
    with pytest.raises(ValueError, match=r"move in time.*imfs="):
        mode.reconstruct(periods=(5, 30))


def test_resampling_does_not_move_fixed_bands():
    data = series(FAST[0] + SLOW[0])
    modes, plain = (
        data.mvfif.decompose(cutoffs=[50], method=method)
        for method in ("resampled", "refined")
    )
    xr.testing.assert_allclose(modes.mvfif.summary(), plain.mvfif.summary())


def test_a_variable_named_like_the_masks_is_analysed():
    data = xr.Dataset({"a": series(FAST[0]), "face_mask_length": series(SLOW[0])})
    xr.testing.assert_allclose(data.mvfif.decompose().mvfif.reconstruct(), data)


@pytest.mark.parametrize("channels", [None, "part"])
@pytest.mark.parametrize("factor", [1, 1 + 1j])
def test_a_dimension_called_part(channels, factor):
    data = series(factor * np.array([FAST[0], FAST[1], SLOW[0]]))
    modes = data.rename(channel="part").mvfif.decompose(channels=channels)
    other = data.mvfif.decompose(channels=channels and "channel")
    found, expected = (each.mvfif.summary().amplitude for each in (modes, other))
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(found.part, data.channel)


def test_a_coordinate_named_like_the_mark_of_gaps_is_kept():
    data = series(FAST[0]).assign_coords(depth_interpolated=5.0)
    found = data.mvfif.decompose(gaps="interpolate").mvfif.instantaneous()
    assert set(found.coords) == {"imf", "depth_interpolated"}


def test_coordinates_keep_their_units_and_no_broken_link():
    time = xr.Variable("time", np.arange(FAST[0].size), {"units": "h", "bounds": "b"})
    found = series(FAST[0], time).mvfif.decompose().mvfif.instantaneous()
    assert found.time.attrs == {"units": "h"}


def test_no_result_replaces_another():
    data = series(FAST[0])
    modes = xr.Dataset({"a": data, "a_peak": data, "frequency": data}).mvfif.decompose()
    with pytest.raises(ValueError, match="'a_peak_period' twice; rename"):
        modes.mvfif.summary()
    with pytest.raises(ValueError, match="'frequency' twice; rename"):
        modes.mvfif.psd()
    assert modes.frequency.mvfif.psd().name == "frequency"


@pytest.mark.parametrize("name", ANALYSES)
def test_a_nowcast_is_refused(modes, name):
    marked = modes.assign_attrs(mvfif_nowcast=1)
    whole = modes.to_dataset(name="mode").assign_attrs(mvfif_nowcast=1)
    for each in (marked, marked.to_dataset(name="mode"), whole):
        with pytest.raises(ValueError, match=r"real-time estimates.*decompose"):
            analyse(name, each, channel=0)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("name", ANALYSES)
def test_analyses_of_a_zarr_store_can_be_stored(name, tmp_path):
    pytest.importorskip("zarr")
    data = xr.DataArray(
        np.random.default_rng(0).normal(size=(6, 2, 200)),
        {"channel": [0, 1], "lat": ("station", np.arange(6.0))},
        ("station", "channel", "time"),
        name="T",
    ).assign_coords(time=("time", np.arange(200.0), {"units": "s"}))
    modes = data.mvfif.decompose(channels="channel").chunk(station=3)
    modes.to_zarr(tmp_path / "modes.zarr")
    opened = xr.open_zarr(tmp_path / "modes.zarr")
    with dask.config.set({"array.chunk-size": "20kB"}):  # The records are cut again.
        found = analyse(name, opened, channel=0)
    found.to_zarr(tmp_path / "found.zarr", compute=False)
    assert opened.lat.encoding["chunks"] == (3,)
    assert "time" not in found.dims or found.time.attrs == {"units": "s"}
