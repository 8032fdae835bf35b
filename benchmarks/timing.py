"""Ways to take a time or a peak of memory."""

import os
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np

# Appended to a child's code. This high-water mark starts anew with each program.
_REPORT_PEAK = """
status = open("/proc/self/status").read()
print(1024 * int(status.split("VmHWM:")[1].split()[0]))
"""


def side_by_side(*functions: Callable[[], object], repeats: int = 9) -> list[float]:
    """Return each function's median time, taking turns, after a call to warm up."""
    times = np.empty((repeats + 1, len(functions)))
    for repeat, index in np.ndindex(times.shape):
        began = time.perf_counter()
        functions[index]()
        times[repeat, index] = time.perf_counter() - began
    return list(np.median(times[1:], axis=0))


def in_new_process(code: str, **environment: str) -> list[float]:
    """Return the numbers that ``code`` prints, then its peak memory (Linux only)."""
    output = subprocess.check_output(
        [sys.executable, "-c", code + _REPORT_PEAK],
        env={**os.environ, **environment},
        text=True,
    )
    return [float(word) for word in output.split()]


def duration(seconds: float) -> str:
    """Write a time with three digits."""
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
