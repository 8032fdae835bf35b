"""How well steps and spikes are found, and what is left of them in the modes."""

import contextlib
import warnings
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.signal
import xarray as xr

import xmvfif
from benchmarks.families import scores
from benchmarks.pages import SHARED, publish, real

_SAMPLES = 4000
Random = np.random.Generator


def _red(random: Random, shape: Any, memory: float = 0.9) -> np.ndarray:
    return scipy.signal.lfilter([1], [1, -memory], random.normal(size=shape))


def _with_long_gap(random: Random, values: np.ndarray) -> np.ndarray:
    start = random.uniform(0.05, 0.5)
    since = np.linspace(0, 1, values.shape[-1]) - start
    return np.where((since > 0) & (since < random.uniform(0.05, 0.45)), np.nan, values)


def _tones(random: Random, shape: Any) -> np.ndarray:
    periods = np.exp(random.uniform(np.log(5), np.log(shape[-1] / 2), (2, shape[0], 1)))
    return np.sin(2 * np.pi * np.arange(shape[-1]) / periods + periods).sum(axis=0)


# Each draws (series, time) data with no step.
NOISES: dict[str, Callable[[Random, Any], np.ndarray]] = {
    "white noise": lambda random, shape: random.normal(size=shape),
    "red noise": _red,
    "random walks": lambda random, shape: _red(random, shape, 1),
    "random walks with a long gap": lambda random, shape: _with_long_gap(
        random, _red(random, shape, 1)
    ),
    "band-passed noise": lambda random, shape: scipy.signal.sosfiltfilt(
        scipy.signal.butter(4, [0.02, 0.06], "band", output="sos"),
        random.normal(size=shape),
    ),
    "noise whose strength swings": lambda random, shape: (
        random.normal(size=shape) * np.exp(2 * np.sin(np.arange(shape[-1]) / 40))
    ),
    "tones without noise": _tones,
    "tones rounded to 20 levels": lambda random, shape: np.round(
        5 * _tones(random, shape)
    ),
    "a daily cycle, seen by day only": lambda random, shape: np.where(
        np.arange(shape[-1]) % 24 < 12,
        np.sin(2 * np.pi * (np.arange(shape[-1]) / 24 + random.random()))
        + 0.1 * _red(random, shape),
        np.nan,
    ),
    "rain": lambda random, shape: (
        random.gamma(0.6, 5, shape) * (_red(random, shape, 0.7) > 1)
    ),
    "heavy-tailed noise": lambda random, shape: random.standard_t(3, shape),
    "random walks with heavy tails": lambda random, shape: np.cumsum(
        random.standard_t(3, shape), axis=-1
    ),
}
FAMILIES: dict[str, dict[str, Any]] = {
    "neither": {},
    "steps": {"steps": True},
    "steps over three samples": {"steps": True, "spread": 3},
    "steps inside gaps of 20": {"steps": True, "gap": 20},
    "spikes": {"spikes": True},
    "both, in red noise": {"steps": True, "spikes": True, "noise": "red noise"},
    "both, in heavy-tailed noise": {
        "steps": True,
        "spikes": True,
        "noise": "heavy-tailed noise",
    },
    "both, 10% missing": {"steps": True, "spikes": True, "missing": 0.1},
    "both, 40% missing": {"steps": True, "spikes": True, "missing": 0.4},
}


class Faulty(NamedTuple):
    """A mixture with faults, and the truth about it."""

    signal: xr.DataArray
    clean: xr.DataArray  # With the same noise and gaps.
    parts: np.ndarray
    times: np.ndarray  # Of the steps.
    sizes: np.ndarray  # (channel, step)
    spikes: np.ndarray


def draw_faulty(
    seed: int,
    steps: bool = False,
    spikes: bool = False,
    noise: str = "white noise",
    spread: int = 1,
    gap: int = 0,
    missing: float = 0,
) -> Faulty:
    """Return a mixture at 25 dB; faults are sized by its oscillations' deviation."""
    truth = xmvfif.tutorial.random_mixture(seed, samples=_SAMPLES).truth
    random, parts = np.random.default_rng([seed, 1]), truth.values[:-1]
    deviation, shape = parts.sum(axis=0).std(axis=1, keepdims=True), parts.shape[1:]

    def signed(low: float, high: float, count: int) -> np.ndarray:
        sizes = random.uniform(low, high, (shape[0], count))
        return deviation * sizes * random.choice([-1, 1], sizes.shape)

    errors = NOISES[noise](random, shape)
    clean = truth.sum("part") + errors * deviation / errors.std() / 10 ** (25 / 20)
    times = np.sort(random.choice(_SAMPLES - 200, steps * random.integers(1, 5))) + 100
    sizes, since = signed(1, 8, times.size), np.arange(_SAMPLES) - times[:, None]
    hidden = (np.abs(since + 0.5) < gap / 2).any(axis=0)
    clean = clean.where(~hidden & (random.random(shape) >= missing))
    # Two samples on average, so 0.3% of all.
    peaks, starts = np.zeros(shape), signed(2, 20, spikes * _SAMPLES * 3 // 2000)
    for (channel, _), size in np.ndenumerate(starts):
        peaks[channel, random.integers(_SAMPLES) :][: random.integers(1, 4)] = size
    signal = clean + sizes @ np.clip((since + 1) / spread, 0, 1) + peaks
    return Faulty(
        signal, clean, parts, times, sizes, (peaks != 0) & ~np.isnan(clean.values)
    )


def _quality(record: Faulty, modes: xr.DataArray) -> float:
    return float(scores(record.parts, modes.values).mean())


def measure(family: str, seeds: range) -> dict[str, Any]:
    """Return each mixture's mean RQF, and the shares of missed and false events."""
    options, qualities, counts = FAMILIES[family], [], np.zeros(6)
    for seed in seeds:
        record = draw_faulty(seed, **options)
        modes, info = record.signal.mvfif.decompose(
            channels="channel", jumps="auto", outliers="despike", diagnostics=True
        )
        plain = record.signal.mvfif.decompose(
            channels="channel", jumps=[], outliers="keep"
        )
        clean = record.clean.mvfif.decompose(channels="channel", outliers="keep")
        qualities.append([_quality(record, each) for each in (plain, modes, clean)])
        found = np.flatnonzero(info.jump.any("channel"))
        reach = 3 + options.get("gap", 0) / 2 + 10 * options.get("missing", 0)
        same = np.abs(found[:, None] - record.times) <= reach
        masked = np.isnan(modes.values[-1]) & ~np.isnan(record.signal.values)
        counts += [
            *(record.times.size, np.sum(~same.any(axis=0)), np.sum(~same.any(axis=1))),
            *(record.spikes.sum(), np.sum(record.spikes & ~masked)),
            np.mean(masked & ~record.spikes),
        ]
    return {
        **dict(
            zip(("default", "options", "clean"), np.transpose(qualities), strict=True)
        ),
        "missed steps": counts[1] / max(counts[0], 1),
        "false steps": counts[2] / len(seeds),
        "missed spikes": counts[4] / max(counts[3], 1),
        "false spikes": counts[5] / len(seeds),
    }


def false_alarms(noise: str, count: int, length: int) -> tuple[float, float]:
    """Return the share of series that get a step, and of samples taken for spikes."""
    draw, random = NOISES[noise], np.random.default_rng(length)
    rows = np.concatenate([draw(random, (1, length)) for _ in range(count)])
    _, info = xr.DataArray(rows, dims=("series", "time")).mvfif.decompose(
        jumps="auto", outliers="despike", diagnostics=True
    )
    return float(info.jump.any("time").mean()), float(info.n_outliers.mean() / length)


# In 600 samples: the steps, of which the first is judged, and the missing samples.
SETTINGS: dict[str, tuple[list[int], slice]] = {
    "in the middle": ([300], slice(0)),
    "8 samples from the end": ([592], slice(0)),
    "5 samples before a gap of 100": ([300], slice(305, 405)),
    "inside a gap of 80": ([300], slice(260, 340)),
    "12 samples from another": ([300, 312], slice(0)),
    "with every third sample missing": ([300], slice(1, None, 3)),
}


def coverage(noise: str, setting: str, count: int) -> float:
    """Return how often 90% intervals hold the size of a named step, small or large."""
    (times, missing), random = SETTINGS[setting], np.random.default_rng(0)
    sizes = np.geomspace(0.3, 30, count)
    rows = NOISES[noise](random, (count, 600))
    rows += np.outer(sizes, np.searchsorted(times, np.arange(600), "right"))
    rows[:, missing] = np.nan
    _, info = xr.DataArray(rows, dims=("series", "time")).mvfif.decompose(
        jumps=times, diagnostics=True
    )
    step = info.isel(time=times[0])
    return float(np.mean(abs(step.jump - sizes) < 1.645 * step.jump_error))


def errors() -> None:
    """Write the table of the coverage of ``jump_error``."""
    kinds = ["white noise", "red noise"]
    rows = [
        [setting, *(_percent(coverage(noise, setting, 200)) for noise in kinds)]
        for setting in SETTINGS
    ]
    publish("jump errors", ["a step", *kinds], rows)


def _onsets(random: Random, rises: Any, decays: Any, sizes: Any) -> np.ndarray:
    """Return three rises, each with a duration, decay and size drawn from a range."""
    rise, decay, size = np.exp(
        [random.uniform(*np.log(each), (3, 1)) for each in (rises, decays, sizes)]
    )
    since = np.arange(_SAMPLES) - random.integers(100, _SAMPLES - 100, (3, 1))
    shapes = np.clip(since / rise, 0, 1) * np.exp(-since.clip(0) / decay)
    return np.asarray((size * shapes).sum(axis=0))


def _storms(random: Random) -> np.ndarray:
    """Return a magnetometer's minutes: an onset, and then hours of disturbance."""
    onsets = _onsets(random, (2, 6), (60, 300), (10, 40))
    daily = 20 * np.sin(2 * np.pi * np.arange(_SAMPLES) / 1440)
    shocks = (0.2 + 0.03 * onsets) * random.normal(size=_SAMPLES)
    return daily + onsets + scipy.signal.lfilter([1], [1, -1.4, 0.42], shocks)


# Each draws one series. Only the last two have steps.
SUDDEN: dict[str, Callable[[Random], np.ndarray]] = {
    "onsets of magnetic storms": _storms,
    "fronts, in hourly temperatures": lambda random: (
        2 * np.sin(2 * np.pi * np.arange(_SAMPLES) / 24)
        + 0.5 * _red(random, _SAMPLES, 0.97)
        - _onsets(random, (1, 6), (24, 120), (8, 20))
    ),
    "rain": lambda random: NOISES["rain"](random, _SAMPLES),
    "a river after rain": lambda random: scipy.signal.lfilter(
        [1],
        [1, -1.48, 0.49],
        random.gamma(0.6, 5, _SAMPLES) * (_red(random, _SAMPLES) > 4),
    ),
    "steps of 8 to 30 deviations in red noise": lambda random: (
        _red(random, _SAMPLES) / 2.3 + _onsets(random, (1, 2), (1e9, 1e9), (8, 30))
    ),
    "steps of 20 to 100 changes in random walks": lambda random: (
        _red(random, _SAMPLES, 1) + _onsets(random, (1, 2), (1e9, 1e9), (20, 100))
    ),
}


def _is_warned_of(data: xr.DataArray, dim: Hashable = "time") -> list[bool]:
    """Return whether a step is warned of, and whether the advice then acts."""
    with warnings.catch_warnings(record=True, action="always") as told:
        data.mvfif.decompose(dim)
        if not any("jumps=" in str(each.message) for each in told):
            return [False, False]
        _, info = data.mvfif.decompose(dim, jumps="auto", diagnostics=True)
    return [True, bool(info.jump.any())]


def count_warnings(kind: str, count: int) -> list[int]:
    """Return how many series are warned of, and on how many the advice acts."""
    random = np.random.default_rng(0)
    drawn = (xr.DataArray(SUDDEN[kind](random), dims="time") for _ in range(count))
    return list(np.sum([_is_warned_of(each) for each in drawn], axis=0))


def _real_warnings() -> Iterator[list[bool]]:
    for path in sorted((SHARED / "data").glob("*.nc")):
        for data in real(path.stem).data_vars.values():
            for dim in (
                {"time", "TIME"} & {*data.dims} if data.dtype.kind == "f" else ()
            ):
                with contextlib.suppress(ValueError):  # Uneven records are refused.
                    yield _is_warned_of(data, dim)


def step_warnings() -> None:
    """Write the table of the warnings about steps."""
    rows = [[kind, 100, *count_warnings(kind, 100)] for kind in SUDDEN]
    if found := list(_real_warnings()):
        rows.append(["variables of real records", len(found), *np.sum(found, axis=0)])
    publish("step warnings", ["series", "tried", "warned of", "advice acts"], rows)


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%"


def _mixture_rows() -> Iterator[list[str]]:
    for family in FAMILIES:
        found = measure(family, range(40))
        yield [
            family,
            *(
                "{:.1f}, {:.1f}".format(*np.percentile(found[key], [50, 10]))
                for key in ("default", "options", "clean")
            ),
            f"{_percent(found['missed steps'])}; {_percent(found['false steps'])}",
            f"{_percent(found['missed spikes'])}; {_percent(found['false spikes'])}",
        ]


def _noise_rows() -> Iterator[list[str]]:
    for noise in NOISES:
        (short, _), (long, spikes) = (false_alarms(noise, 100, n) for n in (300, 4000))
        yield [noise, *map(_percent, (short, long, spikes))]


def mixtures() -> None:
    """Write the table of mixtures with steps and spikes."""
    header = ["mixtures with", "default", "both options", "without faults"]
    header += ["steps missed; false", "spikes missed; false"]
    publish("jump mixtures", header, _mixture_rows())


def noises() -> None:
    """Write the table of false steps and spikes."""
    header = ["series", "a step in 300 samples", "in 4000", "spikes"]
    publish("false alarms", header, _noise_rows())


def quality() -> None:
    """Write all tables of steps and spikes."""
    for write in (mixtures, noises, errors, step_warnings):
        write()
