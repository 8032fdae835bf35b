import os
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from tests.cli.helpers import assert_one_line, call
from xmvfif._cli.input.netcdf3 import check_whole

FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]


def write(path, format, unlimited, types):
    """Every byte of the values is 7, so the last such byte is where the data end."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.title, file.numbers = "odd", np.arange(3, dtype="i2")
        file.createDimension("time", None if unlimited else 51)
        file.createDimension("level", 3)
        file.createVariable("level", "i2", ("level",))[:] = 0x0707
        for index, dtype in enumerate(types):
            variable = file.createVariable(f"x{index}", dtype, ("time", "level"))
            variable.weight = 0.5
            sevens = bytes([7]) * 153 * np.dtype(dtype).itemsize
            variable[:] = np.frombuffer(sevens, dtype).reshape(51, 3)
    return Path(path).read_bytes().rindex(7) + 1


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("unlimited", [False, True])
@pytest.mark.parametrize("types", [["i2"], ["i1", "f8", "i2"], ["i2", "f4"]])
def test_one_missing_byte_is_noticed(format, unlimited, types):
    end = write("x.nc", format, unlimited, types)
    os.truncate("x.nc", end)
    check_whole(Path("x.nc"))
    for size in (end - 1, 30):
        os.truncate("x.nc", size)
        with pytest.raises(OSError, match="truncated"):
            check_whole(Path("x.nc"))


def test_a_truncated_file_is_refused(capsys):
    os.truncate("x.nc", write("x.nc", "NETCDF3_64BIT_DATA", True, ["f4"]) - 100)
    assert call("decompose x.nc -o out.nc") == 1
    assert_one_line(capsys.readouterr().err, "truncated")
