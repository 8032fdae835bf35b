"""The hidden folder in which an output grows, and which ``--resume`` comes back to."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

# The suffix of the folder that lists the finished blocks of a store.
JOURNAL = ".done"
_RECORD = "run.json"


@contextmanager
def temporary(target: Path) -> Iterator[Path]:
    """Yield a new folder beside ``target``, and remove it whatever happens."""
    folder = Path(
        tempfile.mkdtemp(
            prefix=f".{target.name}.", suffix=".partial", dir=target.parent
        )
    )
    try:
        shutil.copymode(target.parent, folder)  # Workers may run as other users.
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def lasting(target: Path, identity: Mapping[str, Any]) -> Iterator[Path]:
    """Yield the folder of the run with this ``identity``, and keep it if unfinished."""
    folder = target.with_name(f".{target.name}.partial")
    folder.mkdir(exist_ok=True)
    with (folder / _RECORD).open("a+", encoding="utf-8") as record:
        _lock(record, target)
        record.seek(0)
        earlier = record.read()
        if earlier and _holds_work(folder):
            _check_unchanged(json.loads(earlier), identity, folder)
            print(f"Resuming from {folder}", flush=True)
        else:
            _empty(folder, record)
            shutil.copymode(target.parent, folder)
            json.dump(identity, record)
            record.flush()
        finished = False
        try:
            yield folder
            finished = True
        finally:
            if finished or not _holds_work(folder):
                _empty(folder, record)
                shutil.rmtree(folder, ignore_errors=True)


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
    return any(folder.glob(f"*{JOURNAL}/*"))


def _empty(folder: Path, record: IO[str]) -> None:
    record.truncate(0)  # First, so that no later run trusts what a kill leaves here.
    for entry in folder.iterdir():
        if entry.is_dir():
            shutil.rmtree(entry, ignore_errors=True)


def _check_unchanged(
    earlier: Mapping[str, Any], now: Mapping[str, Any], folder: Path
) -> None:
    for key in {**earlier, **now}:
        if json.dumps(earlier.get(key)) != json.dumps(now.get(key)):
            raise ValueError(
                f"Cannot resume: {key} is not as in the unfinished run. Restore it, "
                f"or delete {folder} to start anew."
            )
