"""The commands and their flags."""

import argparse
import re
import shlex
from pathlib import Path
from typing import Any, NoReturn

from xmvfif._core.options.declarations import DECLARED, Option
from xmvfif._version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"xmvfif: error: {message} (see '{self.prog} --help')\n")


class _Names(argparse.Action):
    """A list of names, parted by spaces or commas."""

    def __call__(self, _: Any, namespace: Any, words: Any, flag: Any = None) -> None:
        names = [name for word in words for name in word.split(",") if name]
        setattr(namespace, self.dest, names)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


_NAMES: dict[str, Any] = {"nargs": "+", "action": _Names, "metavar": "NAME"}


def _flag(option: Option) -> dict[str, Any]:
    """Return how argparse reads an option of `decompose`, which checks its value."""
    default = "" if option.default is None else f" (default: {option.default})"
    flag: dict[str, Any] = {"help": option.help + default}
    kind = option.kind
    if kind == [str]:
        return flag | _NAMES
    if isinstance(kind, list):
        flag["nargs"], (kind,) = "+", kind
    if isinstance(kind, tuple):
        return flag | {"choices": kind}
    if kind is bool:
        return flag | {"action": argparse.BooleanOptionalAction}
    metavar = {int: "N", float: "X"}.get(kind, "VALUE")
    return flag | {
        "type": _number_or_text if kind is object else kind,
        "metavar": metavar,
    }


# Flags that go to `decompose` under their own names.
METHOD_FLAGS = {name: _flag(option) for name, option in DECLARED.items()}
# An option with a number, a word or a list of words, but not the start of a call.
_KEYWORD = re.compile(
    rf"(?<!\S)(dim|channels|{'|'.join(METHOD_FLAGS)})="
    r"(?:(?=-?\d)|('[^']*'|\[(?:'[^']*'(?:, )?)+\]))"
)
_REGRID = re.compile(r"\.mvfif\.regrid\('[^']*'\)")


def as_flags(message: str) -> str:
    """Respell the library's ``outliers='mask'`` as ``--outliers mask``."""

    def flag(match: re.Match[str]) -> str:
        words = re.findall("'([^']*)'", match[2] or "")
        return f"--{match[1].replace('_', '-')} {shlex.join(words)}"

    return _REGRID.sub("--regrid", _KEYWORD.sub(flag, message))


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
        help="dimensions, or variables, that share their filters",
        **_NAMES,
    )
    add("--variables", help="read only these variables", **_NAMES)
    add("--group", metavar="PATH", help="read this group of the files (default: /)")
    add(
        "--regrid",
        nargs="?",
        const=True,
        type=_number_or_text,
        metavar="STEP",
        help="put uneven samples on an even axis first (default step: from the stamps)",
    )
    add(
        "--split",
        action="store_true",
        help="write one variable per mode, for CDO, NCO and ncview",
    )
    add(
        "--diagnostics",
        action="store_true",
        help="also write masks, iterations and counts",
    )
    add("--overwrite", action="store_true", help="replace an earlier output")
    add(
        "--resume",
        action="store_true",
        help="keep finished blocks if stopped, and go on from them (Zarr only)",
    )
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

    purpose = "compile every kernel now, so that no later run starts cold"
    commands.add_parser("compile", help=purpose, description=purpose)
    return parser
