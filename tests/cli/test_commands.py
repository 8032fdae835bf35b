import os
import pty
import resource
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.cli.helpers import BASIC, assert_one_line, call, contents
from tests.helpers import command, noise, run, series


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_it_writes_what_the_library_gives(output, capsys, kernel_calls):
    with dask.config.set({"array.chunk-size": "2MB"}):
        assert call(f"{BASIC} -o {output}") == 0
    assert sorted(shape[0] for shape in kernel_calls) == [1, 2, 2]
    written = xr.load_dataset(output)
    xr.testing.assert_allclose(
        written, xr.load_dataset("in.nc").mvfif.decompose(channels="component")
    )
    first, second = written.history.splitlines()
    assert first == "made"
    assert f"xmvfif {BASIC} -o {output}" in second
    printed = capsys.readouterr()
    assert printed.out.startswith("B: 5 records of 2880 samples")
    assert printed.err == ""
    assert sorted(os.listdir()) == ["in.nc", output]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--method reference --xi 2 --max-imfs 3",
            {"method": "reference", "xi": 2, "max_imfs": 3},
        ),
        (
            "--boundary reflect --normalize --spacing 80",
            {"boundary": "reflect", "normalize": True, "spacing": 80},
        ),
        (
            "--delta 0.01 --max-iterations 9 --window 1 2 1",
            {"delta": 0.01, "max_iterations": 9, "window": [1, 2, 1]},
        ),
        (
            "--mask-lengths 10 50 --iterations 3 4",
            {"mask_lengths": [10, 50], "iterations": [3, 4]},
        ),
        ("--cutoffs 10min 7200 --window fokker-planck", {"cutoffs": ["10min", "2h"]}),
        ("--channels station,component", {"channels": ["station", "component"]}),
    ],
)
def test_flags_reach_the_library(flags, options, network):
    assert call(f"decompose in.nc -o out.nc --variables B --diagnostics {flags}") == 0
    modes, info = network.mvfif.decompose(diagnostics=True, **options)
    xr.testing.assert_allclose(
        xr.load_dataset("out.nc"), modes.assign(info), rtol=0, atol=1e-10
    )


def test_zarr_input_and_patterns(network):
    for day in range(2):
        network.isel(time=slice(1440 * day, 1440 * (day + 1))).chunk(time=100).to_zarr(
            f"day{day}.zarr"
        )
    assert call("decompose day*.zarr -o out.zarr") == 0
    xr.testing.assert_equal(xr.load_dataset("out.zarr"), network.mvfif.decompose())


def test_one_file_per_station_and_day(network):
    for station, day in np.ndindex(5, 2):
        part = network.isel(station=station, time=slice(1440 * day, 1440 * (day + 1)))
        part.to_netcdf(f"part{station}{day}.nc")
    assert call("decompose part*.nc -o out.nc --channels component") == 0
    expected = network.mvfif.decompose(channels="component")
    xr.testing.assert_allclose(xr.load_dataset("out.nc"), expected)


def test_differently_packed_variables_pass_through_whole():
    for day, size in enumerate([1, 1000]):
        time = 100 * day + np.arange(100)
        data = xr.Dataset(
            {"B": series(noise(2, 100), time), "F": series(size * noise(100), time)}
        )
        packing = {"dtype": "int16", "scale_factor": size / 5000, "_FillValue": -32768}
        data.to_netcdf(f"day{day}.nc", encoding={"F": packing})
    assert call("decompose day0.nc day1.nc -o out.nc --channels channel") == 0
    np.testing.assert_array_equal(
        xr.load_dataset("out.nc").F[100:], xr.load_dataset("day1.nc").F
    )


@pytest.fixture
def faulty(network):
    Path("old.nc").write_text("earlier output")
    Path("text.nc").write_text("no NetCDF")
    Path("precious.zarr").mkdir()
    Path("precious.zarr/thesis.tex").write_text("years of work")
    Path("link.nc").symlink_to("in.nc")
    os.link("in.nc", "hard.nc")
    network.to_netcdf("cut.nc", format="NETCDF3_64BIT")
    os.truncate("cut.nc", os.path.getsize("cut.nc") - 20_000)
    network.to_netcdf("rotten.nc", encoding={"B": {"zlib": True}})
    with open("rotten.nc", "r+b") as file:
        file.seek(os.path.getsize("rotten.nc") // 2)
        file.write(bytes(2000))
    later = network.assign_coords(time=network.time + np.timedelta64(2, "D"))
    later.assign(B=later.B.assign_attrs(units="pT")).to_netcdf("other_units.nc")
    network.to_netcdf("first.nc")
    network.assign_coords(time=network.time + np.timedelta64(1, "D")).to_netcdf(
        "overlap.nc"
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "required: command"),
        ("decompose in.nc", "-o/--output"),
        ("decompose absent.nc -o out.nc", "absent.nc does not exist"),
        ("decompose text.nc -o out.nc", "Cannot read"),
        ("decompose cut.nc -o out.nc", "Cannot read"),
        ("decompose rotten.nc -o old.nc --overwrite", "Could not finish old.nc"),
        ("decompose rotten.nc -o out.zarr", "Could not finish out.zarr"),
        ("decompose first.nc other_units.nc -o out.nc", "units 'nT', 'pT'"),
        ("decompose first.nc overlap.nc -o out.nc", "without overlap"),
        (f"{BASIC} -o out.csv", ".nc or .zarr"),
        (f"{BASIC} -o nowhere/out.nc", "nowhere does not exist"),
        (f"{BASIC} -o old.nc", "--overwrite"),
        (f"{BASIC} -o in.nc --overwrite", "would overwrite the input"),
        (f"{BASIC} -o link.nc --overwrite", "would overwrite the input"),
        (f"{BASIC} -o hard.nc --overwrite", "would overwrite the input"),
        (f"{BASIC} -o precious.zarr --overwrite", "no Zarr store"),
        (f"{BASIC} -o out.nc --dim tim", "'time'"),
        (f"{BASIC} -o out.nc --variables E", "'B', 'F'"),
        (f"{BASIC} -o out.nc --max-imfs 0", "1 or more"),
        (f"{BASIC} -o out.nc --method fast", "refined"),
        (f"{BASIC} -o out.nc --workers 0", "--workers=0"),
        (f"{BASIC} -o out.nc --workers 1 --scheduler x", "not allowed"),
        (f"{BASIC} -o old.nc --overwrite --gaps raise", "use --gaps fill to"),
    ],
)
def test_errors_are_one_line_and_change_nothing(faulty, line, message, capsys):
    before = contents()
    assert call(line) != 0
    assert_one_line(capsys.readouterr().err, message)
    assert contents() == before


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
@pytest.mark.filterwarnings("ignore:.*leaves in the trend")
def test_overwrite_replaces(output):
    assert call(f"{BASIC} -o {output}") == 0
    assert call(f"{BASIC} -o {output} --overwrite --max-imfs 2") == 0
    assert xr.load_dataset(output).sizes["imf"] == 3
    assert sorted(os.listdir()) == ["in.nc", output]


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
@pytest.mark.filterwarnings("ignore:.*leaves in the trend")
def test_a_full_disk_leaves_the_earlier_output(output):
    assert call(f"{BASIC} -o {output} --max-imfs 1") == 0
    before = contents()

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    done = run(*BASIC.split(), "-o", output, "--overwrite", preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert_one_line(done.stderr, "disk has room")
    assert contents() == before


@pytest.mark.parametrize(
    ("output", "stop", "where"),
    [
        ("out.nc", signal.SIGINT, []),
        ("out.zarr", signal.SIGTERM, []),
        ("out.zarr", signal.SIGHUP, ["--workers", "1"]),
        ("out.nc", signal.SIGINT, ["--workers", "1"]),
    ],
)
def test_an_interrupt_leaves_the_earlier_output(output, stop, where):
    assert call(f"{BASIC} -o {output}") == 0
    xmvfif.tutorial.station_network(200).to_netcdf("large.nc")
    before = contents()
    words = command("decompose", "large.nc", "-o", output, "--overwrite", *where)
    with subprocess.Popen(
        words,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not list(Path().glob(".*.partial/new*")):
            time.sleep(0.005)
        os.killpg(process.pid, stop)  # As a terminal does.
        assert_one_line(process.stderr.read(), "interrupted")
    assert process.returncode == 130
    assert contents() == before


@pytest.mark.parametrize("step", ["open_groups", "to_netcdf", "close"])
@pytest.mark.parametrize("signals", [1, 2])
def test_a_first_interrupt_lets_file_access_finish(step, signals, monkeypatch, capsys):
    owner = xr if step == "open_groups" else xr.Dataset
    original, begun, finished = getattr(owner, step), [], []

    def interrupted(*args, **kwargs):
        if not begun:
            begun.append(step)
            for _ in range(signals):
                signal.raise_signal(signal.SIGTERM)
            finished.append(step)
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, step, interrupted)
    status = call(f"{BASIC} -o out.nc")
    assert finished == [step] * (signals == 1)
    # Inputs are closed after the rename, when it is too late to stop.
    assert Path("out.nc").exists() == (step == "close")
    assert status == (0 if (step, signals) == ("close", 1) else 130)
    assert not list(Path().glob(".*.partial"))


@pytest.mark.parametrize("where", [[], ["--workers", "1"]])
def test_a_terminal_gets_a_progress_bar(where):
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(
        command(*BASIC.split(), "-o", "out.nc", *where), stderr=terminal
    ) as process:
        os.close(terminal)
        with suppress(OSError):
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert process.returncode == 0
    assert b"% Completed" in shown


def test_help_and_version(capsys):
    assert run("--version").stdout == f"xmvfif {xmvfif.__version__}\n"
    assert call("decompose --help") == 0
    assert "--cutoffs" in capsys.readouterr().out


def test_compile_says_where_the_kernels_are(monkeypatch, capsys):
    monkeypatch.setattr("xmvfif._compilation._OPTIONS", [{}])
    monkeypatch.setattr("xmvfif._compilation._ANALYSES", [])
    assert call("compile") == 0
    assert Path(capsys.readouterr().out.split()[3]).is_dir()


def test_the_demo_finds_what_it_planted(capsys):
    assert call("demo") == 0
    assert sorted(os.listdir("xmvfif-demo")) == ["modes.nc", "modes.png", "network.nc"]
    line = next(line for line in capsys.readouterr().out.splitlines() if "S04" in line)
    assert "20.0 min" in line
    assert "3.00 h" in line


@pytest.mark.parametrize("name", ["network.nc", "modes.nc"])
def test_the_demo_replaces_no_file_of_the_users(name, capsys):
    os.rename("in.nc", name)
    before = contents()
    assert call("demo -o .") == 1
    assert_one_line(capsys.readouterr().err, f"{name} exists")
    assert contents() == before


@pytest.mark.filterwarnings("default::xmvfif.DataWarning")
@pytest.mark.parametrize("where", ["", "--workers 1"])
def test_a_warning_about_the_data_is_printed_once(where, network, capfd):
    network.B[:, 0, 100] = -999e6
    network.to_netcdf("wild.nc")
    with dask.config.set({"array.chunk-size": "2MB"}):
        assert call(f"decompose wild.nc -o out.zarr --channels component {where}") == 0
    (line,) = capfd.readouterr().err.splitlines()
    assert line.startswith("xmvfif: warning: 'B' has")
