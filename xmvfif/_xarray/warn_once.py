"""Warn of each kind of finding once, however many tasks and workers come upon it.

The first block to find something warns of it. Adding up all blocks first would make
each wait for the others, and hold the whole input in memory.
"""

import pickle
import sys
import threading
import uuid
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from xmvfif._core.warning import DataWarning, warn

_PARTIAL = " That finding is of one block; other blocks are not warned of again."

_lock = threading.Lock()


@lru_cache(maxsize=128)  # Far more variables than are computed at one time.
def _told(name: str) -> set[str]:
    """Return the kinds that this process has told for the `WarnOnce` of this name."""
    return set()


class WarnOnce:
    """Gives the warnings about one variable in one call. Its copies share a name."""

    def __init__(self, whole: bool) -> None:
        self._note = "" if whole else _PARTIAL
        self._name = uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        return "warn once"  # Equal calls must give equal graphs.

    def tell(self, findings: Mapping[str, str]) -> None:
        """Give one warning of those ``findings``, by kind, that are new."""
        if not findings:
            return
        with _lock:
            told, worker = _told(self._name), _worker()
            first = fresh = [kind for kind in findings if kind not in told]
            if worker is not None:
                first = [kind for kind in fresh if _claim(f"{self._name}-{kind}")]
            if first:
                text = " ".join(findings[kind] for kind in first) + self._note
                if worker is None:
                    warn(text)
                else:
                    _send(worker, text)
            told.update(fresh)  # Not reached if warnings are errors, which recur.


def _worker() -> Any:
    """Return the cluster's worker that runs this task, if one does."""
    if "distributed" not in sys.modules:
        return None
    from distributed import get_worker

    try:
        return get_worker()
    except ValueError:
        return None


def _claim(key: str) -> bool:
    """Tell whether this worker is the first of its cluster to ask for ``key``."""
    from distributed import Semaphore

    return bool(Semaphore(name=f"xmvfif-{key}").acquire(timeout=0))  # Never released.


def _send(worker: Any, text: str) -> None:
    """Warn in the clients; `distributed.warn` would repeat it on their terminal."""
    event = {"message": pickle.dumps(text), "category": pickle.dumps(DataWarning)}
    worker.log_event("warn", event)
