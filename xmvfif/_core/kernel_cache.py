"""Keep compiled kernels on disk, one file for each kernel and signature.

Numba's own cache numbers its files through a shared index with no lock, so racing
processes can file one signature's code under another's, for good. It also ignores a
folder that it cannot write to. Here a file is named after everything that went into
it and appears whole or not at all, so whoever finds one may use it.
"""

import hashlib
import inspect
import os
import pickle
import sys
import uuid
import zlib
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps

_config: Any = numba.config  # Its settings are made at run time.

# What goes into kernels besides their own file: the compiler's options, and SIMD types.
_SHARED = [files("xmvfif._core") / name for name in ("jit.py", "lanes.py")]

# The folders that this process has loaded from or saved to, and why saving failed.
used: set[Path] = set()
unsaved: list[str] = []


def folders() -> list[Path]:
    """Return where kernels are looked for; the first writable place gets new ones."""
    if _config.CACHE_DIR:
        return [Path(_config.CACHE_DIR, "xmvfif")]
    return [
        Path(__file__).parent / "__pycache__" / "kernels",
        platformdirs.user_cache_path("xmvfif"),
    ]


class KernelCache(NullCache):
    """The cache of one kernel, as Numba's dispatcher calls it.

    A failure to load or to save only costs a compilation, so none is raised.
    """

    def __init__(self, function: FunctionType) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._origin = (
            inspect.getsource(sys.modules[function.__module__]),
            [path.read_bytes() for path in _SHARED],
            function.__code__.co_firstlineno,
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            (numba.__version__, _config.OPT, _config.BOUNDSCHECK),
            (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
        )

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        key = repr((self._origin, signature, codegen.magic_tuple()))  # With the CPU.
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return [folder / f"{self._name}-{digest}.kernel" for folder in folders()]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled kernel for these types, or None."""
        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            with suppress(Exception):
                # Decompressing verifies a checksum, so damaged code never runs.
                parts = pickle.loads(zlib.decompress(path.read_bytes()))
                compiled = CompileResult._rebuild(target_context, *parts)
                _note("loaded from", path)
                return compiled
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a compiled kernel in the first folder that takes it."""
        if cres.library.has_dynamic_globals:
            unsaved.append(f"{self._name} holds addresses of this process")
            return
        for path in self._paths(sig, cres.codegen):
            try:
                _write(path, zlib.compress(dumps(cres._reduce())))
            except Exception as error:
                reason = str(error)
            else:
                _note("saved to", path)
                return
        unsaved.append(reason)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        partial.write_bytes(content)  # Unlike tempfile's, other users can read this.
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _note(event: str, path: Path) -> None:
    used.add(path.parent)
    if _config.DEBUG_CACHE:
        print(f"[cache] data {event} {path}")
