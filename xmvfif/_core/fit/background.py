"""The model of a record: its spectrum is a smooth background plus peaks.

A peak is narrow, or else it moves. What is wide and stays in place is background, be it
white, red, band-passed or unsteady. With S the smoothed spectral density,

    background = opening(min(S, stationary part of S))
    peaks      = S - background, around each place where chance cannot explain that

The `opening` follows slopes and passbands, and passes under anything narrow. The
*stationary part* passes under chirps; see `_stationary`.

Frequencies here are in *cycles*: per length of the record. That is the unit in which a
periodogram is blurred and noisy.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.fit import spectra
from xmvfif._core.fit.spectra import bin_edges, binned_periodogram, sum_bins
from xmvfif._core.prepare.batch import Batch
from xmvfif._core.signal.morphology import opening

# The bar's length in octaves: a modulated tone is narrower, and most passbands wider.
_WIDEST_PEAK = 1.3
# The taper widens slow peaks, so widths are taken along log(cycles + this).
_BLUR_CYCLES = 4.0
# A peak this many times the opening holds the bar up on its flanks, so it is cut out,
_TALL = 7.0
# and the opening is done again, this many times in all.
_OPENINGS = 3
# The record is cut into this many pieces to see what moves; more would blur slow peaks.
_PIECES = 8
# In one piece a chirp covers fewer octaves than this, and a burst of noise more.
_WIDEST_SWEEP = 3.0
# The stationary part is rough, so it counts only where it is this many times lower.
_SWEEP_MARGIN = 2.0
# A clear peak stands this many standard errors above the background; noise seldom does.
_CHANCE = 3.9
# Bins this many cycles wide show whether the noise is unsteady.
_UNSTEADY_CYCLES = 4.0
# A peak ends where it falls to this many times the background.
_EDGE = 1.5
# The least share of the variance in an octave: less would be lost in cumulative sums.
_FLOOR = 1e-9
# A frequency is a faint peak if as tall a one is expected in so many octaves of noise.
_FAINT_OCTAVES = 0.5
# Slow frequencies are few, but each must still be the tallest of this many.
_FEWEST_RIVALS = 20
# However many channels there are, the background itself errs by this share of one's.
_LEAST_SCATTER = 0.5

# A flat taper takes over between these cycles; a slower peak would leak too much.
_FLAT_CYCLES = (8, 16)
# Points an octave, and cycles averaged to each side: for the background and the pieces.
_BACKGROUND_GRID, _PIECE_GRID = (12, 1.5), (3, 1.0)
# A tapered periodogram resolves about this many cycles.
_RESOLVED = 1.3
# Keeps ratios finite where a record has no variance at all.
_TINY = 1e-150

# `measure` gives this many rows for each record.
ROWS = 3
# A shorter record cannot show a peak.
SHORTEST = 8


class Model(NamedTuple):
    """Variance as (record, bin), in the bins of `spectra` down to one cycle."""

    background: Floats
    peaks: Floats  # Above the background; 0 where there is no clear peak.
    faint: Flags  # Where a single frequency is taller than noise usually is.


class _Grid(NamedTuple):
    """Windows of frequency, over which binned variance is averaged to a density."""

    cycles: Floats  # At their middles, falling.
    limits: Floats  # (2, window), in bins.
    widths: Floats  # In cycles.
    raised: Floats  # The factor that lifts an average by its standard error.
    back: Floats  # The limits that interpolate from the windows to the bins.

    def density(self, variance: Floats) -> Floats:
        return sum_bins(variance, self.limits) / self.widths + _TINY


def _grid(edges: Floats, cycles: Floats, reach: Floats) -> _Grid:
    """Lay windows of ``cycles`` +- ``reach`` over bins with these edges, in cycles."""
    ends = np.clip([cycles + reach, cycles - reach], 1, edges[0])
    limits = np.interp(-ends, -edges, np.arange(edges.size))
    places = np.interp(-(edges[1:] + edges[:-1]) / 2, -cycles, np.arange(cycles.size))
    widths = np.maximum(ends[0] - ends[1], _TINY)
    back = places + np.array([[0], [1]])
    return _Grid(cycles, limits, widths, _quantile(widths, 1.0), back)


@lru_cache(maxsize=64)
def _smooth_grid(
    bins: tuple[int, int], length: float, grid: tuple[int, float]
) -> _Grid:
    """Return windows at even steps of ``log(cycles + _BLUR_CYCLES)``."""
    (per_octave, reach), top = grid, length / 2 + _BLUR_CYCLES
    count = max(int(per_octave * math.log2(top / (_BLUR_CYCLES + 0.5))), 1)
    shifted = top * np.exp2(-(np.arange(count) + 0.5) / per_octave)
    reaches = np.maximum(shifted * math.log(2) / per_octave, reach)
    return _grid(bin_edges(*bins) * length, shifted - _BLUR_CYCLES, reaches)


def _quantile(widths: Floats, errors: Floats | float) -> Floats:
    """Return where noise, averaged over these widths, is ``errors`` from its mean.

    The average is a gamma variate, whose cube root is nearly normal (Wilson and
    Hilferty, 1931, Proc. Natl. Acad. Sci. 17, 684-688).
    """
    freedom = np.maximum(widths / _RESOLVED, 1)
    root = 1 - 1 / (9 * freedom) + errors / (3 * np.sqrt(freedom))
    return np.asarray(root * root * root)


def measure(
    records: Array,
    weights: Floats,
    bins: tuple[int, int],
    stride: int = 1,
    flat: bool = False,
) -> Floats:
    """Return what `fit` needs of (record, channel, time) data, as (record, row, bin).

    ``bins`` are the arguments of `bin_edges`, and the samples lie ``stride`` apart.
    The rows are the two of `binned_periodogram`, and the variance's stationary part.
    They may be added over records, channels, and stretches of time. With ``flat``,
    all but the slowest bins are measured under `spectra.FLAT_TAPER`.
    """
    edges = stride * bin_edges(*bins)
    variance, tallest = binned_periodogram(records, weights, edges)
    if flat:
        share = np.interp(edges[1:] * records.shape[-1], _FLAT_CYCLES, [0, 1])
        flatter = binned_periodogram(records, weights, edges, spectra.FLAT_TAPER)
        variance += share * (flatter[0] - variance)
        tallest += share * (flatter[1] - tallest)
    measured = np.stack([variance, tallest, variance], axis=1)
    if records.shape[-1] < SHORTEST:
        return measured

    # Only a wide hump can be a chirp, and most spectra have none.
    grid = _smooth_grid(bins, records.shape[-1] * stride, _BACKGROUND_GRID)
    opened = _open_spectrum(variance, variance, grid)
    fast, slow = (np.minimum.accumulate(opened[:, ::way], axis=1) for way in (1, -1))
    rows = (opened > _SWEEP_MARGIN * np.maximum(fast, slow[:, ::-1])).any(axis=1)
    if rows.any():
        measured[rows, 2] = _stationary(records[rows], weights[rows], bins, stride)
    return measured


def _stationary(
    records: Array, weights: Floats, bins: tuple[int, int], stride: int
) -> Floats:
    """Return the binned variance of records, less that of what sweeps through them.

    With S_t the density of piece t and L its least value over the pieces, this is
    ``L mean_t(opening(S_t / L))``. A chirp is absent from L, and narrow in each
    S_t / L, so it drops out. A burst of noise is wide there, and stays.
    """
    size = max(int(records.shape[2] / (_PIECES - (_PIECES - 1) * spectra.TAPER)), 2)
    hop = max((records.shape[2] - size) // (_PIECES - 1), 1)
    pieces = sliding_window_view(records, size, -1)[:, :, ::hop][:, :, :_PIECES]
    coarse = 2 * _PIECE_GRID[0], bins[1]
    edges = stride * bin_edges(*coarse)
    variances, _ = binned_periodogram(pieces.swapaxes(1, 2), weights[:, None], edges)
    grid = _smooth_grid(coarse, size * stride, _PIECE_GRID)
    density = grid.density(variances.reshape(-1, variances.shape[2]))
    density = density.reshape(len(records), -1, density.shape[1])

    least = density.min(axis=1, keepdims=True)
    # The bar may overhang the Nyquist frequency, which bursts reach and chirps do not.
    bar = _WIDEST_SWEEP * _PIECE_GRID[0]
    overhang = np.arange(-int(bar / 2), density.shape[2]).clip(0)
    ratios = (density / least).take(overhang, axis=2).reshape(-1, overhang.size)
    opened = opening(ratios, bar, ratios, 1)[:, int(bar / 2) :]
    stationary = least[:, 0] * opened.reshape(density.shape).mean(axis=1)
    stationary /= _quantile(grid.widths, -1.0)  # The least of several lies low.

    edges = size * stride * bin_edges(*bins)
    back = _grid(edges, grid.cycles, grid.widths).back
    return np.asarray(sum_bins(stationary, back) * (edges[:-1] - edges[1:]))


def _open_spectrum(variance: Floats, stationary: Floats, grid: _Grid) -> Floats:
    """Return the background's density on a grid."""
    smooth = ceiling = grid.density(variance) * grid.raised  # An opening lies low.
    if stationary is not variance:
        ceiling = np.minimum(smooth, _SWEEP_MARGIN * grid.density(stationary))
    bar = _WIDEST_PEAK * _BACKGROUND_GRID[0]
    return opening(ceiling, bar, smooth / _TALL, _OPENINGS)


def measure_batch(
    batch: Batch,
    weights: Floats,
    bins: tuple[int, int],
    stride: int = 1,
    flat: bool = False,
) -> Floats:
    """`measure` each record without its extension, so that this can add no peak."""
    lengths = batch.spans.lengths
    measured = np.empty((batch.records, ROWS, bin_edges(*bins).size - 1))
    for length in (distinct := set(lengths.tolist())):
        rows = lengths == length if len(distinct) > 1 else slice(None)
        records = batch.remainder[rows, :, :length]
        measured[rows] = measure(records, weights[rows], bins, stride, flat)
    return measured


@lru_cache(maxsize=16)
def _fine_grid(bins: tuple[int, int], length: int) -> tuple[_Grid, Floats, Integers]:
    """Return a window at each bin, its width, and a resolved slower neighbour."""
    edges = bin_edges(*bins) * length
    cycles, widths = (edges[1:] + edges[:-1]) / 2, edges[:-1] - edges[1:]
    cycles, widths = cycles[cycles > 1], widths[cycles > 1]
    slower = np.searchsorted(-cycles, _RESOLVED - cycles).clip(max=cycles.size - 1)
    return _grid(edges, cycles, np.maximum(widths, _RESOLVED) / 2), widths, slower


def fit(measured: Floats, bins: tuple[int, int], length: int) -> Model:
    """Return the model of records of ``length`` samples, from what `measure` gave."""
    variance, tallest, stationary = measured.swapaxes(0, 1)
    fine, widths, slower = _fine_grid(bins, length)
    grid = _smooth_grid(bins, length, _BACKGROUND_GRID)

    opened = _open_spectrum(variance, stationary, grid)
    floor = _FLOOR * variance[:, : widths.size].sum(axis=1, keepdims=True) / fine.cycles
    background = np.maximum(sum_bins(opened, grid.back[:, : widths.size]), floor)

    density = fine.density(variance)
    # Slow octaves hold fewer independent bins, and so fewer chances to be wrong.
    errors = np.sqrt(np.maximum(_CHANCE**2 + 2 * np.log(widths / fine.widths), 1))
    clear = density > background * _quantile(fine.widths, errors)
    peaks, rows = np.zeros_like(density), clear.any(axis=1)
    if rows.any():
        density, floor = density[rows], background[rows]
        effective = fine.widths / _unsteadiness(density, fine.widths)
        clear = density > floor * _quantile(effective, errors)
        # A peak falls on its slow side too; the leakage of a trend does not.
        clear &= density > density[:, slower]
        inside = runs_that_hold(clear, density > _EDGE * floor)
        peaks[rows] = np.where(inside, (density - floor) * widths, 0)
    background *= widths
    return Model(
        background, peaks, _faint(tallest, variance, background, widths, fine.cycles)
    )


def _unsteadiness(density: Floats, widths: Floats) -> Floats:
    """Return how many times more each spectrum scatters than that of steady noise.

    Noise that is loud for only part of a record has fewer degrees of freedom.
    """
    count = np.count_nonzero(widths > _UNSTEADY_CYCLES)
    if count < _FEWEST_RIVALS:
        return np.ones((len(density), 1))
    bends = np.diff(np.log(density[:, :count]), 2) ** 2 * widths[1 : count - 1]
    # The median of a squared normal variate is 0.455, and this one's variance is 6.
    middle = np.partition(bends, count // 2 - 1, axis=1)[:, count // 2 - 1, None]
    return np.asarray(np.maximum(middle / (0.455 * 6 * _RESOLVED), 1))


def _faint(
    tallest: Floats,
    variance: Floats,
    background: Floats,
    widths: Floats,
    cycles: Floats,
) -> Flags:
    """Flag frequencies that are taller than noise usually is.

    The tallest of n frequencies of one channel's noise is log(n) times the mean
    above it. Several channels scatter less, by a factor that the bins themselves show.
    """
    tallest, variance = tallest[:, : cycles.size], variance[:, : cycles.size]
    expected = np.log(np.maximum(widths / _RESOLVED, 1))
    excess = ((tallest / (variance + _TINY) - 1) * (expected > 0)).sum(axis=1)
    scatter = (excess / (expected.sum() + _TINY)).clip(_LEAST_SCATTER, 1)[:, None]
    count = np.maximum(
        _FAINT_OCTAVES * math.log(2) * cycles / _RESOLVED, _FEWEST_RIVALS
    )
    heights = 1 + scatter * np.log(count)
    return np.asarray(tallest > heights * background)


def runs_that_hold(seeds: Flags, flags: Flags) -> Flags:
    """Return the runs of ``flags`` along each row that hold one of the ``seeds``."""
    flags[:, -1] = False  # So that no run goes on into the next row.
    runs = np.cumsum(~flags).reshape(flags.shape)
    held = np.zeros(runs[-1, -1] + 1, np.bool_)
    held[runs[seeds & flags]] = True
    return np.asarray(held[runs] & flags)
