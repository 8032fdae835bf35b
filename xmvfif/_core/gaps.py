"""Find the observed span of each series, and bridge the gaps inside it.

A gap gets the values that a linear-prediction model of its channel finds least
surprising (Janssen, Veldhuis and Vries, 1986). They continue the oscillations
around the gap and add none.
"""

import numpy as np
import scipy.linalg

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.jit import helper, kernel
from xmvfif._core.prediction import fit_models

# Long enough to carry a daily cycle in hourly data.
_ORDER = 28
# The first model sees the kinks of straight bridges; later ones no longer do.
_ROUNDS = 3
# Keeps the equations of a perfectly predictable channel solvable.
_RIDGE = 1e-12


def find_spans(missing: Flags) -> tuple[Integers, Integers]:
    """Return each series' start and length, less the ends that all channels lack."""
    observed = np.asarray(~missing.all(axis=1))
    starts = observed.argmax(axis=1)
    stops = observed.shape[1] - observed[:, ::-1].argmax(axis=1)
    return starts, np.where(observed.any(axis=1), stops - starts, 0)


def bridge(padded: Floats, missing: Flags, lengths: Integers) -> None:
    """Fill the ``missing`` samples of centred records, in place."""
    rows, channels = np.nonzero(missing.any(axis=2))
    if not rows.size:
        return
    values, gaps = padded[rows, channels], missing[rows, channels]
    lengths = lengths[rows]
    owners, times = (np.ascontiguousarray(index) for index in np.nonzero(gaps))
    _draw_straight(values, gaps, lengths)
    models = np.empty((rows.size, _ORDER + 1))
    for _ in range(_ROUNDS):
        fit_models(values, lengths, models)
        values[owners, times] = 0.0
        bands, right_side = _normal_equations(values, lengths, models, owners, times)
        # The channels are independent blocks of one banded system.
        values[owners, times] = scipy.linalg.solveh_banded(
            bands.T, right_side, lower=True, overwrite_ab=True, check_finite=False
        )
    padded[rows, channels] = values


@kernel
def _draw_straight(values: Floats, gaps: Flags, lengths: Integers) -> None:
    for row in range(lengths.size):
        line, last = values[row], -1
        for time in range(lengths[row] + 1):
            if time < lengths[row] and gaps[row, time]:
                continue
            before = line[last] if last >= 0 else line[time]
            after = line[time] if time < lengths[row] else before
            for inner in range(last + 1, time):
                line[inner] = before + (after - before) * (inner - last) / (time - last)
            last = time


@helper
def _precision(sums: Floats, first: int, second: int, length: int) -> float:
    """Return an entry of the model's inverse covariance (Gohberg and Semencul)."""
    lag = second - first
    terms = _ORDER + 1 - lag
    head, tail = min(first + 1, terms), min(length - second, terms)
    return float(sums[lag, head] + sums[lag, tail] - sums[lag, terms])


@kernel
def _normal_equations(
    values: Floats, lengths: Integers, models: Floats, owners: Integers, times: Integers
) -> tuple[Floats, Floats]:
    bands, right_side = np.zeros((times.size, _ORDER + 1)), np.zeros(times.size)
    sums = np.zeros((_ORDER + 1, _ORDER + 2))
    for unknown in range(times.size):
        row, time = owners[unknown], times[unknown]
        model, length = models[row], lengths[row]
        if unknown == 0 or owners[unknown - 1] != row:
            for lag in range(_ORDER + 1):
                for term in range(_ORDER + 1 - lag):
                    sums[lag, term + 1] = (
                        sums[lag, term] + model[term] * model[term + lag]
                    )
        for other in range(max(time - _ORDER, 0), min(time + _ORDER + 1, length)):
            weight = _precision(sums, min(time, other), max(time, other), length)
            right_side[unknown] -= weight * values[row, other]
        for band in range(min(_ORDER + 1, times.size - unknown)):
            other = times[unknown + band]
            if owners[unknown + band] != row or other - time > _ORDER:
                break
            bands[unknown, band] = _precision(sums, time, other, length)
        bands[unknown, 0] += _RIDGE * sums[0, _ORDER + 1]
    return bands, right_side
