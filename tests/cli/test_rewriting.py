"""How an input was stored has no bearing on the output, which can be stored again."""

import dask
import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import call, write_days
from tests.helpers import noise, tone

VALUES = (288 + tone(31, 600) + 0.1 * noise(600)).astype("f4")
ROUNDINGS = [
    {"significant_digits": 12, "quantize_mode": "BitRound"},
    {"significant_digits": 4, "quantize_mode": "BitGroom"},
    {"significant_digits": 4, "quantize_mode": "GranularBitRound"},
    {"least_significant_digit": 1},
]


@pytest.fixture
def rounded():
    with netCDF4.Dataset("rounded.nc", "w") as file:
        file.createDimension("time", 600)
        file.createDimension("depth", 600)
        for number, rounding in enumerate(ROUNDINGS):
            file.createVariable(f"x{number}", "f4", "time", **rounding)[:] = VALUES
            file.createVariable(f"z{number}", "f4", "depth", **rounding)[:] = VALUES
        file.createVariable("how", "i1").algorithm = "bitround"
        file["x0"].setncatts({"quantization": "how", "quantization_nsb": 12})
        file["x1"].setncatts({"significant_digits": 4, "quantization_nsd": 4})
    data = xr.load_dataset("rounded.nc")
    data.x3.attrs["least_significant_digit"] = 1  # Zarr has it as an attribute.
    data.to_zarr("rounded.zarr")
    return data


@pytest.mark.parametrize(
    "line",
    [
        "rounded.nc -o out.nc",
        "rounded.nc -o out.zarr",
        "rounded.zarr -o out.nc --workers 1",
    ],
)
def test_the_inputs_rounding_is_not_applied_again(line, rounded):
    assert call(f"decompose {line}") == 0
    written = xr.load_dataset(line.split()[2])
    assert "how" not in written
    for number in range(len(ROUNDINGS)):
        modes = written[f"x{number}"]
        np.testing.assert_allclose(modes.sum("imf"), rounded[f"x{number}"], atol=1e-4)
        assert all(key.startswith("mvfif_") for key in modes.attrs)
        assert "least_significant_digit" not in modes.encoding
        np.testing.assert_array_equal(written[f"z{number}"], rounded[f"z{number}"])


def test_no_result_in_python_keeps_the_inputs_rounding(rounded):
    data = rounded.drop_dims("depth").assign_coords(time=np.arange(600.0))
    modes = data.mvfif.decompose()
    results = [
        *(modes, modes.mvfif.reconstruct(), data.mvfif.regrid(step=2)),
        *(data.mvfif.cycle(31), data.mvfif.nowcast(train=300)),
    ]
    for result in results:
        assert "how" not in result
        for variable in result.variables.values():
            keys = " ".join([*variable.attrs, *variable.encoding]).lower()
            assert "quantiz" not in keys
            assert "significant" not in keys


def test_what_passes_through_keeps_the_account_of_its_rounding(rounded):
    rounded.z0.attrs["quantization"] = "how"
    modes = rounded.mvfif.decompose()
    assert modes.z0.attrs == {"quantization": "how"}
    assert modes.how.algorithm == "bitround"


@pytest.mark.parametrize(
    "flags",
    [
        "out.zarr --precision 0.01 --diagnostics",
        "out.zarr --precision 0.01 --diagnostics --split",
        "out.nc --precision 0.01 --diagnostics",
    ],
)
def test_an_output_and_parts_of_it_can_be_written_to_zarr(flags):
    write_days(3)
    assert call(f"decompose day*.nc --max-imfs 2 -o {flags}") == 0
    with xr.open_dataset(flags.split()[0], chunks={}) as written:
        parts = [
            written,
            written.isel(imf=-1, missing_dims="ignore"),
            written.isel(lat=1, time=slice(30)).transpose(),
            written.expand_dims("run"),
        ]
        for number, part in enumerate(parts):
            part.to_zarr(f"{number}.zarr")
            xr.testing.assert_equal(xr.load_dataset(f"{number}.zarr"), part)


def test_an_analysis_of_an_output_can_be_written_to_zarr(network):
    data = network.isel(time=slice(600)).assign_coords(lat=("station", np.arange(5.0)))
    data.to_netcdf("short.nc")
    line = "short.nc -o out.zarr --channels component --precision 0.01 --diagnostics"
    with dask.config.set({"array.chunk-size": "300kB"}):
        assert call(f"decompose {line} --gaps interpolate") == 0
        modes = xr.open_zarr("out.zarr").B.mvfif
        results = [
            *(modes.summary(), modes.instantaneous(), modes.significance()),
            *(modes.reliable(), modes.reconstruct(), modes.spectrogram(), modes.psd()),
        ]
    for number, result in enumerate(results):
        result.to_zarr(f"{number}.zarr", compute=False)  # This checks the encodings.
        assert xr.open_zarr(f"{number}.zarr").sizes == dict(result.sizes)


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
@pytest.mark.parametrize("fill", [None, 255])
def test_an_enum_passes_through(output, fill):
    members, sky = {"clear": 0, "cloudy": 1, "missing": 255}, np.arange(600) % 2
    with netCDF4.Dataset("sky.nc", "w") as file:
        file.createDimension("time", 600)
        kind = file.createEnumType("u1", "sky_type", members)
        file.createVariable("sky", kind, "time", fill_value=fill)[:] = sky
        file.createVariable("x", "f4", "time")[:] = VALUES
    assert call(f"decompose sky.nc -o {output}") == 0
    written = xr.load_dataset(output).sky
    np.testing.assert_array_equal(written, sky)
    meanings = written.flag_meanings.split()
    assert dict(zip(meanings, written.flag_values, strict=True)) == members
