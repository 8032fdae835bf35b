"""Let the output appear whole or not at all."""

import importlib.util
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xmvfif._cli import interrupts, workspace
from xmvfif._cli.writing import ZARR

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
    if path.suffix == ZARR and importlib.util.find_spec("zarr") is None:
        raise ImportError(
            "Zarr output needs zarr; install it, or xmvfif's extra 'cluster'."
        )
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"The folder {path.parent} does not exist; create it first."
        )
    if target.exists() and not overwrite:
        raise FileExistsError(
            f"The output {path} exists; pass --overwrite to replace it."
        )
    is_store = any((target / name).exists() for name in ("zarr.json", ".zgroup"))
    if target.is_dir() and not is_store and any(target.iterdir()):
        raise IsADirectoryError(
            f"The output {path} is a folder but no Zarr store; choose another name."
        )


@contextmanager
def replacing(path: Path, identity: Mapping[str, Any] | None = None) -> Iterator[Path]:
    """Yield a name in a hidden folder beside ``path``, and rename it on success.

    With an ``identity``, the folder outlasts a failure, for a run with the same one.
    """
    target = path.resolve()
    with (
        workspace.temporary(target)
        if identity is None
        else workspace.lasting(target, identity)
    ) as folder:
        fresh, earlier = folder / f"new{path.suffix}", folder / "earlier"
        try:
            yield fresh
            interrupts.check()
            if target.exists() and (target.is_dir() or fresh.is_dir()):
                target.rename(earlier)  # No single call replaces a folder.
            fresh.replace(target)
        finally:
            if earlier.exists() and not target.exists():
                earlier.rename(target)
