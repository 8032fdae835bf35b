"""Compute on worker processes, started here or running elsewhere."""

import logging
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from typing import Any

import distributed

from xmvfif._cli import interrupts
from xmvfif._cli.inputs import no_chunk_cache
from xmvfif._core.options.checks import check_count


class _NoChunkCache(distributed.WorkerPlugin):
    """Holds `no_chunk_cache` on every worker, also on those that join later."""

    def setup(self, worker: distributed.Worker) -> None:
        self.stack = ExitStack()
        self.stack.enter_context(no_chunk_cache())

    def teardown(self, worker: distributed.Worker) -> None:
        self.stack.close()


@contextmanager
def connected(
    workers: int | None, address: str | None
) -> Iterator[Callable[[Any], None]]:
    """Start ``workers`` or connect to ``address``, and yield a way to compute there."""
    # A task's error reaches the user as one line; its log would add a traceback.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        cluster: Any = address
        if workers is not None:
            with interrupts.hang_ups_blocked():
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
        name = f"xmvfif-{uuid.uuid4().hex}"
        client.register_plugin(_NoChunkCache(), name=name)
        if workers is None:
            stack.callback(_unregister, client, name)
        else:
            client.run(interrupts.leave_to_parent)
        yield partial(_compute, client)


def _unregister(client: distributed.Client, name: str) -> None:
    with suppress(Exception):  # A lost cluster has an error of its own to report.
        client.unregister_worker_plugin(name)


def _compute(client: distributed.Client, write: Any) -> None:
    future = client.compute(write)
    with interrupts.allowed():
        if sys.stderr.isatty():
            with redirect_stdout(sys.stderr):
                distributed.progress(future, notebook=False)
        future.result()
