"""Run a command, and turn whatever stops it into one line."""

import shlex
import sys
import warnings
from collections.abc import Sequence

from xmvfif._cli import interrupts
from xmvfif._cli.arguments import build_parser

_INTERRUPTED = 130


def _say(kind: str, message: object) -> None:
    print(f"xmvfif: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``xmvfif``, and return its exit status."""
    words = sys.argv[1:] if argv is None else list(argv)
    arguments = build_parser().parse_args(words)
    try:
        with interrupts.deferred(), warnings.catch_warnings(record=True) as caught:
            from xmvfif._cli import decompose, demo  # Dask is slow to load for --help.

            if arguments.command == "demo":
                demo.run(arguments.output)
            else:
                decompose.run(arguments, shlex.join(["xmvfif", *words]))
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return _INTERRUPTED
    except Exception as error:  # Backends raise all kinds for bad files and full disks.
        _say("error", str(error) or type(error).__name__)
        return 1
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        _say("warning", message)
    return 0
