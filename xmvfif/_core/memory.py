"""Refuse work whose output cannot fit in memory."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

# For each controller in /proc/self/cgroup: its folder and its file of the hard limit.
# Version 2 has one nameless controller. Soft limits slow a process but do not end it.
_CONTROL_GROUPS = {
    "": ("sys/fs/cgroup", "memory.max"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes"),
}


def machine_memory() -> float:
    """Return the bytes that this process may use, or infinity if unknown."""
    return min([_installed_memory(), *_process_limits()])


@cache
def _installed_memory() -> float:
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.extend(_group_limits(Path("/")))
    return min(limit for limit in limits if limit > 0)


def _group_limits(root: Path) -> Iterator[int]:
    """Yield the limits of this process's control groups and of all above them.

    Dask reads only the top one, which under Slurm or systemd is the whole machine.
    """
    for line in (root / "proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        own = PurePosixPath(path.lstrip("/"))
        for controller in _CONTROL_GROUPS.keys() & controllers.split(","):
            folder, name = _CONTROL_GROUPS[controller]
            for group in (own, *own.parents):
                with suppress(ValueError, OSError):  # No limit, or out of our sight.
                    yield int((root / folder / group / name).read_text())


def _process_limits() -> list[int]:
    """Return what ``ulimit -m`` and ``ulimit -v`` have set."""
    if os.name != "posix":
        return []
    import resource

    _, resident = resource.getrlimit(resource.RLIMIT_RSS)  # The hard one, as in Dask.
    virtual, _ = resource.getrlimit(resource.RLIMIT_AS)
    return [limit for limit in (resident, virtual) if limit > 0]


def check_fits(name: str, record_bytes: int, records: int, limit: float) -> None:
    """Raise unless the modes of ``records`` records fit in ``limit`` bytes."""
    if records and record_bytes > limit:
        subject, size = f"one series of {name}", record_bytes
        remedy = "work along time in pieces with .mvfif.decompose(segment=...)"
    elif record_bytes * records > limit:
        subject, size = name, record_bytes * records
        remedy = "work lazily on an xarray object with .chunk()"
    else:
        return
    raise MemoryError(
        f"The modes of {subject} take {size / 1e9:,.2f} GB, but there is only "
        f"{limit / 1e9:,.2f} GB of memory; {remedy}, lower max_imfs, convert to "
        "float32, or select a shorter span."
    )
