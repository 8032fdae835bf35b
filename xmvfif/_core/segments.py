"""One piece of a long record: its fast modes from itself, its slow ones from above.

A fast filter's response is short, so a piece and its halos give the same modes as the
whole record. Slow modes are band-limited, so they come from the *level* above: the
decimated record, which is treated in the same way until it fits into one piece.

    top level      [       piece       ]                   slowest IMFs and the trend
                      ^             |
                   decimate     interpolate
                      |             v
    level 1        [ piece ][ piece ][ piece ]             slower IMFs
                      ^             |
                   decimate     interpolate
                      |             v
    the record     [ ][ ][ ][ ][ ][ ][ ][ ][ ][ ][ ][ ]    fast IMFs
                           :
                  | halo | piece | halo |                  what one task reads

A piece's fast IMFs come from its own filters, and its slow ones are interpolated. The
first slow one is what is left, so that the modes sum to the input.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.decomposition import decompose_records
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit import pooled
from xmvfif._core.options.declarations import Options
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._core.signal import rates

# Periods of this many samples of the next level survive decimation, and are left to it.
_SLOW_PERIOD = 8.0
# Coarse samples under each fine one: periods of over 7 of them then pass within 1e-5.
NODES = 12
# A piece is at least this many halos long, so that little is computed twice.
_HALOS_PER_PIECE = 8
# A smaller step between levels would make too many of them.
_LEAST_RATIO = 4
# The step between upper levels: their pieces stay small, and it covers `_MARGIN`.
_UPPER_RATIO = 16
# Pieces are laid out for this count of iterations, the default limit.
_USUAL_ITERATIONS = 200
# What is left of a piece at under this share of its values is only rounding.
_ROUNDING = 1e-13

# A piece reads this many samples of the level above, beyond its own.
_MARGIN = NODES + 1


def _reach(iterations: Array | int) -> Array:
    """Return how many masks away a filter's response has fallen by 80 dB."""
    return np.asarray(2 + 1.1 * np.power(iterations, 0.4))


def _cut(segment: int, steps: int) -> tuple[int, int, int]:
    """Return the piece, halo and ratio, for a halo of ``steps`` decimated samples."""
    least = _HALOS_PER_PIECE * steps
    piece = segment * math.ceil(_LEAST_RATIO * least / segment)
    most = piece // least
    # A divisor lets the pieces be the segments, which saves a copy of the output.
    divisors = (each for each in range(most, most // 2, -1) if piece % each == 0)
    ratio = next(divisors, most)
    return -(-piece // ratio) * ratio, steps * ratio, ratio


def _decimate(samples: Array, ratio: int) -> Floats:
    """Decimate (..., time) samples, with NaN where a step to each side has no data.

    The slower rate has the longer memory, and must not take a guess for data.
    """
    coarse = rates.decimate(fill_gaps(samples, ends=True), ratio, NODES)
    steps = np.isfinite(samples).reshape(*samples.shape[:-1], -1, ratio)
    seen, middle = np.asarray(steps.any(axis=-1)), NODES // 2
    near = seen[..., middle - 1 : -middle] | seen[..., middle : 1 - middle]
    return np.where(near, coarse, np.nan)


def _fade_out(oscillations: Floats) -> Floats:
    """Bridge the gaps in (..., time) series, taking them to be 0 beyond their ends."""
    if np.isfinite(oscillations).all():
        return oscillations
    padding = [(0, 0)] * (oscillations.ndim - 1) + [(1, 1)]
    return np.nan_to_num(fill_gaps(np.pad(oscillations, padding))[..., 1:-1])


@dataclass(frozen=True, eq=False)
class Level:
    """How a record, or a decimated one, is cut into pieces."""

    options: Options
    length: int  # Of the whole record at the full rate.
    piece: int
    halo: int
    ratio: int  # Samples here to one of the next level; it divides the two above.
    widening: int = 1  # Halos may have to be this many times as long, for high counts.
    stride: int = 1  # Samples at the full rate to one here.

    @classmethod
    def first(cls, options: Options, length: int, iterations: int) -> Self:
        """Lay out the full rate, for counts of up to ``iterations``.

        A replay knows the counts, and its original only their limit. So that the two
        agree, that limit moves no piece, as long as a halo fits into one.
        """
        assert options.segment is not None
        longest_mask = _SLOW_PERIOD * options.window.first_zero
        usual, widest = (
            max(math.ceil(longest_mask * _reach(count)), NODES)
            for count in (_USUAL_ITERATIONS, iterations)
        )
        steps = usual if widest <= _HALOS_PER_PIECE * usual else widest
        return cls(options, length, *_cut(options.segment, steps), -(-widest // steps))

    @property
    def steps(self) -> int:
        """A piece's samples in the level above, which is the same at every level."""
        return self.piece // self.ratio

    @property
    def stretch(self) -> int:
        """How many samples of the modes above a piece reads."""
        return self.steps + _MARGIN

    @property
    def above(self) -> Self:
        """The level of the decimated record; its pieces span whole ones here."""
        return replace(
            self,
            piece=self.steps * _UPPER_RATIO,
            halo=self.halo // self.ratio * _UPPER_RATIO,
            ratio=_UPPER_RATIO,
            stride=self.stride * self.ratio,
        )

    def decimate(self, window: Array) -> Floats:
        """Return a piece's part of the next level, which lags by half of `NODES`."""
        first = self.halo - NODES * self.ratio
        stop = self.halo + self.piece - self.ratio
        if np.isfinite(window[..., first:stop]).all():
            return _decimate(window[..., first:stop], self.ratio)
        coarse = _decimate(window, self.ratio)  # Bridges need the halo's context.
        return coarse[..., first // self.ratio :][..., : self.steps]

    def spectra(self, top: bool, samples: Array) -> Floats:
        """Return pooled spectra of the periods that this level answers for.

        ``samples`` are a piece with its halos, or all of the ``top`` level.
        """
        halo = 0 if top else self.halo
        spectra = pooled.channel_spectra(
            samples, self.options, self.length, self.stride, halo
        )
        periods = pooled.periods(self.options, self.length) / _SLOW_PERIOD
        own = (self.stride == 1) | (periods >= self.stride)
        own &= top | (periods < self.above.stride)
        return np.where(np.append(own, self.stride == 1), spectra, 0)

    def whole(self, samples: Array, masks: Floats, counts: Array) -> Array:
        """Return the modes of the top level."""
        bank = FilterBank(masks, counts, self.options.window).at_step(self.stride)
        return decompose_records(samples, self.options, bank)[0]

    def modes(
        self, window: Array, coarse: Floats, masks: Floats, counts: Array, size: int = 0
    ) -> Array:
        """Return a piece's modes, given its `stretch` of the next level's.

        ``window`` has widened halos. The modes have ``size`` samples: by default those
        that the level below reads.
        """
        length = size or self.piece + _MARGIN
        modes = np.zeros((len(coarse), *window.shape[:-1], length), window.dtype)
        # One channel at a time needs little memory beside the output.
        for place in np.ndindex(window.shape[:-1]):
            slots = (slice(None), *place)
            bank = FilterBank(
                masks[slots[:-1]], counts[slots[:-1]], self.options.window
            ).at_step(self.stride)
            self._write(window[place], coarse[slots], bank, modes[slots])
        return modes

    def hand_down(self, modes: Array) -> Array:
        """Lay a decimated piece's modes out as the stretches of the pieces below it."""
        whole = np.full((*modes.shape[:-1], self.piece + _MARGIN), np.nan)
        whole[..., : modes.shape[-1]] = modes
        stretches = sliding_window_view(whole, self.stretch, axis=-1)
        return stretches[..., :: self.steps, :].reshape(*modes.shape[:-1], -1)

    def _write(
        self, window: Array, coarse: Floats, bank: FilterBank, modes: Array
    ) -> None:
        masks = bank.mask_lengths
        is_slow = masks > _SLOW_PERIOD * self.options.window.first_zero * self.ratio
        fast = int(np.argmax(np.append(is_slow, True)))
        bank = FilterBank(masks[:fast], bank.iterations[:fast], bank.window)
        reach = bank.mask_lengths * _reach(bank.iterations)
        if (too_far := reach > self.widening * self.halo).any():
            raise ValueError(
                f"iterations holds {bank.iterations[too_far].max()}, too many for "
                "segments that were laid out before it was known; .load() it first."
            )
        halo = math.ceil(reach.max(initial=self.halo))
        window = window[self.widening * self.halo - halo :][: self.piece + 2 * halo]
        own = slice(halo, halo + modes.shape[1])
        options = replace(self.options, max_imfs=fast)
        found, _ = decompose_records(window[None].astype(float), options, bank)
        missing, shows_bridges = ~np.isfinite(window), options.gaps == "interpolate"
        fast_modes = _fade_out(found[:-1, 0]) if shows_bridges else found[:-1, 0]
        modes[:fast], rest = fast_modes[:, own], found[-1, 0, own]
        slow = fast + 1 + np.flatnonzero(np.append(masks, 1)[fast + 1 :])
        for slot, filled in zip(slow, fill_gaps(coarse[slow], ends=True), strict=True):
            mode = self._interpolate(filled, rest.size)
            rest -= mode
            modes[slot] = mode
        # So the modes sum to the input, whatever decimation lost; but a stuck channel
        # must get no IMF from rounding.
        is_signal = np.abs(rest) > _ROUNDING * np.abs(window[own])
        if shows_bridges and missing[own].any():
            # Across a long gap only the level above sees both sides.
            long = scipy.ndimage.grey_opening(missing, (2 * self.ratio,))[own]
            above = self._interpolate(fill_gaps(coarse[fast], ends=True), rest.size)
            rest = above + _fade_out(np.where(long, np.nan, rest - above))
            is_signal |= np.abs(above) > 0
        modes[fast if is_signal.any() else -1] += rest
        if not shows_bridges and missing[own].any():
            np.copyto(modes, np.nan, where=missing[own])

    def _interpolate(self, coarse: Floats, size: int) -> Floats:
        first = self.ratio  # What interpolation leaves of the next level's lag.
        return rates.interpolate(coarse, self.ratio, NODES)[first:][:size]
