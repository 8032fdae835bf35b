"""Let the output appear whole or not at all."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from xmvfif._cli import interrupts, workspace
from xmvfif._cli.paths import ZARR, engine_of, is_zarr_store, locate

_NETCDF = (".nc", ".nc4")


def check_output(
    path: Path, inputs: Sequence[Path], overwrite: bool, resume: bool
) -> None:
    """Raise if writing to ``path`` cannot work, or would destroy something."""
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
        workspace.temporary(target)
        if identity is None
        else workspace.lasting(target, identity)
    ) as folder:
        fresh = folder / f"new{path.suffix}"
        yield fresh
        interrupts.check()
        try:
            _check_replaceable(target, overwrite)  # Hours may have passed.
            (_replace if overwrite else _rename_if_free)(fresh, target)
        except OSError as error:
            spare = target.with_name(f"{target.stem}.{workspace.token()}{path.suffix}")
            _rename_if_free(fresh, spare)
            raise OSError(
                f"Something took or blocked the name {path} during the run, and is "
                f"left as it is. The result is in {spare}."
            ) from error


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
