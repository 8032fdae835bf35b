"""Undo each departure from the paper in turn, to measure what it gains."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np
import scipy.signal

import xmvfif
from benchmarks import experiments
from benchmarks.constants import changed
from xmvfif._core import decomposition
from xmvfif._core.apply import filtering
from xmvfif._core.apply.remainder import Remainder
from xmvfif._core.fit import background, placement
from xmvfif._core.prepare import extension
from xmvfif._core.signal import prediction

_batches = decomposition.batches


def _no_peaks() -> AbstractContextManager[None]:
    return changed(background, _CHANCE=np.inf, _FEWEST_RIVALS=np.inf)


def _with_side_lobes(batch: Any, window: Any, whole: bool) -> Remainder:
    return Remainder(batch, window, whole=True)


def _one_model(padded: np.ndarray, lengths: np.ndarray) -> None:
    """Predict both ends with a single model of order 28."""
    (length,) = set(lengths)
    rows = padded.reshape(-1, padded.shape[2])
    wanted = rows.shape[1] - length
    models = prediction.fit_models(rows[:, :length], 28).filters
    fade = np.sin(np.linspace(0, np.pi / 2, wanted)) ** 2
    for row, model in zip(rows, models, strict=True):
        after, before = (
            scipy.signal.lfilter(
                [1], model, np.zeros(wanted), zi=scipy.signal.lfiltic([1], model, past)
            )[0]
            for past in (row[:length][::-1], row[:length])
        )
        row[length:] = after + fade * (before[::-1] - after)


def _variants() -> Iterator[tuple[str, AbstractContextManager[Any], dict[str, Any]]]:
    yield "the default", nullcontext(), {}
    yield "periodic ends", nullcontext(), {"boundary": "periodic"}
    yield "reflected ends", nullcontext(), {"boundary": "reflect"}
    yield (
        "one predictor of order 28",
        patch.object(extension, "predict_ends", _one_model),
        {},
    )
    uncentred = patch.object(
        decomposition, "batches", lambda *given: _batches(*given[:3], "nothing")
    )
    yield "no line removed", uncentred, {}
    whole = patch.object(filtering, "Remainder", _with_side_lobes)
    yield "side lobes kept", whole, {}
    loose = changed(placement, _least_counts=lambda *_: (0, 0))
    yield "only the stop rule beside peaks", loose, {}
    yield "no regard for peaks", _no_peaks(), {}
    yield "no regard for peaks, xi = 1.6", _no_peaks(), {"xi": 1.6}
    yield '`method="reference"`', nullcontext(), {"method": "reference"}


def measure(seeds: range) -> Iterator[list[str]]:
    """Yield a row per variant: mixture scores, and the IMFs of white noise."""
    noise = xmvfif.tutorial.white_noise(realisations=20).signal.values
    for name, change, options in _variants():
        with change:
            found = experiments.mixtures(seeds, max_imfs=70, **options)
            counts = xmvfif.decompose_array(noise, max_imfs=70, **options).n_imfs
        yield [
            name,
            *(
                f"{value:.1f}"
                for value in (*np.percentile(found, [50, 10]), counts.mean())
            ),
        ]
