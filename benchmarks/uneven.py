"""The accuracy of ``regrid``, and of the modes inside gaps."""

import time as clock
import tracemalloc
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.signal import periodogram

from benchmarks.families import scores
from benchmarks.pages import publish, real
from xmvfif import DataWarning, tutorial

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


def _noise_figures(kind: str, memory: float) -> list[str]:
    """Return the share of IMFs flagged, and of the variance kept at periods over 6."""
    p_values, kept = [], []
    for seed in range(10):
        even = draw_noise(
            draw_stamps(kind, seed, 2000), memory, 10, seed
        ).mvfif.regrid()
        p_values += [*even.mvfif.decompose().mvfif.significance().p_value.values.flat]
        step = float(even.time[1] - even.time[0])
        frequency, power = periodogram(even.fillna(0), 1 / step)
        # Gaps spread the power, so the truth is the same noise on the same grid.
        time = even.time.values
        truth = draw_noise(time, memory, 10, seed + 100).where(even.notnull(), 0)
        expected = periodogram(truth, 1 / step)[1]
        band = (frequency > 1 / 100) & (frequency < 1 / 6)
        kept.append(power[:, band].sum() / expected[:, band].sum())
    flagged = np.mean(np.array(p_values)[np.isfinite(p_values)] < 0.05)
    return [f"{flagged:.1%}", f"{np.mean(kept):.2f}"]


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _bursts(
    random: np.random.Generator, starts: np.ndarray, *, regular: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return bursts of 2 to 100 samples, which last 0.2% to 90% of their spacing."""
    count = int(_log_uniform(random, 2, 101))
    shape = (starts.size, count)
    ages = np.arange(count) / count + np.zeros(shape)
    ages = ages if regular else random.random(shape)
    time = starts[:, None] + _log_uniform(random, 0.002, 0.9) * ages
    return time.ravel(), ages.ravel()


def _mixed(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    time, ages = _bursts(random, np.arange(120.0))
    steady = np.arange(120, 240, _log_uniform(random, 0.05, 1))
    return np.r_[time, steady], np.r_[ages, np.ones(steady.size)]


def _long(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    length = _log_uniform(random, 1, 10)
    count = int(length * random.uniform(2.5, 25))
    starts = np.arange(random.random(), 240, length + _log_uniform(random, 0.2, 20))
    ages = np.tile(np.arange(count) / count, starts.size)
    return starts.repeat(count) + length * ages, ages


def _changing(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    rates = [_log_uniform(random, 1, 30) for _ in range(4)]
    counts = [int(60 * rate) for rate in rates]
    intervals = np.repeat(np.reciprocal(rates), counts)
    spread = random.random()
    time = np.cumsum(intervals * random.uniform(1 - spread, 1 + spread, sum(counts)))
    return time, np.ones(time.size)


# Each draws stamps over about 240 units, and each one's age as a share of its burst.
BURSTS: dict[str, Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]]] = {
    "regular bursts": lambda random: _bursts(random, np.arange(240) + random.random()),
    "bursts at random times": lambda random: _bursts(
        random, random.uniform(0, 240, 240)
    ),
    "clusters of random stamps": lambda random: _bursts(
        random, np.arange(240) + random.uniform(-0.3, 0.3, 240), regular=False
    ),
    "bursts of several steps": _long,
    "bursts, then a steady rate": _mixed,
    "rates that change": _changing,
}


def burst_errors(kind: str, seed: int) -> tuple[float, float]:
    """Return the error over that of bin means, and the overshoot over the range.

    The truth is two slow waves. The samples also hold noise, and may hold a sensor's
    settling and a wave faster than the step. The step is 0.2 to 5 units.
    """
    random = np.random.default_rng([seed, 3])
    time, ages = BURSTS[kind](random)
    step = random.choice([1, _log_uniform(random, 0.2, 5)])
    periods = max(step, 1) * random.uniform([[6], [15]], [[15], [60]])

    def truth(time: np.ndarray) -> np.ndarray:
        return np.sin(2 * np.pi * time / periods + seed).sum(axis=0)

    settling, fast = (_log_uniform(random, 0.03, 2) * random.integers(2) for _ in "ab")
    values = truth(time) + settling * np.exp(-ages / _log_uniform(random, 0.1, 3))
    values += fast * np.sin(2 * np.pi * time / (step * _log_uniform(random, 0.003, 1)))
    values += _log_uniform(random, 0.001, 1) * random.normal(size=time.size)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        even = xr.DataArray(values, {"time": time}).mvfif.regrid(step=step).to_series()
    bins = np.rint((time - even.index[0]) / np.diff(even.index).mean())
    means = pd.Series(values).groupby(bins).mean().reindex(np.arange(even.size))
    errors = np.array([even, means]) - truth(even.index.values)
    ours, theirs = np.linalg.norm(errors[:, means.notna()], axis=1)
    beyond = max(even.max() - values.max(), values.min() - even.min(), 0)
    return ours / theirs, beyond / np.ptp(values)


def bursts() -> None:
    """Publish the table of errors in bursts."""
    rows = []
    for kind in BURSTS:
        ratios, beyond = np.transpose([burst_errors(kind, seed) for seed in range(200)])
        figures = (f"{each:.2f}" for each in np.quantile(ratios, [0.5, 0.9, 1]))
        rows.append([kind, ", ".join(figures), f"{beyond.max():.0%}"])
    header = ["stamps", "error over bin means'", "beyond the range"]
    publish("uneven bursts", header, rows)


# A record, its variable, and the length of the stretches to blank, in samples.
_BLANKED = {
    "tide, hourly": ("tide_can1998", "h", 24),
    "electricity demand, half-hourly": ("electricity_victoria", "demand", 24),
    "carbon dioxide, weekly": ("co2_mauna_loa_weekly", "co2", 24),
    "length of day, daily": ("eop_c04_daily", "lod", 24),
    "sunspots, yearly": ("sunspots_yearly", "ssn", 6),
    "magnetic field, Swarm": ("swarm", "B", 24),
    "wind, hourly": ("era5_uv_hourly_packed", "u10", 24),
}


def _gap_errors(name: str, variable: str, length: int) -> list[str]:
    """Return errors in gaps, in percent of the deviation: ours, linear and spline."""
    data = real(name)[variable].transpose(..., "time")
    truth = data.values.reshape(-1, data.shape[-1])[0].astype(float)
    rows, errors = np.arange(truth.size), []
    for offset in range(4):
        blank = (rows // length + 5 * offset) % 20 == 17
        blank &= (rows > length) & (rows < truth.size - length) & np.isfinite(truth)
        seen = np.isfinite(truth) & ~blank
        gappy = xr.DataArray(np.where(seen, truth, np.nan), dims="time")
        estimates = [
            gappy.mvfif.decompose(gaps="interpolate").sum("imf").values,
            np.interp(rows, rows[seen], truth[seen]),
            CubicSpline(rows[seen], truth[seen])(rows),
        ]
        errors.append((np.array(estimates) - truth)[:, blank])
    shares = np.sqrt((np.hstack(errors) ** 2).mean(axis=1)) / np.nanstd(truth)
    return [f"{100 * share:.3g}" for share in shares]


def quality() -> None:
    """Publish the tables of accuracy."""
    rows = []
    for kind in STAMPS:
        found = (
            [mixture_scores(kind, seed, bins=bins) for seed in range(120)]
            for bins in (True, False)
        )
        pairs = (np.quantile(each, [0.5, 0.1]) for each in found)
        rows.append([kind, *(f"{median:.1f}, {low:.1f}" for median, low in pairs)])
    publish("uneven mixtures", ["stamps", "bin means", "`regrid`"], rows)
    header = ["stamps", "white: flagged", "variance", "red: flagged", "variance"]
    rows = [
        [kind, *_noise_figures(kind, 0), *_noise_figures(kind, 5)] for kind in STAMPS
    ]
    publish("uneven noise", header, rows)
    bursts()
    rows = [[label, *_gap_errors(*case)] for label, case in _BLANKED.items()]
    publish("inside gaps", ["record", "xmvfif", "linear", "cubic spline"], rows)


def _seconds(call: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = clock.process_time()
        call()
        times.append(clock.process_time() - start)
    return min(times)


def _peak_bytes(call: Callable[[], object]) -> int:
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def speed() -> None:
    """Publish the time of regridding, beside a decomposition's, and its memory."""
    rows = []
    for records, count in (1, 10**4), (1, 10**5), (1, 10**6), (200, 500):
        time = draw_stamps("random", 0, count)
        data = np.sin(time / 3) + 0.1 * draw_noise(time, 0, records, 0)
        even = data.assign_coords(time=np.arange(count))
        ours, other = _seconds(data.mvfif.regrid), _seconds(even.mvfif.decompose)
        peak = _peak_bytes(data.mvfif.regrid) / data.nbytes
        label = f"{records} x {count:,}"
        rows.append([label, f"{ours:.2g} s", f"{ours / other:.0f}", f"{peak:.0f}"])
    header = ["series x random stamps", "`regrid`", "decompositions"]
    publish("uneven speed", [*header, "peak memory over the values"], rows)
