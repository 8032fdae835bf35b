"""Cut a block into batches: a few records, centred and extended to one FFT length."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.prepare import centring, extension, gaps
from xmvfif._core.prepare.centring import Spans

# Bytes per batch: many enough to hide Python's overhead, few enough to stay in cache.
_BATCH_BYTES = 3 * 2**20
# A shorter series cannot have three extrema.
SHORTEST = 5
# Earlier arithmetic is taken to have cost even float64 input this share of its size.
_LEAST_PRECISION = 1e-13


@dataclass(frozen=True, eq=False)
class Batch:
    """Arrays lead with the record; time 0 is the start of each record's own span."""

    spans: Spans
    observed: Flags  # (record, time): some live channel has a sample.
    baseline: centring.Baseline
    remainder: Floats  # (record, channel, size), updated after each mode.
    boundary: str  # How the padding was filled.
    block_length: int

    @property
    def records(self) -> int:
        """The number of records."""
        return len(self.remainder)

    @property
    def size(self) -> int:
        """The FFT length."""
        return int(self.remainder.shape[2])


def find_missing(block: Array) -> Flags | None:
    """Return where a block has gaps, or None if it has none."""
    finite = np.isfinite(block)
    return None if finite.all() else ~finite


def batches(
    block: Array,
    missing: Flags | None,
    boundary: str,
    remove: centring.Removal,
    dtype: DTypeLike = np.float64,
) -> Iterator[Batch]:
    """Yield the records of a (record, channel, time) block that are long enough.

    What a record gets depends on no other record, so chunking changes no result.
    """
    if not block.size:
        return
    series, channels, length = block.shape
    if missing is None:
        starts, lengths = np.zeros(series, np.int64), np.full(series, length)
    else:
        starts, lengths = find_spans(missing)
    precision = _LEAST_PRECISION
    if block.dtype.kind == "f":
        precision = max(precision, float(np.finfo(block.dtype).eps))

    step_bytes = channels * np.dtype(dtype).itemsize
    for size, rows in _group(lengths, step_bytes, length, boundary):
        spans = Spans(rows, starts[rows], lengths[rows])
        # Bridging converts whole rows, and stray bits in them could raise a warning.
        padded = (np.empty if missing is None else np.zeros)(
            (rows.size, channels, size), dtype
        )
        baseline = centring.centre(block, spans, remove, precision, padded)
        if missing is None:
            observed = np.ones((rows.size, length), np.bool_)
        else:
            live = baseline.scale[..., None] > 0
            holes = _align(missing, spans) & live
            observed = np.asarray((live & ~holes).any(axis=1))
            gaps.bridge(padded, holes, spans.lengths)
        extension.extend(padded, spans.lengths, boundary)
        yield Batch(spans, observed, baseline, padded, boundary, length)


def _group(
    lengths: Integers, step_bytes: int, full_length: int, boundary: str
) -> Iterator[tuple[int, Integers]]:
    """Yield an FFT length with some of the rows that share it."""
    sharing = defaultdict(list)
    for row, length in enumerate(lengths.tolist()):
        if length >= SHORTEST:
            sharing[extension.padded_length(length, boundary)].append(row)
    for size, rows in sharing.items():
        count = -(-len(rows) * step_bytes * max(size, full_length) // _BATCH_BYTES)
        step = -(-len(rows) // count)
        for first in range(0, len(rows), step):
            yield size, np.array(rows[first : first + step])


def find_spans(missing: Flags) -> tuple[Integers, Integers]:
    """Return each record's start and length, less the ends that all channels lack."""
    observed = np.asarray(~missing.all(axis=1))
    starts = observed.argmax(axis=1)
    stops = observed.shape[1] - observed[:, ::-1].argmax(axis=1)
    return starts, np.where(observed.any(axis=1), stops - starts, 0)


def _align(flags: Flags, spans: Spans) -> Flags:
    """Shift each record's flags to the start of its span, and clear them after it."""
    aligned = np.zeros((spans.rows.size, flags.shape[1], spans.lengths.max()), np.bool_)
    for target, row, start, length in zip(aligned, *spans, strict=True):
        target[:, :length] = flags[row, :, start : start + length]
    return aligned
