"""Compile every kernel ahead of time, by using everything that needs one."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._core.jit import kernel_cache

_SAMPLES = 2000  # Long enough for slow modes to be worked on at a reduced rate.
_DTYPES = ("float32", "float64")

# Between them, these options and analyses reach every kernel.
_OPTIONS: list[dict[str, Any]] = [
    {},
    {"method": "reference"},
    {"method": "resampled"},
    {"spacing": 50},
    {"cutoffs": [10, 100]},
    {"cutoffs": [xr.DataArray(np.linspace(10, 30, _SAMPLES), dims="time")]},
    {"outliers": "mask"},
    {"resolution": 1.2},
    {"share": "station"},
    {"segment": _SAMPLES // 4},
]
_ANALYSES: list[Callable[[xr.DataArray], Any]] = [
    lambda modes: modes.mvfif.summary(),
    lambda modes: modes.mvfif.instantaneous(),
    lambda modes: modes.mvfif.spectrogram(smooth=1),
    lambda modes: modes.mvfif.ellipses(),
    lambda modes: modes.isel(channel=[0, 1]).mvfif.ellipses(),
    lambda modes: modes.mvfif.coherence({"channel": 0}),
    lambda modes: modes.mvfif.reliable(),
    lambda modes: modes.mvfif.psd(),
    lambda modes: modes.mvfif.correlation(),
    lambda modes: modes.mvfif.significance(surrogates=50),
]


def compile_kernels(pause: Callable[[], None] = lambda: None) -> list[Path]:
    """Fill the compile cache, and return the folders that hold it.

    ``pause`` is called between steps, where it is safe to raise.
    """
    with warnings.catch_warnings(action="ignore"):  # The records have faults by design.
        for records in _records():
            for options in _OPTIONS:
                pause()
                records.mvfif.decompose(channels="channel", **options).compute()
            records.mvfif.cycle(12 * np.pi, span=400)
            records.mvfif.nowcast(channels="channel", train=_SAMPLES // 2)
            modes = records.mvfif.decompose(channels="channel")
            for analysis in _ANALYSES:
                pause()
                analysis(modes)
    if kernel_cache.unsaved:
        places = " or ".join(map(str, kernel_cache.folders()))
        raise OSError(
            f"Could not store the compiled kernels in {places} "
            f"({kernel_cache.unsaved[-1]}); set NUMBA_CACHE_DIR to a writable folder."
        )
    return sorted(kernel_cache.used)


def _records() -> Iterator[xr.DataArray]:
    """Yield a clean station beside one with gaps and an outlier, in each type."""
    time = np.arange(_SAMPLES)
    values = np.random.default_rng(0).normal(scale=0.1, size=(2, 3, _SAMPLES))
    values += np.sin(time / 6 + time**2 / 8000) + np.sin(time / 40)
    values[1, 0, 100] = values[1, :, 800:1200] = np.nan
    values[1, 1, 300] = -999
    for dtype in _DTYPES:
        yield xr.DataArray(
            values.astype(dtype), {"channel": range(3)}, ("station", "channel", "time")
        )
