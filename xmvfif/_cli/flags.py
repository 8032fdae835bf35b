"""The commands and their flags."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from xmvfif._core.options.declarations import DECLARED, FIXING, Option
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
        return text.strip()


_NAMES: dict[str, Any] = {"nargs": "+", "action": _Names, "metavar": "NAME"}
_VALUE: dict[str, Any] = {"type": _number_or_text, "metavar": "VALUE"}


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
# The options of `nowcast`. It is given the others too, and says why it refuses them.
_OF_NOWCAST = (
    *("max_imfs", "outliers", "resolution", "share", "normalize", "xi", "spacing"),
    *("delta", "max_iterations", "window", *FIXING),
)
# The start of a value that argparse would take for a flag, such as -3h.
_NEGATIVE = re.compile(r"-\.?\d")


def as_flag(name: str) -> str:
    """Return the flag of an argument."""
    return "--" + name.replace("_", "-")


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Return the arguments in the words of a command line, or exit."""
    marked, flag = [], ""
    for word in words:
        negative = _NEGATIVE.match(word)
        if word.startswith("-") and not negative:
            flag = word
        # With a space in front it is a value, and its type strips that off again.
        marked.append(
            f" {word}" if negative and flag in ("--lead", "--train") else word
        )
    parser = build_parser()
    arguments = parser.parse_args(marked)
    if len(getattr(arguments, "train", ())) > 2:
        parser.error("--train takes the last time, or the first and the last")
    if getattr(arguments, "by", None) is not None and arguments.regrid is None:
        arguments.regrid = True
    return arguments


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of ``xmvfif``."""
    parser = _Parser(
        prog="xmvfif",
        description="Split multichannel records into frequency-aligned modes.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"xmvfif {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, allow_abbrev=False
        )

    _add_decompose(add_command("decompose", "decompose NetCDF files or Zarr stores"))
    _add_nowcast(add_command("nowcast", "give each IMF as it was known at each time"))
    _add_cycle(add_command("cycle", "split records into cycles and an anomaly"))
    add_command("demo", "decompose a made-up station network").add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("xmvfif-demo"),
        metavar="FOLDER",
        help="where to write (default: xmvfif-demo)",
    )
    add_command("compile", "compile every kernel now, so that no later run starts cold")
    return parser


def _add_decompose(command: argparse.ArgumentParser) -> None:
    _add_files(command)
    command.add_argument(
        "--split",
        action="store_true",
        help="write one variable per mode, for CDO, NCO and ncview",
    )
    command.add_argument(
        "--diagnostics",
        action="store_true",
        help="also write masks, iterations and counts",
    )
    add = command.add_argument_group("method").add_argument
    for name, settings in METHOD_FLAGS.items():
        add(as_flag(name), **settings)


def _add_nowcast(command: argparse.ArgumentParser) -> None:
    _add_files(command)
    add = command.add_argument_group("method").add_argument
    add(
        "--train",
        nargs="+",
        required=True,
        type=str.strip,
        metavar="TIME",
        help="the last time of the span that is fitted, or its first and last",
    )
    add(
        "--lead",
        nargs="+",
        **_VALUE,
        help="estimate this far ahead or back, such as: 0 6h -3h (default: 0)",
    )
    for name, settings in METHOD_FLAGS.items():
        hidden: dict[str, Any] = (
            {} if name in _OF_NOWCAST else {"help": argparse.SUPPRESS}
        )
        add(as_flag(name), **settings | hidden)


def _add_cycle(command: argparse.ArgumentParser) -> None:
    _add_files(command)
    add = command.add_argument_group("method").add_argument
    add(
        "--period",
        nargs="+",
        **_VALUE,
        help="the length of a turn, such as: 1D 7D (default: from the strongest peak)",
    )
    add(
        "--phase",
        metavar="NAME",
        help="'follow' if the period wanders, or a variable that holds the angle "
        "(default: by the clock)",
    )
    add(
        "--span",
        **_VALUE,
        help="the time over which the shape is averaged, or 'all' "
        "(default: from the data)",
    )
    add(
        "--harmonics",
        type=int,
        metavar="N",
        help="the highest harmonic (default: from the data)",
    )


def _add_files(command: argparse.ArgumentParser) -> None:
    """Add what to read, what to write, and where to run."""
    add = command.add_argument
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
    add("--dim", default="time", help="the dimension of time (default: time)")
    add(
        "--channels",
        help="dimensions, or variables, that are fitted together",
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
        "--by",
        metavar="NAME",
        help="regrid a long table, in which this variable names each row's station",
    )
    add("--overwrite", action="store_true", help="replace an earlier output")
    add(
        "--resume",
        action="store_true",
        help="keep finished blocks if stopped, and go on from them (Zarr only)",
    )
    where = command.add_argument_group("where to run (default: threads)")
    either = where.add_mutually_exclusive_group()
    either.add_argument(
        "--workers", type=int, metavar="N", help="start N local worker processes"
    )
    either.add_argument(
        "--scheduler", metavar="ADDRESS", help="use a running Dask cluster"
    )
