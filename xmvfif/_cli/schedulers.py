"""Compute on threads, on local processes or on a running cluster."""

import importlib.util
import logging
import sys
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout, suppress
from functools import partial
from typing import Any

import dask
import netCDF4
from dask.callbacks import Callback
from dask.diagnostics import ProgressBar
from dask.system import CPU_COUNT

from xmvfif._cli import interrupts
from xmvfif._core.options.checks import check_count

# Computes a Dask collection for its effects.
Compute = Callable[[Any], None]


@contextmanager
def no_chunk_cache() -> Iterator[None]:
    """Keep netCDF from holding up to 64 MB of each open variable, read only once."""
    earlier = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(0)
    try:
        yield
    finally:
        netCDF4.set_chunk_cache(*earlier)


@contextmanager
def scheduler(workers: int | None, address: str | None) -> Iterator[Compute]:
    """Yield a function that computes a write; on leaving, no local task still runs."""
    with ExitStack() as stack:
        if workers is None and address is None:
            pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield partial(_on_threads, pool)
        else:
            yield partial(_on_cluster, _connect(stack, workers, address))


def _on_threads(pool: ThreadPoolExecutor, write: Any) -> None:
    progress = ProgressBar(out=sys.stderr) if sys.stderr.isatty() else nullcontext()
    with progress, Callback(pretask=interrupts.check):
        write.compute(scheduler="threads", pool=pool)


def _on_cluster(client: Any, write: Any) -> None:
    import distributed

    future = client.compute(write)
    with interrupts.allowed():
        if sys.stderr.isatty():
            with redirect_stdout(sys.stderr):
                distributed.progress(future, notebook=False)
        future.result()


def _connect(stack: ExitStack, workers: int | None, address: str | None) -> Any:
    """Return a client of new ``workers`` or of ``address``, which ``stack`` closes."""
    if importlib.util.find_spec("distributed") is None:
        raise ImportError(
            "--workers and --scheduler need distributed; install it, or "
            "xmvfif's extra 'cluster'."
        )
    import distributed

    class NoChunkCache(distributed.WorkerPlugin):
        """Holds `no_chunk_cache` on every worker, also on those that join later."""

        def setup(self, worker: distributed.Worker) -> None:
            self.stack = ExitStack()
            self.stack.enter_context(no_chunk_cache())

        def teardown(self, worker: distributed.Worker) -> None:
            self.stack.close()

    # A task's error reaches the user as one line; its log would add a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    cluster: Any = address
    if workers is not None:
        with interrupts.hang_ups_blocked():
            cluster = distributed.LocalCluster(
                n_workers=check_count("--workers", workers),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
    with interrupts.allowed():
        client = stack.enter_context(distributed.Client(cluster))
    name = f"xmvfif-{uuid.uuid4().hex}"
    client.register_plugin(NoChunkCache(), name=name)
    if workers is None:
        stack.callback(_unregister, client, name)
    else:
        client.run(interrupts.leave_to_parent)
    return client


def _unregister(client: Any, name: str) -> None:
    with suppress(Exception):  # A lost cluster has an error of its own to report.
        client.unregister_worker_plugin(name)
