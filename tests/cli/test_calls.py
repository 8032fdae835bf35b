"""The commands ``nowcast`` and ``cycle`` write what the library gives."""

import os

import dask
import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call, contents, write_days
from tests.helpers import noise, tone


def assert_written(output, expected):
    written = xr.load_dataset(output)
    xr.testing.assert_allclose(written, expected, atol=1e-4)
    assert "xmvfif" in written.history
    assert not [name for name in os.listdir() if name.startswith(".")]


@pytest.fixture
def grid():
    with dask.config.set({"array.chunk-size": "200kB"}):
        data = write_days(8).isel(lat=[1, 2])
        data.to_netcdf("grid.nc")
        yield data


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("out.nc --train 2020-01-05", {"train": "2020-01-05"}),
        (
            "out.zarr --resume --lead -3h 0 7200 --train 2020-01-02 2020-01-06T12:00",
            {
                "train": slice("2020-01-02", "2020-01-06T12:00"),
                "lead": ["-3h", 0, "2h"],
            },
        ),
        (
            "out.nc --train 2020-01-06 --lead -3h --channels lat --workers 1",
            {"train": "2020-01-06", "lead": "-3h", "channels": "lat"},
        ),
    ],
)
def test_nowcast(flags, options, grid, capsys):
    assert call(f"nowcast grid.nc --cutoffs 12h 2D -o {flags}") == 0
    expected = grid.mvfif.nowcast(cutoffs=["12h", "2D"], **options)
    assert_written(flags.split()[0], expected)
    printed = capsys.readouterr().out
    assert printed.startswith("tas: 24 series of 192 samples")
    assert f"{int((~expected.in_training).sum())} samples follow" in printed
    row = next(line for line in printed.splitlines() if "imf02" in line).split()
    assert float(row[1]) == pytest.approx(24 if row[2] == "h" else 1, rel=0.1)
    assert float(row[3]) == pytest.approx(3, rel=0.25)


def test_train_is_a_number_on_an_axis_of_numbers():
    data = xr.Dataset({"x": ("age", tone(12, 300))}, {"age": np.arange(-300.0, 0)})
    data.to_netcdf("core.nc")
    assert call("nowcast core.nc -o out.nc --dim age --train -2.5e2 -100") == 0
    assert_written("out.nc", data.mvfif.nowcast("age", train=slice(-250, -100)))


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("out.nc", {}),
        ("out.zarr --period 1D --span all", {"period": "1D", "span": "all"}),
        (
            "out.nc --period 1D 2D --harmonics 2",
            {"period": ["1D", "2D"], "harmonics": 2},
        ),
        (
            "out.zarr --period 86400 --phase follow --channels lat --workers 1",
            {"period": "1D", "phase": "follow", "channels": "lat"},
        ),
    ],
)
def test_cycle(flags, options, grid, capsys):
    assert call(f"cycle grid.nc -o {flags}") == 0
    assert_written(flags.split()[0], grid.mvfif.cycle(**options))
    lowest, highest = map(float, capsys.readouterr().out.splitlines()[2].split()[3:5])
    assert (lowest, highest) == pytest.approx((-3, 3), abs=0.4)


@pytest.mark.filterwarnings("ignore::xmvfif.DataWarning")
def test_an_archive_by_days_is_read_across_its_files(grid):
    assert call("cycle day*.nc -o out.zarr --period 1D --harmonics 1") == 0
    expected = grid.mvfif.cycle("1D", harmonics=1)
    written = xr.load_dataset("out.zarr").isel(lat=[1, 2])
    xr.testing.assert_allclose(written, expected, atol=1e-4)


@pytest.mark.parametrize(("units", "flags"), [("rad", ""), ("deg", "--variables x")])
def test_the_phase_may_be_a_variable(units, flags):
    angle = np.cumsum(0.2 + 0.1 * tone(300, 900)) % (2 * np.pi)
    shape = np.cos(angle) + 0.5 * np.sin(2 * angle)
    stored = angle if units == "rad" else np.rad2deg(angle)
    data = {"x": shape + 0.1 * noise(900), "shaft": stored}
    data = xr.Dataset({name: ("time", each) for name, each in data.items()})
    data.shaft.attrs["units"] = units
    data.to_netcdf("motor.nc")
    assert call(f"cycle motor.nc -o out.nc --phase shaft {flags}") == 0
    written = xr.load_dataset("out.nc")
    np.testing.assert_allclose(written.x_cycle, shape, atol=0.1)
    assert "shaft_cycle" not in written


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("nowcast", "--train"),
        ("nowcast --train 1 2 3", "the first and the last"),
        ("nowcast --train 1990 1991", "--train 1990 1991 "),
        ("nowcast --train 2020-01-05 --jumps auto", "--jumps auto needs later"),
        ("nowcast --train 2020-01-05 --lead -1s", "--lead holds '-1s'"),
        ("nowcast --train 2020-01-05 --dim t", "--dim t is not"),
        ("cycle --period 7D", "two turns"),
        ("cycle --period 1D --span 1h", "--span 1h is"),
        ("cycle --phase shaft", "'tas'"),
        ("cycle --phase flag --regrid", "--phase follow"),
        ("cycle --cutoffs 1D", "unrecognized"),
        ("cycle -o grid.nc --overwrite", "would overwrite the input"),
    ],
)
def test_errors_are_one_line_and_change_nothing(line, message, grid, capsys):
    command, _, flags = line.partition(" ")
    before = contents()
    assert call(f"{command} grid.nc -o out.nc {flags}") != 0
    assert_one_line(capsys.readouterr().err, message)
    assert contents() == before
