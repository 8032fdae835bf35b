"""The quality and the cost of ``method="resampled"``."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from benchmarks import families
from benchmarks.families import Record, draw_noise, draw_record
from benchmarks.pages import publish
from benchmarks.timing import duration, side_by_side
from xmvfif import decompose_array

resampled = partial(decompose_array, method="resampled")
# None of these seeds served to choose the method's constants.
SEEDS = range(10_000, 10_200)


def _score_row(name: str, records: Iterable[Record]) -> list[str]:
    found: list[list[float]] = [[], []]
    for signal, parts in records:
        for scores, method in zip(found, (decompose_array, resampled), strict=True):
            scores.extend(families.scores(parts, method(signal).modes))
    return [
        name,
        *("{:.1f}, {:.1f}".format(*np.percentile(s, [50, 10])) for s in found),
    ]


def quality() -> None:
    """Score the random families."""
    rows = [
        _score_row(name, (draw_record(name, seed) for seed in SEEDS))
        for name in families.FAMILIES
    ]
    short = (draw_record("two harmonics", seed, 500) for seed in SEEDS)
    rows.append(_score_row("two harmonics, in 500 samples", short))
    rows.append(_score_row("steady mixtures", map(families.draw_mixture, SEEDS)))
    publish("families", ["family", "default", "resampled"], rows)


def speed() -> None:
    """Time the method beside the default."""
    rows = []
    for records, channels, samples in [
        (1, 3, 4000),
        (1, 3, 400_000),
        (32, 1, 4000),
        (128, 1, 400),
    ]:
        row = [f"{records} x {channels} x {samples:,}"]
        for draw in (
            lambda seed, *size: draw_record("two harmonics", seed, *size).signal,
            lambda seed, *size: draw_noise(seed, 0, *size),
        ):
            block = np.array(
                [draw(seed, samples, channels) for seed in SEEDS[:records]]
            )
            ours, default = side_by_side(
                partial(resampled, block), partial(decompose_array, block), repeats=5
            )
            row += [duration(ours), f"{ours / default:.1f}"]
        rows.append(row)
    header = [
        "records x channels x samples",
        "two harmonics",
        "ratio",
        "noise",
        "ratio",
    ]
    publish("chirp cost", header, rows)
