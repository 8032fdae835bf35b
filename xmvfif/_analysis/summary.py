"""The period and the strength of each IMF.

    mean frequency = sum of f P(f) / sum of P(f)

P is the IMF's periodogram, summed over channels with their weights in the
decomposition. The peak is the top of P, by sinc interpolation, and the bandwidth lies
between two quantiles of P.
"""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, ratio
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._analysis.trend_steps import without_steps
from xmvfif._core.aliases import Array, Floats
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import unit_seconds

if TYPE_CHECKING:
    from xmvfif._analysis.frames import Spectra

_COLUMN = "__column__"
# The bandwidth leaves out a tenth of the energy on each side, and with it the leakage.
_QUANTILES = (0.1, 0.9)
# A periodogram padded twofold is band-limited, so these bins around its top give its
# values at these steps between them, and the peak to a thousandth of a cycle.
_NEIGHBOURS, _STEPS = np.arange(-16, 17), np.arange(-5, 6) / 8
_SINC = np.sinc(_STEPS - _NEIGHBOURS[:, None])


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


def _quantile(cumulative: Array, edges: Floats, share: float) -> Floats:
    """Return the frequency below which each row has this share of its energy."""
    rows, wanted = np.arange(len(cumulative)), share * cumulative[:, -1]
    index = (cumulative >= wanted[:, None]).argmax(axis=1)
    below = np.where(index, cumulative[rows, index - 1], 0)
    within = (wanted - below) / (cumulative[rows, index] - below)
    return np.asarray(edges[index] + within * np.diff(edges)[index])


def _peak(power: Array, frequencies: Floats, highest: float) -> Floats:
    last = power.shape[1] - 1
    best = 1 + power[:, 1 : frequencies.searchsorted(highest, "right")].argmax(axis=1)
    # A spectrum is mirrored about its first and its last bin.
    around = abs((best[:, None] + _NEIGHBOURS + last) % (2 * last) - last)
    fine = np.take_along_axis(power, around, axis=1) @ _SINC
    index = 1 + fine[:, 1:-1].argmax(axis=1)
    left, top, right = np.take_along_axis(fine, index[:, None] + [-1, 0, 1], axis=1).T
    shift = np.nan_to_num((right - left) / (2 * top - left - right) / 2).clip(-1, 1)
    position = best + _STEPS[index] + shift * (_STEPS[1] - _STEPS[0])
    return np.asarray(np.minimum(position, last) * frequencies[1])


@np.errstate(divide="ignore", invalid="ignore")  # An empty slot gives NaN.
def _describe_bands(parts: list["Spectra"]) -> tuple[Floats, Floats, Floats]:
    """Return each row's mean and peak frequency, per sample, and its octaves."""
    from xmvfif._analysis.mode_spectra import frequency_edges  # Loads Numba.

    power, frequencies = _splice(parts)
    edges = frequency_edges(frequencies)
    cumulative = power.cumsum(axis=1, dtype=float)
    low, high = (_quantile(cumulative, edges, share) for share in _QUANTILES)
    peak = np.full(len(power), np.nan)
    # A peak's height depends on the resolution, so take the finest that holds the band.
    for part in parts:
        peak = np.where(high < part.highest, _peak(*part), peak)
    return np.vecdot(power, frequencies) / cumulative[:, -1], peak, np.log2(high / low)


def _measure_tile(
    normalized: bool, digested: bool, summed: bool, axis: TimeAxis, values: Floats
) -> list[Floats]:
    """Return each mode's frequencies and bandwidth, and by channel its moments.

    Those are the variance, the squared mean, and the variance of the peaks, for which
    the modes must be ``summed``.
    """
    from xmvfif._analysis import frames  # Loads Numba.
    from xmvfif._analysis.peak_energy import peak_shares

    slots = values.shape[1]
    values = values.reshape(len(values), slots, -1, values.shape[-1])
    values = frames.with_sum(values) if summed and not digested else values
    shape, rows = values.shape[:3], values.reshape(-1, values.shape[-1])
    sums = frames.sum_flags(shape, summed)
    if digested:
        stats, parts = frames.read_digests(rows, sums, axis.length)
    else:
        stats, parts = frames.read_series(axis.to_grid(rows), sums)
    count, mean, squares = stats.T.reshape(3, *shape)
    variance, own = squares / np.maximum(count, 1), slice(shape[1] - summed)
    spread = variance[:, own].sum(axis=1, keepdims=True)
    spread = spread if normalized else spread.sum(axis=2, keepdims=True)
    scale = 1 / np.where(spread > 0, spread, 1)
    weights = variance * scale
    channels, pooled = _share(weights)[:, :, None], []
    for part in parts:
        power = channels.astype(part.power.dtype) @ part.power.reshape(*shape, -1)
        pooled.append(part._replace(power=power.reshape(-1, power.shape[-1])))
    centre, peak, width = np.reshape(_describe_bands(pooled), (3, *shape[:2]))
    shares = np.full(shape, np.nan)
    if summed:
        joint, frequencies = _splice(pooled)
        joint = joint.reshape(*shape[:2], -1) * weights.sum(axis=2, keepdims=True)
        whole = _splice([part._replace(power=part.power[sums]) for part in parts])[0]
        whole = whole.reshape(len(values), shape[2], -1) * weights[:, -1, :, None]
        imfs = None  # In time; a long record is known only by its spectra.
        if axis.length <= frames.LONGEST_WHOLE:
            imfs = (
                axis.to_grid(values[:, -1] - values[:, -2])
                * scale[:, 0, :, None] ** 0.5
            )
        shares[:, own] = peak_shares(
            joint[:, own], whole, frequencies, axis.length, imfs
        )
    # Joining results of different sizes pads slots with NaN; these are empty.
    variance = np.where(count.any(axis=1, keepdims=True), variance, np.nan)
    found = centre / axis.step, peak / axis.step, width, variance, mean**2
    return [each[:, :slots] for each in (*found, shares * variance)]


def _share(values: Floats) -> Floats:
    total = values.sum(axis=-1, keepdims=True)
    return np.asarray(values / np.where(total > 0, total, 1))


def _measure(modes: Modes, summed: bool = False) -> list[xr.DataArray]:
    from xmvfif._analysis import frames  # Loads Numba.

    values, along = modes.values, modes.dim
    if digested := modes.is_segmented and modes.axis.length > frames.LONGEST_WHOLE:
        values, along = frames.digest_lazily(modes, _COLUMN, summed), _COLUMN
    found = modes.map_series(
        partial(_measure_tile, modes.normalized, digested, summed),
        [values],
        [IMF, *modes.joint_dims, along],
        [([IMF], float)] * 3 + [([IMF, *modes.joint_dims], float)] * 3,
    )
    if digested:
        labels = modes.values[IMF]
        found = [
            each.head({IMF: labels.size}).assign_coords(labels.coords) for each in found
        ]
    return list(found)


def mean_frequency(modes: Modes) -> xr.DataArray:
    """Return the ``frequency`` of `summary`."""
    return _measure(modes)[0].where(modes.is_oscillation)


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
    *bands, variance, offset, excess = _measure(modes, peaks)
    if (smooth := without_steps(modes)) is not modes:
        excess = _measure(smooth, peaks)[-1]
    square = variance + offset * modes.is_oscillation
    centre, peak, width, amplitude, clear = (
        each.where(modes.is_oscillation)
        for each in (*bands, (2 * square) ** 0.5, (2 * excess) ** 0.5)
    )
    frequency = centre * unit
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
