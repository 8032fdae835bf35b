"""Other packages on the same input."""

import contextlib
import io
import time
from collections.abc import Iterator

import numpy as np
from numba.core import event

from benchmarks.experiments import scores
from benchmarks.pages import real
from benchmarks.timing import duration, side_by_side
from benchmarks.validation import SEEDS
from xmvfif import tutorial


def swarm() -> Iterator[list[str]]:
    """Yield a row for each package that decomposes the Swarm record."""
    import emd
    import fifpy
    import pysdkit

    field = real("swarm").B
    values = field.values
    calls = 30
    ours, sifting = side_by_side(
        lambda: [
            field.mvfif.decompose(channels="component").ndim for _ in range(calls)
        ],
        lambda: [emd.sift.sift(each, max_imfs=8) for each in values],
        repeats=21,
    )
    ours /= calls

    def iterative_filtering() -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            fifpy.MvFIF(NIMFs=8).run(values)

    def row(name: str, seconds: float) -> list[str]:
        return [name, duration(seconds), f"{seconds / ours:,.0f}"]

    yield row("xmvfif", ours)
    yield row("`emd.sift` on each channel", sifting)
    (seconds,) = side_by_side(iterative_filtering, repeats=3)
    yield row("`iterativefiltering` MvFIF", seconds)
    compiling: list[float] = []
    began = time.perf_counter()
    with event.install_timer("numba:compile", compiling.append):
        iterative_filtering()
    yield row(
        "the same, less its compiling", time.perf_counter() - began - sum(compiling)
    )
    (seconds,) = side_by_side(lambda: pysdkit.MEMD().fit_transform(values), repeats=1)
    yield row("PySDKit MEMD", seconds)


def emd_on_mixtures() -> np.ndarray:
    """Return the median and 10th percentile of per-channel EMD on random mixtures."""
    import emd

    found = []
    for seed in SEEDS[:100]:
        data = tutorial.random_mixture(seed)
        modes = 0 * data.signal.mvfif.decompose(max_imfs=20)
        for channel, values in enumerate(data.signal.values):
            imfs = emd.sift.sift(values).T
            modes[: len(imfs), channel] = imfs
        found.append(scores(data.truth, modes, ["channel", "time"]).values[:-1])
    return np.percentile(found, [50, 10]).round(1)
