"""The tables of docs/performance.md."""

import math
import os
import platform
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from operator import methodcaller
from pathlib import Path

import dask.array
import distributed
import numpy as np
import scipy.fft
import xarray as xr

from benchmarks import peers
from benchmarks.pages import SHARED, publish, real
from benchmarks.timing import duration, in_new_process, side_by_side
from xmvfif import tutorial

Rows = Iterator[list[str]]
DIMS = ("realisation", "channel", "time")

START_UP = """
import time, numpy as np, xarray as xr
noise = np.random.default_rng(0).normal(size=(3, 4320))
data = xr.DataArray(noise + np.sin(np.arange(4320) / 9), dims=("c", "time"))
began = time.perf_counter()
import xmvfif
imported = time.perf_counter()
modes = data.mvfif.decompose(channels="c")
called = time.perf_counter()
modes.mvfif.summary()
summed = time.perf_counter()
data[:, 1000:1100] = np.nan
data.mvfif.decompose(channels="c")
print(*np.diff([began, imported, called, summed, time.perf_counter()]))
"""
LONG_RECORD = """
import numpy as np, xarray as xr, xmvfif
data = xr.DataArray(np.random.default_rng(0).normal(size=(3, 10**7)))
print(data.nbytes, data.mvfif.decompose("dim_1", "dim_0").nbytes)
"""
ARCHIVE = """
import os, time, xarray as xr, xmvfif
data = xr.open_dataset({0!r}, chunks={{"station": 20}})
data.isel(station=slice(2)).mvfif.decompose(channels="component").compute()
began = time.perf_counter()
data.{1}.to_netcdf({0!r} + ".modes")
print(time.perf_counter() - began)
os.remove({0!r} + ".modes")
"""


def noise(batch: int, channels: int, samples: int) -> xr.DataArray:
    """Return white noise."""
    return tutorial.white_noise(channels, samples=samples, realisations=batch).signal


def decompose(data: xr.DataArray) -> xr.DataArray:
    """Make the call that is timed: the accessor, with default options."""
    modes: xr.DataArray = data.mvfif.decompose(channels="channel")
    return modes


def count_imfs(data: xr.DataArray) -> np.ndarray:
    """Return the number of IMFs of each record."""
    return data.mvfif.decompose(channels="channel", diagnostics=True)[1].n_imfs.values


def floor(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Do one forward FFT, and one inverse for each IMF of each record."""
    spectrum = scipy.fft.rfft(values)
    output = np.empty((counts.max(), *values.shape))
    for slot, target in enumerate(output):
        records = np.count_nonzero(counts > slot)
        target[:records] = scipy.fft.irfft(spectrum[:records], values.shape[-1])
    return output


def against_the_floor() -> Rows:
    """Compare with the transforms that the method cannot do without."""
    for shape in [
        (300, 4, 1000),
        (100, 64, 256),
        (64, 3, 4320),
        (4, 3, 86_400),
        (1, 3, 10**6),
    ]:
        data = noise(*shape)
        counts = count_imfs(data)
        holed = data.where(np.random.default_rng(1).random(shape) >= 0.05)
        ours, least, single, gappy = side_by_side(
            partial(decompose, data),
            partial(floor, data.values, counts),
            partial(decompose, data.astype(np.float32)),
            partial(decompose, holed),
        )
        name = " x ".join(f"{size:,}" for size in shape)
        ratios = (
            f"{ratio:.2f}" for ratio in (ours / least, single / ours, gappy / ours)
        )
        yield [name, f"{counts.mean():.1f}", duration(ours), duration(least), *ratios]


def studies() -> Rows:
    """Compare the calls of a study with one decomposition of the same data."""
    records = [
        real("swarm").B.rename(component="channel"),
        noise(64, 3, 4320).cumsum("time"),
    ]
    calls = ["reliable", "summary", "instantaneous", "spectrogram", "significance"]
    others = {
        '`jumps="auto"`': methodcaller("decompose", channels="channel", jumps="auto"),
        "`cycle` of one period": methodcaller("cycle", 48, channels="channel"),
        "`nowcast`": methodcaller("nowcast", channels="channel", train=2160),
    }
    for name in [*calls, *others]:
        ratios = []
        for data, count in zip(records, (10, 1), strict=True):
            if name in calls:
                call = getattr(decompose(data).mvfif, name)
            else:
                call = partial(others[name], data.mvfif)
            # Fresh pages are slow after a long call, so only the last is counted.
            functions = call, *[partial(decompose, data)] * 2
            times = side_by_side(
                *(partial(_repeat, each, count) for each in functions), repeats=5
            )
            ratios.append(f"{times[0] / times[-1]:.1f}")
        yield [f"`{name}`" if name in calls else name, *ratios]


def _repeat(call: Callable[[], object], count: int) -> None:
    for _ in range(count):
        call()


def prime_lengths() -> Rows:
    """Compare prime lengths with the next round ones."""
    for batch, prime, round_length in [
        (300, 997, 1000),
        (32, 9973, 10_000),
        (4, 99_991, 100_000),
    ]:
        calls = [
            partial(decompose, noise(batch, 3, length))
            for length in (prime, round_length)
        ]
        slow, fast = side_by_side(*calls)
        yield [
            f"length {prime:,} (prime) over {round_length:,}",
            f"{slow / fast:.2f} x",
        ]


def short_summaries() -> Rows:
    """Compare `summary` with the decomposition, for many short channels."""
    data = noise(100, 64, 256)
    ours, least = side_by_side(decompose(data).mvfif.summary, partial(decompose, data))
    yield ["`summary` over `decompose`, 100 x 64 x 256", f"{ours / least:.2f} x"]


def parallel() -> Rows:
    """Compare two threads, and two processes, with one."""
    shape, chunks = (1600, 3, 4320), (100, -1, -1)
    source = xr.DataArray(
        dask.array.random.default_rng(0).normal(size=shape, chunks=chunks), dims=DIMS
    )

    def consume(data: xr.DataArray, **settings: int) -> object:
        # Keeping one sample frees each block where it was made, as a write would.
        return decompose(data)[0, :, 0, 0].compute(**settings)

    held = source.persist()
    transforms = held.data.map_blocks(
        lambda block: floor(block, np.full(len(block), 9))[0], meta=np.empty((0, 0, 0))
    )[:, 0, 0]
    one, two, floor_one, floor_two = side_by_side(
        *(partial(consume, held, num_workers=count) for count in (1, 2)),
        *(partial(transforms.compute, num_workers=count) for count in (1, 2)),
    )
    yield ["speed-up on two threads", f"{one / two:.2f} x"]
    yield ["the same for the floor", f"{floor_one / floor_two:.2f} x"]

    def on_workers(count: int) -> float:
        with (
            distributed.LocalCluster(
                n_workers=count,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            ) as cluster,
            cluster.get_client(),
        ):
            return side_by_side(partial(consume, source.persist()))[0]

    speed_up = on_workers(1) / on_workers(2)
    yield ["speed-up on two worker processes", f"{speed_up:.2f} x"]


def archives() -> Rows:
    """Go from NetCDF to NetCDF with few and with many stations."""
    # The second writes as much, and decomposes nothing.
    calls = 'mvfif.decompose(channels="component")', "expand_dims(imf=12)"
    with tempfile.TemporaryDirectory() as folder:
        paths = {stations: f"{folder}/{stations}.nc" for stations in (100, 1000)}
        for stations, path in paths.items():
            tutorial.station_network(stations, days=3).to_netcdf(path)
        runs = [
            [
                in_new_process(ARCHIVE.format(path, call))
                for call in calls
                for path in paths.values()
            ]
            for _ in range(5)
        ]
    (short, small), (long, large), (few, _), (many, _) = np.median(runs, axis=0)
    name = "1000 stations over 100, NetCDF to NetCDF"
    yield [f"{name}: time", f"{long / short:.1f} x ({duration(long)})"]
    yield ["the same for writing alone", f"{many / few:.1f} x ({duration(many)})"]
    yield [f"{name}: peak memory", f"{large / small:.2f} x ({large / 1e6:.0f} MB)"]


def long_record() -> Rows:
    """Decompose one very long record."""
    given, made, peak = in_new_process(LONG_RECORD)
    extra = f"output + {(peak - made) / given:.1f} x input"
    yield ["3 x 10,000,000: peak memory of the process", extra]
    costs = []
    for length in (10**6, 10**7):
        data = noise(1, 3, length)
        counts = count_imfs(data)
        times = side_by_side(
            partial(decompose, data), partial(floor, data.values, counts), repeats=3
        )
        costs.append(np.array(times) / counts / (length * math.log(length)))
    ours, least = costs[1] / costs[0]
    name = "3 x 10,000,000 over 3 x 1,000,000: time per IMF and N log N"
    yield [name, f"{ours:.2f} x ({duration(times[0])} in all)"]
    yield ["the same for the floor", f"{least:.2f} x ({duration(times[1])} in all)"]


def start_up() -> Rows:
    """Time importing, the first call, and building a large graph."""
    runs = []
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            runs.append(
                [in_new_process(START_UP, NUMBA_CACHE_DIR=cache) for _ in range(2)]
            )
    cold, (importing, calling, *_) = np.median(runs, axis=0)
    yield ["`import xmvfif` after xarray", duration(importing)]
    yield ["first call, warm compile cache", duration(calling)]
    yield ["first call, cold compile cache", duration(cold[1])]
    yield ["the first `summary` after that, cold", duration(cold[2])]
    yield ["the first gap after that, cold", duration(cold[3])]
    values = dask.array.zeros((100_000, 3, 4320), chunks=(1, 3, 4320))
    began = time.perf_counter()
    decompose(xr.DataArray(values, dims=DIMS))
    yield [
        "graph for 100,000 stations, one per chunk",
        duration(time.perf_counter() - began),
    ]


def machine() -> list[str]:
    """Describe the hardware and the software."""
    info = Path("/proc/cpuinfo").read_text()
    model = (
        info.partition("model name")[2].partition("\n")[0].strip("\t: ")
        or platform.machine()
    )
    packages = [
        "numpy",
        "scipy",
        "numba",
        "xarray",
        "dask",
        "emd",
        "iterativefiltering",
        "pysdkit",
    ]
    software = ", ".join(f"{name} {version(name)}" for name in packages)
    return [
        f"{model}, {os.cpu_count()} cores, Linux",
        f"Python {platform.python_version()}, {software}",
    ]


def speed() -> None:
    """Regenerate the tables."""
    publish("machine", ["hardware", "software"], [machine()])
    header = ["batch x channels x samples", "IMFs", "xmvfif", "floor", "ratio"]
    publish("floor", [*header, "float32", "5% missing"], against_the_floor())
    sections = (
        prime_lengths,
        short_summaries,
        parallel,
        archives,
        long_record,
        start_up,
    )
    publish(
        "scaling",
        ["measure", "result"],
        [row for section in sections for row in section()],
    )
    publish("emd", ["median", "10th percentile"], [peers.emd_on_mixtures()])
    if (SHARED / "data").is_dir():
        publish("peers", ["package", "time", "times ours"], peers.swarm())
        publish("studies", ["call", "Swarm", "random walks"], studies())
    else:
        print("The table of peers is unchanged: XMVFIF_SHARED has no real data.")
