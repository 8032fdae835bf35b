"""The former names of two methods of `TimeAxis`."""

from typing import Any

from xmvfif._xarray.time.axis import TimeAxis


def samples_from(name: str, times: list[Any], _: Any, __: Any, axis: TimeAxis) -> Any:
    """Call `TimeAxis.samples_from`."""
    return axis.samples_from(name, times)


def describe_sample(sample: int, axis: TimeAxis) -> str:
    """Call `TimeAxis.describe`."""
    return axis.describe(sample)
