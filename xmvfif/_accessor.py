"""The ``.mvfif`` accessor: the package's functions, bound to an xarray object."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xmvfif._analysis.coherence import coherence
from xmvfif._analysis.correlation import correlation
from xmvfif._analysis.cycle import cycle
from xmvfif._analysis.ellipses import ellipses
from xmvfif._analysis.ensemble import ensemble
from xmvfif._analysis.imf_at import imf_at
from xmvfif._analysis.instantaneous import instantaneous
from xmvfif._analysis.nowcast import nowcast
from xmvfif._analysis.psd import psd
from xmvfif._analysis.reconstruct import reconstruct
from xmvfif._analysis.reliable import reliable
from xmvfif._analysis.significance import significance
from xmvfif._analysis.spectrogram import spectrogram
from xmvfif._analysis.summary import summary
from xmvfif._plots import (
    plot_correlation,
    plot_cycle,
    plot_ellipses,
    plot_filterbank,
    plot_modes,
    plot_nowcast,
    plot_spectrogram,
    plot_trajectory,
)
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.regrid import regrid

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


class _Bound:
    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data


def _method(
    function: Callable[Concatenate[Any, Parameters], Result],
) -> Callable[Concatenate[_Bound, Parameters], Result]:
    """Make a method that keeps the function's signature and documentation."""

    @functools.wraps(function)
    def method(
        self: _Bound, /, *args: Parameters.args, **kwargs: Parameters.kwargs
    ) -> Result:
        return function(self._data, *args, **kwargs)

    return method


class Plots(_Bound):
    """Figures of one record's modes; calling ``plot()`` itself draws the modes."""

    modes = __call__ = _method(plot_modes.modes)
    trajectory = _method(plot_trajectory.trajectory)
    filterbank = _method(plot_filterbank.filterbank)
    correlation = _method(plot_correlation.correlation)
    spectrogram = _method(plot_spectrogram.spectrogram)
    ellipses = _method(plot_ellipses.ellipses)
    nowcast = _method(plot_nowcast.nowcast)
    cycle = _method(plot_cycle.cycle)


@xr.register_dataarray_accessor("mvfif")
@xr.register_dataset_accessor("mvfif")
class Accessor(_Bound):
    """Decompose a DataArray or Dataset, and analyse the result."""

    decompose = _method(decompose)
    regrid = _method(regrid)
    nowcast = _method(nowcast)
    cycle = _method(cycle)
    summary = _method(summary)
    imf_at = _method(imf_at)
    reconstruct = _method(reconstruct)
    instantaneous = _method(instantaneous)
    spectrogram = _method(spectrogram)
    psd = _method(psd)
    correlation = _method(correlation)
    ellipses = _method(ellipses)
    coherence = _method(coherence)
    reliable = _method(reliable)
    significance = _method(significance)
    ensemble = _method(ensemble)

    @property
    def plot(self) -> Plots:
        """Figures; they need matplotlib."""
        return Plots(self._data)
