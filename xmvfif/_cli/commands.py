"""What ``xmvfif decompose`` and ``xmvfif demo`` do."""

import argparse
import importlib.util
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xmvfif import tutorial
from xmvfif._cli import interrupts, report
from xmvfif._cli.flags import METHOD_FLAGS
from xmvfif._cli.input import opening
from xmvfif._cli.input.combining import combine, drop_shared_rows, index_by_clock
from xmvfif._cli.input.rechunking import in_blocks
from xmvfif._cli.output.destination import check_output, publishing
from xmvfif._cli.output.writer import write_modes
from xmvfif._cli.paths import locate
from xmvfif._cli.schedulers import no_chunk_cache, scheduler
from xmvfif._plots.figures import pyplot
from xmvfif._plots.ticks import format_period
from xmvfif._version import __version__
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.format import PREFIX
from xmvfif._xarray.graph.blocks import chunk_bytes
from xmvfif._xarray.regrid import find_rows, regrid

# A resumed run may differ in these, which have no bearing on the values.
_INCIDENTAL = ("files", "output", "overwrite", "workers", "scheduler")
_DEMO_STATION = "S05"


def run_decompose(arguments: argparse.Namespace, command: str) -> None:
    """Decompose the inputs into the output, and print what was found."""
    began = time.perf_counter()
    target, dim, channels = arguments.output, arguments.dim, arguments.channels or ()
    paths = opening.find_files(arguments.files)
    check_output(target, paths, arguments.overwrite, arguments.resume)
    identity = _identity(arguments, paths) if arguments.resume else None
    with no_chunk_cache(), opening.open_files(paths, arguments.group, dim) as parts:
        parts = index_by_clock(parts, dim)
        if arguments.variables:
            parts = opening.keep_variables(parts, arguments.variables, dim)
        regridding = arguments.regrid is not None
        parts = drop_shared_rows(parts, dim, keep_unequal=regridding)
        join = partial(combine, parts, dim, keep_fills=arguments.outliers == "keep")
        # In this order, local tasks have ended before an unfinished output is removed.
        with (
            publishing(target, arguments.overwrite, identity) as fresh,
            scheduler(arguments.workers, arguments.scheduler) as compute,
        ):
            # A first lazy call checks the options, and shows which blocks to read.
            by_file = join({})
            planned, _ = _decompose(by_file, arguments)
            dim = planned.attrs[PREFIX + "dim"]  # Regridding may name it anew.
            with (
                _explained(target),
                in_blocks(parts, join, by_file, planned, fresh.parent, compute) as data,
            ):
                modes, info = _decompose(data, arguments)
                modes = _with_history(modes, command)
                write_modes(modes, info, fresh, dim, channels, arguments.split, compute)
        for line in report.describe_modes(modes, target, dim, channels):
            print(line)
    seconds, rounded = time.perf_counter() - began, arguments.precision is not None
    print(report.describe_output(target, paths, seconds, rounded))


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
        **opening.describe_files(paths),
        "the order of the inputs": list(map(str, paths)),
    }


def _decompose(
    data: xr.Dataset, arguments: argparse.Namespace
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return lazy modes, and their diagnostics if those are asked for."""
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
    data, dim = data.set_coords(companions), arguments.dim
    if arguments.regrid is not None:
        step = None if arguments.regrid is True else arguments.regrid
        data, dim = regrid(data, dim, step), find_rows(data, dim, None)[1]
        companions = [
            name for name in companions if name in data.coords and name != dim
        ]
    modes, info = decompose(
        data,
        dim,
        arguments.channels,
        diagnostics=True,
        **settings,
    )
    info = info.reset_coords(drop=True) if arguments.diagnostics else xr.Dataset()
    return modes.reset_coords(companions), info


def _with_history(modes: xr.Dataset, command: str) -> xr.Dataset:
    stamp = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}: {command} (xmvfif {__version__})"
    earlier = str(modes.attrs.get("history", "")).rstrip()
    return modes.assign_attrs(history=f"{earlier}\n{stamp}".lstrip("\n"))


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"Could not finish {target}: {error}. Check that the inputs are whole "
            "and that the disk has room."
        ) from error


def run_demo(folder: Path) -> None:
    """Write a station network, decompose it lazily, and say what was found."""
    folder = locate(folder.resolve(), "netcdf4")
    source, target, picture = (
        folder / name for name in ("network.nc", "modes.nc", "modes.png")
    )
    made = tutorial.station_network()
    earlier_demo = source.exists() and _is_like(source, made)
    if not earlier_demo and (
        taken := [*filter(Path.exists, (source, target, picture))]
    ):
        raise FileExistsError(f"{taken[0]} exists; choose another folder with -o.")
    folder.mkdir(parents=True, exist_ok=True)
    with publishing(source, earlier_demo) as temporary:
        made.to_netcdf(temporary)
    print(f"Wrote {source}: a made-up network with waves of 20 min, 3 h and 24 h.")
    with (
        xr.open_dataset(source, chunks={"station": 2}) as network,
        publishing(target, earlier_demo) as temporary,
        scheduler(None, None) as compute,
    ):
        lazy = network.mvfif.decompose(dim="time", channels="component")
        compute(lazy.to_netcdf(temporary, compute=False))
    print(f"Wrote {target}. IMFs that beat the noise, with their share of variance:")

    modes = xr.load_dataset(target).B
    summary = modes.mvfif.summary()
    significant = modes.mvfif.significance(level=0.99).significant.all("component")
    for station in modes.station.values:
        rows = summary.sel(station=station, imf=significant.sel(station=station))
        found = [
            f"{format_period(period, 's')} ({100 * share:.2g}%)"
            for period, share in zip(
                rows.period.values, rows.variance_fraction.values, strict=True
            )
        ]
        print(f"  {station}: {', '.join(found)}")
    interrupts.check()

    if importlib.util.find_spec("matplotlib") is None:
        print("Install matplotlib to get a picture as well.")
        return
    figure = modes.sel(station=_DEMO_STATION).mvfif.plot.modes()
    with publishing(picture, earlier_demo) as temporary:
        figure.savefig(temporary, dpi=130)
    pyplot().close(figure)
    print(f"Wrote {picture}: the modes of station {_DEMO_STATION}.")


def _is_like(path: Path, made: xr.Dataset) -> bool:
    with xr.open_dataset(path) as found:
        return found.attrs == made.attrs and found.sizes == made.sizes
