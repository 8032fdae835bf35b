"""Make the output appear whole or not at all, and remove nothing else.

The output grows in a hidden folder beside its final name, and is renamed at the end.
With ``--resume`` that folder outlasts a failure::

    .OUT.zarr.partial/
        run.json             the run's options and inputs, and its TOKEN; also the lock
        run-TOKEN/new.zarr   the store so far
        run-TOKEN/new.done   its journal: an empty file for each finished block
"""

import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from xmvfif._cli import interrupts
from xmvfif._cli.output.disk import flush, flush_files, flush_whole
from xmvfif._cli.paths import ZARR, check_links, engine_of, is_zarr_store, locate

JOURNAL = ".done"
_RECORD = "run.json"
_NETCDF = (".nc", ".nc4")


def check_output(
    path: Path, inputs: Sequence[Path], overwrite: bool, resume: bool
) -> None:
    """Raise if writing to ``path`` cannot work, or would destroy something."""
    check_links(path.parent)
    target = path.resolve()
    for source in inputs:
        nested = target.is_relative_to(source) or source.is_relative_to(target)
        if nested or (target.exists() and target.samefile(source)):
            raise ValueError(
                f"The output {path} would overwrite the input {source}; "
                "choose another name."
            )
    if path.suffix not in (*_NETCDF, ZARR):
        raise ValueError(
            f"The output {path} has no known format; end its name in .nc or .zarr."
        )
    if resume and path.suffix != ZARR:
        raise ValueError(
            f"--resume needs Zarr output, and {path} is NetCDF; end its name in .zarr."
        )
    locate(target, engine_of(path))
    if not target.parent.is_dir():
        check_links(path)
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist; create it first."
        )
    _check_replaceable(path, overwrite)


def _check_replaceable(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"The output {path} exists; pass --overwrite to replace it."
        )
    if path.is_dir() and not is_zarr_store(path) and any(path.iterdir()):
        raise IsADirectoryError(
            f"The output {path} is a folder but no Zarr store; choose another name."
        )


@contextmanager
def publishing(
    path: Path, overwrite: bool, identity: Mapping[str, Any] | None = None
) -> Iterator[Path]:
    """Yield a name in a hidden folder beside ``path``, and rename it on success.

    With an ``identity``, the folder outlasts a failure, for a run with the same one.
    """
    target = path.resolve()
    with (
        _temporary_folder(target)
        if identity is None
        else _resumable_folder(target, identity)
    ) as folder:
        fresh = folder / f"new{path.suffix}"
        yield fresh
        flush_whole(fresh)
        interrupts.check()
        try:
            _check_replaceable(target, overwrite)  # Hours may have passed.
            (_replace if overwrite else _rename_if_free)(fresh, target)
        except OSError as error:
            spare = target.with_name(f"{target.stem}.{_token()}{path.suffix}")
            _rename_if_free(fresh, spare)
            flush(target.parent)
            raise OSError(
                f"Something took or blocked the name {path} during the run, and is "
                f"left as it is. The result is in {spare}."
            ) from error
        flush(target.parent)  # Before an earlier output is removed with the folder.


def _rename_if_free(source: Path, target: Path) -> None:
    """Rename, but raise if ``target`` holds anything."""
    with suppress(OSError):  # Folders, and some file systems, have no hard links.
        os.link(source, target)  # Unlike a check and a rename, this is one step.
        return
    if os.path.lexists(target):
        raise FileExistsError(target)
    source.rename(target)


def _replace(source: Path, target: Path) -> None:
    earlier = source.with_name("earlier")
    try:
        if target.exists() and (target.is_dir() or source.is_dir()):
            target.rename(earlier)  # No single call replaces a folder.
        source.replace(target)
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)


def _token() -> str:
    """Return a part of a name that no other run has."""
    return secrets.token_hex(4)


@contextmanager
def _temporary_folder(target: Path) -> Iterator[Path]:
    """Yield a new folder beside ``target``, and remove it whatever happens."""
    folder = target.with_name(f".{target.name}.{_token()}.partial")
    make_folder(folder)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _resumable_folder(target: Path, identity: Mapping[str, Any]) -> Iterator[Path]:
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
            json.dump({"token": (new := _token()), **identity}, record)
            record.flush()
            make_folder(folder := home / f"run-{new}")
            flush_files([home / _RECORD], target.parent)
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
