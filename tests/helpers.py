import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

SHARED = Path(os.environ.get("XMVFIF_SHARED", Path(__file__).parents[2] / "shared"))


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"{name} is not distributed with the project; set XMVFIF_SHARED")
    return path


def real(name):
    return xr.load_dataset(shared_path(f"data/{name}.nc"))


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def tone(period, length=2000, phase=0.0):
    return np.cos(2 * np.pi * np.arange(length) / period + phase)


def circle(period, length=2000):
    return np.array([tone(period, length), tone(period, length, -np.pi / 2)])


def series(values, time=None, **attributes):
    coords = {} if time is None else {"time": time}
    dims = ("channel", "time")[-np.ndim(values) :]
    return xr.DataArray(values, dims=dims, coords=coords, attrs=attributes)


def decibels(truth, estimate):
    """The RQF over all that is finite, written apart from the package's own."""
    seen = np.isfinite(estimate)
    error = np.linalg.norm((estimate - truth)[seen])
    return 20 * np.log10(np.linalg.norm(truth[seen]) / error) if error else np.inf


def assert_sums_to(modes, original):
    total = modes.sum("imf", skipna=False)
    expected = original.where(np.isfinite(original))
    scale = float(abs(expected).fillna(0).max())
    tolerance = 50 * np.finfo(modes.dtype).eps * scale
    assert total.dims == expected.dims
    np.testing.assert_allclose(total.values, expected.values, rtol=0, atol=tolerance)


def command(*words):
    return [sys.executable, "-m", "xmvfif", *map(str, words)]


def run(*words, **options):
    return subprocess.run(command(*words), capture_output=True, text=True, **options)
