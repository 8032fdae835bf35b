"""``xmvfif decompose``."""

import argparse
import time
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from datetime import UTC, datetime

import xarray as xr

from xmvfif._cli import inputs, output
from xmvfif._cli.arguments import METHOD_FLAGS
from xmvfif._cli.combining import combine
from xmvfif._cli.schedulers import scheduler
from xmvfif._labelled.decomposition import decompose
from xmvfif._labelled.metadata import IMF
from xmvfif._version import __version__


def run(arguments: argparse.Namespace, command: str) -> None:
    """Decompose the inputs into the output, and print a summary."""
    began = time.perf_counter()
    paths = inputs.find_files(arguments.files)
    output.check_output(arguments.output, paths, arguments.overwrite)
    with ExitStack() as stack:
        parts = [
            stack.enter_context(inputs.open_file(path, None, arguments.dim))
            for path in paths
        ]
        if arguments.variables:
            parts = inputs.keep_variables(parts, _names(arguments.variables))
        # Entered first, left last: no task may still write when the output is removed.
        temporary = stack.enter_context(output.replacing(arguments.output))
        compute = stack.enter_context(scheduler(arguments.workers, arguments.scheduler))
        modes, info = _plan(parts, arguments)
        if arguments.diagnostics:
            modes = modes.assign(info.data_vars)
        stamp = (
            f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {command} (xmvfif {__version__})"
        )
        earlier = str(modes.attrs.get("history", "")).rstrip()
        modes.attrs["history"] = f"{earlier}\n{stamp}".lstrip("\n")
        try:
            compute(output.write_later(modes, temporary))
        except (OSError, RuntimeError) as error:
            raise OSError(
                f"Could not finish {arguments.output}: {error}. Check that the inputs "
                "are whole and that the disk has room."
            ) from error

    for name in modes:
        if f"{name}_n_imfs" in info:
            records = info[f"{name}_n_imfs"].size
            print(
                f"{name}: {records} record{'s' * (records != 1)} of "
                f"{modes.sizes[arguments.dim]} samples, each split into up to "
                f"{modes.sizes[IMF] - 1} IMFs and a trend"
            )
    print(f"Wrote {arguments.output} in {time.perf_counter() - began:.1f} s")


def _names(words: Sequence[str]) -> list[str]:
    return [name for word in words for name in word.split(",") if name]


def _plan(
    parts: Sequence[xr.Dataset], arguments: argparse.Namespace
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return lazy modes and info; files are read in the blocks that are decomposed."""
    given = {name: getattr(arguments, name) for name in METHOD_FLAGS}
    settings = {name: value for name, value in given.items() if value is not None}
    if len(settings.get("window", ())) == 1:
        settings["window"] = settings["window"][0]
    channels = arguments.channels and _names(arguments.channels)

    def attempt(chunks: dict[Hashable, int]) -> tuple[xr.Dataset, xr.Dataset]:
        combined = combine(parts, arguments.dim, chunks)
        if not combined.data_vars:
            raise ValueError("The input holds no data variables; check the file names.")
        # What --variables only brought along passes through, as coordinates do.
        wanted = _names(arguments.variables or ()) or combined.data_vars
        companions = [name for name in combined if name not in wanted]
        modes, info = decompose(
            combined.set_coords(companions),
            arguments.dim,
            channels,
            diagnostics=True,
            **settings,
        )
        return modes.reset_coords(companions), info.drop_vars(
            companions, errors="ignore"
        )

    modes, info = attempt({})
    # Were files read whole, the first block would need all of them in memory at once.
    chunks: dict[Hashable, int] = {}
    for variable in info.data_vars.values():
        for dim, sizes in variable.chunksizes.items():
            if len(sizes) > 1:
                chunks[dim] = min(sizes[0], chunks.get(dim, sizes[0]))
    return attempt(chunks) if chunks else (modes, info)
