from pathlib import Path

import numpy as np
import xarray as xr

from tests.helpers import noise, series, tone
from xmvfif._cli.main import main

BASIC = "decompose in.nc --channels component"


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def call(line, *words):
    try:
        return main([*line.split(), *map(str, words)])
    except SystemExit as stop:
        return stop.code


def assert_one_line(errors, message):
    assert errors.count("\n") == 1
    assert errors.startswith("xmvfif: error: ")
    assert message in errors


def write_days(days, **encoding):
    """Write a small grid as models do: a file per day, a compressed chunk per step."""
    time = xr.date_range("2020-01-01", periods=24 * days, freq="h")
    daily = np.cos(2 * np.pi * np.arange(time.size) / 24)[:, None, None]
    values = (3 * daily + noise(time.size, 10, 12)).astype("f4")
    values[:, 0, :3] = np.nan
    dims = ("time", "lat", "lon")
    data = xr.Dataset(
        {
            "tas": (dims, values, {"units": "K", "long_name": "temperature"}),
            "flag": (dims, (values > 0).astype("i1"), {"flag_meanings": "low high"}),
        },
        {
            "time": time,
            "lat": ("lat", np.arange(10.0), {"units": "degrees_north"}),
            "lon": ("lon", np.arange(12.0), {"units": "degrees_east"}),
        },
    )
    encoding = encoding or {"zlib": True, "chunksizes": (1, 10, 12)}
    for day in range(days):
        data.isel(time=slice(24 * day, 24 * (day + 1))).to_netcdf(
            f"day{day:02d}.nc", encoding=dict.fromkeys(data, encoding)
        )
    return data


def write_long_record():
    values = tone(50, 20_000) + 0.1 * noise(2, 20_000)
    data = series(values, np.arange(20_000.0)).to_dataset(name="x")
    data.to_netcdf("long.nc")
    return data
