"""Say what was found, from a bounded sample of the output."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from xmvfif._analysis.summary import summary
from xmvfif._cli.paths import open_written
from xmvfif._cli.splitting import split_names
from xmvfif._core.aliases import Array
from xmvfif._plots.ticks import format_period
from xmvfif._xarray.format import IMF, TREND
from xmvfif._xarray.graph.blocks import chunk_bytes
from xmvfif._xarray.time.axis import read_time_axis

# Enough for a median; each may cost the reading of a block.
_MOST_RECORDS = 36
# Of more channels than this, a sample is taken as well.
_MOST_CHANNELS = 64
# Further variables get a line but no table, which keeps the report short.
_MOST_TABLES = 6
# However small Dask's chunks are set, a stretch has this many.
_FEWEST_SAMPLES = 4096
# A period is told only if a stretch of a record holds this many cycles of it.
_FEWEST_CYCLES = 4


def report(
    modes: xr.Dataset, path: Path, dim: str, channels: Sequence[str]
) -> Iterator[str]:
    """Yield the lines that describe ``modes``, whose values are read from ``path``."""
    names = [name for name in modes if {IMF, dim} <= set(modes.variables[name].dims)]
    with open_written(path) as written:
        for number, name in enumerate(names):
            lazy = modes[name]
            batch = [each for each in lazy.dims if each not in (IMF, dim, *channels)]
            records = math.prod(lazy.sizes[each] for each in batch)
            yield (
                f"{name}: {_count(records, 'record')} of {lazy.sizes[dim]} samples, "
                f"each split into up to {lazy.sizes[IMF] - 1} IMFs and a trend"
            )
            if number < _MOST_TABLES and lazy.size:
                picks = _choose_sample(lazy, dim, batch)
                values = _read(written, modes, name, picks)
                sample = lazy.isel(picks).copy(data=values)
                partial = sample.sizes[dim] < lazy.sizes[dim]
                try:
                    yield from ("  " + line for line in _table(sample, dim, partial))
                except ValueError as error:  # The output is good all the same.
                    yield f"  No table: {error}"
    timed = [name for name in modes if dim in modes.variables[name].dims]
    if unchanged := [str(name) for name in timed if name not in names]:
        yield f"Passed through, not decomposed: {', '.join(unchanged)}"


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _choose_sample(
    modes: xr.DataArray, dim: str, batch: Sequence[Hashable]
) -> dict[Hashable, slice]:
    """Return evenly spaced series whose modes take at most one of Dask's chunks."""
    room = max(chunk_bytes() // (modes.sizes[IMF] * modes.dtype.itemsize), 1)
    joint = [each for each in modes.dims if each not in (IMF, dim, *batch)]
    picks = _spread({each: modes.sizes[each] for each in joint}, _MOST_CHANNELS)
    room //= math.prod(len(range(modes.sizes[each])[picks[each]]) for each in joint)
    length = min(modes.sizes[dim], max(room, _FEWEST_SAMPLES))
    start = (modes.sizes[dim] - length) // 2
    records = min(max(room // length, 1), _MOST_RECORDS)
    picks |= _spread({each: modes.sizes[each] for each in batch}, records)
    return picks | {dim: slice(start, start + length)}


def _spread(sizes: Mapping[Hashable, int], most: int) -> dict[Hashable, slice]:
    """Return strides that pick at most ``most`` elements, from all over."""
    picks = {}
    for done, dim in enumerate(sorted(sizes, key=sizes.__getitem__)):
        size = sizes[dim]
        step = math.ceil(size / math.floor(most ** (1 / (len(sizes) - done))))
        picks[dim] = slice((size - 1) % step // 2, None, step)
        most //= len(range(size)[picks[dim]])
    return picks


def _read(
    written: xr.Dataset,
    modes: xr.Dataset,
    name: Hashable,
    picks: Mapping[Hashable, slice],
) -> Array:
    if name in written.variables:
        whole = written.variables[name]
        layers = [whole[index] for index in range(len(whole))]
    else:
        layers = [written.variables[each] for each in split_names(modes, name)]
    return np.stack([layer.isel(picks).values for layer in layers])


def _table(sample: xr.DataArray, dim: str, partial: bool) -> Iterator[str]:
    """Tabulate a sample, which is ``partial`` if it is a stretch of longer records."""
    found = summary(sample).transpose(IMF, ...)
    axis = read_time_axis(sample, dim)
    shares, periods, peaks = (
        found[key].values.reshape(sample.sizes[IMF], -1)
        for key in ("variance_fraction", "period", "peak_period")
    )
    alive = np.isfinite(shares).any(axis=0)
    if not alive.any():
        yield "Nothing varies in the records that were looked at."
        return
    several = bool(alive.sum() > 1)
    longest = axis.length * axis.step / _FEWEST_CYCLES if partial else math.inf

    def text(values: Array, percentile: int = 50) -> str:
        period = float(np.nanpercentile(values, percentile))
        return format_period(period, axis.units) if period <= longest else "slow"

    rows = [("mode", "period", "peak", "variance", "periods' quartiles" * several)]
    for index, label in enumerate(sample[IMF].values):
        period, peak = periods[index, alive], peaks[index, alive]
        percent = f"{100 * np.nanmedian(shares[index, alive]):.1f}%"
        if label == TREND:
            rows.append((label, "", "", percent, ""))
        elif 2 * np.isfinite(period).sum() >= period.size:
            spread = f"{text(period, 25)} to {text(period, 75)}" * several
            rows.append((label, text(period), text(peak), percent, spread))
    width = max(len(cell) for row in rows for cell in row[1:4])
    for label, *numbers, spread in rows:
        cells = (label.ljust(6), *(each.rjust(width) for each in numbers), spread)
        yield "  ".join(cells).rstrip()
    if several:
        yield f"These are medians over {alive.sum()} records."
    if partial:
        yield f"Only the middle {sample.sizes[dim]} samples were looked at."
