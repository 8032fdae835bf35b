"""Score an estimate against the truth."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Floats
from xmvfif._xarray.containers import Container, as_dataset
from xmvfif._xarray.variables import check_dim


def _decibels(signal: Floats, error: Floats) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(10 * np.log10(signal / error))


def _energy(values: Container, dims: Sequence[Hashable]) -> Container:
    return (abs(values).astype(np.float64) ** 2).sum(dims)


def rqf(
    truth: Container, estimate: Container, dim: Hashable | Sequence[Hashable] = "time"
) -> Container:
    """Return the reconstruction quality factor, ``20 log10(|truth| / |error|)``, in dB.

    Parameters
    ----------
    truth, estimate : xarray.DataArray or xarray.Dataset
        They are broadcast against each other, and their coordinates must match.
        Samples missing from either are left out.
    dim : hashable or list of hashable
        The dimensions that the norms run over.

    Notes
    -----
    Each 20 dB is a tenfold smaller error. An exact estimate scores infinity.

    References
    ----------
    Cicone, A. and Pellegrino, E. (2022). Multivariate fast iterative filtering for the
    decomposition of nonstationary signals. *IEEE Transactions on Signal Processing*,
    70, 1521-1531.

    Examples
    --------
    >>> import xarray as xr, xmvfif
    >>> truth = xr.DataArray([1.0, -2.0, 3.0], dims="time")
    >>> round(float(xmvfif.rqf(truth, 1.1 * truth, "time")), 6)
    20.0
    """
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    for data in (truth, estimate):
        for name in dims:
            check_dim(as_dataset(data)[0], name)
    with xr.set_options(arithmetic_join="exact"):
        error = estimate - truth * 1.0  # Unsigned integers would wrap round.
    energies = _energy(truth.where(error.notnull()), dims), _energy(error, dims)
    score: Container = xr.apply_ufunc(
        _decibels,
        *energies,
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    for each in (
        [score] if isinstance(score, xr.DataArray) else score.data_vars.values()
    ):
        each.attrs.update(long_name="reconstruction quality factor", units="dB")
    return score
