"""Real files, and files with their faults, from opening to reading back."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xmvfif
from tests.helpers import assert_sums_to, noise, real, series, shared_path

REAL = [
    ("swarm", "time", "component", {}),
    ("geomag_storm_may2024", "time", "component", {"station": 2}),
    ("eeg_uci_alcoholism", "time", "electrode", {"subject": 7}),
    ("float_ebasn33", "time", "component", None),
    ("floats_ebasn_all", "time", "component", {"float": 10}),
    ("era5_uv_hourly_packed", "time", ["u10", "v10"], {"time": 1000}),
    ("era5_uv_hourly_packed", "time", None, None),
    ("imos_ctd_bass_strait", "TIME", None, None),
    ("imos_ctd_bass_strait", "TIME", ["TEMP", "PSAL"], {}),
    ("oceansites_buoy_62081", "TIME", None, {"TIME": -1}),
    ("oceansites_buoy_62081", "TIME", "DEPTH", None),
    ("ahccd_stations_noleap", "time", ["tasmax", "pr"], {"location": 1}),
    ("ostia_sst_monthly_landmask", "time", None, {"latitude": 5}),
]


def round_trip(dataset, folder, backend):
    if backend == "zarr":
        dataset.to_zarr(folder / "modes.zarr")
        return xr.open_zarr(folder / "modes.zarr").load()
    dataset.to_netcdf(folder / "modes.nc", engine=backend)
    return xr.load_dataset(folder / "modes.nc", engine=backend)


@pytest.mark.filterwarnings("ignore:'WDIR' is an angle that wraps")
@pytest.mark.parametrize("backend", ["netcdf4", "zarr"])
@pytest.mark.parametrize(("name", "dim", "channels", "chunks"), REAL)
def test_real_files_read_back_summing_to_their_input(
    name, dim, channels, chunks, backend, tmp_path
):
    with xr.open_dataset(shared_path(f"data/{name}.nc"), chunks=chunks) as data:
        reopened = round_trip(data.mvfif.decompose(dim, channels), tmp_path, backend)
    decomposed = [key for key in reopened if "imf" in reopened[key].dims]
    assert decomposed
    for key, original in real(name).items():
        if key in decomposed:
            assert_sums_to(reopened[key], original)
            assert "flag_values" not in original.attrs
        else:
            np.testing.assert_array_equal(reopened[key], original)
    summary = reopened[decomposed[:1]].mvfif.summary()
    assert summary[f"{decomposed[0]}_energy"].notnull().any()


@pytest.mark.parametrize("backend", ["netcdf4", "h5netcdf", "zarr"])
@pytest.mark.parametrize(
    "options",
    [{}, {"cutoffs": ["1h"]}, {"window": [1, 2, 1], "spacing": 50, "normalize": True}],
)
def test_every_backend_stores_modes_and_info(network, backend, options, tmp_path):
    modes, info = network.mvfif.decompose(
        channels="component", diagnostics=True, **options
    )
    both = modes.assign(info)
    xr.testing.assert_identical(round_trip(both, tmp_path, backend), both)


@pytest.fixture
def packed_days(tmp_path):
    """Daily files, each packed to its own range, with the third day missing."""
    for day, size in [(1, 1.0), (2, 50.0), (4, 900.0)]:
        time = pd.date_range(f"2024-01-0{day}", periods=288, freq="5min")
        values = 280 + size * noise(2, 288, seed=day)
        data = series(
            values, time, valid_min=np.int16(-30_000), valid_max=np.int16(30_000)
        )
        packing = {"dtype": "int16", "scale_factor": size / 5000, "add_offset": 280.0}
        data.to_dataset(name="heat").to_netcdf(
            tmp_path / f"day{day}.nc",
            encoding={"heat": packing | {"_FillValue": -32768}},
        )
    return sorted(tmp_path.glob("day*.nc"))


def test_inherited_packing_does_not_touch_the_modes(packed_days, tmp_path):
    with xr.open_mfdataset(packed_days, data_vars="minimal") as data:
        assert data.heat.encoding["dtype"] == "int16"
        modes = data.mvfif.decompose(channels="channel")
        modes.to_netcdf(tmp_path / "modes.nc")
        with netCDF4.Dataset(tmp_path / "modes.nc") as file:
            stored = file["heat"][:]
        assert not np.ma.is_masked(stored)
        np.testing.assert_array_equal(stored, modes.heat)
        assert modes.sizes["time"] == 3 * 288


def test_a_valid_range_does_not_mask_the_modes(tmp_path):
    data = series(280 + noise(500), valid_min=200.0, valid_max=330.0).rename("heat")
    data.mvfif.decompose().to_netcdf(tmp_path / "modes.nc")
    with netCDF4.Dataset(tmp_path / "modes.nc") as file:
        assert not np.ma.is_masked(file["heat"][:])


def test_undecoded_data_is_refused(packed_days):
    with xr.open_dataset(packed_days[0], mask_and_scale=False) as data:
        with pytest.raises(ValueError, match=r"'heat' is not decoded.*decode_cf"):
            data.mvfif.decompose()
        assert "imf" in xr.decode_cf(data).mvfif.decompose().dims


def test_files_of_different_sizes_go_to_zarr(network, tmp_path):
    uneven = network.assign(F=network.B[:, 0].drop_vars("component")).chunk(
        station=(1, 3, 1), time=(400, 2000, 480)
    )
    modes = uneven.mvfif.decompose(channels="component")
    xr.testing.assert_equal(round_trip(modes, tmp_path, "zarr"), modes)
    assert uneven.F.chunks[0] == (1, 3, 1)


def test_flags_and_bounds_of_real_files_pass_through():
    path = shared_path("data/ostia_sst_monthly_landmask.nc")
    with xr.open_dataset(path, decode_times=False) as data:
        modes = data.isel(latitude=0).mvfif.decompose()
        assert [key for key in modes if "imf" in modes[key].dims] == [
            "surface_temperature"
        ]


def test_format_1_stays_readable():
    """Spells the format out, so that it holds whatever later versions write."""
    time = np.arange(400)
    wave = np.cos(2 * np.pi * time / 20)
    values = np.array([[wave, 2 * wave], [0 * wave] * 2, [time, time]])
    attributes = {
        "mvfif_format": 1,
        "mvfif_dim": "step",
        "mvfif_channel_dims": '["sensor"]',
        "mvfif_channel_variables": "[]",
        "mvfif_normalize": 0,
    }
    modes = xr.DataArray(
        values,
        {"imf": ["imf01", "imf02", "trend"]},
        ("imf", "sensor", "step"),
        attrs=attributes,
    )
    summary = modes.mvfif.summary().sel(imf="imf01")
    assert summary.period == pytest.approx(20, rel=1e-3)
    assert summary.energy == pytest.approx(2.5)
    assert set(attributes) < set(xmvfif.decompose(modes[0], "step").attrs)
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        modes.assign_attrs(mvfif_format=2).mvfif.summary()
