"""What every command on files does: read, call the library, write, and report."""

import argparse
import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xmvfif._cli import report
from xmvfif._cli.calls import CALLS, Result, phase_variable
from xmvfif._cli.flags import as_flag
from xmvfif._cli.input import opening
from xmvfif._cli.input.combining import combine, drop_shared_rows, index_by_clock
from xmvfif._cli.input.rechunking import in_blocks
from xmvfif._cli.output.destination import check_output, publishing
from xmvfif._cli.output.writer import write_result
from xmvfif._cli.paths import open_written
from xmvfif._cli.schedulers import no_chunk_cache, scheduler
from xmvfif._version import __version__
from xmvfif._xarray.graph.blocks import chunk_bytes
from xmvfif._xarray.regrid import find_rows, regrid

# A resumed run may differ in these, which have no bearing on the values.
_INCIDENTAL = ("files", "output", "overwrite", "workers", "scheduler")


def run(arguments: argparse.Namespace, command: str) -> None:
    """Turn the inputs into the output, and print what was found."""
    began = time.perf_counter()
    target, dim = arguments.output, arguments.dim
    paths = opening.find_files(arguments.files)
    check_output(target, paths, arguments.overwrite, arguments.resume)
    identity = _identity(arguments, paths) if arguments.resume else None
    with no_chunk_cache(), opening.open_files(paths, arguments.group, dim) as parts:
        parts = index_by_clock(parts, dim)
        if arguments.variables:
            needed = [arguments.by, phase_variable(arguments)]
            parts = opening.keep_variables(parts, arguments.variables, dim, needed)
        parts = drop_shared_rows(parts, dim, keep_unequal=arguments.regrid is not None)
        keep_fills = getattr(arguments, "outliers", None) == "keep"
        join = partial(combine, parts, dim, keep_fills=keep_fills, by=arguments.by)
        # In this order, local tasks have ended before an unfinished output is removed.
        with (
            publishing(target, arguments.overwrite, identity) as fresh,
            scheduler(arguments.workers, arguments.scheduler) as compute,
        ):
            # A first lazy call checks the options, and shows which blocks to read.
            by_file = join({})
            blocks = _call(by_file, arguments).blocks
            with (
                _explained(target),
                in_blocks(parts, join, by_file, blocks, fresh.parent, compute) as data,
            ):
                result = _call(data, arguments)
                dataset = _with_history(result.dataset, command)
                write_result(dataset, result.families, fresh, result.dim, compute)
        with open_written(target) as written:
            for line in result.describe(written):
                print(line)
    seconds = time.perf_counter() - began
    could_round = arguments.command == "decompose" and arguments.precision is None
    print(report.describe_output(target, paths, seconds, could_round))


def _identity(arguments: argparse.Namespace, paths: Sequence[Path]) -> dict[str, Any]:
    """Return all that decides the blocks and their values, named for a message."""
    flags = {
        "the command" if name == "command" else as_flag(name): value
        for name, value in vars(arguments).items()
        if name not in _INCIDENTAL
    }
    return {
        "the version of xmvfif": __version__,
        "Dask's array.chunk-size": chunk_bytes(),
        **flags,
        **opening.describe_files(paths),
        "the order of the inputs": list(map(str, paths)),
    }


def _call(data: xr.Dataset, arguments: argparse.Namespace) -> Result:
    """Return the command's lazy result, after regridding if that is asked for."""
    if not data.data_vars:
        raise ValueError("The input holds no data variables; check the file names.")
    # Numbers that --variables only brought along pass through, as coordinates do.
    # Dates do so anyway, and as coordinates they would change the time axis.
    chosen = set(arguments.variables or data) - {phase_variable(arguments)}
    companions = [
        name for name in data if name not in chosen and data[name].dtype.kind in "iufc"
    ]
    data = data.set_coords(companions)
    dim: Hashable = arguments.dim
    if arguments.regrid is not None:
        step = None if arguments.regrid is True else arguments.regrid
        clock = find_rows(data, dim, None)[1]
        data, dim = regrid(data, dim, step, by=arguments.by), clock
    result = CALLS[arguments.command](data, dim, arguments)
    dataset = result.dataset
    passed = [name for name in companions if name in dataset.coords]
    passed = [name for name in passed if name not in dataset.dims]
    return result._replace(dataset=dataset.reset_coords(passed))


def _with_history(data: xr.Dataset, command: str) -> xr.Dataset:
    stamp = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {command} (xmvfif {__version__})"
    earlier = str(data.attrs.get("history", "")).rstrip()
    return data.assign_attrs(history=f"{earlier}\n{stamp}".lstrip("\n"))


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"Could not finish {target}: {error}. Check that the inputs are whole "
            "and that the disk has room."
        ) from error
