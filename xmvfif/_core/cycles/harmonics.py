"""Fit cycles whose shape may change slowly.

    x(t) = slow(t) + noise + sum over j of Re(conj(a_j + d_j(t)) exp(i angle_j(t)))

1. The mean shapes a_j of all cycles are fitted together, by least squares.
2. What is slower than a cycle is filtered out of the residual, and the a_j corrected.
3. The change d_j is a running mean, over turns, of the residual's line j.
4. What is left gives the noise at each line. Lines that do not stand out are dropped.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.linalg import lapack

from xmvfif._core.aliases import Complexes, Flags, Floats, Integers
from xmvfif._core.cycles.demodulation import TINY, demodulate
from xmvfif._core.cycles.design import (
    Clock,
    Lines,
    choose_lines,
    normal_matrices,
    parts_seen,
)
from xmvfif._core.cycles.harmonic_sums import (
    steady_wave,
)
from xmvfif._core.decomposition import decompose_records
from xmvfif._core.options.defaults import resolve
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._core.prepare.dominant_step import find_dominant_step
from xmvfif._core.prepare.faults import build_steps, find_faults

# Harmonics to try, since many are slow. A clear line in the last third asks for more.
_TRIED = (24, 64, 192)
# What is this many periods long or more is slow. Nearer, the filter would take change.
_SLOW = 4.0
# A line's score is -log of the chance that noise is so strong. It earns its place
# with 2 (Akaike's criterion), is left out below 1, and needs no neighbours above 8.
_USEFUL, _USELESS, _CLEAR = 2.0, 1.0, 8.0
# Steps are looked for in so many rounds, each of which finds one or sharpens a size.
_STEP_ROUNDS = 12
# The slope in an unseen season is expected to have the cycle's variance over this.
_FLATNESS = 10.0
# The slope in unseen seasons weighs at least this many samples, lest the shape swing.
_LEAST_DOUBT = 1e-4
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


def fit_cycles(
    series: Floats, clocks: Sequence[Clock], settings: Settings, attempt: int = 0
) -> Cycles:
    """Fit (series, time) values with gaps, by clocks in order of rising period."""
    highest = settings.harmonics or _TRIED[attempt]
    cycles = choose_lines(clocks, highest)
    matrix = (2 * cycles[-1].place.stop) ** 2
    rows = max(_PART // max(series.shape[1], matrix), 1)
    parts = [
        _fit(series[start : start + rows], cycles, settings)
        for start in range(0, len(series), rows)
    ]
    *found, last_clear = map(np.concatenate, zip(*parts, strict=True))
    rich = last_clear > 2 / 3 * highest
    may_grow = highest < min(_TRIED[-1], clocks[-1].period / 2 - 0.5)
    if may_grow and not settings.harmonics and rich.any():
        again = fit_cycles(series[rich], clocks, settings, attempt + 1)
        for old, new in zip(found, again, strict=True):
            old[rich] = new
    return Cycles(*found)


def split(series: Floats, cutoffs: Sequence[float]) -> Floats:
    """Return (band, series, time) parts of series, split at periods in samples."""
    rows, length = series.shape
    periods = np.repeat(np.minimum(cutoffs, length)[:, None], rows, axis=1)
    options = resolve(length, {"cutoffs": periods})
    bank = fixed_bank({"cutoffs": periods}, options, length)
    return decompose_records(series[:, None], options, bank)[0][:, :, 0]


def _fit(
    series: Floats, cycles: Sequence[Lines], settings: Settings
) -> tuple[Floats, Floats, Floats, Integers]:
    """Return the `Cycles`, and each series' highest harmonic that is clear."""
    real = np.isfinite(series)
    pattern = real[:1] if (real == real[0]).all() else real  # One inverse may do.
    weights = pattern.astype(np.float64)
    seen = [parts_seen(pattern, lines) for lines in cycles]
    products, penalty = normal_matrices(weights, cycles, seen)
    whiten = _whitening(products)

    # 1. The mean shapes, with every line. Steps show only once those are gone.
    values = np.where(real, series - series.mean(1, where=real, keepdims=True), np.nan)
    steps: list[set[int]] = [set() for _ in series]
    turn = round(cycles[-1].clock.period)
    for _ in range(_STEP_ROUNDS):
        first, residual, trend = _least_squares(values, weights, cycles, whiten)
        # A trend may hide a step, and so may the slope that a step itself makes.
        views = residual + trend, residual
        if not any(_remove_steps(values, each, steps, turn) for each in views):
            break

    # 2 and 3. The sums without what is slow, and the changes.
    sums = _times(products, first)
    waves = np.zeros((len(series), len(cycles), series.shape[1]))
    noise, freedom = np.empty((2, *sums.shape))
    for index, lines in enumerate(cycles):
        fast = np.where(real, split(residual, [_SLOW * lines.clock.period])[0], 0)
        own = lines.place
        # With `harmonics`, every line counts as one that stands out.
        means = sums[:, own] + (np.inf if settings.harmonics else 0)
        extra, waves[:, index], noise[:, own], freedom[:, own] = demodulate(
            fast, weights, lines, seen[index], settings.span, means
        )
        sums[:, own] += extra
        residual -= waves[:, index]
    noise += _QUIETEST**2 * np.nanvar(values, axis=1, keepdims=True) + TINY

    # 4. Each line's gain in the sum of squares after those before it, by Fisher's F.
    gains = abs(_times(whiten, sums)) ** 2
    scores = freedom * np.log1p(gains / (2 * noise * freedom))
    kept = np.hstack([_supported(scores[:, each.place], each) for each in cycles])
    kept |= settings.harmonics is not None
    dropped = np.where(kept, 0, gains - 2 * noise) / weights.sum(axis=1, keepdims=True)
    noise *= 1 + 1 / freedom  # An estimated error has Student's wider spread.
    # In a season that is never seen, the shape is held to a small slope.
    size = gains[:, 1:].sum(axis=1) / weights.sum(axis=1) + TINY
    doubt = (_FLATNESS * noise[:, 1:].mean(axis=1) / size).clip(_LEAST_DOUBT, 1)
    mean, errors = _solve(products + doubt[:, None, None] * penalty, sums, kept, noise)

    waveform, error = np.empty((2, len(series), len(cycles), settings.points))
    for index, lines in enumerate(cycles):
        shape = lines.spread(mean[:, lines.place])
        waves[:, index] += steady_wave(shape, lines.unit)
        waveform[:, index] = _along_turn(shape, settings.points)
        spread = _along_turn(lines.spread(errors[..., lines.place]), settings.points)
        bias = dropped[:, lines.place].sum(axis=1, keepdims=True).clip(0)
        known = _known(seen[index], lines.clock, settings.points)
        error[:, index] = np.where(known, np.sqrt((spread**2).sum(1) + bias), np.inf)
    orders = np.concatenate([lines.orders for lines in cycles])
    return waves, waveform, error, (orders * (scores > _CLEAR)).max(axis=1)


def _whitening(matrices: Floats) -> Floats:
    """Return the inverse of each matrix's lower Cholesky factor."""
    factors = np.linalg.cholesky(matrices)
    return np.array([lapack.dtrtri(each, lower=1)[0] for each in factors])


def _times(matrices: Floats, lines: Complexes) -> Complexes:
    """Multiply (series, line) coefficients, as cosines and sines, by real matrices."""
    pairs = np.ascontiguousarray(lines).view(np.float64)
    return (matrices @ pairs[..., None])[..., 0].view(np.complex128)


def _least_squares(
    values: Floats, weights: Floats, cycles: Sequence[Lines], whiten: Floats
) -> tuple[Complexes, Floats, Floats]:
    """Return the lines' coefficients, the residual, and a straight trend."""
    known, ramp = np.nan_to_num(values), weights * np.linspace(-1, 1, values.shape[1])
    own, ramps = (
        _times(whiten, np.hstack([lines.sums(each) for lines in cycles]))
        for each in (known, ramp)
    )
    # The slope is that of what the lines leave of the values, on what they leave of it.
    slope = (known * ramp).sum(axis=1) - (own * ramps.conj()).real.sum(axis=1)
    slope /= (ramp**2).sum(axis=1) - (abs(ramps) ** 2).sum(axis=1) + TINY
    coefficients = _times(whiten.swapaxes(1, 2), own - slope[:, None] * ramps)
    trend = slope[:, None] * ramp
    residual = values - trend - coefficients[:, :1].real
    for lines in cycles:
        residual -= steady_wave(lines.spread(coefficients[:, lines.place]), lines.unit)
    return coefficients, residual, trend


def _remove_steps(
    values: Floats, residual: Floats, steps: list[set[int]], turn: int
) -> bool:
    """Add each residual's dominant step to ``steps``, and subtract those in place.

    A step has every frequency, so no filter could. Tell whether there was any.
    """
    found = False
    for row in range(len(values)) if find_dominant_step(residual) else ():
        rest = residual[row]
        time = find_dominant_step(rest)
        # The edge of a shape that changes is a step too, but it does not last a turn.
        if time and abs(_rise(rest, time, turn)) > abs(_rise(rest, time, 2)) / 2:
            steps[row].add(time)
            faults = find_faults(rest[None], False, sorted(steps[row]), False)
            values[row] -= build_steps(faults, rest.size)[0][0]
            found = True
    return found


def _rise(series: Floats, time: int, reach: int) -> float:
    """Return the mean of ``reach`` real samples after a time, less that before it."""
    before, after = (each[np.isfinite(each)] for each in np.split(series, [time]))
    return float(after[:reach].mean() - before[-reach:].mean())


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
    columns = np.flatnonzero(kept.any(axis=0).repeat(2))
    pairs = kept[:, used].repeat(2, axis=1)
    both = pairs[:, :, None] & pairs[:, None]
    matrices = np.where(
        both, matrices[:, columns[:, None], columns], np.eye(columns.size)
    )
    whiten = _whitening(matrices) * both
    mean = np.zeros_like(sums)
    mean[:, used] = _times(whiten.swapaxes(1, 2), _times(whiten, sums[:, used]))
    spread = np.zeros((len(sums), columns.size, sums.shape[1]), np.complex128)
    whiten *= np.sqrt(noise[:, used]).repeat(2, axis=1)[..., None]
    spread[..., used] = whiten.view(np.complex128)
    return mean, spread


def _along_turn(coefficients: Complexes, points: int) -> Floats:
    """Return the shapes of (..., harmonic) coefficients at even points of a turn."""
    finer = 2 * (coefficients.shape[-1] - 1) // points + 1  # So that none is aliased.
    shapes = scipy.fft.irfft(coefficients.conj() / 2, finer * points, norm="forward")
    return np.asarray(shapes[..., ::finer])


def _known(seen: Flags, clock: Clock, points: int) -> Flags:
    """Flag the points of a waveform that lie in a part of the turn which is seen."""
    parts = (np.arange(points) / points - clock.turns[0]) * seen.shape[1]
    return seen[:, np.rint(parts).astype(np.int64) % seen.shape[1]]
