"""How often outliers are found, and how often they are imagined."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from benchmarks.pages import publish
from xmvfif._core.aliases import Array
from xmvfif._core.prepare.screening import Screen

Shape = tuple[int, int]

RECORDS = 2000
LENGTHS = (12, 100, 3000)


def _bursts(random: Generator, shape: Shape, decays: tuple[float, float]) -> Array:
    """Return sudden onsets of 10 to 100,000, decaying over so many samples."""
    count, length = shape
    since = np.arange(length) - random.integers(length * 3 // 4 + 1, size=(count, 1))
    size = 10 ** random.uniform(1, 5, (count, 1))
    decay = random.uniform(*decays, (count, 1))
    return (since >= 0) * size * np.exp(-abs(since) / decay)


def _rain(random: Generator, shape: Shape) -> Array:
    wet = random.random(shape) < random.uniform(0, 0.9, (shape[0], 1))
    return (wet * random.gamma(0.5, 12, shape)).round(1)


def _steps(random: Generator, shape: Shape) -> Array:
    return (
        random.normal(size=shape) + 500 * (np.arange(shape[1]) > shape[1] * 0.7)
    ) // 1


HONEST: dict[str, Callable[[Generator, Shape], Array]] = {
    "white noise": lambda random, shape: random.normal(size=shape),
    "random walks": lambda random, shape: random.normal(size=shape).cumsum(axis=-1),
    "rain": _rain,
    "earthquakes": lambda random, shape: (
        random.normal(size=shape) * (1 + _bursts(random, shape, (2, 100)))
    ),
    "sharp bursts": lambda random, shape: (
        random.normal(size=shape) + _bursts(random, shape, (0.5, 1))
    ),
    "Student's t, 2 degrees": lambda random, shape: random.standard_t(2, shape),
    "Cauchy": lambda random, shape: random.standard_cauchy(shape),
    "lognormal, sigma 2": lambda random, shape: random.lognormal(0, 2, shape),
    "steps": _steps,
    "on and off": lambda random, shape: 230.0 * (random.random(shape) < 0.01),
    "coarsely rounded": lambda random, shape: (
        1000 + random.normal(0, 0.5, shape).round() / 10
    ),
    "counts": lambda random, shape: random.poisson(
        random.uniform(0, 3, (shape[0], 1)), shape
    ),
}

_SCREEN = Screen("x", "auto")


def _found(block: Array, value: float | Array) -> str:
    spoilt = block.astype(float)
    spoilt[:, 1000] = value
    found = _SCREEN(spoilt).outliers
    return f"{0 if found is None else found[:, 1000].mean():.0%}"


def quality() -> None:
    """Publish false alarms on honest records, and hits on the same with one fault."""
    rows = []
    for name, family in HONEST.items():
        random = np.random.default_rng(0)
        blocks = [family(random, (RECORDS, length)) for length in LENGTHS]
        alarms = [np.count_nonzero(_SCREEN(each).flags.any(axis=-1)) for each in blocks]
        long = blocks[-1][:200]
        spike = long.max(axis=-1) + 20 * np.ptp(long, axis=-1) + 0.123
        rows.append(
            [name, sum(alarms), *(_found(long, each) for each in (-999, 1e20, spike))]
        )
    publish("outliers", ["records", "false alarms", "-999", "1e20", "spike"], rows)
