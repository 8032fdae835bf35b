"""Random records whose oscillations change their period, with the parts known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.signal

from xmvfif import tutorial

# Each law maps progress (0 to 1) and the ratio of the ends to a relative frequency.
LAWS: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "exponential": lambda x, ratio: ratio**-x,
    "linear": lambda x, ratio: 1 - (1 - 1 / ratio) * x,
    "quadratic": lambda x, ratio: 1 / ratio + (1 - 1 / ratio) * (1 - x) ** 2,
    "hyperbolic": lambda x, ratio: 1 / (1 + (ratio - 1) * x),
    "dispersed": lambda x, ratio: (1 + (ratio**0.5 - 1) * x) ** -2,
    "inspiral": lambda x, ratio: (1 + (ratio ** (8 / 3) - 1) * x) ** (-3 / 8),
    "step": lambda x, ratio: ratio ** -(0.5 + np.tanh(6 * x - 3) / 2 / np.tanh(3)),
}
_SHORTEST_PERIOD = 3.0
# The longest period fits this often into the record.
_FEWEST_CYCLES = 16


class Record(NamedTuple):
    """A (channel, time) signal, and its oscillations as (part, channel, time)."""

    signal: np.ndarray
    parts: np.ndarray


class _Draw:
    """The random choices that make one record."""

    def __init__(
        self, seed: int, samples: int | None = None, channels: int | None = None
    ) -> None:
        self.random = np.random.default_rng(seed)
        drawn = int(self.random.integers(1, 7)), int(self.between(2000, 8000))
        self.channels = channels or drawn[0]
        self.progress = np.linspace(0, 1, samples or drawn[1])

    def between(self, low: float, high: float) -> float:
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def swing(self, slowest: float, fastest: float) -> np.ndarray:
        turns = self.random.uniform(slowest, fastest) * self.progress
        return np.sin(2 * np.pi * (turns + self.random.random()))

    def sweep(self, fewest: float = 2, most: float = 4) -> np.ndarray:
        law = LAWS[self.random.choice(list(LAWS))]
        octaves = self.random.uniform(fewest, most)
        return law(self.progress, 2**octaves)[:: self.random.choice([-1, 1])]

    def wander(self, octaves: float) -> np.ndarray:
        curve = self.swing(0.6, 1.5) + self.random.random() * self.swing(1.5, 3) / 2
        return 2 ** (octaves * (curve - curve.max()) / np.ptp(curve))

    def place(self, *relative: np.ndarray) -> np.ndarray:
        """Scale relative frequencies together, to anywhere that the record can hold."""
        shapes = np.array(relative) / np.max(relative)
        longest = self.progress.size / _FEWEST_CYCLES * shapes.min()
        return shapes / self.between(_SHORTEST_PERIOD, max(longest, _SHORTEST_PERIOD))

    def polarise(self, frequencies: np.ndarray) -> np.ndarray:
        shape, parts = (self.channels, 1), []
        for frequency in frequencies:
            depth = self.random.uniform(0.1, 0.5)
            envelope = self.random.uniform(0.5, 2) * (1 + depth * self.swing(0.3, 2))
            phase = 2 * np.pi * (np.cumsum(frequency) + self.random.random(shape))
            parts.append(self.random.uniform(0.3, 1, shape) * envelope * np.cos(phase))
        return np.array(parts)

    def record(self, parts: np.ndarray, snr: float = 25, memory: float = 0) -> Record:
        """Add a curved trend, and noise of this lag-one correlation."""
        clean = parts.sum(axis=0)
        noise = self.noise(memory) * clean.std(axis=1, keepdims=True) / 10 ** (snr / 20)
        powers = self.progress ** np.arange(3)[:, None]
        trend = self.random.normal(0, 2, (self.channels, 3)) @ powers
        return Record(clean + trend + noise, parts)

    def noise(self, memory: float) -> np.ndarray:
        shocks = self.random.normal(size=(self.channels, 2 * self.progress.size))
        noise = scipy.signal.lfilter([1], [1, -memory], shocks)[:, self.progress.size :]
        return noise / noise.std(axis=1, keepdims=True)


def _chirp(draw: _Draw, snr: float = 25, memory: float = 0) -> Record:
    return draw.record(draw.polarise(draw.place(draw.sweep())), snr, memory)


def _harmonics(draw: _Draw, *orders: int) -> Record:
    sweep = draw.sweep()
    return draw.record(draw.polarise(draw.place(*(each * sweep for each in orders))))


def _together(draw: _Draw) -> Record:
    ratio = draw.between(1.7, 3)
    curve = draw.wander(np.log2(ratio) + draw.random.uniform(0.2, 1))
    return draw.record(draw.polarise(draw.place(curve, curve / ratio)))


def _unrelated(draw: _Draw) -> Record:
    while True:
        fast, slow = (
            draw.sweep(1, 3) if draw.random.random() < 0.5 else draw.wander(octaves)
            for octaves in draw.random.uniform(1, 2, 2)
        )
        slow = slow * (fast / slow).min() / draw.between(1.7, 2.5)
        if slow.max() > fast.min():
            return draw.record(draw.polarise(draw.place(fast, slow)))


def _above_tone(draw: _Draw) -> Record:
    sweep = draw.sweep()
    tone = np.full_like(sweep, sweep.min() / draw.between(1.7, 3))
    return draw.record(draw.polarise(draw.place(sweep, tone)))


def _whistler(draw: _Draw) -> Record:
    progress = np.clip(2 * draw.progress - draw.random.random(), 0, 1)
    sweep = LAWS["dispersed"](progress, 2 ** draw.random.uniform(2, 4))
    rise = draw.between(0.02, 0.5)
    fade = np.clip(np.minimum(progress, 1 - progress) / rise, 0, 1)
    parts = draw.polarise(draw.place(sweep)) * np.sin(np.pi / 2 * fade) ** 2
    return draw.record(parts, 15)


def _weak_harmonic(draw: _Draw) -> Record:
    sweep = draw.sweep()
    parts = draw.polarise(draw.place(2 * sweep, sweep))
    parts /= parts.std(axis=(1, 2), keepdims=True)
    parts[draw.random.integers(2)] /= 10
    return draw.record(parts, 45)


def _gappy(draw: _Draw) -> Record:
    signal, parts = _chirp(draw)
    start = draw.random.uniform(0.1, 0.85)
    missing = (draw.progress > start) & (draw.progress < start + 0.05)
    missing |= draw.random.random(missing.size) < 0.05
    return Record(np.where(missing, np.nan, signal), parts * ~missing)


def _repeated(draw: _Draw) -> Record:
    sweep = np.resize(draw.sweep()[::4], draw.progress.size)
    shortest = draw.between(_SHORTEST_PERIOD, 6)
    return draw.record(draw.polarise(sweep[None] / shortest))


def _crossing(draw: _Draw) -> Record:
    sweep = draw.sweep()
    return draw.record(draw.polarise(draw.place(sweep, sweep[::-1])))


FAMILIES: dict[str, Callable[[_Draw], Record]] = {
    "a chirp": _chirp,
    "two harmonics": lambda draw: _harmonics(draw, 2, 1),
    "two that wander together": _together,
    "two with unrelated laws": _unrelated,
    "a chirp above a tone": _above_tone,
    "a whistler, at 15 dB": _whistler,
    "three harmonics": lambda draw: _harmonics(draw, 3, 2, 1),
    "two harmonics 20 dB apart, at 45 dB": _weak_harmonic,
    "a chirp in red noise, at 15 dB": lambda draw: _chirp(draw, 15, 0.9),
    "a chirp, at 0 dB": lambda draw: _chirp(draw, 0),
    "a chirp, 5% missing in one gap and 5% at random": _gappy,
    "four sweeps, end to end": _repeated,
    "two that cross": _crossing,
}


def draw_record(
    family: str, seed: int, samples: int | None = None, channels: int | None = None
) -> Record:
    """Return a record, by default of 2000 to 8000 samples and 1 to 6 channels."""
    return FAMILIES[family](_Draw(seed, samples, channels))


def draw_mixture(seed: int) -> Record:
    """Return one of the tutorial's mixtures, whose periods barely change."""
    mixture = tutorial.random_mixture(seed)
    return Record(mixture.signal.values, mixture.truth.values[:-1])


def draw_noise(
    seed: int, memory: float, samples: int | None = None, channels: int | None = None
) -> np.ndarray:
    """Return (channel, time) noise of this lag-one correlation."""
    return _Draw(seed, samples, channels).noise(memory)


def scores(parts: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Return each part's RQF in dB, in the one mode that is nearest to it."""
    errors = [np.nansum((modes - part) ** 2, axis=(1, 2)).min() for part in parts]
    return 10 * np.log10((parts**2).sum(axis=(1, 2)) / errors)
