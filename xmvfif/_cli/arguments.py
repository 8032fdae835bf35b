"""The commands and their flags."""

import argparse
from pathlib import Path
from typing import Any, NoReturn, get_args

from xmvfif._core.options.resolving import Boundary, Gaps, Method
from xmvfif._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xmvfif: error: {message} (see '{self.prog} --help')\n")


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


# Flags that go to `decompose` under their own names; it checks their values.
METHOD_FLAGS: dict[str, dict[str, Any]] = {
    "method": {"choices": get_args(Method), "help": "default: refined"},
    "max_imfs": {
        "type": int,
        "metavar": "N",
        "help": "slots for IMFs (default: floor(log2 samples) - 1)",
    },
    "boundary": {
        "choices": get_args(Boundary),
        "help": "how the record goes on past its ends",
    },
    "gaps": {
        "choices": get_args(Gaps),
        "help": "bridge missing values (default) or refuse them",
    },
    "normalize": {
        "action": argparse.BooleanOptionalAction,
        "help": "weigh channels by 1/std (default: if their units differ)",
    },
    "xi": {"type": float, "help": "a mask is 2 xi times the spacing of extrema"},
    "spacing": {
        "type": _number_or_text,
        "help": "'mean' (default) or a percentile, 0 to 100",
    },
    "delta": {"type": float, "help": "the stop rule's threshold (default: 0.001)"},
    "max_iterations": {"type": int, "metavar": "N", "help": "default: 200"},
    "window": {
        "type": _number_or_text,
        "nargs": "+",
        "metavar": "WEIGHT",
        "help": "fokker-planck (default), or the samples of a symmetric window",
    },
    "mask_lengths": {
        "type": float,
        "nargs": "+",
        "metavar": "L",
        "help": "fixed masks, in samples",
    },
    "iterations": {
        "type": int,
        "nargs": "+",
        "metavar": "K",
        "help": "fixed counts, one per mask",
    },
    "cutoffs": {
        "type": _number_or_text,
        "nargs": "+",
        "metavar": "PERIOD",
        "help": "split at fixed periods, such as: 10min 2h",
    },
}


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``xmvfif``."""
    parser = _Parser(
        prog="xmvfif",
        description="Split multichannel records into frequency-aligned modes.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"xmvfif {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    purpose = "decompose NetCDF files or Zarr stores"
    decompose = commands.add_parser(
        "decompose", help=purpose, description=purpose, allow_abbrev=False
    )
    add = decompose.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="inputs or patterns, combined by their coordinates",
    )
    add(
        "-o",
        "--output",
        required=True,
        type=Path,
        metavar="OUT",
        help="OUT.nc or OUT.zarr",
    )
    add(
        "--dim", default="time", help="the dimension to decompose along (default: time)"
    )
    add(
        "--channels",
        nargs="+",
        metavar="NAME",
        help="dimensions, or variables, that share their filters",
    )
    add("--variables", nargs="+", metavar="NAME", help="read only these variables")
    add(
        "--diagnostics",
        action="store_true",
        help="also write masks, iterations and counts",
    )
    add("--overwrite", action="store_true", help="replace an earlier output")
    method = decompose.add_argument_group("method")
    for name, settings in METHOD_FLAGS.items():
        method.add_argument("--" + name.replace("_", "-"), **settings)
    where = decompose.add_argument_group("where to run (default: threads)")
    either = where.add_mutually_exclusive_group()
    either.add_argument(
        "--workers", type=int, metavar="N", help="start N local worker processes"
    )
    either.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask cluster"
    )

    purpose = "decompose a made-up station network"
    demo = commands.add_parser(
        "demo", help=purpose, description=purpose, allow_abbrev=False
    )
    demo.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("xmvfif-demo"),
        metavar="FOLDER",
        help="where to write (default: xmvfif-demo)",
    )
    return parser
