"""How true `cycle` is, beside statsmodels' STL and MSTL and a climatology."""

import numpy as np
import scipy.ndimage
import scipy.signal
import xarray as xr
from numpy.random import Generator

import xmvfif  # noqa: F401
from benchmarks.pages import publish, real

RECORDS = 40
STL_WINDOWS = (7, 13, 25, 51)
# The main tidal constituents, and their periods in hours.
TIDES = {
    "M2": 12.4206012,
    "S2": 12.0,
    "N2": 12.65834751,
    "K2": 11.96723606,
    "K1": 23.93447213,
    "O1": 25.81933871,
    "P1": 24.06588766,
    "Q1": 26.868350,
}


def red_noise(random: Generator, memory: float, *shape: int) -> np.ndarray:
    """Return AR(1) noise of unit variance."""
    noise = scipy.signal.lfilter([1], [1, -memory], random.normal(size=shape))
    return noise / noise.std()


def example(random: Generator, free: bool) -> tuple[int, np.ndarray, np.ndarray]:
    """Return a period, a modulated wave, and that wave with red noise and a drift."""
    period = int(random.choice([12, 24, 48, 73]))
    length = period * int(random.integers(25, 120))

    def slow(turns: float) -> np.ndarray:
        shocks = random.normal(size=length)
        values = scipy.ndimage.gaussian_filter1d(shocks, turns * period, mode="wrap")
        return values / values.std()

    phase = 2 * np.pi * np.cumsum(1 + 0.08 * free * slow(2)) / period
    shape = sum(
        h ** -random.uniform(0.8, 1.8) * np.cos(h * phase + random.uniform(0, 7))
        for h in range(1, min(8, period // 2 - 1) + 1)
    )
    truth = (1 + random.choice([0, 0.1, 0.3]) * slow(random.uniform(2, 8))) * shape
    noise = red_noise(random, random.uniform(0, 0.9), length)
    return period, truth, truth + noise * random.uniform(0.1, 0.6) + slow(15)


def with_gaps(random: Generator, values: np.ndarray, period: int) -> np.ndarray:
    """Return a copy with 20% missing, in blocks of a quarter of a turn to 3 turns."""
    values = values.copy()
    while np.isnan(values).mean() < 0.2:
        start = random.integers(values.size)
        values[start : start + int(period * random.uniform(0.25, 3))] = np.nan
    return values


def fit(values: np.ndarray, period: float, **options: object) -> xr.Dataset:
    """Return the result of `cycle` for (record, time) values, or for one series."""
    dims = ("record", "time")[-values.ndim :]
    return xr.DataArray(values, dims=dims).mvfif.cycle(period, **options)


def decibels(truth: np.ndarray, found: np.ndarray) -> float:
    """Return the truth's variance over that of the error."""
    return 10 * np.log10(truth.var() / (found - truth).var())


def our_scores(free: bool, seed: int = 1, records: int = RECORDS) -> np.ndarray:
    """Return the scores of whole records, and of the real samples of gappy ones."""
    random, holes, scores = np.random.default_rng(seed), np.random.default_rng(0), []
    for _ in range(records):
        period, truth, values = example(random, free)
        for each in (values, with_gaps(holes, values, period)):
            found = fit(each, period, phase="follow" if free else None).cycle.values
            seen = np.isfinite(each)
            scores.append(decibels(truth[seen], found[seen]))
    return np.reshape(scores, (-1, 2)).T


def rival_scores(free: bool) -> np.ndarray:
    """Return the scores of STL, of STL at its best window, and of a climatology."""
    from statsmodels.tsa.seasonal import STL

    random, scores = np.random.default_rng(1), []
    for _ in range(RECORDS):
        period, truth, values = example(random, free)
        stl = [
            decibels(truth, STL(values, period, seasonal=window).fit().seasonal)
            for window in STL_WINDOWS
        ]
        turns = values.reshape(-1, period)
        fixed = np.tile(turns.mean(axis=0), len(turns))
        scores.append([stl[0], max(stl), decibels(truth, fixed)])
    return np.transpose(scores)


def families() -> None:
    """Publish the median and the 10th percentile of the scores, in dB."""
    rows = [
        [name]
        + [
            "{:.1f}, {:.1f}".format(*np.percentile(each, [50, 10]))
            for each in (*our_scores(free), *rival_scores(free))
        ]
        for name, free in (("on the clock", False), ("free-running", True))
    ]
    ours = ["`cycle`", "with 20% missing"]
    rivals = ["STL", "STL at its best window", "climatology"]
    publish("cycle-families", ["cycle", *ours, *rivals], rows)


def shape_left(values: np.ndarray, period: int) -> float:
    """Return the root mean square of the mean shape over whole turns."""
    turns = values[: values.size // period * period].reshape(-1, period)
    return float(np.nanmean(turns, axis=0).std())


def tidal_errors(height: xr.DataArray) -> np.ndarray:
    """Return each constituent's amplitude over that of a harmonic fit, less 1."""
    seen = np.flatnonzero(height.notnull())
    angles = 2 * np.pi * seen[:, None] / list(TIDES.values())
    design = np.c_[np.cos(angles), np.sin(angles), np.ones(seen.size)]
    fitted = np.linalg.lstsq(design, height.values[seen], rcond=None)[0]
    periods = [f"{hours}h" for hours in TIDES.values()]
    shapes = height.mvfif.cycle(periods, span="all").waveform.values
    found = 2 * abs(np.fft.rfft(shapes)[:, 1]) / shapes.shape[1]
    return found / np.hypot(*fitted[:-1].reshape(2, -1)) - 1


def records() -> None:
    """Publish what is left of the cycle in the anomalies of real records."""
    from statsmodels.tsa.seasonal import MSTL, STL

    river = real("river_chatkal").discharge
    filled = river.dropna("time").interp(time=river.time).dropna("time").values
    ours = shape_left(river.mvfif.cycle("1 year").anomaly.values, 36)
    theirs = shape_left(filled - STL(filled, 36).fit().seasonal, 36)
    rows = [["river: annual shape left, m³/s", f"{ours:.2f}", f"{theirs:.2f} (STL)"]]

    demand = real("electricity_victoria").demand
    # Its smoothers are evaluated at every few points only, which saves minutes.
    jumps = {"trend_jump": 10, "low_pass_jump": 10}
    both = MSTL(demand.values, periods=(48, 336), stl_kwargs=jumps).fit().seasonal
    ours, theirs = (
        shape_left(each, 336) / shape_left(demand.values, 336)
        for each in (
            demand.mvfif.cycle(["1D", "7D"]).anomaly.values,
            demand.values - both.sum(axis=1),
        )
    )
    rows.append(
        ["electricity: weekly shape left", f"{ours:.1%}", f"{theirs:.1%} (MSTL)"]
    )
    worst = abs(tidal_errors(real("tide_can1998").h)).max()
    rows.append(
        ["tide: worst of 8 amplitudes, against least squares", f"{worst:.1%}", ""]
    )
    publish("cycle-records", ["record", "`cycle`", "statsmodels"], rows)


def calibration(period: int, turns: int, memory: float, count: int) -> list[float]:
    """Return the variance taken from noise, and the coverage of 90% bands."""
    noise = red_noise(np.random.default_rng(turns), memory, count, period * turns)
    taken = (fit(noise, period).cycle.var("time") / noise.var(axis=1)).mean()

    def shape(turn: np.ndarray) -> np.ndarray:
        return sum(2 * np.cos(2 * np.pi * h * turn + h) / h**2 for h in range(1, 6))

    result = fit(noise + shape(np.arange(noise.shape[1]) / period), period)
    inside = abs(result.waveform - shape(result.turn)) < 1.645 * result.waveform_error
    return [float(taken), float(inside.mean())]


def chance() -> None:
    """Publish what `cycle` takes from noise, and how often its bands hold the truth."""
    rows = []
    for period, turns in ((12, 10), (12, 40), (24, 200), (365, 4), (365, 30)):
        found = [calibration(period, turns, each, 100) for each in (0, 0.7, 0.95)]
        taken, covered = np.transpose(found)
        rows.append(
            [
                f"{turns} turns of {period} samples",
                ", ".join(f"{each:.1%}" for each in taken),
                ", ".join(f"{each:.0%}" for each in covered),
            ]
        )
    header = ["AR(1) noise of 0, 0.7, 0.95", "variance taken", "90% bands cover"]
    publish("cycle-chance", header, rows)


def quality() -> None:
    """Publish all three tables."""
    families()
    records()
    chance()
