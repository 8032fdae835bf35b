"""``xmvfif decompose``."""

import argparse
import time
from collections.abc import Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xmvfif._cli import findings, inputs, output, reading, workspace
from xmvfif._cli.arguments import METHOD_FLAGS
from xmvfif._cli.combining import combine, index_by_clock
from xmvfif._cli.schedulers import Compute, scheduler
from xmvfif._cli.splitting import split, split_names
from xmvfif._cli.writing import stored_chunks, write
from xmvfif._version import __version__
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.format import IMF
from xmvfif._xarray.graph.blocks import chunk_bytes

# A resumed run may differ in these, which have no bearing on the values.
_INCIDENTAL = ("files", "output", "overwrite", "workers", "scheduler")


def run(arguments: argparse.Namespace, command: str) -> None:
    """Decompose the inputs into the output, and print what was found."""
    began = time.perf_counter()
    target, dim = arguments.output, arguments.dim
    paths = inputs.find_files(arguments.files)
    output.check_output(target, paths, arguments.overwrite, arguments.resume)
    identity = _identity(arguments, paths) if arguments.resume else None
    with ExitStack() as stack:
        stack.enter_context(inputs.no_chunk_cache())
        parts = [
            stack.enter_context(inputs.open_file(path, arguments.group, dim))
            for path in paths
        ]
        parts = index_by_clock(parts, dim)
        if arguments.variables:
            parts = inputs.keep_variables(parts, arguments.variables, dim)
        join = partial(combine, parts, dim, keep_fills=arguments.outliers == "keep")
        # Entered first, left last: no task may still write when the output is removed.
        with (
            output.publishing(target, arguments.overwrite, identity) as fresh,
            scheduler(arguments.workers, arguments.scheduler) as compute,
        ):
            # A first plan checks the options, and shows which blocks are to be read.
            by_file = join({})
            planned, _ = _decompose(by_file, arguments)
            with (
                _explained(target),
                reading.in_blocks(
                    parts, join, by_file, planned, fresh.parent, compute
                ) as data,
            ):
                modes, info = _decompose(data, arguments)
                _write(_with_history(modes, command), info, fresh, arguments, compute)
        for line in findings.report(modes, target, dim, arguments.channels or ()):
            print(line)
    print(f"Wrote {target} in {time.perf_counter() - began:.1f} s")


def _identity(arguments: argparse.Namespace, paths: Sequence[Path]) -> dict[str, Any]:
    """Return all that decides the blocks and their values, named for a message."""
    flags = {
        "--" + name.replace("_", "-"): value
        for name, value in vars(arguments).items()
        if name not in _INCIDENTAL
    }
    return {
        "the version of xmvfif": __version__,
        "Dask's array.chunk-size": chunk_bytes(),
        **flags,
        **workspace.describe_files(paths),
        "the order of the inputs": list(map(str, paths)),
    }


def _decompose(
    data: xr.Dataset, arguments: argparse.Namespace
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return lazy modes and info."""
    if not data.data_vars:
        raise ValueError("The input holds no data variables; check the file names.")
    given = {name: getattr(arguments, name) for name in METHOD_FLAGS}
    settings = {name: value for name, value in given.items() if value is not None}
    if len(settings.get("window", ())) == 1:
        settings["window"] = settings["window"][0]
    # Numbers that --variables only brought along pass through, as coordinates do.
    # Dates do so anyway, and as coordinates they would change the time axis.
    companions = [
        name
        for name in data
        if name not in (arguments.variables or data) and data[name].dtype.kind in "iufc"
    ]
    modes, info = decompose(
        data.set_coords(companions),
        arguments.dim,
        arguments.channels,
        diagnostics=True,
        **settings,
    )
    return modes.reset_coords(companions), info.reset_coords(drop=True)


def _with_history(modes: xr.Dataset, command: str) -> xr.Dataset:
    stamp = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {command} (xmvfif {__version__})"
    earlier = str(modes.attrs.get("history", "")).rstrip()
    return modes.assign_attrs(history=f"{earlier}\n{stamp}".lstrip("\n"))


def _write(
    modes: xr.Dataset,
    info: xr.Dataset,
    path: Path,
    arguments: argparse.Namespace,
    compute: Compute,
) -> None:
    facts = list(info) if arguments.diagnostics else []
    families = _families(modes, facts, arguments.channels or ())
    # Bare variables, or info's coordinates would replace those that name bounds.
    whole = info.chunk({IMF: -1}).variables
    modes = modes.assign({name: whole[name] for name in facts})
    for name, variable in modes.variables.items():
        if IMF not in variable.dims and name not in facts:
            # Or xarray names every scalar coordinate on bounds and grid mappings too.
            variable.encoding = {"coordinates": None} | variable.encoding
    if arguments.split:
        for name in facts:  # CDO skips a variable unless time comes first.
            modes[name] = whole[name].transpose(
                arguments.dim, ..., missing_dims="ignore"
            )
        families = [
            [new for name in names for new in split_names(modes, name)]
            for names in families
        ]
        modes = split(modes)
    layout = [
        {
            name: stored_chunks(variable, arguments.dim, path)
            for name in names
            if (variable := modes.variables[name]).size and variable.chunks is not None
        }
        for names in families
    ]
    write(modes, path, layout, compute)


def _families(
    modes: xr.Dataset, facts: Sequence[Hashable], channels: Sequence[str]
) -> list[list[Hashable]]:
    """Gather the variables that were decomposed together, and their diagnostics."""
    sources = [name for name in modes if IMF in modes.variables[name].dims]
    if set(channels) & set(sources):
        return [[*sources, *facts]]
    families = {name: [name] for name in sources}
    for fact in facts:
        owners = [name for name in sources if str(fact).startswith(f"{name}_")]
        families[max(owners, key=str)].append(fact)
    return list(families.values())


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"Could not finish {target}: {error}. Check that the inputs are whole "
            "and that the disk has room."
        ) from error
