"""A real cluster of worker processes, on the loopback interface."""

import os
import signal

import dask.array
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import xmvfif
from tests.helpers import run

NETWORK = xmvfif.tutorial.station_network(6, days=3)


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            memory_limit="2GB",
        ) as cluster,
        Client(cluster) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    for first in range(0, 6, 2):
        for day in range(3):
            part = NETWORK.isel(
                station=slice(first, first + 2),
                time=slice(1440 * day, 1440 * (day + 1)),
            )
            part.to_netcdf(folder / f"{first}_{day}.nc")
    return sorted(folder.glob("*.nc"))


@pytest.fixture(scope="module")
def expected():
    return NETWORK.mvfif.decompose(channels="component")


@pytest.fixture
def modes(client, archive):
    with xr.open_mfdataset(
        archive, data_vars="minimal", coords="minimal", compat="override"
    ) as data:
        yield data.mvfif.decompose(channels="component")


def test_files_split_by_day_and_station(modes, expected, tmp_path):
    modes.to_netcdf(tmp_path / "modes.nc")
    modes.to_zarr(tmp_path / "modes.zarr")
    xr.testing.assert_allclose(
        xr.load_dataset(tmp_path / "modes.nc"), expected, rtol=0, atol=1e-10
    )
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "modes.zarr"), expected, rtol=0, atol=1e-10
    )


def test_a_worker_killed_in_mid_run(client, modes, expected, tmp_path):
    marker = tmp_path / "killed"

    def die_once(block, block_id=None):
        if block_id[1] == 1 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    before = set(client.run(os.getpid).values())
    modes.B.data = modes.B.data.map_blocks(die_once, meta=modes.B.data)
    modes.to_zarr(tmp_path / "modes.zarr")
    xr.testing.assert_allclose(
        xr.open_zarr(tmp_path / "modes.zarr"), expected, rtol=0, atol=1e-10
    )
    client.wait_for_workers(2, timeout=60)
    assert marker.exists()
    assert set(client.run(os.getpid).values()) != before


def test_analyses_run_on_workers(modes, expected):
    # Spectra are in single precision, and workers may round the modes differently.
    summaries = modes.mvfif.summary(), expected.mvfif.summary()
    xr.testing.assert_allclose(*summaries, rtol=1e-3)


def test_a_series_larger_than_a_worker_is_refused(client):
    data = xr.DataArray(dask.array.zeros(20_000_000), dims="time")
    with pytest.raises(MemoryError, match=r"3\.84 GB.*only 2\.00 GB"):
        data.mvfif.decompose()


def test_only_what_no_worker_can_hold_is_refused():
    def decompose(samples):
        return xr.DataArray(dask.array.zeros(samples), dims="time").mvfif.decompose()

    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        assert decompose(10**11).nbytes > 1e13  # The workers are still to come.
        cluster.scale(6)
        client.wait_for_workers(6, timeout=60)
        # Some versions of Dask list only the first five unless asked for more.
        *_, last = cluster.scheduler.workers.values()
        last.memory_limit = 4 * 10**9
        assert decompose(20_000_000).nbytes > 3e9
        with pytest.raises(MemoryError, match=r"only 4\.00 GB"):
            decompose(40_000_000)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize("flag", ["--workers", "--scheduler"])
def test_the_command_line_on_a_cluster(
    client, archive, expected, tmp_path, flag, suffix
):
    value = 2 if flag == "--workers" else client.scheduler.address
    output = tmp_path / f"modes{suffix}"
    done = run(
        "decompose", *archive, "-o", output, "--channels", "component", flag, value
    )
    assert (done.returncode, done.stderr) == (0, "")
    xr.testing.assert_allclose(xr.load_dataset(output), expected, rtol=0, atol=1e-10)
