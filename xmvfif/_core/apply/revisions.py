"""What later samples will add to a real-time mode: its size, and a part that is known.

The revision of the value at time t is the sum over l > 0 of u[l] e[t + l], with e the
errors of one step (see `causal`). Arrays here are (series, time) or (series, lag).
"""

import numpy as np
import scipy.signal

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.signal.convolution import convolve, correlate

# A revision is nearly complete after this share of its filter's length.
_SETTLED = 0.25
# The model's own figure counts as much as revisions over this share of that length.
_PRIOR = 0.25
# Revisions are recent for this share of it: less is noisy, and more lags a change.
_MEMORY = 0.5
# Recent revisions must have this many times the expected variance to replace it.
_CHANGED = 2.0
# Channels learn from each other on this share of the training span; the rest judges.
_LEARNING = 0.7
# They must lower the held-out variance to this share, which chance seldom does.
_HELPFUL = 0.9
# The ridge, as a share of each predictor's variance: channels are often nearly alike.
_RIDGE = 1e-3
# Keeps what does not vary from dividing by zero.
_TINY = 1e-300


def calibrate(
    errors: Floats, usable: Flags, effects: Floats, lead: int, training: slice
) -> Floats:
    """Return the variance of revisions over the model's, which takes e to be white.

    ``errors`` e have variance 1 where ``usable``, and ``effects`` are u. The ratio is
    that in the training span, unless the latest finished revisions are far larger.
    """
    length, count = effects.shape[1], errors.shape[1]
    delay, prior = min(int(_SETTLED * length) + max(lead, 0), length), _PRIOR * length
    taps = effects[:, delay - 1 :: -1]
    squares = convolve(errors, taps / (np.linalg.norm(taps, axis=1)[:, None] + _TINY))
    counted = np.pad(usable, ((0, 0), (delay - 1, 0)))[:, :count]
    terms = np.stack([squares**2, counted])
    trained = np.divide(*(terms[..., training].sum(axis=2, keepdims=True) + prior))
    first = prior * np.stack([trained, np.ones_like(trained)])
    sums = scipy.signal.lfilter([1], [1, 1 / (_MEMORY * length) - 1], terms, zi=first)[
        0
    ]
    recent = sums[0] / (sums[1] + _TINY)
    return np.asarray(np.where(recent > _CHANGED * trained, recent, trained))


def gap_variance(gaps: Flags, weights: Floats, responses: Floats) -> Floats:
    """Return the variance that gaps add, in units of that of e.

    Inside a gap it is that of the errors e that were missed, each through the
    ``responses`` r and the ``weights`` w. Once the gap is over, that falls with the
    share of w^2 that still lies on it.
    """
    time, row = np.arange(gaps.shape[1]), np.arange(len(gaps))[:, None]
    ages = time - np.maximum.accumulate(np.where(gaps, -1, time), axis=1)
    ends = np.minimum.accumulate(np.where(gaps, time.size, time)[:, ::-1], axis=1)
    spans = (ages + ends[:, ::-1] - time - 1) * gaps
    longest = int(spans.max())
    taps = np.pad(weights[:, :longest], ((0, 0), (0, longest)))[:, :longest]
    squares = np.stack([convolve(responses[:, :longest], taps), taps]) ** 2
    missed, covered = np.pad(squares, ((0, 0), (0, 0), (1, 0))).cumsum(axis=2)
    density = (missed / (covered + _TINY))[row, spans]
    earlier = convolve(density, weights**2) - density * covered[row, ages]
    return np.asarray(missed[row, ages] + np.maximum(earlier, 0))


def join_channels(
    analytic: Array,
    variances: Floats,
    lost: Floats,
    errors: Floats,
    effects: Array,
    training: slice,
) -> tuple[Array, Floats]:
    """Predict each channel's revisions of one IMF from that IMF in all channels.

    That is a ridge regression. It is used for a channel if it does better on the end
    of the training span, and at a time if what is ``lost`` in gaps does not undo that.
    """
    known = analytic[:, training][:, :-1]
    wanted = correlate(errors[:, training], effects)[:, 1:]
    split = int(_LEARNING * known.shape[1])

    def regress(stop: int | None) -> Array:
        adjoint = known[:, :stop].conj().T
        products = known[:, :stop] @ adjoint
        products += np.diag(_RIDGE * products.diagonal() + _TINY)
        return np.linalg.solve(products.T, (wanted[:, :stop] @ adjoint).T).T

    alone = (wanted[:, split:].real ** 2).sum(axis=1)
    joined = ((wanted[:, split:] - regress(split) @ known[:, split:]).real ** 2).sum(1)
    helped = joined < _HELPFUL * alone
    if not helped.any():
        return analytic, variances
    slopes = regress(None) * helped[:, None]
    shares = np.where(helped, joined / (alone + _TINY), 1)[:, None]
    mixing = np.abs(slopes + np.eye(len(slopes))) ** 2
    lowered = variances * shares + np.maximum(mixing @ lost - lost, 0)
    better = lowered < variances
    return analytic + better * (slopes @ analytic), np.minimum(lowered, variances)
