"""Extend records so that their two ends meet smoothly, as the FFT assumes."""

from functools import lru_cache

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Flags, Floats, Integers
from xmvfif._core.signal.prediction import predict_ends

# Slow remainders are sampled at strides up to this; beyond, the FFT costs nothing.
MAX_STRIDE = 64
# Padding, as a share of the record: less lets the two ends meet in slow modes.
_PADDING = 0.25
# Short records still get room for the masks of their first modes.
_LEAST_PADDING = 32
# The padded length is a multiple of a stride of at most this share of the record.
_STRIDE_SHARE = 1 / 16


@lru_cache
def padded_length(length: int, boundary: str) -> int:
    """Return the FFT length for a record: fast, and divisible by the strides."""
    if boundary == "periodic":
        return length
    unit = min(MAX_STRIDE, 1 << max(int(length * _STRIDE_SHARE).bit_length() - 1, 0))
    least = length + max(int(length * _PADDING), _LEAST_PADDING)
    return unit * scipy.fft.next_fast_len(-(-least // unit), real=True)


def extend(padded: Floats, lengths: Integers, boundary: str) -> None:
    """Fill ``padded[row, :, lengths[row]:]``, which wraps round to the start."""
    if boundary == "predict":
        predict_ends(padded, lengths)
    elif boundary == "zero":  # For surveys, which fade the ends anyway.
        np.copyto(padded, 0, where=np.arange(padded.shape[2]) >= lengths[:, None, None])
    elif boundary != "periodic":
        for length in np.unique(lengths):
            _mirror(padded, lengths == length, length, boundary == "antireflect")


def _mirror(padded: Floats, rows: Flags, length: int, odd: bool) -> None:
    wanted = padded.shape[2] - length
    mirrored = np.pad(
        padded[rows, :, :length],
        ((0, 0), (0, 0), (wanted, wanted)),
        mode="reflect",
        reflect_type="odd" if odd else "even",
    )
    share = np.sin(np.pi / 2 * (np.arange(wanted) + 0.5) / wanted) ** 2
    before, after = mirrored[..., :wanted], mirrored[..., -wanted:]
    padded[rows, :, length:] = after + share * (before - after)
