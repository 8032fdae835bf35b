"""Attributes stay true, and files stay as compliant with CF as their input was."""

import warnings
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr

from tests.helpers import noise, series, shared_path

FILES = [
    "float_ebasn33",
    "imos_ctd_bass_strait",
    "ostia_sst_monthly_landmask",
    "tide_hoek_van_holland",
]


@pytest.fixture
def cf_errors(monkeypatch):
    """The messages that IOOS's checker lists as errors."""
    with warnings.catch_warnings(action="ignore"):
        cf = pytest.importorskip("compliance_checker.cf.cf_1_8").CF1_8Check
    from compliance_checker.base import BaseCheck
    from compliance_checker.suite import CheckSuite

    # It would download the table of standard names that a file cites.
    monkeypatch.setattr(cf, "_find_cf_standard_name_table", lambda *_: False)
    monkeypatch.setattr(CheckSuite, "checkers", {"cf": cf})

    def messages(results):
        for result in results:
            passed, possible = result.value
            if passed < possible:
                yield from result.msgs
            yield from messages(result.children)

    def errors(path):
        suite = CheckSuite()
        with suite.load_dataset(str(path)) as file:
            results, _ = suite.run_all(file, ["cf"])["cf"]
        return set(messages(r for r in results if r.weight == BaseCheck.HIGH))

    with warnings.catch_warnings(action="ignore"):
        yield errors


@pytest.fixture
def model_output(tmp_path):
    """A file with bounds and cell methods, and no fault."""

    def axis(name, values, **attributes):
        attributes["bounds"] = f"{name}_bounds"
        edges = np.add.outer(values, [-0.25, 0.25])
        return {
            name: (name, values, attributes),
            f"{name}_bounds": ((name, "side"), edges),
        }

    air = {"standard_name": "air_temperature", "units": "K"}
    data = xr.Dataset(
        axis("time", np.arange(64.0), standard_name="time", units="days since 2000-1-1")
        | axis("lat", [0.0, 1], standard_name="latitude", units="degrees_north")
        | axis("lon", [0.0, 1], standard_name="longitude", units="degrees_east")
        | {
            "tasmax": (
                ("time", "lat", "lon"),
                noise(64, 2, 2),
                air | {"cell_methods": "area: mean time: maximum"},
            )
        },
        attrs={"Conventions": "CF-1.8"},
    )
    path = tmp_path / "model.nc"
    data.to_netcdf(
        path, encoding={name: {"_FillValue": None} for name in data.variables}
    )
    return path


def errors_of_outputs(data, cf_errors, folder):
    dim = "time" if "time" in data.dims else "TIME"
    outputs = data.isel({dim: slice(64)}).mvfif.decompose(dim, diagnostics=True)
    errors = set()
    for output in outputs:
        output.to_netcdf(folder / "output.nc")
        errors |= cf_errors(folder / "output.nc")
    return errors


@pytest.mark.parametrize("decode_coords", [True, "all"])
def test_a_faultless_file_stays_so(model_output, decode_coords, cf_errors, tmp_path):
    assert cf_errors(model_output) == set()
    data = xr.load_dataset(model_output, decode_coords=decode_coords)
    before = data.copy(deep=True)
    assert errors_of_outputs(data, cf_errors, tmp_path) == set()
    xr.testing.assert_identical(data, before)
    np.testing.assert_equal(data.lat.encoding, before.lat.encoding)
    data.to_netcdf(tmp_path / "copy.nc")  # The checker does find what xarray adds.
    assert any("_FillValue" in error for error in cf_errors(tmp_path / "copy.nc"))


@pytest.mark.parametrize("name", FILES)
def test_real_files_gain_no_error(name, cf_errors, tmp_path):
    path = shared_path(f"data/{name}.nc")
    errors = errors_of_outputs(xr.load_dataset(path), cf_errors, tmp_path)
    assert errors <= cf_errors(path)


def test_only_results_that_hold_the_bounds_name_them(model_output):
    data = xr.load_dataset(model_output)
    modes, info = data.mvfif.decompose(diagnostics=True)
    assert data.lat.bounds == modes.lat.bounds == "lat_bounds"
    assert info.lat.attrs == {"standard_name": "latitude", "units": "degrees_north"}


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_zero_coordinate_survives_zarr(model_output, zarr_format, tmp_path):
    modes = xr.load_dataset(model_output).mvfif.decompose()
    modes.to_zarr(tmp_path / "modes.zarr", zarr_format=zarr_format)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "modes.zarr"), modes)


def attributes_of_modes(**attributes):
    return series(noise(64), **attributes).mvfif.decompose().attrs


@pytest.mark.parametrize(
    ("methods", "true"),
    [
        ("time: point", True),
        ("area: time: mean", True),
        ("area: mean where sea time: sum (interval: 1 hour comment: maximum)", True),
        ("time: maximum", False),
        ("area: mean time: standard_deviation", False),
        ("time: minimum within days time: mean over days", False),
        ("time: mean_absolute_value", False),
        ("depth: sum_of_squares time: mean", False),
    ],
)
def test_only_linear_cell_methods_stay(methods, true):
    kept = attributes_of_modes(cell_methods=methods).get("cell_methods")
    assert kept == (methods if true else None)


def test_a_standard_name_becomes_the_long_name_if_there_is_none():
    name = {"standard_name": "air_temperature"}
    assert attributes_of_modes(**name)["long_name"] == "air temperature"
    assert attributes_of_modes(**name, long_name="T2")["long_name"] == "T2"
    assert "long_name" not in attributes_of_modes()


@pytest.mark.parametrize(
    ("units", "kept"),
    [("degrees_north", "degree"), ("degreeE", "degree"), ("degrees_C", "degrees_C")],
)
def test_a_mode_of_a_position_is_no_position(units, kept):
    assert attributes_of_modes(units=units)["units"] == kept


def test_editing_labels_changes_no_later_result():
    labels = series(noise(64)).mvfif.decompose().indexes["imf"]
    with suppress(ValueError):  # From pandas 3 they are read-only.
        np.asarray(labels.array)[0] = "edited"
    assert series(noise(64)).mvfif.decompose().imf[0] == "imf01"


@pytest.mark.parametrize(("version", "layout"), [(2, {}), (3, {"shards": (100, 3)})])
def test_the_storage_of_a_source_does_not_outlive_it(version, layout, tmp_path):
    values = np.random.default_rng(0).random((500, 9))
    flag = (("time", "site"), (values > 0.5).astype("i1"), {"flag_values": [0, 1]})
    data = xr.Dataset({"x": (flag[0], values), "flag": flag}, {"time": range(500)})
    encoding = {"flag": {"chunks": (50, 3), **layout}}
    data.to_zarr(tmp_path / "in.zarr", zarr_format=version, encoding=encoding)
    xr.open_zarr(tmp_path / "in.zarr").mvfif.decompose().to_zarr(tmp_path / "out.zarr")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out.zarr").flag, data.flag)
