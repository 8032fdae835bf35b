"""Run a command, and turn whatever stops it into one line."""

import shlex
import sys
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial

from xmvfif._cli import interrupts
from xmvfif._cli.advice import as_flags
from xmvfif._cli.flags import parse

_INTERRUPTED = 130
# In a message, these are plain words.
_NOT_OF_THE_LIBRARY = {"command", "files", "output", "variables", "group", "workers"}


def _say(options: Collection[str], kind: str, message: object) -> None:
    line = as_flags(" ".join(str(message).split()), options)
    with suppress(OSError):  # The terminal may have hung up.
        print(f"xmvfif: {kind}: {line}", file=sys.stderr)


@contextmanager
def _warnings_as_lines(say: Callable[[str, object], None]) -> Iterator[None]:
    """Print each warning once, and at once: a long run may be worth stopping for it."""
    say_once = cache(partial(say, "warning"))
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say_once(str(message))
        yield


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``xmvfif``, and return its exit status."""
    words = sys.argv[1:] if argv is None else list(argv)
    arguments = parse(words)
    say = partial(_say, vars(arguments).keys() - _NOT_OF_THE_LIBRARY)
    try:
        with interrupts.deferred(), _warnings_as_lines(say):
            from xmvfif._cli import commands, demo  # Dask is slow to load for --help.

            if arguments.command == "demo":
                demo.run_demo(arguments.output)
            elif arguments.command == "compile":
                from xmvfif._compilation import compile_kernels  # Loads Numba.

                print("Kernels are in", *compile_kernels(interrupts.check))
            else:
                commands.run(arguments, shlex.join(["xmvfif", *words]))
    except KeyboardInterrupt:
        say("error", "interrupted")
        return _INTERRUPTED
    except Exception as error:  # Backends raise all kinds for bad files and full disks.
        say("error", str(error) or type(error).__name__)
        return 1
    return 0
