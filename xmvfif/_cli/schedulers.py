"""Compute on threads, on local processes or on a running cluster."""

import importlib.util
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

import dask
from dask.callbacks import Callback
from dask.diagnostics import ProgressBar
from dask.system import CPU_COUNT

from xmvfif._cli import interrupts

# Computes a Dask collection for its effects.
Compute = Callable[[Any], None]


@contextmanager
def scheduler(workers: int | None, address: str | None) -> Iterator[Compute]:
    """Yield a function that computes a write; on leaving, no local task still runs."""
    if workers is None and address is None:
        with ExitStack() as stack:
            pool = ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT)
            stack.callback(pool.shutdown, cancel_futures=True)
            yield partial(_on_threads, pool)
        return
    if importlib.util.find_spec("distributed") is None:
        raise ImportError(
            "--workers and --scheduler need distributed; install it, or "
            "xmvfif's extra 'cluster'."
        )
    from xmvfif._cli.cluster import connected

    with connected(workers, address) as compute:
        yield compute


def _on_threads(pool: ThreadPoolExecutor, write: Any) -> None:
    progress = ProgressBar(out=sys.stderr) if sys.stderr.isatty() else nullcontext()
    with progress, Callback(pretask=interrupts.check):
        write.compute(scheduler="threads", pool=pool)
