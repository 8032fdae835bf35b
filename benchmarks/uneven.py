"""Tables for docs/uneven.md: ``regrid``, and the modes inside gaps."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from benchmarks.families import scores
from xmvfif import tutorial

Stamps = Callable[[np.random.Generator, int], np.ndarray]


def _restarts(random: np.random.Generator, count: int) -> np.ndarray:
    intervals = np.ones(count)
    intervals[random.choice(count, 8)] += random.uniform(0, 12, 8)
    return np.cumsum(intervals)


def _nights(random: np.random.Generator, count: int) -> np.ndarray:
    """Observe about hourly, for 16 hours a day and three quarters of each season."""
    hours = np.arange(3 * count) + random.uniform(-0.45, 0.45, 3 * count)
    return hours[(hours % 24 < 16) & (hours / count % 0.5 < 0.375)][:count]


STAMPS: dict[str, Stamps] = {
    "jitter of 45%": lambda random, count: (
        np.arange(count) + random.uniform(-0.45, 0.45, count)
    ),
    "random": lambda random, count: np.cumsum(random.exponential(1, count)),
    "a core that thins fivefold": lambda random, count: np.cumsum(
        np.linspace(1, 5, count) * random.uniform(0.7, 1.3, count)
    ),
    "eight restarts": _restarts,
    "nights and seasons missing": _nights,
}


def draw_stamps(kind: str, seed: int, count: int) -> np.ndarray:
    """Return rising stamps from 0, with a mean spacing of 1."""
    stamps = STAMPS[kind](np.random.default_rng(seed), count)
    return (stamps - stamps[0]) / np.ptp(stamps) * (count - 1)


def mixture_scores(kind: str, seed: int, *, bins: bool = False) -> np.ndarray:
    """Return the RQF of each part of a mixture, sampled unevenly at 25 dB."""
    truth = tutorial.random_mixture(seed).truth.values
    parts = CubicSpline(np.arange(truth.shape[-1]), truth, axis=-1)
    time = draw_stamps(kind, seed, truth.shape[-1])
    clean = parts(time)
    noise = np.random.default_rng([seed, 1]).normal(size=clean.shape[1:])
    noise *= clean[:-1].sum(axis=0).std(axis=-1, keepdims=True) / 10 ** (25 / 20)
    data = xr.DataArray(clean.sum(axis=0) + noise, {"time": time}, ("channel", "time"))
    if bins:
        means = data.to_pandas().T.groupby(np.rint(time)).mean()
        even = xr.DataArray(means.T, dims=data.dims)
    else:
        even = data.mvfif.regrid()
    modes = even.mvfif.decompose(channels="channel")
    return scores(parts(even.time)[:-1] * even.notnull().values, modes.values)


def draw_noise(
    time: np.ndarray, memory: float, records: int, seed: int
) -> xr.DataArray:
    """Return noise of variance 1 whose correlation falls by e in a time ``memory``."""
    noise = np.random.default_rng([seed, 2]).normal(size=(time.size, records))
    if memory:
        for row, kept in enumerate(np.exp(-np.diff(time) / memory), 1):
            noise[row] = kept * noise[row - 1] + np.sqrt(1 - kept**2) * noise[row]
    return xr.DataArray(noise.T, {"time": time}, ("record", "time"))
