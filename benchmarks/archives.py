"""Time and memory for compressed files. Run it on an idle machine, under Linux."""

import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import xarray as xr

from benchmarks.pages import DOCS, publish
from benchmarks.timing import duration, in_new_process

GRID = {"lat": np.linspace(-90, 90, 181), "lon": np.arange(360.0)}
STEPS_PER_DAY = 24

COMMAND = """
import contextlib, io
from xmvfif._cli.main import main
with contextlib.redirect_stdout(io.StringIO()):
    words = f"decompose archive/*.nc -o modes.zarr --scheduler {address}"
    assert main(words.split()) == 0
"""
RECIPE = """
import warnings, xarray as xr, xmvfif
warnings.simplefilter("ignore")
"""


def write_day(day: int) -> None:
    """Write a daily and a weekly wave in noise, a compressed chunk for each hour."""
    hours = STEPS_PER_DAY * day + np.arange(STEPS_PER_DAY)
    shape = (STEPS_PER_DAY, *map(len, GRID.values()))
    phase = 2 * np.pi * hours[:, None, None] / 24 + np.radians(GRID["lon"])
    noise = np.random.default_rng(day).normal(size=shape)
    values = 280 + 5 * np.cos(phase) + 3 * np.cos(phase / 7) + noise
    stamps = pd.Timestamp("2020-01-01") + pd.to_timedelta(hours, "h")
    xr.Dataset(
        {"tas": (("time", *GRID), values.astype(np.float32))}, {"time": stamps, **GRID}
    ).to_netcdf(
        f"archive/{day:04d}.nc",
        encoding={"tas": {"zlib": True, "complevel": 1, "chunksizes": (1, *shape[1:])}},
    )


def recipe() -> str:
    """Return the manual's code for compressed files, so that it is what is measured."""
    page = (DOCS / "how-to/archives.md").read_text(encoding="utf-8")
    section = page.partition("## Compressed files split by time")[2]
    code = re.findall(r"```python\n(.*?)```", section, re.DOTALL)[0]
    return RECIPE + re.sub(r"Client\([^)]*\)", "Client(address)", code)


def worker_facts() -> tuple[float, float]:
    """Return this process' peak memory and its processor time."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0]), time.process_time()


def on_small_workers(code: str) -> list[str]:
    """Run ``code`` against two new workers of 1 GB, and return what it took."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1GB",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        cluster.get_client() as client,
    ):
        workers = set(client.nthreads())
        began = time.perf_counter()
        (own_peak,) = in_new_process(f"address = {cluster.scheduler_address!r}{code}")
        elapsed = time.perf_counter() - began
        facts = client.run(worker_facts)
    if set(facts) != workers:
        raise RuntimeError("A worker ran out of memory.")
    peaks, times = zip(*facts.values(), strict=True)
    return [
        duration(elapsed),
        duration(sum(times)),
        *(f"{peak / 1e6:.0f} MB" for peak in (max(peaks), own_peak)),
    ]


def rows(sizes: tuple[int, ...]) -> Iterator[list[object]]:
    """Decompose archives of these numbers of days, in both ways."""
    ways = {"command line": COMMAND, "recipe": recipe()}
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        os.mkdir("archive")
        for days in sizes:
            for day in range(len(os.listdir("archive")), days):
                write_day(day)
            for way, code in ways.items():
                yield [way, days, *on_small_workers(code)]
                for store in Path().glob("*.zarr"):
                    shutil.rmtree(store)


def speed() -> None:
    """Publish the table; it needs 20 GB of temporary disk space."""
    header = [
        "way",
        "files",
        "time",
        "workers' processor time",
        "peak of a worker",
        "peak of the client",
    ]
    publish("compressed", header, rows((50, 200)))
