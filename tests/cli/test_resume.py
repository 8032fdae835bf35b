import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path

import dask
import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call, write_days, write_long_record
from xmvfif._cli.output import destination, zarr_store

LINE = "decompose day*.nc --diagnostics --resume"
CONFIG = {"array.chunk-size": "100kB", "num_workers": 1}
FOLDER = Path(".out.zarr.partial")
KILLED = f"""
import dask, os, signal, sys
from tests.cli.helpers import call
from tests.cli.test_resume import stopping, zarr_store
dask.config.set({CONFIG})
zarr_store._write_block = stopping("new", 3, signal.SIGKILL)
call(sys.argv[1])
"""


@pytest.fixture(autouse=True)
def days():
    with dask.config.set(CONFIG):
        yield write_days(10)


def stopping(store, count, stop, original=zarr_store._write_block):
    """Return a writer that sends a signal after so many blocks of a store."""
    written = []

    def write_block(*blocks, bundle, block_id=()):
        result = original(*blocks, bundle=bundle, block_id=block_id)
        written.append(bundle.store.stem)
        if written.count(store) == count:
            os.kill(os.getpid(), stop)
        return result

    return write_block


def interrupt(line, monkeypatch, store="new", stop=signal.SIGTERM):
    with monkeypatch.context() as patch:
        patch.setattr(zarr_store, "_write_block", stopping(store, 3, stop))
        earlier = signal.signal(stop, signal.SIG_DFL)  # As nohup may have ignored it.
        try:
            assert call(line) == 130
        finally:
            signal.signal(stop, earlier)
    assert not Path("out.zarr").exists()


def chunks(store):
    """Every file but the one that holds the history."""
    return {
        path.relative_to(store): path.read_bytes()
        for path in Path(store).rglob("*")
        if path.is_file() and path != Path(store, "zarr.json")
    }


def assert_as_if_unbroken(line):
    assert call(f"{line.replace('--resume', '')} -o unbroken.zarr") == 0
    assert chunks("out.zarr") == chunks("unbroken.zarr")
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("store", "stop", "flags"),
    [("new", signal.SIGTERM, "--split --max-imfs 3"), ("inputs", signal.SIGHUP, "")],
)
def test_a_stopped_run_goes_on(store, stop, flags, monkeypatch, kernel_calls):
    line = f"{LINE} {flags}"
    interrupt(f"{line} -o out.zarr", monkeypatch, store, stop)
    before = len(kernel_calls)
    assert call(f"{line} -o out.zarr") == 0
    both = len(kernel_calls)
    assert_as_if_unbroken(line)
    assert (before > 0) == (store == "new")
    assert both - (len(kernel_calls) - both) in (0, 1)  # One may have been under way.


@pytest.mark.parametrize("flags", ["--share lat,lon", "--segment 4096 --split"])
def test_runs_of_two_passes_go_on_too(flags, monkeypatch):
    write_long_record()
    files = "long.nc --channels channel" if "segment" in flags else "day*.nc"
    line = f"decompose {files} --diagnostics --resume --max-imfs 2 {flags}"
    interrupt(f"{line} -o out.zarr", monkeypatch)
    assert call(f"{line} -o out.zarr") == 0
    assert_as_if_unbroken(line)


def test_chunks_that_a_power_cut_emptied_are_written_again(monkeypatch):
    interrupt(f"{LINE} -o out.zarr", monkeypatch)
    assert call(f"{LINE.replace('--resume', '')} -o whole.zarr") == 0
    store = next(FOLDER.glob("*/new.zarr"))
    unwritten = set(chunks("whole.zarr")) - set(chunks(store))
    assert unwritten
    for path in unwritten:
        (store / path).parent.mkdir(parents=True, exist_ok=True)
        (store / path).touch()
    assert call(f"{LINE} -o out.zarr") == 0
    assert chunks("out.zarr") == chunks("whole.zarr")


def test_a_killed_run_goes_on(days, kernel_calls):
    root = str(Path(__file__).parents[2])
    done = subprocess.run(
        [sys.executable, "-c", KILLED, f"{LINE} -o out.zarr"],
        env=os.environ | {"PYTHONPATH": root},
    )
    assert done.returncode == -signal.SIGKILL
    assert not Path("out.zarr").exists()
    (next(FOLDER.glob("*/new.zarr/tas")) / "0.cut.partial").write_text("half a chunk")
    assert call(f"{LINE} -o out.zarr") == 0
    assert len(kernel_calls) == 7
    assert_as_if_unbroken(LINE)
    written = xr.open_zarr("out.zarr", consolidated=True)
    xr.testing.assert_equal(written[list(days)], days.mvfif.decompose())


def test_changes_and_rivals_are_refused(monkeypatch, capsys):
    line = f"{LINE} -o out.zarr"
    interrupt(line, monkeypatch)

    def assert_refused(line, message):
        capsys.readouterr()
        assert call(line) == 1
        assert_one_line(capsys.readouterr().err, message)
        assert any(FOLDER.glob("*/new.done/*"))

    assert_refused(f"{line} --max-imfs 3", "--max-imfs is not as")
    assert_refused(line.replace("day*", "day0[1-9]"), "day00.nc is not as")
    with dask.config.set({"array.chunk-size": "1MB"}):
        assert_refused(line, "array.chunk-size")
    with (FOLDER / "run.json").open() as record:
        destination._lock(record, Path())
        assert_refused(line, "Another run")
    os.utime("day03.nc")
    assert_refused(line, f"delete {FOLDER.resolve()}")


def test_a_task_that_outlives_its_run_cannot_write_into_the_next(days, monkeypatch):
    original, late = zarr_store._write_block, []

    def postponed(*blocks, bundle, block_id=()):
        late.append(partial(original, *blocks, bundle=bundle, block_id=block_id))
        raise KeyboardInterrupt

    def overtaken(*blocks, bundle, block_id=()):
        result = original(*blocks, bundle=bundle, block_id=block_id)
        with suppress(FileNotFoundError):
            late[0]()
        return result

    days[["tas"]].to_netcdf("whole.nc")
    line = "decompose whole.nc -o out.zarr --resume --max-imfs 2"
    monkeypatch.setattr(zarr_store, "_write_block", postponed)
    assert call(f"{line} --xi 2") == 130
    monkeypatch.setattr(zarr_store, "_write_block", overtaken)
    assert call(line) == 0
    expected = days.tas.mvfif.decompose(max_imfs=2)
    xr.testing.assert_equal(xr.load_dataset("out.zarr").tas, expected)
    assert not list(Path().glob(".*"))


def test_without_the_flag_a_hang_up_leaves_nothing(monkeypatch):
    interrupt("decompose day*.nc -o out.zarr", monkeypatch, stop=signal.SIGHUP)
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [("-o out.nc", "--resume needs Zarr"), ("-o out.zarr --dim t", "'time'")],
)
def test_an_early_error_leaves_nothing(flags, message, capsys):
    assert call(f"decompose day00.nc --resume {flags}") == 1
    assert_one_line(capsys.readouterr().err, message)
    assert not list(Path().glob(".*"))
