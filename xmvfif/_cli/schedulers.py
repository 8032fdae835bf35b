"""Compute on threads, on local processes or on a running cluster."""

import logging
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, redirect_stdout
from functools import partial
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.diagnostics import ProgressBar
from dask.system import CPU_COUNT

from xmvfif._cli import interrupts
from xmvfif._core.options.checks import check_count


@contextmanager
def scheduler(
    workers: int | None, address: str | None
) -> Iterator[Callable[[Delayed], None]]:
    """Yield a function that computes a write; on leaving, no local task still runs."""
    with ExitStack() as stack:
        if workers is None and address is None:
            pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield partial(_on_threads, pool)
            return
        try:
            import distributed
        except ImportError as error:
            raise ImportError(
                "--workers and --scheduler need distributed; install it, or "
                "xmvfif's extra 'cluster'."
            ) from error
        # A task's error reaches the user as one line; its log would add a traceback.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        cluster: Any = address
        if workers is not None:
            cluster = distributed.LocalCluster(
                n_workers=check_count("--workers", workers),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={
                    "dashboard": False,
                    "dashboard_address": "127.0.0.1:0",
                },
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
        with interrupts.allowed():
            client = stack.enter_context(distributed.Client(cluster))
        if workers is not None:
            client.run(interrupts.leave_to_parent)
        yield partial(_on_cluster, client)


def _on_threads(pool: ThreadPoolExecutor, write: Delayed) -> None:
    progress = ProgressBar(out=sys.stderr) if sys.stderr.isatty() else nullcontext()
    with progress, Callback(pretask=interrupts.check):
        write.compute(scheduler="threads", pool=pool)


def _on_cluster(client: Any, write: Delayed) -> None:
    import distributed

    future = client.compute(write)
    with interrupts.allowed():
        if sys.stderr.isatty():
            with redirect_stdout(sys.stderr):
                distributed.progress(future, notebook=False)
        future.result()
