"""Shared banks, and long records in segments: their time, memory and seams."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dask.array
import distributed
import numpy as np
import xarray as xr

import xmvfif
from benchmarks import experiments
from benchmarks.pages import publish
from benchmarks.timing import duration

Rows = Iterator[list[str]]
SEGMENT = 250_000


def _usage() -> tuple[float, float]:
    """Return this process's peak of memory (Linux only), and its processor time."""
    status = Path("/proc/self/status").read_text()
    return 1024.0 * int(status.split("VmHWM:")[1].split()[0]), time.process_time()


def _on_two_workers(
    call: Callable[[xr.DataArray], xr.DataArray],
    data: xr.DataArray,
    small: xr.DataArray,
) -> tuple[float, float, float]:
    """Return the time, a worker's peak of memory, and the less busy worker's share."""
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as cluster,
        cluster.get_client() as client,
    ):
        _consume(call(small))  # Loads the kernels.
        before = np.array(list(client.run(_usage).values()))
        began = time.perf_counter()
        _consume(call(data))
        seconds = time.perf_counter() - began
        after = np.array(list(client.run(_usage).values()))
    busy = after[:, 1] - before[:, 1]
    return seconds, after[:, 0].max(), busy.min() / busy.sum()


def _consume(result: xr.DataArray) -> None:
    """Compute every block and free it where it was made, as a write would."""
    corner = (slice(1),) * result.ndim
    result.data.map_blocks(
        lambda block: block[corner].copy(), chunks=(1,) * result.ndim, meta=result.data
    ).compute()


def _noise(dims: dict[str, tuple[int, int]]) -> xr.DataArray:
    shape, chunks = zip(*dims.values(), strict=True)
    values = dask.array.random.default_rng(0).normal(size=shape, chunks=chunks)
    return xr.DataArray(values, dims=list(dims))


def _runs() -> Rows:
    def grid(points: int) -> xr.DataArray:
        return _noise({"point": (points, 1000), "time": (1000, -1)})

    def record(length: int) -> xr.DataArray:
        return _noise({"channel": (3, 3), "time": (length, SEGMENT)})

    def in_segments(data: xr.DataArray) -> xr.DataArray:
        return data.mvfif.decompose(channels="channel", segment=SEGMENT)

    def band(data: xr.DataArray) -> xr.DataArray:
        return in_segments(data).mvfif.reconstruct(periods=(100, 10**6))

    def shared(data: xr.DataArray) -> xr.DataArray:
        return data.mvfif.decompose(share="point")

    def spread(data: xr.DataArray) -> xr.DataArray:
        return shared(data).std("time")

    for name, call, make, small, sizes in [
        ("{:,} points x 1,000", xmvfif.decompose, grid, 4000, [200_000]),
        ("{:,} points x 1,000, `share`", shared, grid, 4000, [20_000, 200_000]),
        (
            '{:,} points x 1,000, and `.std("time")`',
            spread,
            grid,
            4000,
            [20_000, 200_000],
        ),
        ("3 x {:,}, `segment`", in_segments, record, 4 * SEGMENT, [10**7, 10**8]),
        (
            "3 x {:,}, and `reconstruct(periods=)`",
            band,
            record,
            4 * SEGMENT,
            [10**7, 3 * 10**7],
        ),
    ]:
        for size in sizes:
            seconds, peak, share = _on_two_workers(call, make(size), make(small))
            figures = duration(seconds), f"{peak / 1e6:,.0f} MB", f"{share:.0%}"
            print(name.format(size), *figures, flush=True)  # The table takes minutes.
            yield [name.format(size), *figures]


def speed() -> None:
    """Measure time and memory."""
    header = ["input", "time", "peak of a worker", "share of the less busy worker"]
    publish("runs", header, _runs())


def _seams(seeds: range) -> Rows:
    length, segment = 200_000, 20_000
    scores, errors = [], []
    for seed in seeds:
        data = xmvfif.tutorial.random_mixture(seed, samples=length)
        split = partial(data.signal.mvfif.decompose, channels="channel")
        modes, info = dask.compute(*split(segment=segment, diagnostics=True))
        scores.append(
            [
                experiments.scores(data.truth, each, ["channel", "time"]).values[:-1]
                for each in (split(), modes)
            ]
        )
        whole = split(mask_lengths=info.mask_length, iterations=info.iterations)
        for slot, mask in enumerate(info.mask_length.values):
            if 0 < (reach := int(10 * mask)) < length / 3:
                pair = (each[slot, :, reach:-reach] for each in (whole, modes))
                errors.append(-float(xmvfif.rqf(*pair, ["channel", "time"])))
    medians, tenths = np.percentile(scores, [50, 10], axis=(0, 2))
    for name, median, tenth in zip(
        ["whole", "in segments"], medians, tenths, strict=True
    ):
        seam = "" if name == "whole" else f"{np.median(errors):.0f}, {max(errors):.0f}"
        yield [name, f"{median:.1f}", f"{tenth:.1f}", seam]


def quality() -> None:
    """Compare with whole records."""
    header = ["", "median RQF", "10th percentile", "difference: median, worst"]
    publish("seams", header, _seams(range(1000, 1040)))
