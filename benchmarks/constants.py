"""Halve and double each constant of the choice of bands, and publish what moves."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import ModuleType
from typing import Any
from unittest.mock import patch

import numpy as np

import xmvfif
from benchmarks import experiments, families, peaks
from benchmarks.pages import publish, real
from xmvfif._core.fit import background, bands, placement, plan, spectra

CONSTANTS = {
    spectra: "TAPER",
    background: "_WIDEST_PEAK _BLUR_CYCLES _TALL _OPENINGS _PIECES _WIDEST_SWEEP "
    "_SWEEP_MARGIN _CHANCE _UNSTEADY_CYCLES _EDGE _FLOOR _FAINT_OCTAVES "
    "_FEWEST_RIVALS _LEAST_SCATTER",
    bands: "_CUT_WEIGHT _CUT_WIDTH _TOLERANCE _WIDENING",
    plan: "_CLEARANCE NEGLIGIBLE _LAST_MASK_SHARE FAINT_LEAKAGE",
    placement: "LEAST_STEP _WIDEST_STEP _WORTH_A_MODE _RINGING LEFT_BEHIND",
}
# These guards work in a wide range, so they are also switched off, by these values.
_OFF = {"_FLOOR": 0.0, "LEFT_BEHIND": 0.0}
# Longer fades would overlap, and a peak cannot end under the background.
_LIMITS = {"TAPER": (0, 0.5), "_EDGE": (1, np.inf)}
_DIGITS = {"%": 0, " dB": 1, "": 2}
SEEDS = peaks.SEEDS[:40]


@contextmanager
def changed(module: ModuleType, **values: Any) -> Iterator[None]:
    """Run with other values of a module's constants."""
    caches = [background._smooth_grid, background._fine_grid]
    with ExitStack() as stack:
        for name, value in values.items():
            for each in {module, plan, placement}:  # These two import some of them.
                if hasattr(each, name):
                    stack.enter_context(patch.object(each, name, value))
        if module in (plan, placement):  # Compiled code would keep the old values.
            plain = placement._place.py_func
            stack.enter_context(patch.object(placement, "_place", plain))
        for each in caches:
            each.cache_clear()
            stack.callback(each.cache_clear)
        yield


def _decompose(record: np.ndarray) -> xmvfif.Decomposition:
    return xmvfif.decompose_array(record, outliers="keep")


@cache
def _records(family: str) -> list[families.Record]:
    if family == "mixtures":
        return [families.draw_mixture(seed) for seed in SEEDS[:25]]
    return [families.draw_record(family, seed, 3000, 2) for seed in SEEDS[:15]]


def _median(family: str) -> float:
    scores = [families.scores(p, _decompose(x).modes) for x, p in _records(family)]
    return float(np.median(np.concatenate(scores)))


def _paper() -> float:
    """Return the least margin over the paper's best method, in its noisiest row."""
    scores = experiments.noise_robustness((15, 2), 8)
    return float(np.min(np.subtract(scores, experiments.PAPER_BEST[15, 2])))


@cache
def _noise(channels: int, memory: float) -> np.ndarray:
    return peaks.red_noise(np.random.default_rng(0), memory, 100, channels, 1000)


def _widest_ratio() -> float:
    masks = _decompose(_noise(2, 0)).mask_length
    return float((masks[1:] / np.where(masks[1:], masks[:-1], 1)).max())


def _spare_imfs() -> float:
    """Return the IMFs beyond one for each tone, without noise."""
    random = np.random.default_rng(0)
    cycles = random.uniform(4, 12, (100, 1)) * [1, 5]
    phases = np.arange(2000) / 2000 * cycles[..., None] + random.random((100, 2, 1))
    tones = np.sin(2 * np.pi * phases).sum(axis=1, keepdims=True).astype("f4")
    return float(_decompose(tones).n_imfs.mean() - 2)


def _slowest_share() -> float:
    """Return the share of a tone of 3 to 5 cycles that is in its IMF."""
    cycles = np.linspace(3, 5, 20)
    tones = np.sin(2 * np.pi * cycles[:, None] * (np.arange(1000) + 300) / 1000)
    records = tones + 0.02 * _noise(1, 0.9)[:20, 0]
    shares = map(peaks.homes, records, 1000 / cycles[:, None])
    return 100 * float(np.mean([each.shares for each in shares]))


def _slow_tone() -> float:
    """Return the median RQF of a tone of 3 to 8 cycles, beside a faster one."""
    random = np.random.default_rng(0)
    turns = random.uniform(3, 8, (40, 1)) * np.arange(1000) / 1000
    slow, fast = (
        np.sin(2 * np.pi * (n * turns + random.random((40, 1)))) for n in (1, 3)
    )
    modes = _decompose((slow + fast)[:, None] + 0.01 * _noise(1, 0)[:40]).modes[:, :, 0]
    errors = ((modes - slow) ** 2).mean(axis=-1).min(axis=0)
    return float(np.median(-10 * np.log10(2 * errors)))


def _parted(ratios: tuple[float, float], cycles: tuple[int, int]) -> float:
    pairs = [peaks.unequal_pair(seed, ratios, cycles, seed % 2) for seed in SEEDS]
    return 100 * np.count_nonzero(pairs) / len(pairs)


def _burst() -> np.ndarray:
    centres = np.linspace(100, 900, 100)[:, None, None]
    return _noise(1, 0) * (1 + 20 * np.exp(-(((np.arange(1000) - centres) / 80) ** 2)))


def _unsteady() -> float:
    """Return the largest IMF's share of band-passed noise with a loud stretch."""
    records = peaks.PASSBANDS["Butterworth, both ways"](_burst(), 4, 40)
    shares = _decompose(records).modes.var(axis=3).max(axis=0) / records.var(axis=2)
    return 100 * float(shares.mean())


def _chance(records: np.ndarray) -> float:
    """Return how many records of noise have a band's count in their first slots."""
    return 100 * float((_decompose(records).iterations[:5] == 100).any(axis=0).mean())


# Each measure, its unit, and the least change that counts as a move.
MEASURES: dict[str, tuple[Callable[[], float], str, float]] = {
    "mixtures": (lambda: _median("mixtures"), " dB", 0.5),
    "margin over the paper": (_paper, " dB", 0.5),
    "wide chirp": (
        lambda: np.mean([peaks.chirp(s, 16) for s in SEEDS[:10]]),
        " dB",
        1,
    ),
    "chirp in red noise": (lambda: _median("a chirp in red noise, at 15 dB"), " dB", 1),
    "repeated sweeps": (lambda: _median("four sweeps, end to end"), " dB", 1),
    "close tones": (
        lambda: np.median(
            [peaks.close_pair(s, (4, 8), resolution=1.05) for s in SEEDS[:10]]
        ),
        " dB",
        0.5,
    ),
    "short pairs parted": (lambda: _parted((1.5, 2.5), (6, 12)), "%", 6),
    "beats parted": (lambda: _parted((1.02, 1.4), (25, 200)), "%", 6),
    "slow tone kept": (_slowest_share, "%", 1),
    "slow tone": (_slow_tone, " dB", 0.5),
    "faint line halved": (lambda: 100 * peaks.halved(SEEDS, (50, 100), 2), "%", 5),
    "largest IMF of a burst": (_unsteady, "%", 3),
    "chance bands": (lambda: _chance(_noise(1, 0.9)), "%", 4),
    "chance bands in a burst": (lambda: _chance(_burst()), "%", 4),
    "sharpened cuts of noise": (
        lambda: 100 * (_decompose(_noise(2, 0)).iterations[:4] > 25).mean(),
        "%",
        3,
    ),
    "IMFs of noise": (lambda: _decompose(_noise(1, 0)).n_imfs.mean(), "", 0.2),
    "widest step in noise": (_widest_ratio, "", 0.2),
    "spare IMFs of clean tones": (_spare_imfs, "", 0.03),
    "IMFs of GW150914": (lambda: _decompose(real("gw150914").h.values).n_imfs, "", 1),
}


def quality() -> None:
    """Publish each measure, and its value wherever a constant moves it."""
    usual = {name: measure() for name, (measure, _, _) in MEASURES.items()}

    def describe(moved_only: bool) -> str:
        found = []
        for name, (measure, unit, least) in MEASURES.items():
            value = measure() if moved_only else usual[name]
            if not moved_only or abs(value - usual[name]) >= least:
                found.append(f"{name} {value:.{_DIGITS[unit]}f}{unit}")
        return "; ".join(found)

    rows = [["(all as they are)", "", describe(False), ""]]
    for module, names in CONSTANTS.items():
        for name in names.split():
            value = np.array(getattr(module, name))
            rows.append([f"`{name}`", np.array2string(value, precision=3)])
            for factor in (0.5, 2):
                other = np.clip(value * factor, *_LIMITS.get(name, (0, np.inf)))
                other = other.astype(value.dtype)
                with changed(module, **{name: other.tolist()}):
                    rows[-1].append(describe(True))
            print(*rows[-1], sep=" | ", flush=True)
            if name in _OFF:
                with changed(module, **{name: _OFF[name]}):
                    rows.append([f"`{name}`", "switched off", describe(True), ""])
    publish("constants", ["constant", "value", "halved", "doubled"], rows)
