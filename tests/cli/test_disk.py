"""What counts as written would outlast a power cut."""

import errno
import os
from pathlib import Path

import dask
import pytest

from tests.cli.helpers import assert_one_line, call, contents, write_days
from xmvfif._cli.output import destination, zarr_store


def state(path):
    """Return a file's values, or a folder's names."""
    return sorted(os.listdir(path)) if path.is_dir() else path.read_bytes()


@pytest.fixture
def on_disk(monkeypatch):
    """Return a test of whether a path was flushed as it is now."""
    flushed = {}

    def fsync(descriptor):
        path = Path(f"/proc/self/fd/{descriptor}")
        flushed[path.stat().st_ino] = state(path)

    if not Path("/proc/self/fd").exists():
        pytest.skip("needs Linux")
    monkeypatch.setattr(os, "fsync", fsync)
    return lambda path: flushed.get(path.stat().st_ino) == state(path)


def test_a_block_is_on_the_disk_before_it_is_marked(on_disk, monkeypatch):
    write_days(3)
    marked = []

    def touch(entry, original=Path.touch):
        store = entry.parent.with_suffix(".zarr")
        record = store.parent.with_name("run.json")
        assert all(map(on_disk, [record, record.parent, store, *store.rglob("*")]))
        marked.append(entry)
        original(entry)

    monkeypatch.setattr(zarr_store.Path, "touch", touch)
    with dask.config.set({"array.chunk-size": "60kB", "num_workers": 1}):
        assert call("decompose day*.nc -o out.zarr --resume --diagnostics") == 0
    assert len(marked) > 2


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_an_output_is_on_the_disk_before_it_gets_its_name(output, on_disk, monkeypatch):
    seen = []

    def replace(source, target, original=destination._replace):
        seen.append(all(map(on_disk, [source, *source.rglob("*")])))
        original(source, target)

    def remove(folder, original=destination.shutil.rmtree, **options):
        if Path(folder).suffix == ".partial":
            seen.append(on_disk(Path()))
        original(folder, **options)

    monkeypatch.setattr(destination, "_replace", replace)
    monkeypatch.setattr(destination.shutil, "rmtree", remove)
    assert call(f"decompose in.nc -o {output} --overwrite --variables B") == 0
    assert seen == [True, True]


@pytest.mark.parametrize(("code", "status"), [(errno.EIO, 1), (errno.EINVAL, 0)])
def test_a_failing_disk_is_an_error_but_one_that_cannot_flush_is_not(
    code, status, monkeypatch, capsys
):
    def fsync(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    before = contents()
    assert call("decompose in.nc -o out.nc --variables B") == status
    if status:
        assert_one_line(capsys.readouterr().err, os.strerror(code))
        assert contents() == before
