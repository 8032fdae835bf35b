"""Two passes hold a few blocks at a time, whatever is done with their result."""

import weakref
from collections import Counter
from contextlib import nullcontext
from functools import partial

import dask.array
import distributed
import numpy as np
import pytest
import xarray as xr

from tests.helpers import noise

COUNTS = Counter()
BLOCKS = 32
MENDING = {"jumps": [9000], "gaps": "interpolate", "precision": 0.01}
FOLLOWERS = {
    "reduction": lambda data, modes, path: modes.std("time"),
    "selection": lambda data, modes, path: modes.sel(imf="imf02").max("station"),
    "difference": lambda data, modes, path: (data - modes.sel(imf="trend")).std(),
    "analysis": lambda data, modes, path: modes.mvfif.summary(),
    "band": lambda data, modes, path: modes.mvfif.reconstruct(periods=(5, 50)).std(),
    "write": lambda data, modes, path: modes.to_netcdf(path, compute=False),
}
STEPS = {
    "as it is": lambda lazy: lazy,
    "rechunked": lambda lazy: lazy.rechunk((2, 2500)),
    "sliced": lambda lazy: lazy[::-1, 7:],
    "joined": lambda lazy: dask.array.concatenate([lazy[:1], lazy[1:]]),
    "shuffled": lambda lazy: lazy[[2, 0, 1]],
}


def local_client():
    return distributed.Client(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )


def counted(block):
    """Count the copies that are alive. Views of one keep it so."""
    block = block.copy()
    COUNTS["alive"] += 1
    COUNTS["most"] = max(COUNTS["most"], COUNTS["alive"])
    weakref.finalize(block, COUNTS.subtract, ["alive"])
    return block


def read(shape, block_id=None):
    COUNTS[block_id] += 1
    return counted(noise(*shape, seed=block_id))


def source(shape, blocks):
    COUNTS.clear()
    chunks = [(size,) * count for size, count in zip(shape, blocks, strict=True)]
    return dask.array.map_blocks(partial(read, shape), chunks=chunks, meta=noise(0, 0))


def stations(values):
    return xr.DataArray(values, dims=("station", "time"))


@pytest.mark.parametrize(
    ("shape", "blocks", "options"),
    [
        ((2, 200), (BLOCKS, 1), {"share": "station"}),
        ((1, 6000), (1, BLOCKS), {"segment": 6000, "max_imfs": 2}),
        ((1, 6000), (1, BLOCKS), {"segment": 6000, "max_imfs": 2, **MENDING}),
    ],
    ids=["share", "segment", "segment with steps"],
)
@pytest.mark.parametrize(
    ("follower", "on_cluster"),
    [*((name, False) for name in FOLLOWERS), ("write", True)],
)
def test_few_blocks_are_alive(follower, on_cluster, shape, blocks, options, tmp_path):
    data = stations(source(shape, blocks))
    # An idle thread would read ahead for the caller's own use of the data.
    threads = 1 if follower == "difference" else 2
    with dask.config.set({"array.chunk-size": "25kB", "num_workers": threads}):
        modes = data.mvfif.decompose(**options)
        modes.data = modes.data.map_blocks(counted, meta=modes.data)
        with local_client() if on_cluster else nullcontext():
            FOLLOWERS[follower](data, modes, tmp_path / "modes.nc").compute()
    assert 0 < COUNTS["most"] <= 20


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
@pytest.mark.parametrize("options", [{}, {"segment": 6000}])
def test_any_graph_can_be_read_again(step, options):
    data = stations(step(source((1, 6000), (3, 2))))
    modes = data.mvfif.decompose(share="station", max_imfs=2, **options)
    np.testing.assert_allclose(modes.sum("imf"), data, atol=1e-12)


def test_a_chunk_that_is_cut_into_blocks_is_read_once_in_each_pass():
    data = stations(source((8, 200), (3, 1)))
    with dask.config.set({"array.chunk-size": 200 * 2 * 7 * 8}):
        modes, info = data.mvfif.decompose(share="station", diagnostics=True)
    assert modes.data.npartitions == 12
    dask.compute(modes, info)
    assert [COUNTS[block, 0] for block in range(3)] == [2, 2, 2]


def test_what_all_blocks_need_is_not_repeated():
    data = stations(source((1, 200), (5, 1)))
    (data - data.mean("station")).mvfif.decompose(share="station").compute()
    assert [COUNTS[block, 0] for block in range(5)] == [1] * 5


@pytest.mark.parametrize("options", [{"share": "station"}, {"segment": 100}])
def test_persisted_shuffled_and_stored_inputs_on_a_cluster(tmp_path, options):
    data = stations(noise(4, 500))
    data.to_netcdf(tmp_path / "data.nc")
    expected = data.mvfif.decompose(**options).compute()
    with (
        local_client() as client,
        xr.open_dataarray(tmp_path / "data.nc", chunks={"time": 100}) as stored,
    ):
        shuffled = stations(stored.data.rechunk((1, -1), method="p2p"))
        nothing = client.scatter(0.0)
        chunked = data.chunk(station=1)
        added = stations(chunked.data.map_blocks(np.add, nothing, meta=data.data))
        for lazy in (stored, shuffled, added, chunked.persist()):
            xr.testing.assert_allclose(lazy.mvfif.decompose(**options), expected)


def on_worker(name, block):
    assert distributed.get_worker().name == name
    return block


@pytest.mark.parametrize("options", [{"share": "station"}, {"segment": 6000}])
@pytest.mark.parametrize("workers", [[0], [1, 0]], ids=["one", "two in turn"])
def test_tasks_stay_on_their_workers(workers, options):
    values = source((1, 6000), (4, 2))
    for name in workers:
        with dask.annotate(workers=[name], retries=name):
            values = values.map_blocks(partial(on_worker, name), meta=values)
    modes = stations(values).mvfif.decompose(max_imfs=2, **options)
    with dask.config.set({"optimization.fuse.active": False}), local_client():
        xr.testing.assert_allclose(modes.sum("imf"), stations(values))
