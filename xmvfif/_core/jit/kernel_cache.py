"""Keep compiled kernels on disk, one file for each kernel and signature.

Numba's own cache numbers its files through a shared index with no lock, so racing
processes can file one signature's code under another's, for good. It also ignores a
folder that it cannot write to. Here a file is named after everything that went into
it and appears whole or not at all, so whoever finds one may use it.

This is the only module that uses Numba's private API. Should that change, kernels are
compiled in each process, with the same results.
"""

import gc
import hashlib
import multiprocessing
import os
import pickle
import pkgutil
import sys
import uuid
import zlib
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import platformdirs

config: Any = numba.config  # Its settings are made at run time.

# Kernels may use the code and constants of modules whose names begin so.
_OWN = "xmvfif."

# The folders that this process has loaded from or saved to, and why saving failed.
used: set[Path] = set()
unsaved: list[str] = []


def folders() -> list[Path]:
    """Return where kernels are looked for; the first writable place gets new ones."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, "xmvfif")]
    return [
        Path(__file__).parents[1] / "__pycache__" / "kernels",
        platformdirs.user_cache_path("xmvfif"),
    ]


def private_options(allocates: bool = False) -> dict[str, bool]:
    """Return the options that cut compile time by a fifth, if Numba still has them."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    # Without its runtime, Numba counts no references, and can make no array.
    options = {"no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": allocates}
    return {key: options[key] for key in options if hasattr(CPUTargetOptions, key)}


def attach(dispatcher: Any) -> None:
    """Give a kernel its cache, and take that away again if Numba cannot use it."""
    try:
        plain_cache, plain_compile = dispatcher._cache, dispatcher.compile
        dispatcher._cache = KernelCache(dispatcher.py_func)
    except Exception as error:
        unsaved.append(repr(error))
        return

    def compile(*arguments: Any, **options: Any) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()  # Its sweeps take a seventh of a compilation.
        try:
            return plain_compile(*arguments, **options)
        except Exception as error:
            unsaved.append(repr(error))
            dispatcher._cache = plain_cache
            return plain_compile(*arguments, **options)
        finally:
            if was_collecting:
                gc.enable()

    dispatcher.compile = compile


@cache
def _announce() -> None:
    """Say once why the call is slow, if somebody is watching this process."""
    with suppress(AttributeError, OSError, ValueError):  # There may be no stream.
        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        if watched and multiprocessing.parent_process() is None:
            print(
                "xmvfif is compiling its kernels. This happens once; later sessions "
                "load them from disk.",
                file=sys.stderr,
            )


@cache
def _read(module: str) -> tuple[bytes, tuple[str, ...]]:
    """Return a digest of a module's file, and the names in its top-level code."""
    spec: Any = find_spec(module)
    content = spec.loader.get_data(spec.origin)  # Bytecode, if there is no source.
    return hashlib.sha256(content).digest(), spec.loader.get_code(module).co_names


@cache
def _digests(module: str) -> list[bytes]:
    """Return the digests of a module, and of all of ours that it leads to."""
    modules = [module]
    for each in modules:  # It grows meanwhile.
        names = _read(each)[1]
        for imported in (name for name in names if name.startswith(_OWN)):
            spec: Any = find_spec(imported)  # A package may be imported from, too.
            inside = pkgutil.iter_modules(spec.submodule_search_locations or [])
            found = [f"{imported}.{part.name}" for part in inside if part.name in names]
            modules += [name for name in (imported, *found) if name not in modules]
    return [_read(each)[0] for each in modules]


class KernelCache:
    """The cache of one kernel, as Numba's dispatcher calls it.

    A failure to load or to save only costs a compilation, so none is raised.
    """

    cache_path = None  # Numba reports this among a kernel's statistics.

    def __init__(self, function: FunctionType) -> None:
        from numba.core.serialize import dumps

        self._name = f"{function.__module__}.{function.__name__}"
        self._origin = (
            _digests(function.__module__),
            function.__code__.co_firstlineno,
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
            (numba.__version__, config.OPT, config.BOUNDSCHECK),
            (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
        )

    def _paths(self, signature: Any, codegen: Any) -> list[Path]:
        key = repr((self._origin, signature, codegen.magic_tuple()))  # With the CPU.
        digest = hashlib.sha256(key.encode()).hexdigest()[:32]
        return [folder / f"{self._name}-{digest}.kernel" for folder in folders()]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled kernel for these types, or None."""
        from numba.core.compiler import CompileResult

        target_context.refresh()
        for path in self._paths(sig, target_context.codegen()):
            with suppress(Exception):
                # Decompressing verifies a checksum, so damaged code never runs.
                parts = pickle.loads(zlib.decompress(path.read_bytes()))
                compiled = CompileResult._rebuild(target_context, *parts)
                _note("loaded from", path)
                return compiled
        _announce()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store a compiled kernel in the first folder that takes it."""
        from numba.core.serialize import dumps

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
    if config.DEBUG_CACHE:
        print(f"[cache] data {event} {path}")
