import os
from collections import Counter

import dask
import numpy as np
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

from tests.cli.helpers import call, write_days, write_long_record


@pytest.fixture(autouse=True)
def small_blocks():
    with dask.config.set({"array.chunk-size": "100kB"}):
        yield


@pytest.fixture
def reads(monkeypatch):
    """The steps of each read of the inputs, by variable and file."""
    seen, original = [], NetCDF4ArrayWrapper._getitem

    def counting(self, key):
        file = os.path.basename(self.datastore._filename)
        if file.startswith("day") and len(key) == 3:
            steps = np.atleast_1d(np.arange(self.shape[0])[key[0]])
            seen.append([(self.variable_name, file, step) for step in steps])
        return original(self, key)

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", counting)
    return seen


def times_read(reads):
    return set(Counter(step for read in reads for step in read).values())


@pytest.mark.parametrize(("output", "zarr"), [("out.zarr", True), ("out.nc", False)])
def test_compressed_steps_are_read_once(output, zarr, reads, kernel_calls, monkeypatch):
    monkeypatch.setattr("xmvfif._cli.input.rechunking.has_zarr", lambda: zarr)
    data = write_days(10)
    assert call(f"decompose day*.nc -o {output}") == 0
    assert times_read(reads) == {1}
    assert len(kernel_calls) == 10
    xr.testing.assert_equal(xr.load_dataset(output), data.mvfif.decompose())
    assert not [name for name in os.listdir() if name.startswith(".")]


def test_the_reads_of_many_plain_files_do_not_grow_with_the_blocks(reads):
    data = write_days(10, contiguous=True)
    assert call("decompose day*.nc -o out.nc --variables tas") == 0
    assert len(reads) == 10
    xr.testing.assert_equal(xr.load_dataset("out.nc").tas, data.tas.mvfif.decompose())


def test_stored_chunks_that_suit_the_blocks_are_not_copied(reads, monkeypatch):
    monkeypatch.delattr("xmvfif._cli.input.rechunking._copy")
    data = write_days(6, zlib=True, chunksizes=(24, 2, 12))
    assert call("decompose day*.nc -o out.nc") == 0
    assert times_read(reads) == {5}  # Once for each chunk along lat.
    xr.testing.assert_equal(xr.load_dataset("out.nc"), data.mvfif.decompose())


def test_a_shared_bank_reads_compressed_steps_once(reads):
    data = write_days(10)
    assert call("decompose day*.nc -o out.nc --share lat lon --diagnostics") == 0
    assert times_read(reads) == {1}
    modes, info = data.mvfif.decompose(share=["lat", "lon"], diagnostics=True)
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), modes.assign(info), atol=1e-5)


def test_segments_are_read_in_pieces(monkeypatch):
    data = write_long_record()
    lengths, original = [], NetCDF4ArrayWrapper._getitem

    def measuring(self, key):
        values = original(self, key)
        if self.variable_name == "x" and self.datastore._filename.endswith("long.nc"):
            lengths.append(values.shape[-1])
        return values

    monkeypatch.setattr(NetCDF4ArrayWrapper, "_getitem", measuring)
    assert call("decompose long.nc -o out.nc --segment 4096 --channels channel") == 0
    assert max(lengths) == 4096
    assert sum(lengths) <= 2.3 * data.time.size  # Two passes, and pieces for halos.
    expected = data.mvfif.decompose(channels="channel", segment=4096)
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected, atol=1e-12)
