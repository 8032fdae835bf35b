"""How true the trend is at a record's ends, beside LOWESS."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.signal

import xmvfif
from benchmarks.pages import publish, real

# Each rises by about 1 as progress goes from 0 to 1.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "straight": lambda x: x,
    "parabola": lambda x: x**2,
    "exponential": lambda x: np.expm1(3 * x) / np.expm1(3),
    "kinked": lambda x: 0.38 * x + 0.07 * np.logaddexp(0, (x - 0.7) / 0.035),
    "logistic": lambda x: 1 / (1 + np.exp(6 - 12 * x)),
    "saturating": lambda x: -np.expm1(-4 * x),
}
ACCELERATING = ["parabola", "exponential", "kinked"]
NOISES = ["white noise", "red noise", "an oscillation"]
_LENGTHS = (150, 600, 2400)


def draw_noise(kind: str, records: int, length: int) -> np.ndarray:
    """Return (record, time) noise, or tones of 4 to 30 cycles in weak noise."""
    random = np.random.default_rng(length)
    shocks = random.normal(size=(records, length))
    if kind == "white noise":
        return 0.15 * shocks
    if kind == "red noise":
        return scipy.signal.lfilter([0.08], [1, -0.7], shocks)
    cycles = np.geomspace(4, 30, records)[:, None] * np.linspace(0, 1, length)
    return 0.05 * shocks + 0.3 * np.sin(
        2 * np.pi * (cycles + random.random((records, 1)))
    )


def trends(records: np.ndarray, **options: object) -> np.ndarray:
    """Return the trend of each row."""
    return xmvfif.decompose_array(records[:, None], **options).modes[-1, :, 0]


def lowess(records: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return local lines over 40% of each row, at some times."""
    values = []
    for time in times:
        since = np.arange(records.shape[1]) - time
        reach = np.quantile(abs(since), 0.4)
        tricube = np.clip(1 - (abs(since) / reach) ** 3, 0, 1) ** 3
        values.append(np.polyfit(since, records.T, 1, w=np.sqrt(tricube))[1])
    return np.transpose(values)


def latest_rate(values: np.ndarray, samples: int) -> np.ndarray:
    """Return the slope of a line through the last samples of each row."""
    return np.polyfit(np.arange(samples), values[..., -samples:].T, 1)[0]


def measure(shape: str, noise: str, records: int, length: int) -> tuple[float, float]:
    """Return the error at the ends over that of LOWESS, and the share of the rate."""
    truth = SHAPES[shape](np.linspace(0, 1, length))
    data = truth + draw_noise(noise, records, length)
    found, outer = trends(data), np.linspace(0, length // 20, 4).astype(int)
    times = np.concatenate([outer, length - 1 - outer])
    ours, theirs = (
        np.linalg.norm(each - truth[times])
        for each in (found[:, times], lowess(data, times))
    )
    rates = latest_rate(found, length // 7) / latest_rate(truth, length // 7)
    return float(ours / theirs), float(np.median(rates))


def recent_shares(monthly: np.ndarray) -> np.ndarray:
    """Return the trend's 20-year rate over the data's, for each of 25 end years."""
    records = [monthly[None, : monthly.size - 12 * years] for years in range(25)]
    return np.concatenate(
        [latest_rate(trends(each), 240) / latest_rate(each, 240) for each in records]
    )


def _rows() -> Iterator[list[str]]:
    for shape in SHAPES:
        found = np.array(
            [[measure(shape, noise, 1000, n) for n in _LENGTHS] for noise in NOISES]
        )
        errors, rates = found.mean(axis=1).T
        rate = f"{rates.min():.2f} to {rates.max():.2f}"
        rising = shape in ["straight", *ACCELERATING]
        yield [shape, *(f"{each:.2f}" for each in errors), rate if rising else ""]
    shares = recent_shares(real("sea_level_global").gmsl.values)
    yield ["global sea level", "", "", "", f"{np.median(shares):.2f}"]


def quality() -> None:
    """Write the table of the trend's ends."""
    publish("trends", ["trend", *NOISES, "latest rate"], _rows())
