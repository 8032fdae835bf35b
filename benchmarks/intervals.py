"""How often the intervals of `ensemble` hold the truth, and how wide they are."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy.signal
import xarray as xr

import xmvfif  # noqa: F401
from benchmarks.pages import publish, real

# Lag-one correlations of the noise.
NOISES = {"white": 0.0, "AR(1), 0.7": 0.7, "AR(1), 0.9": 0.9, "AR(1), 0.99": 0.99}
# The hours of M2, S2 and N2, and of K1, O1 and Q1.
TIDES = {"M2": [12.4206, 12.0, 12.6583], "K1": [23.9345, 25.8193, 26.8684]}
# UTide 0.4.0 on the same file, without nodal corrections, with 90% Monte Carlo limits.
UTIDE = {
    "M2": {
        "major": "0.661 ± 0.013",
        "minor": "-0.028 ± 0.008",
        "orientation": "178.3 ± 0.7",
    },
    "K1": {
        "major": "0.452 ± 0.013",
        "minor": "-0.040 ± 0.010",
        "orientation": "178.7 ± 1.3",
    },
}
# The median size of a standard normal number.
_MEDIAN = 0.6745


class Case(NamedTuple):
    """A record, and the truth about it."""

    data: xr.DataArray
    waves: list[tuple[float, np.ndarray]]  # Period, and analytic signal by channel.
    trend: np.ndarray
    gap: slice
    labels: dict[str, str]


def draw(seed: int) -> Case:
    """Return one or two waves on a trend, in noise that its channels partly share."""
    random = np.random.default_rng(seed)
    length, channels = random.choice([500, 1000, 2000]), random.integers(1, 5)
    time, count = np.arange(length) / length, random.integers(1, 3)
    period = np.exp(random.uniform(np.log(7), np.log(length / 12 / 3 ** (count - 1))))
    waves = []
    for _ in range(count):
        swell = np.sin(2 * np.pi * (time * random.uniform(0.5, 2) + random.random()))
        phase = 2 * np.pi * (time * length / period + random.random((channels, 1)))
        size = random.uniform(0.6, 1.4, (channels, 1))
        wave = size * (1 + random.choice([0, 0.3]) * swell) * np.exp(1j * phase)
        waves.append((period, wave))
        period *= random.uniform(2.5, 3.5)
    shapes = [time, time**2, np.expm1(2 * time) / 6, 1 / (1 + np.exp(4 - 8 * time))]
    trend = random.uniform(0.5, 4) * shapes[random.integers(4)]

    name, decibels = random.choice(list(NOISES)), random.uniform(0, 25)
    shocks = random.normal(size=(channels + 1, length + 500))
    shocks = 0.8 * shocks[1:] + 0.6 * shocks[0]
    if unsteady := random.random() < 0.2:
        shocks[:, 500:] *= 0.5 + 1.5 * (abs(time - random.random()) < 0.15)
    memory = NOISES[name]
    noise = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)
    values = sum(wave.real for _, wave in waves) + trend
    values += noise[:, 500:] * np.sqrt(0.5) * 10 ** (-decibels / 20)
    start = int(length * random.uniform(0.3, 0.6))
    width = min(waves[0][0] * random.uniform(0.5, 3), length / 10)
    gap = slice(start, start + int(width) * (random.random() < 0.5))
    values[:, gap] = np.nan
    labels = {
        "noise": "white" if name == "white" else "red",
        "strength": "0 to 10 dB" if decibels < 10 else "10 to 25 dB",
        "variance": "unsteady" if unsteady else "steady",
    }
    data = xr.DataArray(values, {"channel": range(channels)}, ("channel", "time"))
    return Case(data, waves, trend, gap, labels)


def _wrap(values: np.ndarray, cycle: float) -> np.ndarray:
    return (values + cycle / 2) % cycle - cycle / 2


def _errors(
    case: Case, modes: xr.DataArray, summary: xr.Dataset
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each quantity less its truth, by member; the last is the estimate."""
    length = case.trend.size
    seen, gap = case.data.notnull().values, case.gap
    for period, wave in case.waves:
        slot = np.nansum(modes.values[-1, :-1] * wave.real, axis=(1, 2)).argmax()
        mode, half = modes.isel(imf=slot), int(period / 2)
        error = mode.values - wave.real
        inner = np.arange(length // 4, 3 * length // 4)
        yield "value: inside", error[..., inner[seen[0, inner]]]
        yield "value: last half period", error[..., np.r_[:half, -half:0]]
        if gap.stop > gap.start:
            beside = np.r_[gap.start - half : gap.start, gap.stop : gap.stop + half]
            yield "value: beside a gap", error[..., beside]
        yield "`peak_period`", summary.peak_period.values[:, slot] - period
        size = np.sqrt(2 * np.mean(wave.real[0, seen[0]] ** 2))
        yield "`peak_amplitude`", summary.peak_amplitude.values[:, slot, 0] - size
        if len(wave) > 1:
            pair, (x, y) = mode.isel(channel=[0, 1]).mvfif, wave[:2, length // 5]
            lag = pair.coherence({"channel": 0}).lag.values[:, 1]
            yield "`lag`", _wrap(lag - np.angle(x / y) * period / (2 * np.pi), period)
            angle = np.arctan2(2 * (x * y.conj()).real, abs(x) ** 2 - abs(y) ** 2) / 2
            found = pair.ellipses().orientation.values[:, length // 5]
            yield "an ellipse's `orientation`", _wrap(found - np.degrees(angle), 180)
    error = modes.values[:, -1, 0] - case.trend
    yield "trend: value at the end", error[:, -1]
    yield "trend: rate over the last seventh", error[:, -1] - error[:, -length // 7]


def scores(seeds: range, members: int = 100) -> pd.DataFrame:
    """Return the coverage of 90% intervals, and the claimed over the true error."""
    rows = []
    for case in map(draw, seeds):
        modes = case.data.mvfif.decompose(channels="channel")
        pair = modes.mvfif.ensemble(members), modes.expand_dims(member=[members])
        summary = xr.concat([each.mvfif.summary() for each in pair], "member")
        for name, errors in _errors(case, xr.concat(pair, "member"), summary):
            low, high = np.quantile(errors[:-1], [0.05, 0.95], axis=0)
            # Each estimate's error counts in units of the error that is claimed for it.
            size = np.median(abs(errors[-1]) / errors[:-1].std(axis=0)) / _MEDIAN
            covered = np.mean((low <= 0) & (high >= 0))
            rows.append({"of": name, "covered": covered, "size": size, **case.labels})
    return pd.DataFrame(rows)


def coverage(records: int) -> None:
    """Publish the coverage on random records."""
    found = scores(range(records))
    kinds = [("noise", "white"), ("noise", "red"), ("strength", "0 to 10 dB")]
    kinds += [("strength", "10 to 25 dB"), ("variance", "unsteady")]
    rows = []
    for name, group in sorted(found.groupby("of"), key=lambda pair: pair[0][0] != "v"):
        parts = [group, *(group[group[key] == value] for key, value in kinds)]
        percents = (f"{100 * part.covered.mean():.0f}" for part in parts)
        rows.append([name, *percents, f"{1 / group['size'].median():.2f}"])
    header = ["90% interval of", "all", *(value for _, value in kinds), "width"]
    publish("coverage", header, rows)


def _red_noise(random: np.random.Generator, length: int) -> np.ndarray:
    memory, shocks = random.choice([0, 0.7, 0.9]), random.normal(size=length + 100)
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)[100:]


def _summary_limits(
    modes: xr.DataArray, period: float, names: list[str], members: int
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield the intervals of both calls, for the IMF at a period."""
    imf = modes.mvfif.imf_at(period)
    table = modes.mvfif.summary(interval=0.9).sel(imf=imf)
    drawn = modes.mvfif.ensemble(members).mvfif.summary().sel(imf=imf)
    for name in names:
        yield name, "`ensemble`", drawn[name].quantile([0.05, 0.95]).values
        yield (
            name,
            "`summary`",
            table[[f"{name}_low", f"{name}_high"]].to_array().values,
        )


def resonance(seed: int, members: int = 100) -> Iterator[tuple[str, str, bool]]:
    """Drive an oscillator with noise; it rings for 2 to 10 of its periods."""
    random = np.random.default_rng(seed)
    period, length = random.uniform(8, 25), random.choice([2000, 4000])
    radius = np.exp(-1 / (period * np.exp(random.uniform(np.log(2), np.log(10)))))
    poles = [1, -2 * radius * np.cos(2 * np.pi / period), radius**2]
    wave = scipy.signal.lfilter([1], poles, random.normal(size=length + 1000))[1000:]
    values = random.uniform(1, 4) * wave / wave.std() + _red_noise(random, length)
    modes = xr.DataArray(values, dims="time").mvfif.decompose()
    limits = _summary_limits(modes, period, ["peak_period"], members)
    for name, call, (low, high) in limits:
        yield f"a resonance's `{name}`", call, low <= period <= high


def weak_line(seed: int, members: int = 100) -> Iterator[tuple[str, str, bool]]:
    """Add a line that stands 20 to 100 times above the noise in a periodogram."""
    random = np.random.default_rng(seed)
    period, length = random.uniform(8, 40), random.choice([1000, 2000])
    noise, time = _red_noise(random, length), np.arange(length)
    frequencies, density = scipy.signal.welch(noise, nperseg=128)
    level = np.interp(1 / period, frequencies, density)
    size = np.sqrt(2 * np.exp(random.uniform(np.log(20), np.log(100))) * level / length)
    values = size * np.cos(2 * np.pi * (time / period + random.random())) + noise
    modes = xr.DataArray(values, dims="time").mvfif.decompose()
    truths = {"peak_amplitude": size, "peak_period": period}
    for name, call, (low, high) in _summary_limits(modes, period, [*truths], members):
        yield f"a weak line's `{name}`", call, low <= truths[name] <= high


def stepped(seed: int, members: int = 100) -> Iterator[tuple[str, str, float]]:
    """Name a step in a trend, under a wave and noise."""
    random = np.random.default_rng(seed)
    length = random.choice([500, 1000, 2000])
    time, step = np.arange(length), int(length * random.uniform(0.2, 0.8))
    trend = random.uniform(-3, 3) * time / length + random.uniform(2, 9) * (
        time >= step
    )
    values = trend + np.cos(time / random.uniform(1.5, 5)) + _red_noise(random, length)
    modes = xr.DataArray(values, dims="time").mvfif.decompose(jumps=[step])
    errors = modes.mvfif.ensemble(members).values[:, -1] - trend
    for name, error in {
        "the trend beside a step": errors[:, step - 10 : step + 10],
        "the trend's rise across a step": errors[:, step] - errors[:, step - 1],
    }.items():
        low, high = np.quantile(error, [0.05, 0.95], axis=0)
        yield name, "`ensemble`", np.mean((low <= 0) & (high >= 0))


def band(seed: int) -> Iterator[tuple[str, str, bool]]:
    """Compare a band, with or without a wave, with that of a far longer record."""
    random = np.random.default_rng(seed)
    period, length = random.uniform(8, 40), random.choice([500, 2000])
    wave = random.choice([0, 1]) * np.cos(2 * np.pi * np.arange(50 * length) / period)
    data = xr.DataArray(wave + _red_noise(random, wave.size), dims="time")
    cutoffs = [period / 1.5, period * 1.5]
    truth = data.mvfif.decompose(cutoffs=cutoffs).mvfif.summary().isel(imf=1)
    modes = data[:length].mvfif.decompose(cutoffs=cutoffs)
    table = modes.mvfif.summary(interval=0.9).isel(imf=1)
    for name in ("period", "amplitude"):
        inside = table[f"{name}_low"] <= truth[name] <= table[f"{name}_high"]
        yield f"a band's `{name}`", "`summary`", bool(inside)


def hard_cases(records: int) -> None:
    """Publish the coverage for resonances, weak lines, steps and noisy bands."""
    families = resonance, weak_line, stepped, band
    rows = [row for each in families for seed in range(records) for row in each(seed)]
    found = pd.DataFrame(rows).astype({2: float}).groupby([0, 1], sort=False)[2].mean()
    cells = [[*key, f"{100 * share:.0f}"] for key, share in found.items()]
    publish("hard coverage", ["90% interval of", "from", "covered"], cells)


def _interval(estimate: xr.DataArray, members: xr.DataArray, digits: int) -> str:
    low, high = members.quantile([0.05, 0.95], "member").values
    return f"{float(estimate):.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"


def _rate_since_1993(modes: xr.DataArray) -> xr.DataArray:
    trend = modes.sel(imf="trend", time=slice("1993", None))
    years = (trend.time - trend.time[0]) / np.timedelta64(8766, "h")
    return xr.cov(trend, years, "time") / years.var(ddof=1)


def tidal_ellipse(mode: xr.DataArray, periods: list[float]) -> xr.Dataset:
    """Fit harmonics of these hours; return the first's ellipse, which lies along x."""
    mode = mode.dropna("time")
    hours = ((mode.time - mode.time[0]) / np.timedelta64(1, "h")).values
    turns = np.exp(2j * np.pi * hours[:, None] / np.outer(periods, [1, -1]).ravel())
    current = mode.isel(component=0) + 1j * mode.isel(component=1)
    left, right = (
        xr.dot(current, xr.DataArray(row, dims="time"))
        for row in np.linalg.pinv(turns)[:2]
    )
    angle = np.degrees(xr.apply_ufunc(np.angle, left * right)) / 2 + 180
    axes = {"major": abs(left) + abs(right), "minor": abs(left) - abs(right)}
    return xr.Dataset({**axes, "orientation": angle})


def real_records() -> None:
    """Publish intervals on records for which others have published theirs."""
    modes = real("sea_level_global").gmsl.mvfif.decompose()
    rates = (_rate_since_1993(each) for each in (modes, modes.mvfif.ensemble(400)))
    rows = [["sea level: mm a year since 1993", _interval(*rates, 1), "2.8 ± 0.8"]]
    modes = real("tidal_current").vel.mvfif.decompose(channels="component")
    members = modes.mvfif.ensemble(400)
    periods = modes.mvfif.summary("h").peak_period
    for name, hours in TIDES.items():
        slot = abs(periods - hours[0]).argmin("imf")
        found = [tidal_ellipse(each.isel(imf=slot), hours) for each in (modes, members)]
        for key, digits in {"major": 3, "minor": 3, "orientation": 1}.items():
            cell = _interval(*(each[key] for each in found), digits)
            rows.append([f"{name}: {key}", cell, UTIDE[name][key]])
    publish("real intervals", ["quantity", "here", "elsewhere"], rows)


def quality(records: int = 200) -> None:
    """Regenerate the tables of the page on intervals."""
    coverage(records)
    hard_cases(records // 2)
    real_records()
