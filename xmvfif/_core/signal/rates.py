"""Change the sampling rate by a whole ratio, with Lagrange's polynomial.

With r fine samples to a coarse one, and n nodes, interpolation is

    fine[j r + s] = sum over k < n of l_k(s / r) coarse[j + k],    0 <= s < r

where l_k is the polynomial of degree n - 1 that is 1 at node k and 0 at the others, and
s / r runs between the middle two nodes. Decimation is the transpose of that, divided by
r: a low-pass filter that passes the same polynomials. See Schafer and Rabiner (1973),
Proceedings of the IEEE 61, 692-702.
"""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array, Floats

# The pyramids that continue ends and bridge gaps have this many samples to one of the
# level above, so that a short model still spans several of those.
PYRAMID_RATIO = 4
# Few nodes suffice there, since the level above answers only for long periods.
PYRAMID_NODES = 6


@cache
def lagrange_weights(ratio: int, nodes: int) -> Floats:
    """Return l_k(s / r) as (node, step)."""
    places = np.arange(nodes) - (nodes // 2 - 1)
    steps = np.arange(ratio) / ratio
    return np.array(
        [
            np.prod(
                [(steps - other) / (own - other) for other in places[places != own]], 0
            )
            for own in places
        ]
    )


def interpolate(coarse: Array, ratio: int, nodes: int) -> Floats:
    """Return ``ratio`` samples for each run of ``nodes`` along the last axis.

    The first lies on the coarse sample ``nodes // 2 - 1``.
    """
    runs = np.ascontiguousarray(sliding_window_view(coarse, nodes, axis=-1))
    fine: Floats = runs @ lagrange_weights(ratio, nodes)
    return fine.reshape(*coarse.shape[:-1], -1)


def decimate(fine: Array, ratio: int, nodes: int) -> Floats:
    """Return a sample for each run of ``nodes`` steps of ``ratio`` along the last axis.

    The first lies on the fine sample ``nodes // 2 * ratio``.
    """
    steps = fine.reshape(*fine.shape[:-1], -1, ratio).swapaxes(-1, -2)
    shares = (lagrange_weights(ratio, nodes)[::-1] / ratio) @ steps
    count = shares.shape[-1] - nodes + 1
    return np.asarray(sum(shares[..., k, k : k + count] for k in range(nodes)))
