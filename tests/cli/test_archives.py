"""Each kind of archive, into each kind of output."""

import json
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call
from tests.helpers import assert_sums_to, tone

HOURS = xr.date_range("2020", periods=144, freq="h")
WAVE = np.outer(tone(12, 144), [1, 2])


def hourly(**others):
    return xr.Dataset({"x": (("time", "site"), WAVE), **others}, {"time": HOURS})


def write_parts(data, change=lambda part: part, **options):
    """Write three files, whose names are not in the order of time."""
    for name, start in zip("bca", range(0, 144, 48), strict=True):
        part = change(data.isel(time=slice(start, start + 48)))
        part.to_netcdf(f"part_{name}.nc", **options)
    return data


def model_calendar():
    edges = xr.date_range("2020-02-28", periods=145, freq="h", calendar="360_day")
    data = hourly(time_bnds=(("time", "bnds"), np.c_[edges[:-1], edges[1:]]))
    data = data.assign_coords(time=edges[:-1], height=2.0)
    data.time.attrs["bounds"] = "time_bnds"
    data.time.encoding["units"] = "hours since 1850-01-01"
    return write_parts(data, unlimited_dims=["time"])


def flagged(**options):
    data = hourly(flag=(("time", "site"), (WAVE > 0).view("i1"), {"flag_values": 1}))
    data = data.assign_coords(name=("site", np.array(["Lerwick", "Tromsø"], object)))
    data.to_zarr("part.zarr", **options)
    return data


def zarr_2():
    return flagged(zarr_format=2)


def sharded():
    encoding = {"chunks": (12, 1), "shards": (48, 2)}
    return flagged(encoding={"x": encoding, "flag": encoding})


def wrf_text():
    text = np.array(HOURS.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    return write_parts(
        hourly(Times=("time", text)), lambda part: part.drop_vars("time")
    )


def wrf():
    data = wrf_text().assign_coords(XTIME=("time", HOURS))
    data.XTIME.encoding = {"units": "minutes since 2020-01-01", "dtype": "f4"}
    return write_parts(data, lambda part: part.drop_vars("time"))


def nemo(counter=lambda: np.zeros(48)):
    dates = xr.date_range("2020", periods=144, freq="h", calendar="noleap")
    data = hourly().assign_coords(time=dates, time_centered=("time", dates))
    return write_parts(data, lambda part: part.assign_coords(time=counter()))


def nemo_restarted():
    return nemo(lambda: np.arange(48))


def daily_with_scalars():
    """As ARM writes them: each file counts from its own start, in single precision."""

    def own_start(part):
        start = part.time.values[0]
        part = part.assign(base_time=start, altitude=float(part.time.dt.day[0]))
        part.time.encoding = {"units": f"seconds since {start}", "dtype": "f4"}
        return part

    starts = HOURS[::48].repeat(48)
    write_parts(hourly(), own_start, format="NETCDF3_CLASSIC")
    return hourly().assign_coords(base_time=("time", starts))


def a_file_per_step():
    data = hourly().isel(time=slice(36))
    data = data.assign_coords(valid_time=("time", HOURS[:36]))
    for step in range(36):
        data.isel(time=step).to_netcdf(f"part{step}.nc")
    return data


def complex_netcdf():
    data = hourly().assign(x=lambda ds: ds.x + 1j * ds.x.roll(time=3))
    return write_parts(data, auto_complex=True)


def beyond_2262():
    """Only the first file's dates fit datetime64; the last file has none at all."""
    time = xr.date_range("2262-04-09", periods=144, freq="h", use_cftime=True)
    data = hourly().assign_coords(time=time)
    data.time.encoding = {"units": "hours since 2262-04-09", "calendar": "standard"}
    data.isel(time=[]).to_netcdf("part_d.nc")
    return write_parts(data)


def grids_rounded_differently():
    data = hourly().assign_coords(site=[0.1, 0.2])
    write_parts(data, lambda part: part.assign_coords(site=part.site.astype("f4")))
    data.isel(time=slice(48)).to_netcdf("part_b.nc")
    return data


def sharing_rows(data=None, change=lambda part: part, name="part"):
    """Each file ends with the row that begins the next; the last has no other."""
    data = hourly() if data is None else data
    for start, end in [(0, 48), (48, 96), (96, 143), (143, 143)]:
        change(data.isel(time=slice(start, end + 1))).to_netcdf(f"{name}{start}.nc")
    return data


def wrf_sharing_rows():
    text = np.array(HOURS.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    return sharing_rows(hourly(Times=("time", text)), lambda ds: ds.drop_vars("time"))


ARCHIVES = [
    *(sharing_rows, wrf_sharing_rows),
    *(model_calendar, zarr_2, sharded, wrf, wrf_text, nemo, nemo_restarted),
    *(daily_with_scalars, a_file_per_step, complex_netcdf),
    *(beyond_2262, grids_rounded_differently),
]


@pytest.mark.parametrize("output", ["out.nc", "out.zarr", "out.zarr --resume"])
@pytest.mark.parametrize("archive", ARCHIVES)
@pytest.mark.filterwarnings("ignore:.*continuing using cftime")
def test_archives_are_taken_as_they_are(archive, output, capsys):
    data = archive()
    with dask.config.set({"array.chunk-size": "3kB"}):
        assert call(f"decompose part* -o {output} --cutoffs 18h") == 0
    assert capsys.readouterr().err == ""
    options = {"auto_complex": True} if output == "out.nc" else {}
    written = xr.load_dataset(output.split()[0], **options)
    expected = data.mvfif.decompose(cutoffs=["18h"])
    xr.testing.assert_allclose(written.drop_vars("altitude", errors="ignore"), expected)
    assert_sums_to(written.x, data.x)


@pytest.mark.parametrize("site", [0, [0]])
def test_each_station_shares_rows_with_its_own_files(site):
    data = hourly().assign_coords(site=[10, 20]).isel(time=slice(None, None, -1))
    for number in range(2):
        sharing_rows(data.isel(site=np.add(site, number)), name=f"part{number}_")
    assert call("decompose part* -o out.nc") == 0
    written = xr.load_dataset("out.nc").x
    assert_sums_to(written.transpose("imf", "time", "site"), data.x)


def test_a_shared_row_may_be_packed_differently():
    def pack(part):
        step = 1e-3 + 1e-5 * part.time.dt.day.item(0)
        part.x.encoding = {"dtype": "i2", "scale_factor": step, "_FillValue": -32768}
        return part

    data = sharing_rows(change=pack)
    assert call("decompose part* -o out.nc") == 0
    np.testing.assert_allclose(xr.load_dataset("out.nc").x.sum("imf"), data.x, 0, 1e-3)


def test_a_shared_row_that_differs_is_refused(capsys):
    sharing_rows(change=lambda part: part + 1e-9 * part.time.dt.day.item(0))
    assert call("decompose part* -o out.nc") == 1
    assert_one_line(capsys.readouterr().err, ":00, but differ there in 'x'")
    assert call("decompose part* -o out.nc --regrid") == 0
    assert xr.load_dataset("out.nc").sizes["time"] == 144


def test_dates_far_from_the_first_files_origin_are_not_rounded():
    time = pd.Timestamp("2020") + pd.to_timedelta(np.arange(144) * 1_000_001, "s")

    def own_start(part):
        part["end"] = part.time + np.timedelta64(1, "s")
        units = f"seconds since {part.time.values[0]}"
        part.end.encoding = {"units": units, "dtype": "i4"}
        return part

    write_parts(hourly().assign_coords(time=time + (time - time[0]) * 20), own_start)
    assert call("decompose part* -o out.nc") == 0
    written = xr.load_dataset("out.nc")
    assert (written.end - written.time == np.timedelta64(1, "s")).all()


def test_attributes_that_only_zarr_holds_become_text():
    odd = {"grid": {"n": 1}, "none": None, "real": True, "mixed": ["a", 1]}
    hourly().assign_attrs(odd, levels=[1, 2.5]).to_zarr("odd.zarr")
    assert call("decompose odd.zarr -o out.nc") == 0
    written = xr.load_dataset("out.nc")
    assert {key: json.loads(written.attrs[key]) for key in odd} == odd
    assert list(written.levels) == [1, 2.5]


@pytest.mark.parametrize(
    ("line", "message"), [("part* --dim Time", "are 'time'"), ("empty", "a folder")]
)
def test_first_mistakes_are_named(line, message, capsys):
    wrf()
    Path("empty").mkdir()
    assert call(f"decompose -o out.nc {line}") == 1
    assert_one_line(capsys.readouterr().err, message)


def test_variables_keep_the_clock():
    wrf_text()
    assert call("decompose part* -o out.nc --variables x") == 0
    np.testing.assert_array_equal(xr.load_dataset("out.nc").time, HOURS)


def test_a_field_that_differs_between_files_can_be_left_out(capsys):
    write_parts(hourly(), lambda part: part.assign(ice=part.time.dt.day[0] + part.x[0]))
    assert call("decompose part* -o out.nc") == 1
    assert_one_line(capsys.readouterr().err, "'ice'")
    assert call("decompose part* -o out.nc --variables x") == 0


class NumpyBackend(xr.backends.BackendEntrypoint):
    def guess_can_open(self, path):
        return str(path).endswith(".npy")

    def open_dataset(self, path, *, drop_variables=None):
        return hourly(x=(("time", "site"), np.load(path)))

    open_dataset_parameters = ("path", "drop_variables")


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_any_installed_backend_is_used(output, monkeypatch):
    monkeypatch.setitem(xr.backends.list_engines(), "numpy", NumpyBackend())
    np.save("wave.npy", WAVE)
    assert call(f"decompose wave.npy -o {output}") == 0
    assert_sums_to(xr.load_dataset(output).x, hourly().x)


def test_the_advice_for_a_table_works(capsys):
    pd.DataFrame({"x": WAVE[:, 0]}, HOURS.rename("Date")).to_csv("table.csv")
    assert call("decompose table.csv -o out.nc") == 1
    advice = capsys.readouterr().err.partition(" by pandas")[2]
    exec(f"pandas{advice}", {"pandas": pd, "FILE": "table.csv"})
    assert call("decompose table.nc -o out.nc") == 0
    assert_sums_to(xr.load_dataset("out.nc").x, hourly().x[:, 0])


@pytest.mark.parametrize("flags", ["", "--variables x"])
def test_one_file_of_wrf_is_measured_in_time(flags, capsys):
    wrf_text()
    assert call(f"decompose part_b.nc -o out.nc --cutoffs 18h {flags}") == 0
    assert "12.0 h" in capsys.readouterr().out
    np.testing.assert_array_equal(xr.load_dataset("out.nc").time, HOURS[:48])
