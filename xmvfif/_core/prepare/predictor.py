"""Fit what forecasts each series: a line, and an autoregression of its differences.

Differences let the forecast follow a change of level. The order p minimises Akaike's
final prediction error, which is also the variance to expect on new samples:

    v (n + p) / (n - p),    v = the mean square of the n errors in the fit

Reference: Akaike (1969), Ann. Inst. Statist. Math. 21, 243-247.
"""

from typing import NamedTuple

import numpy as np
import scipy.signal

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal.prediction import fit_models

# Each coefficient rests on at least this many samples.
_SAMPLES_PER_TERM = 5
# The order spans a year of days, or a week of half-hours; a gap costs its square.
_HIGHEST_ORDER = 512
# Noise of this share of the largest difference is added for the fit. Without it,
# smooth data get huge coefficients, which amplify whatever training has not seen.
_NOISE = 1e-3


class Predictor(NamedTuple):
    """The models of some series, which are those of (value - line) / scale."""

    lines: Floats  # (series, 2): the level at sample 0, and the slope.
    scales: Floats
    models: Floats  # (series, lag): a, differencing included, padded with zeros.
    orders: Integers
    optimism: Floats  # (n + p) / (n - p)

    def line(self, samples: Integers) -> Floats:
        """Return the lines at some samples."""
        return np.asarray(self.lines[:, :1] + self.lines[:, 1:] * samples)

    def deviations(self, errors: Floats, usable: Flags) -> Floats:
        """Return the size of new errors as (series, 1), given those in the fit."""
        squares = (errors**2).sum(axis=1) / np.maximum(usable.sum(axis=1), 1)
        return np.asarray(np.sqrt(self.optimism * squares)[:, None])

    def backcast(self, row: int, opening: Floats, length: int) -> Floats:
        """Return ``length`` samples that lead up to the ``opening`` of one series."""
        order = self.orders[row]
        model = self.models[row, : order + 1]
        known = fill_gaps(opening) if np.isnan(opening[:order]).any() else opening
        state = -np.correlate(model[1:], known[:order], "full")[order - 1 :]
        past = scipy.signal.lfilter([1], model, np.zeros(length), zi=state)[0]
        return np.asarray(past[::-1])

    def responses(self, length: int) -> Floats:
        """Return what an error of one step adds to each later sample."""
        impulse = np.eye(1, length)[0]
        pairs = zip(self.models, self.orders, strict=True)
        return np.array(
            [scipy.signal.lfilter([1], a[: order + 1], impulse) for a, order in pairs]
        )


def fit_predictor(series: Floats, training: slice) -> Predictor:
    """Fit the training span of (series, time) values, each of which has some data."""
    spans = fill_gaps(series[:, training])
    counts = np.isfinite(series[:, training]).sum(axis=1)
    lines, scales = np.zeros((len(spans), 2)), np.ones(len(spans))
    steps, lengths = np.zeros_like(spans), np.zeros(len(spans), np.int64)
    for row, span in enumerate(spans):
        inside = np.flatnonzero(np.isfinite(span))
        middle = inside.mean()
        since, level = inside - middle, span[inside].mean()
        slope = (since / (since @ since)) @ (span[inside] - level)
        lines[row] = level - slope * (training.start + middle), slope
        differences = np.diff(span[inside]) - slope
        scales[row], lengths[row] = np.abs(differences).max() or 1, differences.size
        steps[row, : differences.size] = differences / scales[row]

    steps += _NOISE * np.diff(np.random.default_rng(0).normal(size=spans.shape[1] + 1))
    highest = min(spans.shape[1] // _SAMPLES_PER_TERM, _HIGHEST_ORDER)
    fitted = fit_models(steps, highest, lengths).variances
    terms, size = np.arange(highest + 1), counts[:, None]
    expected = fitted * (size + terms) / np.maximum(size - terms, 1)
    expected[terms * _SAMPLES_PER_TERM > size] = np.inf
    orders = expected.argmin(axis=1)
    models = np.zeros((len(spans), orders.max() + 2))
    for order in np.unique(orders).tolist():
        rows = orders == order
        filters = fit_models(steps[rows], order, lengths[rows]).filters
        models[rows, : order + 1] = filters
        models[rows, 1 : order + 2] -= filters
    optimism = (counts + orders) / (counts - orders)
    return Predictor(lines, scales, models, orders + 1, optimism)
