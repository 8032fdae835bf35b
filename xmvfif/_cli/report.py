"""The closing lines: what was found, from a bounded sample of the output."""

import math
from collections.abc import Collection, Hashable, Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from dask.utils import format_bytes

from xmvfif._analysis.summary import summary
from xmvfif._cli.output.writer import split_names
from xmvfif._cli.paths import files_of, open_written
from xmvfif._plots.ticks import format_period
from xmvfif._xarray.format import IMF, INTERPOLATED, PREFIX, TREND
from xmvfif._xarray.graph.blocks import chunk_bytes

# Enough records, or channels, for a median; each may cost the reading of a block.
_SAMPLE = 36
# Further variables get a line but no table, which keeps the report short.
_MOST_TABLES = 6
# For an output over this many times its input, rounding is suggested.
_LARGE = 10


def describe_modes(
    modes: xr.Dataset, path: Path, dim: str, channels: Sequence[str]
) -> Iterator[str]:
    """Yield the lines that describe lazy ``modes``, whose values are in ``path``."""
    timed = [name for name in modes if dim in modes[name].dims]
    names = [name for name in timed if IMF in modes[name].dims]
    marks = {modes[name].attrs.get(PREFIX + INTERPOLATED) for name in names}
    with open_written(path) as written:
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
                yield "  A record is too large for a table here; use .mvfif.summary()."
                continue
            picks |= _spread(lazy, batch, min(fitting, _SAMPLE))
            stored = [name] if name in written else split_names(modes, name)
            values = np.stack([written[each].isel(picks).values for each in stored])
            sample = lazy.isel(picks)
            # Computing lazy marks of gaps would decompose the records again.
            for mark in marks & set(sample.coords):
                flags = (
                    written.variables[mark].isel(picks, missing_dims="ignore").load()
                )
                sample = sample.assign_coords({mark: flags})
            try:
                yield from _table(sample.copy(data=values.reshape(sample.shape)))
            except ValueError as error:  # The output is good all the same.
                yield f"  No table: {error}"
    if unchanged := [str(name) for name in timed if name not in names]:
        yield f"Passed through, not decomposed: {', '.join(unchanged)}"


def describe_output(
    path: Path, inputs: Sequence[Path], seconds: float, rounded: bool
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
    if times > _LARGE and not rounded:
        text += "\nFor a smaller output, round the modes with --precision 0.001"
    return text


def _spread(
    modes: xr.DataArray, dims: Collection[Hashable], most: int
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
