"""The compile cache, on a small kernel.

Each import of its module stands for a new process: it shares nothing but the disk.
"""

import importlib.util
import os
import platform
import py_compile
import subprocess
import sys

import numba
import numpy as np
import pytest

from xmvfif import _compilation
from xmvfif._core.jit import kernel_cache

SOURCE = """
from xmvfif._core.jit import kernel

FACTOR = 2

@kernel
def scaled(values):
    return FACTOR * values[0]
"""
# Waits for its turn before it gives a file its final name.
RACER = """
import os, sys, numpy
sys.path.append(sys.argv[1])
import small
replace = os.replace
os.replace = lambda *paths: (input("waiting\\n"), replace(*paths))
small.scaled(numpy.ones(1, sys.argv[2]))
"""
ON_A_HOST = """
import sys, llvmlite.binding as llvm, numpy
llvm.get_host_cpu_name = lambda: sys.argv[2]
llvm.get_host_cpu_features = lambda: llvm.FeatureMap(avx2=sys.argv[2] == "znver3")
sys.path.append(sys.argv[1])
from small import scaled
print(scaled(numpy.ones(1)), len(scaled.stats.cache_misses))
"""
SINGLE, DOUBLE = np.float32([1.5]), np.float64([2.5])


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "small.py"
    path.write_text(SOURCE)
    return path


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "used", set())
    monkeypatch.setattr(kernel_cache, "unsaved", [])
    return tmp_path / "cache"


@pytest.fixture
def fresh(source, cache, monkeypatch):
    def load(path=source):
        kernel_cache._read.cache_clear()
        kernel_cache._digests.cache_clear()
        spec = importlib.util.spec_from_file_location("small", path)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "small", module)
        spec.loader.exec_module(module)
        return module.scaled

    return load


def compilations(kernel):
    return sum(kernel.stats.cache_misses.values())


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_processes_that_save_at_the_same_moment(fresh, source, cache):
    def start(dtype):
        return subprocess.Popen(
            [sys.executable, "-c", RACER, str(source.parent), dtype],
            env={**os.environ, "NUMBA_CACHE_DIR": str(cache)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    with start("float32") as first, start("float64") as second:
        assert first.stdout.readline() == second.stdout.readline() == "waiting\n"
        # This order leaves Numba's own cache with one's index and the other's code.
        print(file=first.stdin, flush=True)
        first.stdout.readline()
        second.communicate("\n" * 10)
        first.communicate("\n" * 10)
    assert first.returncode == second.returncode == 0
    later = fresh()
    assert (later(DOUBLE), later(SINGLE), compilations(later)) == (5, 3, 0)


@pytest.mark.parametrize("kept", [0, 0.5, 1], ids=["empty", "cut short", "one bit"])
def test_a_damaged_file_is_replaced(fresh, cache, kept):
    fresh()(DOUBLE)
    (path,) = files(cache)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[: int(kept * len(content))])
    for expected in (1, 0):
        kernel = fresh()
        assert (kernel(DOUBLE), compilations(kernel)) == (5, expected)


def test_edited_source_is_compiled_again(fresh, source):
    assert fresh()(DOUBLE) == 5
    source.write_text(SOURCE.replace("FACTOR = 2", "FACTOR = 10"))
    assert fresh()(DOUBLE) == 25


def test_an_edit_to_what_a_kernel_imports_counts_too(fresh, source, monkeypatch):
    package = source.parent / "shared" / "parts"
    package.mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "near.py").write_text("from shared.parts.far import FACTOR")
    imported = "from shared.parts import near\nFACTOR = near.FACTOR"
    source.write_text(SOURCE.replace("FACTOR = 2", imported))
    monkeypatch.syspath_prepend(source.parent)
    monkeypatch.setattr(kernel_cache, "_OWN", "shared.")
    for factor, expected in [(2, 1), (2, 0), (10, 1)]:
        (package / "far.py").write_text(f"FACTOR = {factor}")
        kernel = fresh()
        assert (kernel(DOUBLE), compilations(kernel)) == (2.5 * factor, expected)
        for name in [each for each in sys.modules if each.startswith("shared.")]:
            del sys.modules[name]


def test_source_may_move_and_change_its_time(fresh, source):
    fresh()(DOUBLE)
    moved = source.rename(source.with_name("moved.py"))
    os.utime(moved, (0, 0))
    kernel = fresh(moved)
    assert (kernel(DOUBLE), compilations(kernel)) == (5, 0)


def test_code_for_another_cpu_is_not_loaded(fresh, monkeypatch):
    fresh()(DOUBLE)
    kernel = fresh()
    codegen = type(kernel.targetctx.codegen())
    monkeypatch.setattr(codegen, "magic_tuple", lambda self: ("another", "cpu", ""))
    assert (kernel(DOUBLE), compilations(kernel)) == (5, 1)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86 CPU")
def test_code_for_a_named_cpu_is_loaded_on_any_host(source, cache):
    named = {"NUMBA_CPU_NAME": "x86-64-v2", "NUMBA_CPU_FEATURES": ""}
    for host, expected in [("skylake", "1"), ("znver3", "0")]:
        printed = subprocess.check_output(
            [sys.executable, "-c", ON_A_HOST, str(source.parent), host],
            env={**os.environ, **named, "NUMBA_CACHE_DIR": str(cache)},
            text=True,
        )
        assert printed.split() == ["2.0", expected]


def test_other_users_can_read_the_files(fresh, cache):
    before = os.umask(0o022)
    try:
        fresh()(DOUBLE)
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in cache.rglob("*")} == {0o755, 0o644}


def test_a_read_only_folder_is_read_and_the_next_is_written(fresh, cache, monkeypatch):
    image, home = cache / "image", cache / "home"
    monkeypatch.setattr(kernel_cache, "folders", lambda: [image, home])
    fresh()(DOUBLE)
    write = kernel_cache._write

    def refusing(path, content):  # Permissions would not stop root.
        if path.parent == image:
            raise PermissionError(path)
        write(path, content)

    monkeypatch.setattr(kernel_cache, "_write", refusing)
    for expected in (1, 0):
        kernel = fresh()
        assert (kernel(DOUBLE), kernel(SINGLE), compilations(kernel)) == (
            5,
            3,
            expected,
        )
    assert (len(files(image)), len(files(home))) == (1, 1)


def test_no_writable_folder_is_needed(fresh, cache):
    cache.touch()  # A file in the way stops even root.
    assert fresh()(DOUBLE) == 5
    assert cache.read_bytes() == b""


def test_compiling_ahead_in_vain_is_an_error(fresh, cache, monkeypatch):
    cache.touch()
    fresh()(DOUBLE)
    monkeypatch.setattr(_compilation, "_DTYPES", [])
    with pytest.raises(OSError, match=r"cache.*directory.*NUMBA_CACHE_DIR"):
        _compilation.compile_kernels()


def test_an_installation_without_source_is_cached(fresh, source):
    bytecode = py_compile.compile(source, source.with_suffix(".pyc"))
    source.unlink()
    for expected in (1, 0):
        kernel = fresh(bytecode)
        assert (kernel(DOUBLE), compilations(kernel)) == (5, expected)


@pytest.mark.parametrize(
    "private",
    [
        "numba.core.serialize.dumps",
        "numba.core.compiler.CompileResult._reduce",
        "xmvfif._core.jit.kernel_cache.KernelCache.load_overload",
        "xmvfif._core.jit.kernel_cache.KernelCache.save_overload",
    ],
)
def test_a_change_in_numba_costs_only_the_cache(fresh, monkeypatch, private):
    if private.endswith("dumps"):  # Numba needs it too, once a kernel is made.
        with monkeypatch.context() as patch:
            patch.delattr(private)
            kernel = fresh()
    else:
        monkeypatch.delattr(private)
        kernel = fresh()
    assert kernel(DOUBLE) == 5
    monkeypatch.setattr(_compilation, "_DTYPES", [])
    with pytest.raises(OSError, match="Could not store"):
        _compilation.compile_kernels()


def test_the_kernels_also_run_as_plain_python():
    code = "import xmvfif; print(xmvfif.decompose_array([0, 1, 0, -1] * 25).n_imfs)"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=environment, capture_output=True
    )
    assert done.stdout.split() == [b"1"]


@pytest.mark.parametrize("watched", [True, False])
def test_compiling_is_announced_once_on_a_terminal(fresh, capsys, monkeypatch, watched):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for expected in (watched, 0):  # The second time they are loaded.
        kernel_cache._announce.cache_clear()
        fresh()(DOUBLE), fresh()(SINGLE)
        assert capsys.readouterr().err.count("compiling") == expected
