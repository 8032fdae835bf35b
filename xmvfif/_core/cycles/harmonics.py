"""Fit cycles whose shape may change slowly.

    x(t) = slow(t) + sum over lines j of Re(conj(a_j + d_j(t)) exp(i angle_j(t))) + noise

1. The mean shapes a_j of all cycles are fitted together, by least squares.
2. What is slower than a cycle is filtered out of the residual, and the a_j corrected.
3. The change d_j is a running mean of the residual's harmonic j over turns, which is
   complex demodulation (Bloomfield, 2000, Fourier Analysis of Time Series, chapter 7).
4. What is left gives the noise at each line. Lines that do not stand out are dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Complexes, Flags, Floats
from xmvfif._core.cycles.design import (
    Clock,
    Lines,
    choose_lines,
    normal_matrices,
    parts_seen,
)
from xmvfif._core.cycles.harmonic_sums import (
    block_sums,
    changing_wave,
    rotor,
    steady_wave,
)
from xmvfif._core.decomposition import decompose_records
from xmvfif._core.options.defaults import resolve
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._core.prepare.dominant_step import find_dominant_step
from xmvfif._core.prepare.faults import build_steps, find_faults

# Harmonics to try: the first is quick, and the second for shapes that need over half.
_FEW, _MANY = 24, 192
# What is this many periods long or more is slow. Nearer, the filter would take change.
_SLOW = 2.5
# A line's score is -log of the chance that noise is so strong. It earns its place
# with 2 (Akaike's criterion), is left out below 1, and needs no neighbours above 8.
_USEFUL, _USELESS, _CLEAR = 2.0, 1.0, 8.0
# A change must raise the log likelihood by this much, which noise seldom does.
_CHANGES = 2.0
# Gaussian windows to try, by their standard deviation in turns: the least, and a ratio.
_NARROWEST, _WIDER = 1.0, 2**0.5
# Where a window holds under this share of real samples, the shape returns to its mean.
_SPARSE = 0.05
# Noise is at least this share of the standard deviation, so that rounding is no line.
_QUIETEST = 1e-7
# Values that are worked on in one go, which bounds the memory.
_PART = 2**17


class Settings(NamedTuple):
    """What the user has chosen; None leaves it to the data."""

    span: float | None  # In samples; infinite for a fixed shape.
    harmonics: int | None
    points: int  # Of a waveform.


class Cycles(NamedTuple):
    """Each is (series, cycle, time or turn)."""

    waves: Floats
    waveform: Floats
    error: Floats


def fit_cycles(series: Floats, clocks: Sequence[Clock], settings: Settings) -> Cycles:
    """Fit (series, time) values with gaps, by clocks in order of rising period."""
    found, rich = _fit_in_parts(series, clocks, settings, settings.harmonics or _FEW)
    if not settings.harmonics and clocks[-1].period > 2 * _FEW + 2 and rich.any():
        again, _ = _fit_in_parts(series[rich], clocks, settings, _MANY)
        for old, new in zip(found, again, strict=True):
            old[rich] = new
    return found


def split(series: Floats, cutoffs: Sequence[float]) -> Floats:
    """Return (band, series, time) parts of series, split at periods in samples."""
    rows, length = series.shape
    periods = np.repeat(np.minimum(cutoffs, length)[:, None], rows, axis=1)
    options = resolve(length, {"cutoffs": periods})
    bank = fixed_bank({"cutoffs": periods}, options, length)
    return decompose_records(series[:, None], options, bank)[0][:, :, 0]


def _fit_in_parts(
    series: Floats, clocks: Sequence[Clock], settings: Settings, highest: int
) -> tuple[Cycles, Flags]:
    cycles = choose_lines(clocks, highest)
    count = 2 * cycles[-1].place.stop
    rows = max(
        _PART // max(series.shape[1], count * max(count, settings.points) // 8), 1
    )
    parts = [
        _fit(series[start : start + rows], cycles, settings)
        for start in range(0, len(series), rows)
    ]
    *found, rich = map(np.concatenate, zip(*parts, strict=True))
    return Cycles(*found), rich


def _fit(
    series: Floats, cycles: Sequence[Lines], settings: Settings
) -> tuple[Floats, Floats, Floats, Flags]:
    """Return the `Cycles`, and which series may need more harmonics."""
    real = np.isfinite(series)
    pattern = real[:1] if (real == real[0]).all() else real
    weights = pattern.astype(np.float64)
    seen = [parts_seen(pattern, lines) for lines in cycles]
    products, penalty = normal_matrices(weights, cycles, seen)
    whiten = np.linalg.inv(np.linalg.cholesky(products + penalty))

    values = _less_line(np.where(real, series, 0), weights)
    sums = np.concatenate([lines.sums(values) for lines in cycles], axis=1)
    first = _times(whiten.swapaxes(1, 2), _times(whiten, sums))
    residual = np.where(real, values, np.nan)
    for lines in cycles:
        residual -= steady_wave(lines.spread(first[:, lines.place]), lines.unit)
    _remove_steps(residual)

    sums, waves = (
        _times(products, first),
        np.zeros((len(series), len(cycles), real.shape[1])),
    )
    noise, scores = np.empty((2, *sums.shape))
    freedom = np.empty(sums.shape)
    for index, lines in enumerate(cycles):
        fast = np.where(real, split(residual, [_SLOW * lines.clock.period])[0], 0)
        own = lines.place
        extra, waves[:, index], noise[:, own], freedom[:, own] = _demodulate(
            fast, weights, lines, seen[index], settings
        )
        sums[:, own] += extra
        residual -= waves[:, index]
    noise += _QUIETEST**2 * (values**2).mean(axis=1, keepdims=True) + 1e-300

    # Each line's gain in the sum of squares, after the lines before it. By Fisher's F:
    gains = abs(_times(whiten, sums)) ** 2
    scores = freedom * np.log1p(gains / (2 * noise * freedom))
    kept = np.concatenate(
        [_supported(scores[:, each.place], each) for each in cycles], 1
    )
    kept |= settings.harmonics is not None
    dropped = np.where(kept, 0, gains - 2 * noise) / weights.sum(axis=1, keepdims=True)
    # Student's t has a wider spread than its scale.
    noise *= 1 + 1 / freedom
    mean, spread = _solve(products + penalty, sums, kept, noise)

    shapes, rich = [], np.zeros(len(series), np.bool_)
    for index, lines in enumerate(cycles):
        own = lines.place
        waves[:, index] += steady_wave(lines.spread(mean[:, own]), lines.unit)
        bias = dropped[:, own].sum(axis=1, keepdims=True).clip(0)
        shape, variance = _waveform(lines, mean, spread, settings.points)
        known = _known(seen[index], lines.clock, settings.points)
        shapes.append([shape, np.where(known, np.sqrt(variance + bias), np.inf)])
        rich |= (
            kept[:, own] & (lines.orders > _FEW // 2) & (scores[:, own] > _CLEAR)
        ).any(axis=1)
    waveform, error = np.moveaxis(np.array(shapes), 0, 2)
    return waves, waveform, error, rich


def _times(matrices: Floats, lines: Complexes) -> Complexes:
    """Multiply (series, line) coefficients, as cosines and sines, by real matrices."""
    pairs = np.ascontiguousarray(lines).view(np.float64)
    return (matrices @ pairs[..., None])[..., 0].view(np.complex128)


def _less_line(values: Floats, weights: Floats) -> Floats:
    """Subtract a straight line, lest a trend spoil the first fit."""
    count, time = weights.sum(axis=1, keepdims=True), np.arange(weights.shape[1])
    time = weights * (time - (weights @ time)[:, None] / count)
    values = values - weights * (values.sum(axis=1, keepdims=True) / count)
    slope = (values * time).sum(axis=1) / (time**2).sum(axis=1)
    return np.asarray(values - slope[:, None] * time)


def _remove_steps(residual: Floats) -> None:
    """Subtract dominant steps in place: a step has every frequency, so no filter can."""
    for series in residual if find_dominant_step(residual) else ():
        if find_dominant_step(series):
            faults = find_faults(series[None], False, "auto", False)
            series -= build_steps(faults, series.size)[0][0]


def _demodulate(
    fast: Floats, weights: Floats, lines: Lines, seen: Flags, settings: Settings
) -> tuple[Complexes, Floats, Floats, Floats]:
    """Return a residual's sum with each line, its changing wave, and the noise.

    The noise is the variance of white noise that is as strong at each line. It comes
    with its number of complex degrees of freedom.
    """
    block = round(lines.clock.period)
    sums = block_sums(fast, lines.unit, lines.size, block)[..., lines.orders]
    counts = np.add.reduceat(weights, np.arange(0, fast.shape[1], block), axis=1)
    total, count = sums.sum(axis=1), counts.sum(axis=1, keepdims=True)
    sums -= (counts / count)[..., None] * total[:, None]
    turns = count**2 / (counts**2).sum(axis=1, keepdims=True)
    turns = np.minimum(turns, count / seen.sum(axis=1, keepdims=True))
    turns = turns.clip(1 + _SPARSE)

    spectrum = scipy.fft.dct(sums, axis=1, norm="ortho")
    span = settings.span and settings.span / block
    response, left, taken = _choose_windows(abs(spectrum) ** 2, turns, span)
    freedom = (turns - 1) * (1 - taken)
    noise = left * turns / (count * freedom)
    response[..., lines.orders == 0] = 0
    if not response.any():
        return total, np.zeros_like(fast), noise, freedom

    # The running mean is the smoothed sum over the smoothed count. A season that is
    # always missing is no part of the count, or the rest would be fitted too strongly.
    shares = counts / (block * seen.mean(axis=1, keepdims=True))
    shares = scipy.fft.dct(shares, axis=1, norm="ortho")[..., None]
    shares = scipy.fft.idct(shares * response, axis=1, norm="ortho")
    change = scipy.fft.idct(spectrum * response, axis=1, norm="ortho")
    # A cosine's mean square is 1/2, and 1 at Nyquist's frequency.
    square = np.where(2 * lines.orders + 0.5 > lines.clock.period, 1, 0.5)
    change /= block * square * (shares + _SPARSE * (1 - shares))
    wave = changing_wave(lines.spread(change), lines.unit, block)
    wave -= (wave * weights).sum(axis=1, keepdims=True) / count
    return total, wave, noise, freedom


def _choose_windows(
    power: Floats, turns: Floats, span: float | None
) -> tuple[Floats, Floats, Floats]:
    """Return each line's window, the power that it leaves, and the noise it takes.

    ``power`` and the window's response g are (series, cosine over turns, line). The
    window is that which best predicts each turn from the others, by the generalized
    cross-validation of Craven and Wahba (1979, Numer. Math. 31, 377-403):

        sum of (1 - g)^2 power / (1 - mean of g)^2
    """
    blocks = power.shape[1]
    if span is None:
        steps = np.arange(np.log(blocks / _NARROWEST) / np.log(_WIDER))
        widths = np.append(np.inf, _NARROWEST * _WIDER**steps)
    else:
        widths = np.array([span / np.sqrt(2 * np.pi)])  # With the area of a box.
    angles = np.pi * np.arange(1, blocks) / blocks
    responses = np.exp(-0.5 * (widths[:, None] * angles) ** 2)
    left = (1 - responses) ** 2 @ power[:, 1:]
    errors = np.log(left + 1e-300) - 2 * np.log1p(-responses.mean(axis=1))[:, None]
    errors[:, 0] -= _CHANGES / turns
    best = errors.argmin(axis=1)
    taken = 1 - ((1 - responses) ** 2).mean(axis=1)
    responses = np.c_[np.isfinite(widths), responses]
    left = np.take_along_axis(left, best[:, None], axis=1)[:, 0]
    return responses[best].swapaxes(1, 2), left, taken[best]


def _supported(scores: Floats, lines: Lines) -> Flags:
    """Flag the lines up to the last that earns its place, and clear ones beyond it."""
    is_mean = lines.orders == 0
    worth = np.where(is_mean, 0, scores.clip(max=_CLEAR) - _USEFUL).cumsum(axis=1)
    below = np.arange(scores.shape[1]) <= worth.argmax(axis=1)[:, None]
    below &= worth.max(axis=1, keepdims=True) > _USEFUL
    return np.asarray(below & (scores > _USELESS) | (scores > _CLEAR) | is_mean)


def _solve(
    matrices: Floats, sums: Complexes, kept: Flags, noise: Floats
) -> tuple[Complexes, Complexes]:
    """Return the ``kept`` lines' coefficients, and their independent standard errors.

    The errors are (series, source of error, line).
    """
    used = np.flatnonzero(kept.any(axis=0))
    columns = (2 * used[:, None] + [0, 1]).ravel()
    pairs = kept[:, used].repeat(2, axis=1)
    both = pairs[:, :, None] & pairs[:, None]
    matrices = np.where(
        both, matrices[:, columns[:, None], columns], np.eye(columns.size)
    )
    whiten = np.linalg.inv(np.linalg.cholesky(matrices)) * both
    mean = np.zeros_like(sums)
    mean[:, used] = _times(whiten.swapaxes(1, 2), _times(whiten, sums[:, used]))
    spread = np.zeros((len(sums), columns.size, sums.shape[1]), np.complex128)
    whiten *= np.sqrt(noise[:, used]).repeat(2, axis=1)[..., None]
    spread[..., used] = whiten.view(np.complex128)
    return mean, spread


def _waveform(
    lines: Lines, mean: Complexes, spread: Complexes, points: int
) -> tuple[Floats, Floats]:
    """Return a cycle's mean shape at even parts of a turn, and its variance."""
    both = lines.spread(
        np.concatenate([mean[:, None], spread], axis=1)[..., lines.place]
    )
    shapes = steady_wave(
        both.reshape(-1, both.shape[2]), rotor(np.arange(points) / points)
    )
    shapes = shapes.reshape(len(both), -1, points)
    return shapes[:, 0], (shapes[:, 1:] ** 2).sum(axis=1)


def _known(seen: Flags, clock: Clock, points: int) -> Flags:
    """Flag the points of a waveform that lie in a part of the turn which is seen."""
    parts = (np.arange(points) / points - clock.turns[0]) * seen.shape[1]
    return seen[:, np.rint(parts).astype(np.int64) % seen.shape[1]]
