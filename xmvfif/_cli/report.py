"""The closing lines: what was found, from a bounded sample of the output."""

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from dask.utils import format_bytes

from xmvfif._analysis.cycle import CYCLE_PERIOD, TURN
from xmvfif._analysis.nowcast import IN_TRAINING
from xmvfif._analysis.summary import summary
from xmvfif._cli.output.writer import owner, split_names
from xmvfif._cli.paths import files_of
from xmvfif._plots.ticks import format_period
from xmvfif._xarray.format import IMF, INTERPOLATED, PREFIX, TREND
from xmvfif._xarray.graph.blocks import chunk_bytes
from xmvfif._xarray.graph.real_time import LEAD
from xmvfif._xarray.time.axis import read_time_axis

Table = Callable[[xr.Dataset, Hashable], Iterator[str]]

_OWN_DIMS = (IMF, LEAD, CYCLE_PERIOD, TURN)
# Enough records, or channels, for a median; each may cost the reading of a block.
_SAMPLE = 36
# Further variables get a line but no table, which keeps the report short.
_MOST_TABLES = 6
# For an output over this many times its input, rounding is suggested.
_LARGE = 10


def describe_modes(
    modes: xr.Dataset, dim: Hashable, channels: Sequence[str], written: xr.Dataset
) -> Iterator[str]:
    """Yield the lines that describe lazy ``modes``, whose values are ``written``."""
    timed = [name for name in modes if dim in modes[name].dims]
    names = [name for name in timed if IMF in modes[name].dims]
    marks = {modes[name].attrs.get(PREFIX + INTERPOLATED) for name in names}
    for number, name in enumerate(names):
        lazy = modes[name]
        batch = [each for each in lazy.dims if each not in (IMF, dim, *channels)]
        records = math.prod(lazy.sizes[each] for each in batch)
        yield (
            f"{name}: {records} record{'s' * (records != 1)} of {lazy.sizes[dim]} "
            f"samples, each split into up to {lazy.sizes[IMF] - 1} IMFs and a trend"
        )
        if number >= _MOST_TABLES or not lazy.size:
            continue
        picks = _spread(lazy, set(channels) & set(lazy.dims), _SAMPLE)
        fitting = chunk_bytes() * records // lazy.isel(picks).nbytes
        if not fitting:
            yield "  A record is too large for a table; use .mvfif.summary() in Python."
            continue
        picks |= _spread(lazy, batch, min(fitting, _SAMPLE))
        stored = [name] if name in written else split_names(modes, name)
        values = np.stack([written[each].isel(picks).values for each in stored])
        sample = lazy.isel(picks)
        # Computing lazy marks of gaps would decompose the records again.
        for mark in marks & set(sample.coords):
            flags = written.variables[mark].isel(picks, missing_dims="ignore").load()
            sample = sample.assign_coords({mark: flags})
        try:
            yield from _table(sample.copy(data=values.reshape(sample.shape)))
        except ValueError as error:  # The output is good all the same.
            yield f"  No table: {error}"
    if unchanged := [str(name) for name in timed if name not in names]:
        yield f"Passed through, not decomposed: {', '.join(unchanged)}"


def describe_quantities(
    result: xr.Dataset,
    dim: Hashable,
    sources: Sequence[Hashable],
    table: Table,
    written: xr.Dataset,
) -> Iterator[str]:
    """Yield a ``table`` for each source of a result, from what was ``written``."""
    for number, name in enumerate(sources):
        own = {
            str(key).removeprefix(f"{name}_"): key
            for key in result
            if owner(key, sources) == name
        }
        # The values as they were written, since the lazy ones would be computed again.
        found = xr.Dataset({new: written.variables[key] for new, key in own.items()})
        series = [each for each in found.dims if each not in (dim, *_OWN_DIMS)]
        found = found.assign_coords(
            {key: each for key, each in result.coords.items() if each.chunks is None}
        )
        count = math.prod(found.sizes[each] for each in series)
        yield f"{name}: {count} series of {found.sizes[dim]} samples"
        if count and number < _MOST_TABLES:
            sample = found.isel(_spread(found, series, _SAMPLE))
            yield from table(sample, dim)


def nowcast_table(found: xr.Dataset, dim: Hashable) -> Iterator[str]:
    """Tabulate the IMFs at the latest time, and at the first lead."""
    later = np.count_nonzero(~found[IN_TRAINING].values)
    yield f"  {later} samples follow the training span; only those are an honest test."
    falling = read_time_axis(found, dim).falling
    latest = found.isel({dim: 0 if falling else -1, LEAD: 0}, missing_dims="ignore")
    yield f"  At the latest time{', and the first lead' * (LEAD in found.dims)}:"
    columns = {name: latest[name] for name in ("amplitude", "error")}
    yield from _medians(found.period, columns, IMF)


def cycle_table(found: xr.Dataset, _: Hashable) -> Iterator[str]:
    """Tabulate the mean shape of each cycle."""
    columns = {
        "lowest": found.waveform.min(TURN),
        "highest": found.waveform.max(TURN),
        "error": found.waveform_error,
    }
    yield from _medians(found.period, columns, CYCLE_PERIOD)


def _medians(
    period: xr.DataArray, columns: Mapping[str, xr.DataArray], rows: Hashable
) -> Iterator[str]:
    """Tabulate medians along ``rows``, over the series that have a period there."""
    table = xr.Dataset({"period": period, **columns})
    table = table.where((period > 0) & (period < math.inf))
    if not table.period.count():
        yield "  No period was found in the series that were looked at."
        return
    yield f"  {'':6}" + "".join(f"{name:>13}" for name in table)
    for number in range(table.sizes.get(rows, 1)):
        row = table.isel({rows: number}, missing_dims="ignore")
        if row.period.count():
            # A middle value, not a mean of two, since errors may be infinite.
            length, *values = (
                pd.Series(each.values.ravel()).quantile(0.5, "nearest")
                for each in row.values()
            )
            label = row[IMF].item() if rows == IMF else "cycle"
            text = f"  {label:6}{format_period(length, period.units):>13}"
            yield text + "".join(f"{each:13.4g}" for each in values)
    if any(size > 1 for dim, size in table.sizes.items() if dim not in _OWN_DIMS):
        yield f"  These are medians over at most {_SAMPLE} series."


def describe_output(
    path: Path, inputs: Sequence[Path], seconds: float, could_round: bool
) -> str:
    """Return the output's size, and how to shrink it if it is large."""
    size, given = (
        sum(file.stat().st_size for each in paths for file in files_of(each))
        for paths in ([path], inputs)
    )
    times = size / max(given, 1)
    text = (
        f"Wrote {path} in {seconds:.1f} s: {format_bytes(size)}, "
        f"{times:.1f} times the input"
    )
    if times > _LARGE and could_round:
        text += "\nFor a smaller output, round the modes with --precision 0.001"
    return text


def _spread(
    modes: xr.DataArray | xr.Dataset, dims: Collection[Hashable], most: int
) -> dict[Hashable, slice]:
    """Return strides that pick at most ``most`` evenly spaced elements of ``dims``."""
    dims = [dim for dim in dims if modes.sizes[dim] > 1]
    steps = {
        dim: math.ceil(modes.sizes[dim] / int(most ** (1 / len(dims)))) for dim in dims
    }
    return {dim: slice(step // 2, None, step) for dim, step in steps.items()}


def _table(sample: xr.DataArray) -> Iterator[str]:
    """Tabulate the trend, and the IMFs that at least half of the live records have."""
    found = summary(sample)
    columns = found[["period", "peak_period", "variance_fraction"]].reset_coords(
        drop=True
    )
    rows = columns.to_dataframe().dropna(subset="variance_fraction").groupby(IMF)
    medians, counts = rows.median(), rows.period.count()
    if medians.empty:
        yield "  Nothing varies in the records that were looked at."
        return
    records = rows.size().max()
    yield f"  {'mode':6}{'period':>13}{'peak':>13}{'variance':>10}"
    for label, *periods, share in medians.itertuples():
        if label == TREND:
            yield f"  {label:32}{share:10.1%}"
        elif 2 * counts[label] >= records:
            period, peak = (format_period(each, found.period.units) for each in periods)
            yield f"  {label:6} {period:>12} {peak:>12}{share:10.1%}"
    if records > 1:
        yield f"  These are medians over {records} records."
