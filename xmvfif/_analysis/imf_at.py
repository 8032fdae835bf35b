"""The mode whose filter passes most of a period."""

from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, labelled_like
from xmvfif._analysis.readings import map_readings
from xmvfif._analysis.results import describe, single
from xmvfif._analysis.same_bands import aligned_dims
from xmvfif._core.aliases import Floats
from xmvfif._xarray.containers import Container
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.periods import Period

if TYPE_CHECKING:
    from xmvfif._analysis.frames import Reading
    from xmvfif._analysis.model import Model


def _gains(model: "Model", frequency: float, reading: "Reading") -> list[Floats]:
    """Return each (record, mode) filter's gain at a frequency per sample."""
    parts = reading.joint(model.options.normalize)
    gains = np.zeros(parts[0].power.shape[:2])
    for record in range(len(gains)):
        spectra = [(part.power[record], part.frequencies) for part in parts]
        bank = model.filters(*spectra[0])
        if parts[1:] and model.given is None:
            # A long record's frames do not resolve its slow filters; its copy does.
            (fast, frequencies), (_, copied) = spectra
            below = fast[:-1, frequencies < copied[-1] / 2].sum(axis=1)
            slow, other = below > fast[:-1].sum(axis=1) / 2, model.filters(*spectra[1])
            bank.mask_lengths[slow] = other.mask_lengths[slow]
            bank.iterations[slow] = other.iterations[slow]
        gains[record] = bank.gains(np.array([frequency]))[:, 0, 0]
    # A record without data or without IMFs has no say in a shared choice.
    gains[~parts[0].power[:, :-1].any(axis=(1, 2))] = 0
    return [gains]


def _labels(period: Period, modes: Modes) -> xr.DataArray:
    from xmvfif._analysis.model import read_model  # Loads Numba.

    if not modes.complete:
        raise ValueError(
            "imf_at needs every mode, in order, to find the filters; call it on the "
            "whole result, and select afterwards."
        )
    modes.check_steady("imf_at", "follow instantaneous().frequency instead")
    axis, model = modes.axis, read_model(modes)
    if not 2 * axis.step <= (duration := axis.duration("period", period)) < np.inf:
        raise axis.out_of_range("period", duration)
    finish = partial(_gains, model, axis.step / duration)
    (gains,) = map_readings(modes, None, finish, [[IMF]])
    # Records with the same filters make one choice, or a map would have seams.
    shared = aligned_dims(modes, gains.dims)
    totals = gains.sum(shared).set_dims(gains.sizes)
    labels: xr.DataArray = xr.apply_ufunc(
        partial(_strongest, names := np.array(modes.values[IMF].values.tolist())),
        labelled_like(modes.values, totals),
        input_core_dims=[[IMF]],
        dask="parallelized",
        output_dtypes=[names.dtype],
    )
    return describe(labels, "mode that passes most of the period")


def _strongest(
    names: np.typing.NDArray[np.str_], gains: Floats
) -> np.typing.NDArray[np.str_]:
    """Name the mode with the greatest gain, or the trend if there is none."""
    return np.asarray(names[-1 - gains[..., ::-1].argmax(axis=-1)], names.dtype)


def imf_at(
    modes: Container, period: Period, *, dim: Hashable | None = None
) -> Container:
    """Return, for each record, the label of the IMF that passes most of a period.

    Records choose their own filters, so one cycle may be ``imf03`` here and ``imf04``
    there. ``modes.sel(imf=modes.mvfif.imf_at("1 year"))`` picks it out everywhere.

    Parameters
    ----------
    period : float, str or timedelta
        Written as ``cutoffs`` are, such as ``"12.42h"``.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Labels, without the dimensions of time and channels; lazy if the modes are. A
        Dataset has them for each variable. The label is ``"trend"`` for a period
        beyond the slowest IMF, and for a record without data. Records that had the
        same filters get the same label.

    Notes
    -----
    The label says where the period would be, and not that the record holds it;
    `summary` says that. Unless they were given, the filters are read off the modes, so
    a period at the edge of two bands may go to either. Bands that move are refused.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> signal.mvfif.decompose(channels="channel").mvfif.imf_at("1s").item()
    'imf02'
    """
    return single(modes, dim, partial(_labels, period))
