from collections import Counter

import dask
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

import xmvfif

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")


def pytest_terminal_summary(terminalreporter):
    """Say in one line why tests were skipped."""
    reasons = Counter(
        "the shared records are absent (set XMVFIF_SHARED)"
        if "XMVFIF_SHARED" in report.longrepr[-1]
        else report.longrepr[-1].removeprefix("Skipped: ")
        for report in terminalreporter.stats.get("skipped", [])
    )
    if reasons:
        counted = [f"{count}: {reason}" for reason, count in reasons.most_common()]
        terminalreporter.write_line(f"Skipped {'; '.join(counted)}")


@pytest.fixture
def network():
    return xmvfif.tutorial.station_network(5, days=2)


@pytest.fixture
def no_compute():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def kernel_calls(monkeypatch):
    """The shape of each block that reaches the array core."""
    from xmvfif._core import decomposition

    calls, original = [], decomposition._decompose_block

    def counting(block, *args):
        calls.append(block.shape)
        return original(block, *args)

    monkeypatch.setattr(decomposition, "_decompose_block", counting)
    return calls
