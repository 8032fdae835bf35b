"""Cut a block into batches: a few series, centred and extended to one FFT length."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Flags, Floats, Integers
from xmvfif._core.preparing import centring, edges, gaps

# Samples per batch: many enough to hide Python's overhead, few enough to stay in cache.
_BATCH_SAMPLES = 2**18
# A shorter series cannot have three extrema.
_SHORTEST = 5
# Earlier arithmetic is taken to have cost even float64 input this share of its size.
_LEAST_PRECISION = 1e-13


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays lead with the series; time 0 is the start of each series' own span."""

    rows: Integers  # Where the series are in the block.
    starts: Integers
    lengths: Integers
    observed: Flags  # (series, time): some live channel has a sample.
    baseline: centring.Baseline
    remainder: Floats  # (series, channel, size), updated after each mode.
    spectrum: Complexes  # The remainder's DFT, updated after each mode.

    @property
    def size(self) -> int:
        """The FFT length."""
        return int(self.remainder.shape[2])


def find_missing(block: Array) -> Flags | None:
    """Return where a block has gaps, or None if it has none."""
    finite = np.isfinite(block)
    return None if finite.all() else ~finite


def batches(
    block: Array, missing: Flags | None, boundary: str, remove: centring.Removal
) -> Iterator[Batch]:
    """Yield the series of a (series, channel, time) block that are long enough.

    What a series gets depends on no other series, so chunking changes no result.
    """
    series, channels, length = block.shape
    if missing is None:
        starts, lengths = np.zeros(series, np.int64), np.full(series, length)
    else:
        starts, lengths = gaps.find_spans(missing)
    precision = _LEAST_PRECISION
    if block.dtype.kind == "f":
        precision = max(precision, float(np.finfo(block.dtype).eps))

    for size, rows in _group(lengths, channels, length, boundary):
        adjacent = rows[-1] - rows[0] + 1 == rows.size
        chosen = slice(rows[0], rows[-1] + 1) if adjacent else rows
        spans = starts[rows], lengths[rows]
        padded = np.empty((rows.size, channels, size))
        baseline = centring.centre(block[chosen], *spans, remove, precision, padded)
        if missing is None:
            observed = np.ones((rows.size, length), np.bool_)
        else:
            live = baseline.scale[..., None] > 0
            holes = _align(missing[chosen], *spans) & live
            observed = np.asarray((live & ~holes).any(axis=1))
            gaps.bridge(padded, holes, spans[1])
        edges.extend(padded, spans[1], boundary)
        yield Batch(rows, *spans, observed, baseline, padded, scipy.fft.rfft(padded))


def _group(
    lengths: Integers, channels: int, full_length: int, boundary: str
) -> Iterator[tuple[int, Integers]]:
    """Yield an FFT length with some of the rows that share it."""
    distinct, which = np.unique(lengths, return_inverse=True)
    padded = [edges.padded_length(length, boundary) for length in distinct.tolist()]
    sizes = np.array(padded)[which] * (lengths >= _SHORTEST)
    for size in np.unique(sizes[sizes > 0]).tolist():
        rows = np.flatnonzero(sizes == size)
        count = -(-rows.size * channels * max(size, full_length) // _BATCH_SAMPLES)
        for part in np.array_split(rows, min(count, rows.size)):
            yield size, part


def _align(missing: Flags, starts: Integers, lengths: Integers) -> Flags:
    """Shift each series' flags to the start of its span, and clear them after it."""
    aligned = np.zeros((*missing.shape[:2], lengths.max()), np.bool_)
    for row, (start, length) in enumerate(zip(starts, lengths, strict=True)):
        aligned[row, :, :length] = missing[row, :, start : start + length]
    return aligned
