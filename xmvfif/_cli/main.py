"""Run a command, and turn whatever stops it into one line."""

import shlex
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial

from xmvfif._cli import interrupts
from xmvfif._cli.flags import as_flags, build_parser

_INTERRUPTED = 130


def _say(kind: str, message: object) -> None:
    line = as_flags(" ".join(str(message).split()))
    with suppress(OSError):  # The terminal may have hung up.
        print(f"xmvfif: {kind}: {line}", file=sys.stderr)


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Print each warning once, and at once: a long run may be worth stopping for it."""
    say_once = cache(partial(_say, "warning"))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(str(message))
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``xmvfif``, and return its exit status."""
    words = sys.argv[1:] if argv is None else list(argv)
    arguments = build_parser().parse_args(words)
    try:
        with interrupts.deferred(), _warnings_as_lines():
            from xmvfif._cli import commands  # Dask is slow to load for --help.

            if arguments.command == "demo":
                commands.run_demo(arguments.output)
            elif arguments.command == "compile":
                from xmvfif._compilation import compile_kernels  # Loads Numba.

                print("Kernels are in", *compile_kernels(interrupts.check))
            else:
                commands.run_decompose(arguments, shlex.join(["xmvfif", *words]))
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    except Exception as error:  # Backends raise all kinds for bad files and full disks.
        _say("error", str(error) or type(error).__name__)
        return 1
    return 0
