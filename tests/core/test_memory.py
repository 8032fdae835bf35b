"""What limits the memory of a process, and what a refusal offers."""

import os
import subprocess
import sys

import pytest

from xmvfif._core.memory import _group_limits, check_fits

UNLIMITED = 9223372036854771712  # How version 1 spells it.
LAYOUTS = {
    "a job's step, version 2": (
        "0::/slurm/job/step",
        {
            "slurm/memory.max": 9000,
            "slurm/job/memory.max": 2000,
            "slurm/job/memory.high": 10,
            "slurm/job/memory.low": 10,
            "slurm/job/step/memory.max": "max",
            "slurm/other/memory.max": 10,
        },
    ),
    "a job, version 1": (
        "5:cpu,cpuacct:/other\n4:hugetlb,memory:/job\n0::/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/job/memory.limit_in_bytes": 2000,
            "memory/other/memory.limit_in_bytes": 10,
        },
    ),
    "a container with its own view": ("0::/", {"memory.max": 2000}),
    "a container with the host's names": (
        "4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": 2000},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_tightest_control_group_counts(tmp_path, layout):
    membership, limits = LAYOUTS[layout]
    files = {f"sys/fs/cgroup/{name}": limit for name, limit in limits.items()}
    for name, content in (files | {"proc/self/cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert min(_group_limits(tmp_path)) == 2000


@pytest.mark.skipif(os.name != "posix", reason="needs ulimit")
def test_ulimit_counts():
    code = """
import resource, numpy, xmvfif
for kind, limit in (resource.RLIMIT_RSS, 2 * 10**9), (resource.RLIMIT_AS, 10**9):
    resource.setrlimit(kind, (limit, limit))
    try:
        xmvfif.decompose_array(numpy.broadcast_to(0.0, 10**12))
    except MemoryError as error:
        print(error)
"""
    lines = subprocess.check_output([sys.executable, "-c", code], text=True)
    resident, virtual = lines.splitlines()
    assert "only 2.00 GB" in resident
    assert "only 1.00 GB" in virtual


@pytest.mark.parametrize(
    ("record_bytes", "records", "remedy"),
    [(101, 1, "segment="), (101, 5, "segment="), (21, 5, r"\.chunk\(\)")],
)
def test_the_first_remedy_fits_the_cause(record_bytes, records, remedy):
    with pytest.raises(MemoryError, match=f"memory; [^,]*{remedy}"):
        check_fits("x", record_bytes, records, 100)
    check_fits("x", record_bytes, records, record_bytes * records)
