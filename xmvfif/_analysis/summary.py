"""The period and the strength of each IMF.

    mean frequency = sum of f P(f) / sum of P(f)

P is the IMF's periodogram, summed over channels with their weights in the
decomposition. The peak is the top of a parabola through the logarithms of the three
highest bins, and the bandwidth lies between two quantiles of P.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, ratio
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

if TYPE_CHECKING:
    from xmvfif._analysis.frames import Spectra

_COLUMN = "__column__"
# The bandwidth leaves out a tenth of the energy on each side, and with it the leakage.
_QUANTILES = (0.1, 0.9)


def _splice(parts: list["Spectra"]) -> tuple[Array, Floats]:
    """Return one spectrum, in which a slow part takes over from a fast in an octave."""
    if not parts[1:]:
        return parts[0][:2]
    highest = parts[1].highest
    fast, slow = (np.clip(2 - 2 * each.frequencies / highest, 0, 1) for each in parts)
    power = np.hstack([parts[0].power * (1 - fast), parts[1].power * slow])
    frequencies = np.concatenate([each.frequencies for each in parts])
    kept = np.flatnonzero(np.concatenate([fast < 1, slow > 0]))
    kept = kept[np.argsort(frequencies[kept], kind="stable")]
    return power[:, kept], frequencies[kept]


def _quantile(cumulative: Array, frequencies: Floats, share: float) -> Floats:
    """Return the frequency below which each row has this share of its energy."""
    edges = np.convolve(np.pad(frequencies, 1, "edge"), [0.5, 0.5], "valid")
    rows, wanted = np.arange(len(cumulative)), share * cumulative[:, -1]
    index = (cumulative >= wanted[:, None]).argmax(axis=1)
    below = np.where(index, cumulative[rows, index - 1], 0)
    within = (wanted - below) / (cumulative[rows, index] - below)
    return np.asarray(edges[index] + within * np.diff(edges)[index])


def _peak(power: Array, frequencies: Floats, highest: float) -> Floats:
    last = power.shape[1] - 1
    best = 1 + power[:, 1 : frequencies.searchsorted(highest, "right")].argmax(axis=1)
    # A spectrum is mirrored about its last bin.
    around = last - abs(last - best[:, None] - np.arange(-1, 2))
    left, top, right = np.log(np.take_along_axis(power, around, axis=1)).T
    shift = np.nan_to_num((right - left) / (2 * top - left - right) / 2)
    return np.asarray((best + np.clip(shift, -0.5, 0.5)) * frequencies[1])


@np.errstate(divide="ignore", invalid="ignore")  # An empty slot gives NaN.
def _describe_bands(parts: list["Spectra"]) -> tuple[Floats, Floats, Floats]:
    """Return each row's mean and peak frequency, per sample, and its octaves."""
    power, frequencies = _splice(parts)
    cumulative = power.cumsum(axis=1, dtype=float)
    low, high = (_quantile(cumulative, frequencies, share) for share in _QUANTILES)
    peak = np.full(len(power), np.nan)
    # A peak's height depends on the resolution, so take the finest that holds the band.
    for part in parts:
        peak = np.where(high < part.highest, _peak(*part), peak)
    return np.vecdot(power, frequencies) / cumulative[:, -1], peak, np.log2(high / low)


def _measure_tile(
    normalized: bool, digested: bool, axis: TimeAxis, values: Floats, oscillating: Flags
) -> list[Floats]:
    """Return the frequencies and bandwidth of each IMF, and each channel's energy."""
    from xmvfif._analysis import frames  # Loads Numba.

    rows = values.reshape(-1, values.shape[-1])
    if digested:
        stats, parts = frames.read_digests(rows, axis.length)
    else:
        stats, parts = frames.read_series(axis.to_grid(rows))
    count, mean, squares = stats.T.reshape(3, *oscillating.shape, -1)
    variance = squares / np.maximum(count, 1)
    # Joining results of different sizes pads slots with NaN; these are empty.
    live = count.any(axis=1, keepdims=True)
    energy = np.where(live, variance + oscillating[..., None] * mean**2, np.nan)
    weights = _share(variance, 1) if normalized else variance
    weights = _share(weights, 2)[:, :, None] * oscillating[..., None, None]
    pooled = []
    for part in parts:
        power = part.power.reshape(*variance.shape, -1)
        power = weights.astype(power.dtype) @ power
        pooled.append(part._replace(power=power.reshape(oscillating.size, -1)))
    centre, peak, width = _describe_bands(pooled)
    return [centre / axis.step, peak / axis.step, width, energy]


def _share(values: Floats, axis: int) -> Floats:
    total = values.sum(axis, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, 1))


def _measure(modes: Modes) -> tuple[xr.DataArray, ...]:
    from xmvfif._analysis import frames  # Loads Numba.

    values, along = modes.values, modes.dim
    if digested := modes.is_segmented and modes.axis.length > frames.LONGEST_WHOLE:
        values, along = frames.digest_lazily(modes, _COLUMN), _COLUMN
    return tuple(
        modes.map_series(
            partial(_measure_tile, modes.normalized, digested),
            [values, modes.is_oscillation],
            [IMF, *modes.joint_dims, along],
            [([IMF], float)] * 3 + [([IMF, *modes.joint_dims], float)],
        )
    )


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Return the ``frequency`` of `summary`."""
    return _measure(modes)[0]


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
    centre, peak, width, square = _measure(modes)
    frequency = centre * unit
    amplitude = (2 * square.where(modes.is_oscillation)) ** 0.5
    energy = square
    if modes.channel_dims:
        energy = square.sum(modes.channel_dims, min_count=1)
    fraction = ratio(energy, energy.sum(IMF))
    return {
        "period": describe(ratio(1.0, frequency), "mean period", axis.units),
        "frequency": describe(frequency, "mean frequency", axis.frequency_units),
        "energy": describe(energy, "mean square, summed over channels", "{}^2"),
        "variance_fraction": describe(fraction, "share of the energy", "1"),
        "peak_period": describe(ratio(1 / unit, peak), "peak period", axis.units),
        "bandwidth": describe(width, "width of 80% of the energy", "octave"),
        "amplitude": describe(amplitude, "amplitude of a sine of equal energy", "{}"),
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
