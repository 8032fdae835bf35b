"""How far the modes are from orthogonal.

    r(j, k) = cov(x_j, x_k) / sqrt(var(x_j) var(x_k))

x_j and x_k are two modes of one channel, over the times that all its modes have.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, mean
from xmvfif._analysis.results import describe, single
from xmvfif._core.aliases import Floats
from xmvfif._xarray.containers import Container
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis

OTHER_IMF = "other_imf"


def _pearson(_: TimeAxis, values: Floats) -> Floats:
    seen = np.isfinite(values).all(axis=-2, keepdims=True)
    # Measuring from the first sample makes a constant exactly 0.
    first = np.take_along_axis(values, seen.argmax(axis=-1, keepdims=True), axis=-1)
    centred = values - first
    if not seen.all():
        np.copyto(centred, 0, where=~seen)
    count = np.maximum(seen.sum(axis=-1, keepdims=True), 1)
    np.subtract(centred, centred.sum(-1, keepdims=True) / count, centred, where=seen)
    products = centred @ centred.swapaxes(-1, -2)
    norm = np.sqrt(products.diagonal(0, -2, -1))
    norm = np.where(norm > 0, norm, np.nan)
    return np.asarray(np.clip(products / norm[..., None] / norm[..., None, :], -1, 1))


def correlation_matrix(modes: Modes) -> xr.DataArray:
    """Return the quantity of `correlation`."""
    labels = modes.values[IMF].values
    matrix: xr.DataArray = modes.map_series(
        _pearson,
        [modes.values],
        [IMF, modes.dim],
        [([IMF, OTHER_IMF], float)],
        {OTHER_IMF: labels.size},
    )
    if modes.channel_dims:
        matrix = mean(matrix, modes.channel_dims)
    matrix = matrix.assign_coords({OTHER_IMF: labels}).transpose(IMF, OTHER_IMF, ...)
    return describe(matrix, "correlation", "1")


def correlation(modes: Container, *, dim: Hashable | None = None) -> Container:
    """Return Pearson's correlation between each two modes, averaged over channels.

    The dimensions are ``imf``, ``other_imf`` and the batches. Empty slots give NaN.

    Parameters
    ----------
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Notes
    -----
    Neighbouring filters overlap, so neighbouring IMFs of noise are slightly correlated.
    A large correlation means that one oscillation is split between two modes.

    References
    ----------
    Cicone, A. and Pellegrino, E. (2022). Multivariate fast iterative filtering for the
    decomposition of nonstationary signals. *IEEE Transactions on Signal Processing*,
    70, 1521-1531.
    """
    return single(modes, dim, correlation_matrix)
