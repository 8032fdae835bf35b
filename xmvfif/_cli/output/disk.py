"""Wait until what was written is on the disk, where it outlasts a power cut.

A file's values, and its name in its folder, get there apart and in any order.
"""

import errno
import os
import sys
from collections.abc import Iterable
from pathlib import Path

# Some file systems cannot do this, and a folder may be closed to reading.
_IMPOSSIBLE = (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES)


def flush(path: Path) -> None:
    """Put a file's values, or a folder's names, on the disk."""
    try:
        descriptor = os.open(
            path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY
        )
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _IMPOSSIBLE:
            raise


def flush_files(files: Iterable[Path], top: Path) -> None:
    """Flush those ``files`` that exist, and their folders up to ``top``."""
    paths = {each for file in files for each in (file, *file.parents)}
    for path in sorted(paths, reverse=True):  # A file comes before its folder.
        if path.is_relative_to(top) and path.exists():
            flush(path)


def flush_whole(path: Path) -> None:
    """Flush a file or a store, and its name."""
    for each in (*path.rglob("*"), path, path.parent):
        flush(each)
