"""Estimate a series on an even grid from samples at uneven times.

The samples y are taken for a smooth curve plus white noise of variance v:

    y = B c + noise

B evaluates a spline with evenly spaced knots at the samples' times. Its coefficients c
follow a linear-prediction (autoregressive) model, which stands for the series' own
spectrum, and whose inverse covariance is Q. The most probable curve solves

    (Q + B'B / v) c = B'y / v

Both matrices are banded, so the cost is linear in the length. Q and v are learnt by
expectation-maximisation (Dempster, Laird and Rubin, 1977): they are fitted to the curve
together with a random draw of its error. Fitted to the curve alone, they would
sharpen chance peaks round by round. The draw never enters the result.

What the curve leaves of the samples is data too. It is averaged onto the grid and added
back, so noise keeps its variance, and a lone sample on a grid point keeps its value.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from scipy import linalg, ndimage, signal
from scipy.interpolate import BSpline

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.signal import prediction

# A sample this share of a step off a grid point is on it: -40 dB at a period of 6.
ON_GRID = 0.01
# An interval is a gap at this many times the upper quintile of those around it.
# Purely random stamps then make one gap in about a thousand intervals.
_GAP, _QUINTILE, _AROUND = 5, 80, 25
# A quintic spline follows a period of 3 knots to 2%; a cubic one to 6%.
_DEGREE: Final = 5
# Knots per mean interval, at most: more could not be told from the samples.
_KNOTS = 1.2
# Holds several peaks and a background. Twice as much gains nothing, and is slower.
_ORDER = 16
# Fewer samples for each term of the model would let it fit chance peaks.
_SAMPLES_A_TERM = 12
# Rounds of learning; twenty gain under 0.5 dB.
_ROUNDS = 7
# The model of a long series is learnt from so many stretches, of so many samples.
_STRETCHES, _STRETCH = 8, 4096
# The finer grid has at most this many points a step, which bounds its memory.
_FINEST = 8
# Keeps the equations of a series without noise solvable; a share of its variance.
_RIDGE = 1e-10


class _Model(NamedTuple):
    whitening: Floats  # The filter that turns the coefficients into unit white noise.
    noise: float  # v


def find_gaps(intervals: Floats) -> Flags:
    """Return which intervals between samples are far longer than those around them."""
    usual = ndimage.percentile_filter(intervals, _QUINTILE, _AROUND, mode="mirror")
    return np.asarray(intervals > _GAP * usual)


def are_on_grid(places: Floats) -> bool:
    """Tell whether places are most of the grid's, and so need no estimate."""
    strides = np.diff(np.rint(np.unique(places)))
    on_grid = np.abs(places - np.rint(places)).max() < ON_GRID and strides.all()
    return not strides.size or bool(on_grid and np.median(strides) == 1)


def regrid_series(values: Floats, places: Floats, size: int) -> Floats:
    """Return a series at 0, 1, ... ``size - 1``, given its ``values`` at ``places``.

    Places may repeat, in any order. Missing values or places are left out. The result
    is NaN in gaps and beyond the ends, except within half a step of a sample.
    """
    valid = np.isfinite(values) & np.isfinite(places)
    places, which = np.unique(places[valid], return_inverse=True)
    values = np.bincount(which, values[valid]) / np.bincount(which)
    result = np.full(size, np.nan)
    if not places.size:
        return result
    if are_on_grid(places):
        nearest = np.rint(places).astype(np.int64)
        inside = (nearest >= 0) & (nearest < size)
        result[nearest[inside]] = values[inside]
        return result

    intervals, points = np.diff(places), np.arange(size)
    gaps = find_gaps(intervals)
    # Samples far denser than the grid go to a finer one first, so that nothing aliases.
    finer = int(np.clip(1 / intervals[~gaps].mean(), 1, _FINEST))
    fine = _estimate(values, finer * places, gaps, finer * size)
    result = signal.resample_poly(fine, 1, finer, padtype="reflect")
    near = np.abs(points - places[_closest(places, points)]) <= 0.5
    between = np.r_[False, ~gaps, False][np.searchsorted(places, points)]
    return np.where(near | between, result, np.nan)


def _closest(places: Floats, points: Integers) -> Integers:
    return np.searchsorted((places[1:] + places[:-1]) / 2, points)


def _estimate(values: Floats, places: Floats, gaps: Flags, size: int) -> Floats:
    """Return the curve on the grid, plus the mean of what it leaves near each point."""
    intervals, points = np.diff(places), np.arange(size)
    spacing = max(1.0, intervals[~gaps].mean() / _KNOTS)
    # Gaps are shortened to what the model cannot see across, so they cost little.
    shortened = np.where(gaps, np.minimum(intervals, 2 * _ORDER * spacing), intervals)
    times = np.r_[0, np.cumsum(shortened)] / spacing
    curve, closest = _fit_curve(times, values), _closest(places, points)
    offsets = (points - places[closest]) / spacing
    reach = np.r_[1, np.diff(times) / 2, 1]  # Of each sample, back and forth.
    wanted = times[closest] + np.clip(offsets, -reach[closest], reach[closest + 1])
    cells, which = np.unique(np.rint(places), return_inverse=True)
    left = np.bincount(which, values - curve(times)) / np.bincount(which)
    return np.asarray(curve(wanted) + np.interp(points, cells, left))


def _fit_curve(times: Floats, values: Floats) -> BSpline:
    """Return the most probable curve through samples at rising times from 0."""
    centres = _centres(times)
    line = np.polyfit(times, values - values[0], 1)
    rest = values - values[0] - np.polyval(line, times)
    coefficients = values[0] + np.polyval(line, centres)
    if scale := np.abs(rest).max():
        rest, model = rest / scale, None
        if times.size > _STRETCHES * _STRETCH:
            starts = np.linspace(0, times.size - _STRETCH - 1, _STRETCHES, dtype=int)
            rows = (starts[:, None] + np.arange(_STRETCH)).ravel()
            joined = np.cumsum(np.diff([times, rest])[:, rows], axis=1)  # No jumps.
            model = _learn(joined[0], joined[1], None)[1]
        coefficients += scale * _learn(times, rest, model)[0]
    return BSpline(_knots(centres), coefficients, _DEGREE)


def _centres(times: Floats) -> Floats:
    """Return where the spline's terms peak; they serve a step beyond each end."""
    return np.arange(-1.0 - _DEGREE // 2, int(times[-1]) + 3 + _DEGREE // 2)


def _knots(centres: Floats) -> Floats:
    return np.asarray(
        np.arange(centres.size + _DEGREE + 1) + centres[0] - (_DEGREE + 1) / 2
    )


def _learn(
    times: Floats, values: Floats, model: _Model | None
) -> tuple[Floats, _Model]:
    """Return the spline's coefficients and their model, learnt unless given."""
    centres = _centres(times)
    basis: Any = BSpline.design_matrix(
        times, _knots(centres), _DEGREE, extrapolate=True
    )
    gram, pull = basis.T @ basis, basis.T @ values
    bands = np.zeros((centres.size, _DEGREE + 1))
    for lag in range(_DEGREE + 1):
        bands[: centres.size - lag, lag] = gram.diagonal(lag)

    def solve(model: _Model) -> tuple[Floats, Floats]:
        """Return the coefficients, and the Cholesky factor of their equations."""
        system = _inverse_covariance(model.whitening, centres.size)
        system[:, : _DEGREE + 1] += bands / model.noise
        factor = linalg.cholesky_banded(
            system.T, overwrite_ab=True, lower=True, check_finite=False
        )
        return linalg.lapack.dpbtrs(factor, pull / model.noise, lower=True)[0], factor

    if model is None:
        order = np.clip(min(times.size, centres.size) // _SAMPLES_A_TERM, 2, _ORDER)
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
            noise = np.mean((values - basis @ estimate) ** 2 + (basis @ error) ** 2)
            model = _Model(_whitening(taper * [estimate, error], order), noise + _RIDGE)
    return solve(model)[0], model


def _whitening(series: Floats, order: int) -> Floats:
    """Fit one model to the summed covariances of series whose taper has energy 1."""
    joined = np.pad(series, ((0, 0), (order, order))).ravel()
    model, variances = prediction.fit_models(joined, order)
    return np.asarray(model / np.sqrt(variances[-1] * (joined.size - order) + _RIDGE))


def _inverse_covariance(whitening: Floats, size: int) -> Floats:
    """Return Q as (row, lag). Its rows differ only near the ends."""
    terms = whitening.size
    sums = np.empty((terms + 1, terms))
    prediction.sum_filter_products(whitening, sums)
    bands = np.zeros((size, max(terms, _DEGREE + 1)))
    bands[:, :terms] = sums[terms]
    for lag in range(terms):
        ends = np.r_[: terms - lag, size - terms : size - lag]
        bands[ends, lag] = prediction.inverse_covariance(sums, ends, lag, size)
    return bands
