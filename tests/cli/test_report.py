from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import call
from tests.helpers import noise, series, tone


def table(data, capsys, flags="-o out.nc"):
    data.to_dataset(name="x").to_netcdf("x.nc")
    assert call(f"decompose x.nc {flags}") == 0
    lines = capsys.readouterr().out.splitlines()
    return [line.split() for line in lines if line.startswith("  ")]


def hourly(values):
    time = xr.date_range("2020-01-01", periods=values.shape[-1], freq="h")
    return series(values, time)


@pytest.mark.parametrize("flags", ["-o out.nc", "-o out.zarr --split"])
def test_two_tones_get_their_periods_and_shares(flags, capsys):
    rows = table(hourly(tone(12) + 2 * tone(120)), capsys, flags)
    assert rows[0] == ["mode", "period", "peak", "variance"]
    assert [row[:5] for row in rows[1:3]] == [
        ["imf01", "12.0", "h", "12.0", "h"],
        ["imf02", "5.00", "d", "5.00", "d"],
    ]
    shares = [float(row[5].rstrip("%")) for row in rows[1:3]]
    assert shares == pytest.approx([20, 80], abs=1)


def test_many_records_get_medians_of_the_live_ones_in_a_sample(capsys):
    values = np.array([tone(period, 400) for period in np.linspace(10, 20, 360)])
    values[:60] = values[-60:] = np.nan
    rows = table(hourly(values), capsys)
    assert float(rows[1][1]) == pytest.approx(15, abs=0.2)
    assert rows[-1][-2:] == ["24", "records."]


def test_a_record_larger_than_a_chunk_is_not_read_back(capsys):
    with dask.config.set({"array.chunk-size": "100kB"}):
        (row,) = table(hourly(tone(12, 20_000)), capsys)
    assert row[-3:] == [".mvfif.summary()", "in", "Python."]


@pytest.mark.parametrize("values", [np.full(50, np.nan), np.ones(50), noise(3)])
def test_records_without_modes_are_no_failure(values, capsys):
    assert len(table(hourly(values), capsys)) <= 2


def test_a_grid_is_sampled_from_all_parts(capsys):
    periods = np.add.outer(np.linspace(10, 14, 30), np.linspace(0, 6, 42))
    values = np.cos(2 * np.pi * np.arange(200) / periods[..., None])
    rows = table(xr.DataArray(values, dims=("y", "x_index", "time")), capsys)
    assert float(rows[1][1]) == pytest.approx(15, abs=0.2)
    assert rows[-1][-2:] == ["36", "records."]


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_the_size_is_told_and_the_advice_shrinks_it(output, capsys):
    packing = {"dtype": "i2", "scale_factor": 0.001, "_FillValue": -32768}
    hourly(noise(4, 3000)).to_dataset(name="x").to_netcdf(
        "x.nc", encoding={"x": packing}
    )
    assert call(f"decompose x.nc -o {output}") == 0
    *_, wrote, advice = capsys.readouterr().out.splitlines()
    files = [Path(output), *Path(output).rglob("*")]
    size = sum(file.stat().st_size for file in files if file.is_file())
    times = size / Path("x.nc").stat().st_size
    assert wrote.endswith(f"{times:.1f} times the input")
    assert call(f"decompose x.nc -o {output} --overwrite", *advice.split()[-2:]) == 0
    assert float(capsys.readouterr().out.split()[-4]) < times / 4
