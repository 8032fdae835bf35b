"""Where the records of a batch lie in their block."""

from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Flags, Integers


class Spans(NamedTuple):
    """Record ``r`` is ``block[rows[r], :, starts[r] : starts[r] + lengths[r]]``."""

    rows: Integers
    starts: Integers
    lengths: Integers


def find_spans(missing: Flags) -> tuple[Integers, Integers]:
    """Return each record's start and length, less the ends that all channels lack."""
    observed = np.asarray(~missing.all(axis=1))
    starts = observed.argmax(axis=1)
    stops = observed.shape[1] - observed[:, ::-1].argmax(axis=1)
    return starts, np.where(observed.any(axis=1), stops - starts, 0)


def align(flags: Flags, spans: Spans) -> Flags:
    """Shift each record's flags to the start of its span, and clear them after it."""
    aligned = np.zeros((spans.rows.size, flags.shape[1], spans.lengths.max()), np.bool_)
    for target, row, start, length in zip(aligned, *spans, strict=True):
        target[:, :length] = flags[row, :, start : start + length]
    return aligned
