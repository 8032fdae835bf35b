"""What follows from ``resolution``: bins, slots, counts, and the record it needs."""

import math
import warnings

import numpy as np

from xmvfif._core.filters.window import Window

# By default closer peaks stay one beating mode, as the peaks of a tidal species should.
DEFAULT_RESOLUTION = 1.5
# The share of a peak's amplitude that the filter before it may take.
LEAKAGE = 0.003
# A peak's own cuts take this many iterations; more would ring far from ends and gaps.
SHARP_ITERATIONS = 100
# Bins between two peaks that are just told apart: 24 an octave by default.
_BINS = 14
# Iterations at a cutoff: the gain goes from 10% to 90% in a third of an octave.
_CUTOFF_ITERATIONS = 50
# A cut clears the faster of two peaks, and keeps this power of their ratio to fall in.
_TRANSITION = 0.8
# Counts are stored as 32-bit integers.
_MOST_ITERATIONS = 2**31 - 1
# Two tones show as two peaks once the record holds this many of their beats,
BEATS_TO_FIND = 4
# and a given cutoff parts them with this many.
_BEATS_TO_CUT = 2
# Few records are sampled so sparsely that their peaks have shorter periods than this.
_SHORT_PERIOD = 10


def bins_per_octave(resolution: float | None) -> int:
    """Return how finely the periodogram divides the axis of period."""
    finest = min(resolution or DEFAULT_RESOLUTION, DEFAULT_RESOLUTION)
    return math.ceil(_BINS / math.log2(finest))


def default_slots(length: int, resolution: float | None = None) -> int:
    """Return ``floor(log2(length)) - 1``, at least 1, and twice that for fine peaks."""
    is_fine = (resolution or DEFAULT_RESOLUTION) < DEFAULT_RESOLUTION
    return max(length.bit_length() - 2, 1) * (2 if is_fine else 1)


def iterations_to_part(resolution: float, window: Window) -> int:
    """Return the count that a cut between two peaks this far apart may need."""
    response = window.response(window.first_zero / resolution**_TRANSITION)
    return math.ceil(min(-math.log(LEAKAGE) / float(response), _MOST_ITERATIONS))


def cutoff_iterations(resolution: float | None, window: Window) -> int:
    """Return the count at a cutoff that parts two peaks on either side of it."""
    if resolution is None:
        return _CUTOFF_ITERATIONS
    fewest, most = 1, _MOST_ITERATIONS
    while fewest < most:  # The slow side of a filter is the softer, so it decides.
        count = (fewest + most) // 2
        width = window.half_gain(count) / window.taking(LEAKAGE, count)
        spared = width**2 <= resolution
        fewest, most = (fewest, count) if spared else (count + 1, most)
    return most


def check_length(resolution: float, length: int, cutoff: float | None = None) -> None:
    """Object if a record is too short to part peaks so close, at a cutoff or anywhere.

    Without a cutoff the peaks' periods are not known yet, so short ones stand in.
    """
    beats = _BEATS_TO_CUT if cutoff else BEATS_TO_FIND
    longest, period = length * (resolution - 1) / beats, cutoff or _SHORT_PERIOD
    if longest >= period or resolution >= DEFAULT_RESOLUTION:
        return
    reach = f"only at periods under {longest:.3g} samples"
    message = (
        f"The record is too short for resolution={resolution}: its {length} samples "
        f"part peaks so close {reach if longest > 2 else 'at no period'}. At a period "
        f"of {period:.4g} samples, use a record of "
        f"{np.ceil(beats * period / (resolution - 1)):.0f} samples, or a resolution of "
        f"{1 + beats * period / max(length, 1):.4g} or more."
    )
    if longest <= 2:
        raise ValueError(message)
    warnings.warn(message, stacklevel=2)
