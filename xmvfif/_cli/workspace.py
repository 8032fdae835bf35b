"""The hidden folder in which an output grows, and which ``--resume`` comes back to."""

import json
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from xmvfif._cli.paths import ZARR

# The suffix of the folder that lists the finished blocks of a store.
JOURNAL = ".done"
_RECORD = "run.json"


def token() -> str:
    """Return a part of a name that no other run has."""
    return secrets.token_hex(4)


@contextmanager
def temporary(target: Path) -> Iterator[Path]:
    """Yield a new folder beside ``target``, and remove it whatever happens."""
    folder = target.with_name(f".{target.name}.{token()}.partial")
    make_folder(folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def lasting(target: Path, identity: Mapping[str, Any]) -> Iterator[Path]:
    """Yield the folder of the run with this ``identity``, and keep it if unfinished.

    Tasks on a cluster can outlive an interrupted run. So each run that starts anew
    works in a subfolder with a new name, which the tasks of no other run know.
    """
    home = target.with_name(f".{target.name}.partial")
    with suppress(FileExistsError):
        make_folder(home)
    with (home / _RECORD).open("a+", encoding="utf-8") as record:
        _lock(record, target)
        record.seek(0)
        earlier = json.loads(record.read() or "{}")
        folder = home / f"run-{earlier.pop('token', None)}"
        if _holds_work(folder):
            _check_unchanged(earlier, identity, home)
            print(f"Resuming from {home}", flush=True)
        else:
            _discard(folder, record)
            json.dump({"token": (new := token()), **identity}, record)
            record.flush()
            make_folder(folder := home / f"run-{new}")
        finished = False
        try:
            yield folder
            finished = True
        finally:
            if finished or not _holds_work(folder):
                _discard(folder, record)
                with suppress(OSError):  # What others put there stays.
                    (home / _RECORD).unlink()
                    home.rmdir()


def make_folder(path: Path) -> None:
    """Make a folder as open as its parent, since workers may run as other users."""
    path.mkdir()
    shutil.copymode(path.parent, path)


def describe_files(paths: Sequence[Path]) -> dict[str, str]:
    """Return, for each input, what a change to it would alter."""
    described = {}
    for path in paths:
        files = filter(Path.is_file, path.rglob("*")) if path.is_dir() else [path]
        facts = [file.stat() for file in files]
        size = sum(each.st_size for each in facts)
        times = sum(each.st_mtime_ns for each in facts)
        described[f"the input {path}"] = f"{size} bytes, {times}"
    return described


def _lock(record: IO[str], target: Path) -> None:
    """Keep a second run out; even a kill releases this lock."""
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):  # Some parallel file systems have no locks.
        try:
            fcntl.flock(record, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise RuntimeError(
                f"Another run is writing {target}; wait for it, or end it."
            ) from None


def _holds_work(folder: Path) -> bool:
    """Tell whether a store there has a finished block, and has not been moved away."""
    entries = folder.glob(f"*{JOURNAL}/*")
    return any(entry.parent.with_suffix(ZARR).exists() for entry in entries)


def _discard(folder: Path, record: IO[str]) -> None:
    record.truncate(0)  # First, so that no later run trusts what a kill leaves here.
    shutil.rmtree(folder, ignore_errors=True)


def _check_unchanged(
    earlier: Mapping[str, Any], now: Mapping[str, Any], folder: Path
) -> None:
    for key in {**earlier, **now}:
        if json.dumps(earlier.get(key)) != json.dumps(now.get(key)):
            raise ValueError(
                f"Cannot resume: {key} is not as in the unfinished run. Restore it, "
                f"or delete {folder} to start anew."
            )
