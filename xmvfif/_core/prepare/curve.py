"""Fit the most probable curve to samples at uneven times.

The samples y, each the mean of n readings, are taken for a smooth curve plus white
noise of variance v / n:

    y = B c + noise

B evaluates a spline with evenly spaced knots at the samples' times. Its coefficients c
follow a linear-prediction (autoregressive) model, which stands for the series' own
spectrum, and whose inverse covariance is Q. With N = diag(n), the curve solves

    (Q + B'N B / v) c = B'N y / v

Both matrices are banded, so the cost is linear in the length. Q and v are learnt by
expectation-maximisation (Dempster, Laird and Rubin, 1977): they are fitted to the curve
together with a random draw of its error. Fitted to the curve alone, they would
sharpen chance peaks round by round. The draw never enters the result.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal
from scipy.interpolate import BSpline

from xmvfif._core.aliases import Floats
from xmvfif._core.signal import prediction

# A quintic spline follows a period of 3 knots to 2%; a cubic one to 6%.
_DEGREE: Final = 5
# Holds several peaks and a background. Twice as much gains nothing, and is slower.
ORDER = 16
# Fewer samples for each term of the model would let it fit chance peaks.
_SAMPLES_A_TERM = 12
# Rounds of learning; twenty gain under 0.5 dB.
_ROUNDS = 7
# The model of a long series is learnt from so many stretches, of so many samples.
_STRETCHES, _STRETCH = 8, 4096
# It is then solved so many samples at a time, with a margin that hides the seams.
_PIECE, _MARGIN = 2**14, 512
# Keeps the equations of a series without noise solvable; a share of its variance.
_RIDGE = 1e-10


class _Model(NamedTuple):
    whitening: Floats  # The filter that turns the coefficients into unit white noise.
    noise: float  # v


def fit_curve(times: Floats, values: Floats, counts: Floats) -> BSpline:
    """Return the curve through samples at rising times, in knots from 0."""
    centres, middle, mean = _centres(times), times.mean(), values.mean()
    slope = (times - middle) @ (values - mean) / (times.size * times.var() or 1)
    rest = values - mean - slope * (times - middle)
    coefficients = np.zeros(centres.size)
    if scale := np.abs(rest).max():
        rest /= scale
        long = times.size > _STRETCHES * _STRETCH
        coefficients = (
            _in_pieces(times, rest, counts)
            if long
            else _learn(times, rest, counts, None)[0]
        )
    coefficients *= scale
    coefficients += mean + slope * (centres - middle)
    return BSpline.construct_fast(_knots(centres), coefficients, _DEGREE)


def _in_pieces(times: Floats, values: Floats, counts: Floats) -> Floats:
    """Return the coefficients of a long series, never holding all of its equations."""
    starts = np.linspace(0, times.size - _STRETCH - 1, _STRETCHES, dtype=int)
    rows = (starts[:, None] + np.arange(_STRETCH)).ravel()
    # The stretches are joined without jumps.
    joined = (np.cumsum(each[rows + 1] - each[rows]) for each in (times, values))
    model = _learn(next(joined), next(joined), counts[rows + 1], None)[1]
    coefficients = np.empty(_centres(times).size)
    for start in range(0, times.size, _PIECE):
        piece = slice(max(start - _MARGIN, 0), start + _PIECE + _MARGIN)
        origin, seam = int(times[piece.start]), int(times[start])
        found = _learn(times[piece] - origin, values[piece], counts[piece], model)[0]
        coefficients[seam : origin + found.size] = found[seam - origin :]
    return coefficients


def _centres(times: Floats) -> Floats:
    """Return where the spline's terms peak; they serve a step beyond each end."""
    return np.arange(-1.0 - _DEGREE // 2, int(times[-1]) + 3 + _DEGREE // 2)


def _knots(centres: Floats) -> Floats:
    return np.asarray(
        np.arange(centres.size + _DEGREE + 1) + centres[0] - (_DEGREE + 1) / 2
    )


def _learn(
    times: Floats, values: Floats, counts: Floats, model: _Model | None
) -> tuple[Floats, _Model]:
    """Return the spline's coefficients and their model, learnt unless given."""
    centres = _centres(times)
    basis: Any = BSpline.design_matrix(
        times, _knots(centres), _DEGREE, extrapolate=True
    )
    terms, first = basis.data.reshape(-1, _DEGREE + 1).T, basis.indices[:: _DEGREE + 1]
    pull, bands = basis.T @ (counts * values), np.zeros((centres.size, _DEGREE + 1))
    for term in range(_DEGREE + 1):
        rows, weighed = first + np.intp(term), counts * terms[term]
        for lag, later in enumerate(terms[term:]):
            bands[:, lag] += np.bincount(rows, weighed * later, centres.size)

    def solve(model: _Model) -> tuple[Floats, Floats]:
        """Return the coefficients, and the Cholesky factor of their equations."""
        system = _inverse_covariance(model.whitening, centres.size)
        system[:, : _DEGREE + 1] += bands / model.noise
        factor = linalg.cholesky_banded(
            system.T, overwrite_ab=True, lower=True, check_finite=False
        )
        return linalg.lapack.dpbtrs(factor, pull / model.noise, lower=True)[0], factor

    if model is None:
        order = np.clip(min(times.size, centres.size) // _SAMPLES_A_TERM, 2, ORDER)
        taper = signal.windows.tukey(centres.size, 0.1)
        taper /= np.linalg.norm(taper)
        random = np.random.default_rng(0)
        straight = ndimage.spline_filter1d(np.interp(centres, times, values), _DEGREE)
        noise = 0.1 * np.mean(np.diff(values) ** 2)  # Any rough guess will do.
        model = _Model(_whitening(taper * [straight], order), noise + _RIDGE)
        for _ in range(_ROUNDS):
            estimate, factor = solve(model)
            # White noise with a flat periodogram, which has no chance peaks itself.
            phases = np.exp(2j * np.pi * random.random(centres.size // 2 + 1))
            white = np.fft.irfft(phases, centres.size, norm="ortho")
            error = linalg.lapack.dtbtrs(factor, white, uplo="L", trans="T")[0]
            del factor  # The largest array, which the next round makes anew.
            misfit = (values - basis @ estimate) ** 2 + (basis @ error) ** 2
            noise = counts @ misfit / counts.size
            model = _Model(_whitening(taper * [estimate, error], order), noise + _RIDGE)
    return solve(model)[0], model


def _whitening(series: Floats, order: int) -> Floats:
    """Fit one model to the summed covariances of series whose taper has energy 1."""
    joined = np.zeros((len(series), series.shape[1] + 2 * order))
    joined[:, order:-order] = series
    model, variances = prediction.fit_models(joined.ravel(), order)
    return np.asarray(model / np.sqrt(variances[-1] * (joined.size - order) + _RIDGE))


def _inverse_covariance(whitening: Floats, size: int) -> Floats:
    """Return Q as (row, lag). Its rows differ only near the ends."""
    terms = whitening.size
    # As `sum_filter_products`, whose loops are slow outside a kernel.
    sums = np.zeros((terms + 1, terms))
    np.cumsum(whitening[:, None] * linalg.hankel(whitening), axis=0, out=sums[1:])
    bands = np.zeros((size, max(terms, _DEGREE + 1)))
    bands[:, :terms] = sums[terms]
    rows, lags = np.nonzero(np.tri(terms)[::-1])  # Where row + lag < terms.
    for ends in (rows, rows + size - terms):
        bands[ends, lags] = prediction.inverse_covariance(sums, ends, lags, size)
    return bands
