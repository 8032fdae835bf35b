"""A second pass reads its input again, and no sooner than it must."""

import dask.array
import distributed
import numpy as np
import pytest
import xarray as xr

from tests.helpers import noise

READS = []
STEPS = {
    "as it is": lambda lazy: lazy,
    "rechunked": lambda lazy: lazy.rechunk((2, 2500)),
    "sliced": lambda lazy: lazy[::-1, 7:],
    "joined": lambda lazy: dask.array.concatenate([lazy[:1], lazy[1:]]),
    "shuffled": lambda lazy: lazy[[2, 0, 1]],
}


def read(block_id=None):
    READS.append(block_id)
    return noise(1, 6000, seed=block_id)


def stations(values):
    return xr.DataArray(values, dims=("station", "time"))


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
@pytest.mark.parametrize("options", [{}, {"segment": 6000}])
def test_each_block_is_read_once_in_each_pass(step, options):
    chunks = (1,) * 3, (6000,) * 2
    data = stations(step(dask.array.map_blocks(read, chunks=chunks, meta=noise(0, 0))))
    expected = data.values
    READS.clear()
    modes = data.mvfif.decompose(share="station", **options)
    modes = modes.compute(scheduler="synchronous")
    assert sorted(READS[:6]) == sorted(READS[6:]) == list(np.ndindex(3, 2))
    np.testing.assert_allclose(modes.sum("imf"), expected, atol=1e-12)


def test_segments_are_read_as_their_modes_are_taken():
    pieces, waiting = 100, []

    def take(block):
        waiting.append(len(READS) - pieces - len(waiting))
        return block[:1, :, :1]

    lazy = dask.array.map_blocks(read, chunks=(1, (6000,) * pieces), meta=noise(0, 0))
    modes = stations(lazy).mvfif.decompose(segment=6000).data
    READS.clear()
    modes.map_blocks(take, chunks=(1, 1, 1), meta=modes).compute(
        scheduler="synchronous"
    )
    assert len(waiting) == pieces
    assert max(waiting) < 10


@pytest.mark.parametrize("options", [{"share": "station"}, {"segment": 100}])
def test_persisted_shuffled_and_stored_inputs_on_a_cluster(tmp_path, options):
    data = stations(noise(4, 500))
    data.to_netcdf(tmp_path / "data.nc")
    expected = data.mvfif.decompose(**options).compute()
    with (
        distributed.Client(
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ),
        xr.open_dataarray(tmp_path / "data.nc", chunks={"time": 100}) as stored,
    ):
        shuffled = stations(stored.data.rechunk((1, -1), method="p2p"))
        for lazy in (stored, shuffled, data.chunk(station=1).persist()):
            xr.testing.assert_allclose(lazy.mvfif.decompose(**options), expected)
