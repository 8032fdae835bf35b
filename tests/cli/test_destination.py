"""Nothing is lost that the run did not make."""

import os
from pathlib import Path

import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call, contents
from tests.helpers import assert_sums_to, tone
from xmvfif._cli.output import writer

DATA = xr.Dataset({"x": ("time", tone(12, 100))})


@pytest.mark.parametrize(
    "name",
    ["run::2", "ru[n]", "r*", "run?a=1#mode=zarr", "file:", "~", "$HOME {é}'\"%20\n "],
)
@pytest.mark.parametrize(
    ("suffix", "flags"), [(".nc", ""), (".zarr", ""), (".zarr", "--resume")]
)
def test_paths_are_text(name, suffix, flags):
    for folder in ("run", name):
        Path(folder).mkdir()
    (DATA + 1).to_netcdf(f"run/in{suffix}")
    (DATA.to_netcdf if suffix == ".nc" else DATA.to_zarr)("plain")
    os.rename("plain", f"{name}/in{suffix}")
    before, output = contents(), Path(name, name + suffix)
    assert call(f"decompose {flags} -o", output, f"{name}/i?{suffix}") == 0
    output.rename(f"result{suffix}")
    assert_sums_to(xr.load_dataset(f"result{suffix}").x, DATA.x)
    after = contents().items()
    assert {k: v for k, v in after if not str(k).startswith("result")} == before


@pytest.mark.parametrize("name", ["a\\b.nc", os.fsdecode(b"\xff.nc")])
def test_names_that_netcdf_misreads_are_refused(name, capfd):
    Path("a").mkdir()
    DATA.to_netcdf("a/b.nc")
    assert call("decompose in.nc -o", name) == 1
    assert_one_line(capfd.readouterr().err, "rename")
    os.rename("in.nc", name)
    assert call("decompose -o out.nc", name) == 1
    assert_one_line(capfd.readouterr().err, "rename")


@pytest.mark.parametrize(
    ("flags", "rival"),
    [
        ("out.nc", "out.nc"),
        ("out.zarr", "out.zarr"),
        ("out.zarr --resume", "out.zarr/zarr.json"),
        ("out.zarr --overwrite", "out.zarr/notes.txt"),
    ],
)
def test_what_takes_the_name_meanwhile_stays(flags, rival, monkeypatch, capsys):
    def write(*args, original=writer.write):
        original(*args)
        Path(rival).parent.mkdir(exist_ok=True)
        Path(rival).write_text("theirs")

    monkeypatch.setattr(writer, "write", write)
    DATA.to_netcdf("x.nc")
    assert call(f"decompose x.nc -o {flags}") == 1
    assert Path(rival).read_text() == "theirs"
    (spare,) = Path().glob("out.*.*")
    assert_one_line(capsys.readouterr().err, spare.name)
    assert_sums_to(xr.load_dataset(spare).x, DATA.x)
    assert not list(Path().glob(".*"))


def test_what_others_put_in_the_hidden_folder_stays():
    notes = Path(".out.zarr.partial/notes/1.txt")
    notes.parent.mkdir(parents=True)
    notes.write_text("theirs")
    assert call("decompose in.nc -o out.zarr --resume --variables B --max-imfs 1") == 0
    assert os.listdir(".out.zarr.partial") == ["notes"]
    assert notes.read_text() == "theirs"
