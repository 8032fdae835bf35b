"""Carry slow oscillations to a reduced rate and back, a stretch of time at a time."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xmvfif._core.aliases import Array, Floats
from xmvfif._core.signal.batch import batches, find_missing

# Coarse samples under each fine one: periods of over 7 of them then pass within 1e-5.
NODES = 12
# Fewer samples than this say nothing of a slope.
_FEWEST = 5


@cache
def _weights(ratio: int) -> Floats:
    """Return each node's Lagrange weight at each step between the middle two."""
    nodes = np.arange(NODES) - (NODES // 2 - 1)
    steps = np.arange(ratio) / ratio
    return np.array(
        [
            np.prod(
                [(steps - other) / (node - other) for other in nodes[nodes != node]], 0
            )
            for node in nodes
        ]
    )


def thin(samples: Array, ratio: int) -> Floats:
    """Return smoothed samples of (..., time) data, one for each `NODES` steps in a row.

    A step is ``ratio`` samples. Where the middle two lack data the result is NaN: the
    slower rate has the longer memory, and must not take a guess for data.
    """
    series = samples.reshape(-1, samples.shape[-1])
    steps = (len(series), -1, ratio)
    seen = np.isfinite(series).reshape(steps).any(axis=2)
    shares = _filled(series).reshape(steps) @ (_weights(ratio).T / ratio)
    windows = sliding_window_view(shares[..., ::-1], NODES, axis=1)
    coarse = np.trace(windows, axis1=2, axis2=3)
    middle = sliding_window_view(seen, NODES, axis=1)[
        ..., NODES // 2 - 1 : NODES // 2 + 1
    ]
    coarse[~middle.any(axis=2)] = np.nan
    return np.asarray(coarse.reshape(*samples.shape[:-1], -1))


def interpolate(coarse: Array, ratio: int) -> Floats:
    """Return ``ratio`` samples for each `NODES` coarse ones in a row of a series."""
    windows = np.ascontiguousarray(sliding_window_view(_filled(coarse[None])[0], NODES))
    return np.asarray(windows @ _weights(ratio)).reshape(-1)


def _filled(series: Array) -> Floats:
    """Return series with gaps bridged, and missing ends predicted for some way."""
    missing = find_missing(series[:, None])
    filled = series.astype(np.float64, copy=missing is not None)
    if missing is None:
        return filled
    time = np.arange(series.shape[1])
    gappy = np.flatnonzero(missing.any(axis=(1, 2)))
    for batch in batches(series[gappy, None], missing[gappy], "predict", "line"):
        offset, slope, scale = (each[:, 0] for each in batch.baseline[:3])
        for index in np.flatnonzero(scale):
            row = gappy[batch.spans.rows[index]]
            holes = np.flatnonzero(missing[row])
            since = holes - batch.spans.starts[index]
            centred = batch.remainder[index, 0].take(since, mode="wrap")
            filled[row, holes] = (
                offset[index] + slope[index] * since + scale[index] * centred
            )
    for row in gappy:  # What is left is too short or too straight for a model.
        seen = np.isfinite(filled[row])
        if 0 < (count := np.count_nonzero(seen)) < seen.size:
            line = np.polyfit(time[seen], filled[row, seen], int(count >= _FEWEST))
            filled[row, ~seen] = np.polyval(line, time[~seen])
    return filled
