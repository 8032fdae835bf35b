"""How each line of a cycle changes, and the noise that is left beside it.

With z_n the sum of r exp(i angle) over turn n of a residual r, m_n the number of real
samples in that turn, and g a Gaussian window over turns, the change is

    d = 2 (g * z) / (g * m)

This is complex demodulation (Bloomfield, 2000, Fourier Analysis of Time Series, chapter
7). The mean shape is gone from r, so a turn can be any block of about one period.
"""

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Complexes, Flags, Floats
from xmvfif._core.cycles.design import Lines
from xmvfif._core.cycles.harmonic_sums import block_sums, changing_wave

# Keeps ratios and logarithms finite where a series has no noise at all.
TINY = 1e-300
# A change must raise the log likelihood by this much, which noise seldom does.
_CHANGES = 3.0
# A line's mean stands out at this many times the noise's power; 1% of noise does.
_STANDS_OUT = 4.6
# Gaussian windows to try, by their standard deviation in turns: the least, and a ratio.
_NARROWEST, _WIDER = 1.0, 2**0.5
# Where a window holds under this share of real samples, the shape returns to its mean.
_SPARSE = 0.05


def demodulate(
    fast: Floats,
    weights: Floats,
    lines: Lines,
    seen: Flags,
    span: float | None,
    means: Complexes,
) -> tuple[Complexes, Floats, Floats, Floats]:
    """Return a residual's sum with each line, its changing wave, and the noise.

    The noise is the variance of white noise that is as strong at each line. It comes
    with its number of complex degrees of freedom. A ``span`` in samples is used for the
    lines that change, and for those whose sums with the data, ``means``, stand out.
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
    response, left, taken = _choose_windows(abs(spectrum) ** 2, turns)
    freedom = (turns - 1) * (1 - taken)
    noise = left * turns / (count * freedom)
    if span is not None:
        chosen = response.any(axis=1) | (abs(means) ** 2 > _STANDS_OUT * count * noise)
        width = max(span / block, 1) / np.sqrt(2 * np.pi)  # With the area of a box.
        response = _gaussians(np.array([width]), sums.shape[1]).T * chosen[:, None]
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


def _gaussians(widths: Floats, blocks: int) -> Floats:
    """Return the (width, cosine over turns) responses; 0 for an infinite width."""
    angles = np.pi * np.arange(1, blocks) / blocks
    responses = np.exp(-0.5 * (widths[:, None] * angles) ** 2)
    return np.column_stack([np.isfinite(widths), responses])


def _choose_windows(power: Array, turns: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each line's window, the power that it leaves, and the noise it takes.

    ``power`` and the window's response g are (series, cosine over turns, line). The
    window is that which best predicts each turn from the others, by the generalized
    cross-validation of Craven and Wahba (1979, Numer. Math. 31, 377-403):

        sum of (1 - g)^2 power / (1 - mean of g)^2
    """
    blocks = power.shape[1]
    steps = np.arange(np.log(blocks / _NARROWEST) / np.log(_WIDER))
    responses = _gaussians(np.append(np.inf, _NARROWEST * _WIDER**steps), blocks)
    passed = 1 - responses[:, 1:]  # The mean is gone already.
    left = passed**2 @ power[:, 1:]
    errors = np.log(left + TINY) - 2 * np.log(passed.mean(axis=1))[:, None]
    errors[:, 0] -= _CHANGES / turns
    best = errors.argmin(axis=1)
    left = np.take_along_axis(left, best[:, None], axis=1)[:, 0]
    return responses[best].swapaxes(1, 2), left, 1 - (passed**2).mean(axis=1)[best]
