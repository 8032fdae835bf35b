"""The period and the strength of each IMF.

Periods come from an IMF's periodogram (`mode_spectra`), summed over channels with their
weights in the decomposition, and strengths from its moments.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, ratio
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

if TYPE_CHECKING:
    from xmvfif._analysis.frames import Reading
    from xmvfif._analysis.model import Model


def _share(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    total = values.sum(axis=axis, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, 1))


def _describe(
    model: "Model | None",
    normalized: bool,
    is_imf: Flags,
    step: float,
    reading: "Reading",
) -> list[Floats]:
    """Describe (record, channel, mode) values whose samples lie ``step`` apart.

    Return each mode's mean frequency, peak period and bandwidth, and by channel its
    mean square, amplitude and peak amplitude.
    """
    from xmvfif._analysis.frames import variance  # Loads Numba.
    from xmvfif._analysis.mode_spectra import Spectra, describe_bands
    from xmvfif._analysis.peak_energy import peak_shares

    variances = variance(reading.moments)
    weights = _share(variances, 2 if normalized else (1, 2))
    channels = _share(weights, 1).swapaxes(1, 2)[:, :, None]
    parts = [
        Spectra((channels.astype(power.dtype) @ power.swapaxes(1, 2))[:, :, 0], stride)
        for power, stride in reading.parts
    ]
    rows = [
        Spectra(power.reshape(-1, power.shape[2]), stride) for power, stride in parts
    ]
    centre, peak, width = np.reshape(describe_bands(rows), (3, len(weights), -1))
    shares = np.array(np.nan)
    if model is not None:
        sizes = weights.sum(axis=1)[:, :, None]
        parts = [Spectra(power * sizes, stride) for power, stride in parts]
        shares = peak_shares(model, parts, reading.measured)
    # Joining results of different sizes pads slots with NaN; these are empty.
    counts, means = reading.moments[..., 0], reading.moments[..., 1]
    variances = np.where(counts.any(axis=2, keepdims=True), variances, np.nan)
    squares, imfs = variances + means**2 * is_imf, np.where(is_imf, 1, np.nan)
    bands = (imfs * each for each in (centre / step, step / peak, width))
    amplitudes = (imfs * np.sqrt(2 * each) for each in (squares, shares * variances))
    return [*bands, squares, *amplitudes]


def _describe_tile(
    model: "Model | None", finish: Callable[..., Any], axis: TimeAxis, values: Floats
) -> Any:
    from xmvfif._analysis.frames import read  # Loads Numba.

    grid = axis.to_grid(values.reshape(len(values), -1, *values.shape[-2:]))
    return finish(read(model, grid))


def _describe_digest(
    model: "Model | None",
    finish: Callable[..., Any],
    length: int,
    rank: int,
    *blocks: Floats,
) -> list[Floats]:
    """Describe the digests of a block whose first ``rank`` axes run over records."""
    from xmvfif._analysis.frames import Digest, read_digest  # Loads Numba.

    series = blocks[-1].shape[:-2]
    flat = math.prod(series[:rank]), math.prod(series[rank:])
    digest = Digest(
        *(each.reshape(flat + each.shape[len(series) :]) for each in blocks)
    )
    found = finish(read_digest(model, length, digest))
    return [
        each.reshape(*(series if each.ndim > 2 else series[:rank]), -1)
        for each in found
    ]


def _measure(
    modes: Modes, peaks: bool = False, unit: float = 1.0
) -> list[xr.DataArray]:
    """Return the results of `_describe`, with times in ``unit``."""
    from xmvfif._analysis import frames  # Loads Numba.
    from xmvfif._analysis.model import read_model

    model, length = read_model(modes) if peaks else None, modes.axis.length
    is_imf, step = modes.is_oscillation.values, modes.axis.step / unit
    finish = partial(_describe, model, modes.normalized, is_imf, step)
    series = [*modes.joint_dims, IMF]
    outputs = [[IMF]] * 3 + [series] * 3
    if not (modes.is_segmented and frames.is_long(length)):
        function = partial(_describe_tile, model, finish)
        kinds = [(dims, float) for dims in outputs]
        return list(
            modes.map_series(function, [modes.values], [*series, modes.dim], kinds)
        )
    batch = [dim for dim in modes.values.dims if dim not in (*series, modes.dim)]
    found = map_blocks(
        partial(_describe_digest, model, finish, length, len(batch)),
        frames.digest_lazily(model, modes),
        [Output([*batch, *dims], float) for dims in outputs],
        batch,
        {},
    )
    labelled = xr.Dataset(dict(enumerate(found)), modes.values.coords)
    return list(labelled.data_vars.values())


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Return the ``frequency`` of `summary`."""
    return _measure(modes)[0].rename(None)


def _in_units(axis: TimeAxis, units: str | None) -> tuple[float, TimeAxis]:
    """Return the length of one of ``units``, and an axis that names them."""
    if units in (None, axis.units):
        return 1.0, axis
    if not isinstance(units, str) or not (
        units == "samples" or unit_seconds(units, axis.year)
    ):
        raise ValueError(
            f"units={units!r} is not valid; name a unit, such as 'h' or 'days'."
        )
    return axis.duration("units", units), replace(axis, units=units)


def analyse(modes: Modes, units: str | None = None) -> Quantities:
    """Return the quantities of `summary`."""
    unit, axis = _in_units(modes.axis, units)
    # The background is read off all modes, and lies under bands that stay fixed.
    peaks = modes.complete and not modes.bands_move
    frequency, peak, width, energy, amplitude, clear = _measure(modes, peaks, unit)
    if modes.channel_dims:
        energy = energy.sum(modes.channel_dims, min_count=1)
    fraction = ratio(energy, energy.sum(IMF))
    return {
        "period": describe(ratio(1.0, frequency), "mean period", axis.units),
        "frequency": describe(frequency, "mean frequency", axis.frequency_units),
        "energy": describe(energy, "mean square, summed over channels", "{}^2"),
        "variance_fraction": describe(fraction, "share of the energy", "1"),
        "peak_period": describe(peak, "peak period", axis.units),
        "bandwidth": describe(width, "width of 80% of the energy", "octave"),
        "amplitude": describe(amplitude, "amplitude of a sine of equal energy", "{}"),
        "peak_amplitude": describe(clear, "amplitude less the background", "{}"),
    }


def summary(
    modes: xr.DataArray | xr.Dataset,
    units: str | None = None,
    *,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Return the period, the bandwidth and the strength of each IMF.

    Modes that are chunked along time are read piece by piece, however long they are.

    Parameters
    ----------
    units : str, optional
        The unit of periods, such as ``"h"``, ``"days"`` or ``"years"``; frequencies are
        in its inverse. By default seconds for dates, or else the coordinate's units.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        From the spectrum, summed over channels, and NaN for empty slots and the trend:
        ``frequency``, its power-weighted mean, and ``period``, the inverse of that;
        ``peak_period``, where it is highest; and ``bandwidth``, the octaves that hold
        the middle 80% of the energy. For a cycle, quote the peak: harmonics and noise
        in the same IMF shorten the mean period.

        ``amplitude``, per channel, is that of a sine with the same mean square.
        ``peak_amplitude`` counts only what the IMF's clear peaks hold above the
        background, and is 0 if it has none. It is NaN if modes were selected away,
        or if bands move in time.

        ``energy`` is the mean square summed over channels (for the trend, about its
        mean), and ``variance_fraction`` its share of the sum over the modes that are
        present. Variables that were channels share their periods, and have their own
        energy.

    Notes
    -----
    The spectrum is a periodogram with gaps bridged, in which all times count the same,
    except that each end fades over one period. Beyond 32,768 samples, fast IMFs are
    measured in frames, whose periodograms are averaged.

    References
    ----------
    Harris, F. J. (1978). On the use of windows for harmonic analysis with the discrete
    Fourier transform. *Proceedings of the IEEE*, 66, 51-83.

    Examples
    --------
    >>> import xmvfif
    >>> signal = xmvfif.tutorial.frequency_alignment().signal
    >>> period = signal.mvfif.decompose(channels="channel").mvfif.summary().period
    >>> round(float(period.sel(imf="imf02")), 2), period.units
    (1.0, 's')
    """
    return several(modes, dim, partial(analyse, units=units))
