"""Refuse work whose output cannot fit in memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


@cache
def machine_memory() -> float:
    """Return the bytes of this machine or container, or infinity if unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_fits(name: str, record_bytes: int, records: int, limit: float) -> None:
    """Raise unless the modes of ``records`` records fit in ``limit`` bytes."""
    remedies = "lower max_imfs, convert to float32, or select a shorter span"
    if records and record_bytes > limit:
        subject, size = f"one series of {name}", record_bytes
    elif record_bytes * records > limit:
        subject, size = name, record_bytes * records
        remedies = f"work lazily on an xarray object with .chunk(), {remedies}"
    else:
        return
    raise MemoryError(
        f"The modes of {subject} take {size / 1e9:,.2f} GB, but there is only "
        f"{limit / 1e9:,.2f} GB of memory; {remedies}."
    )
