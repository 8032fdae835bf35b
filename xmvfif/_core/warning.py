"""The warning about suspect data."""

import inspect
import warnings


class DataWarning(UserWarning):
    """The input is decomposed, but something in it may make the modes wrong.

    The message names the variable, what was found, and the remedy. To make such
    findings errors, use ``warnings.simplefilter("error", xmvfif.DataWarning)``.
    """

    __module__ = "xmvfif"


def warn(message: str) -> None:
    """Give a `DataWarning`, at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("xmvfif."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DataWarning, stacklevel=level)
