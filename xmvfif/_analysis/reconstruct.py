"""Sum chosen modes."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes, mean, read_modes
from xmvfif._analysis.same_bands import aligned_dims
from xmvfif._analysis.summary import mean_frequency
from xmvfif._core.aliases import Array, Flags
from xmvfif._xarray.containers import Container, as_dataset, like, listing, rewrap
from xmvfif._xarray.format import IMF, without_settings
from xmvfif._xarray.graph.blocks import Output, map_blocks
from xmvfif._xarray.time.periods import Period, as_text, per_cycle

Choice = str | int | slice | Sequence[str | int] | xr.DataArray


def choose(modes: Modes, imfs: Choice) -> xr.DataArray:
    """Flag the IMFs that labels, numbers from 1, a slice of labels or flags select."""
    labels = modes.values[IMF]
    if isinstance(imfs, xr.Dataset):
        raise TypeError(f"imfs is a Dataset; pass one of {listing(imfs.data_vars)}.")
    if isinstance(imfs, xr.DataArray) and imfs.dtype == bool:
        if not set(imfs.dims) <= set(modes.values.dims) or IMF not in imfs.dims:
            raise ValueError(
                f"imfs has the dimensions {listing(imfs.dims)}; use flags along 'imf' "
                "and other dimensions of the modes."
            )
        return imfs.reindex_like(modes.values, fill_value=False)
    if isinstance(imfs, slice):
        ends = [
            end if end is None else _label(labels, end)
            for end in (imfs.start, imfs.stop)
        ]
        return labels.isin(labels.sel({IMF: slice(ends[0], ends[1], imfs.step)}).values)
    listed: Any = imfs.values.tolist() if isinstance(imfs, xr.DataArray) else imfs
    if isinstance(listed, str) or not isinstance(listed, Iterable):
        listed = [listed]
    return labels.isin([_label(labels, each) for each in listed])


def _label(labels: xr.DataArray, wanted: Any) -> str:
    is_number = isinstance(wanted, Integral) and not isinstance(wanted, bool)
    for label in labels.values.tolist():
        number = label.removeprefix(IMF).lstrip("0")
        if (number if is_number else label) == str(wanted):
            return str(label)
    raise ValueError(
        f"imfs names {wanted}, but the modes here are "
        f"{listing(labels.values.tolist())}; use these labels, their numbers from 1, "
        "or a DataArray of flags."
    )


def _in_band(modes: Modes, periods: Any) -> xr.DataArray:
    message = (
        f"periods={periods!r} is not valid; use (shortest, longest), such as "
        "('10min', '2h'), with None for an open end."
    )
    if isinstance(periods, str) or not isinstance(periods, Iterable):
        raise ValueError(message)
    given = list(periods)
    ends = [
        end if end is None else modes.axis.duration("periods", end) for end in given
    ]
    if all(per_cycle(as_text(end)) for end in given):
        ends.sort()  # Frequencies are written from low to high.
    if len(ends) != 2:
        raise ValueError(message)
    shortest, longest = ends[0] or 0.0, np.inf if ends[1] is None else ends[1]
    if not 0 <= shortest < longest:
        raise ValueError(message)
    if longest <= 2 * modes.axis.step:
        raise modes.axis.out_of_range("periods", longest)
    modes.check_steady(
        "periods=", "choose with imfs=, or decompose with fixed cutoffs="
    )
    frequency = mean_frequency(modes)
    # Records with the same filters make one choice, or a map would have seams.
    if shared := aligned_dims(modes, frequency.dims):
        frequency = mean(frequency, shared)
    inside = (frequency > 1 / longest) & (frequency * shortest <= 1)
    return inside.where(modes.is_oscillation, longest == np.inf)


def _sum_block(values: Array, chosen: Flags) -> tuple[Array]:
    """Sum over the last axis. Gaps stay NaN even where no mode is chosen."""
    shape = np.broadcast_shapes(values.shape, chosen.shape)[:-1]
    total, missing = np.zeros(shape, values.dtype), np.ones(shape, np.bool_)
    for slot in range(values.shape[-1]):
        mode, wanted = values[..., slot], chosen[..., slot]
        absent = np.isnan(mode)
        missing &= absent
        if wanted.any():
            np.add(total, mode, out=total, where=wanted & ~absent)
    total[missing] = np.nan
    return (total,)


def _sum(modes: xr.Variable, chosen: xr.Variable) -> xr.Variable:
    """Sum each chunk's chosen modes, and then the chunks."""
    if modes.dtype.kind not in "fc":
        modes = modes.astype(float)
    rest = [dim for dim in modes.dims if dim != IMF]
    chosen = chosen.set_dims({dim: chosen.sizes.get(dim, 1) for dim in modes.dims})
    stops = np.cumsum(modes.chunksizes.get(IMF, modes.sizes[IMF])).tolist()
    parts = []
    for first, stop in pairwise([0, *stops]):
        values, flags = (
            each.isel({IMF: slice(first, stop)}).transpose(*rest, IMF)
            for each in (modes, chosen)
        )
        after = None
        if flags.chunks is not None:
            values = values.chunk()
            flags = flags.chunk(
                {dim: values.chunksizes[dim] for dim in rest if flags.sizes[dim] > 1}
                | {IMF: -1}
            )
            if values.data.npartitions > flags.data.npartitions:
                after = [chosen]  # Or every chunk would wait in memory for the choice.
        output = Output(rest, modes.dtype)
        parts += map_blocks(_sum_block, [values, flags], [output], rest, {}, after)
    if parts[1:]:
        parts = [xr.Variable.concat(parts, IMF).sum(IMF, skipna=True, min_count=1)]
    return parts[0]


def reconstruct(
    modes: Container,
    imfs: Choice | None = None,
    *,
    periods: tuple[Period | None, Period | None] | None = None,
    dim: Hashable | None = None,
) -> Container:
    """Return the sum of chosen modes; by default of all, which is the input.

    Parameters
    ----------
    imfs : label, number, list, slice or xarray.DataArray, optional
        Labels (``"imf02"``, ``"trend"``), numbers from 1, a slice of them that includes
        both ends, or flags such as ``significance().significant``.
    periods : pair, optional
        Each record takes its own IMFs whose mean period is at least the first value
        and below the second: text such as ``"10min"``, timedeltas, or numbers in the
        units of `summary`. None leaves an end open; an open long end adds the trend.
        That order holds for a frequency too, so ``("8 Hz", None)`` is 8 Hz and slower.
        Records that had the same filters, as with ``share`` or ``cutoffs``, all take
        the same IMFs, by the mean of their frequencies. Bands that move are refused.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Notes
    -----
    IMFs are taken whole, so the edges of the band are those of their filters. For a
    band with given edges, decompose with ``cutoffs``.

    Examples
    --------
    >>> import xmvfif
    >>> network = xmvfif.tutorial.station_network()
    >>> modes = network.mvfif.decompose(channels="component")
    >>> modes.mvfif.reconstruct(periods=("10min", "2h")).B.dims
    ('station', 'component', 'time')
    """
    if imfs is not None and periods is not None:
        raise ValueError("imfs conflicts with periods; give one of the two.")
    dataset, only = as_dataset(modes)
    sums = {}
    # Only periods are measured, for which bridged gaps must not count as data.
    for group in read_modes(modes, dim, bridges=periods is None):
        if periods is not None:
            chosen = _in_band(group, periods)
        else:
            chosen = choose(group, slice(None) if imfs is None else imfs)
        for name, source in group.sources.items():
            sums[name] = _sum(source.variable, chosen.variable)
            sums[name].attrs = without_settings(source.attrs)
    result = rewrap(dataset.assign(sums), dataset, sums)
    result = result.drop_dims(IMF) if IMF in result.dims else result.drop_vars(IMF)
    result.attrs = without_settings(dataset.attrs)
    return like(modes, result, only)
