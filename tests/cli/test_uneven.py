import numpy as np
import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call
from tests.helpers import tone
from tests.xarray.test_regrid import buoys


@pytest.mark.parametrize(
    ("layout", "flags", "step"),
    [
        ("counted", "--dim obs --regrid", None),
        ("indexed", "--variables height --regrid 2h", "2h"),
        ("trajectories", "--regrid 1800", 1800),
    ],
)
def test_regrid(layout, flags, step):
    data = buoys(layout)[0]
    data.to_netcdf("buoys.nc")
    assert call(f"decompose buoys.nc -o out.nc {flags}") == 0
    expected = data.mvfif.regrid(step=step).mvfif.decompose().height
    xr.testing.assert_allclose(xr.load_dataset("out.nc").height, expected)


def test_uneven_time_is_refused_with_the_flag(capsys):
    buoys("counted")[0].to_netcdf("buoys.nc")
    assert call("decompose buoys.nc -o out.nc") != 0
    assert_one_line(capsys.readouterr().err, "use --regrid.")


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_interpolated_gaps_stay_marked(output, network):
    assert call(f"decompose in.nc -o {output} --gaps interpolate --variables B") == 0
    modes = xr.load_dataset(
        output, **{"consolidated": False} if "zarr" in output else {}
    )
    assert modes.B.notnull().all()
    assert (modes.B_interpolated == network.B.isnull()).all()


@pytest.mark.filterwarnings("default::xmvfif.DataWarning")
@pytest.mark.parametrize("sites", [["a", "b"], [7, 9]])
@pytest.mark.parametrize("files", [1, 2])
def test_the_advice_for_a_long_table_works(sites, files, capsys):
    days = xr.date_range("2000", periods=200)
    values = tone(20, 200) + np.array([[0], [10]])
    wide = xr.Dataset({"x": (("site", "time"), values)}, {"site": sites, "time": days})
    for number, rows in enumerate(np.split(np.arange(200), files)):
        table = wide.isel(time=rows).to_dataframe().reset_index("site")
        table.to_xarray().to_netcdf(f"table{number}.nc")
    assert call("decompose table0.nc -o merged.nc --regrid") == 0
    assert "--by" in capsys.readouterr().err
    assert call("decompose table*.nc -o out.nc --regrid --by site --variables x") == 0
    assert capsys.readouterr().err == ""
    total = xr.load_dataset("out.nc").x.sum("imf")
    xr.testing.assert_allclose(total.transpose("site", "time"), wide.x, atol=1e-6)


@pytest.mark.parametrize("command", ["decompose", "cycle --period 12h"])
def test_tables_are_joined_and_dated_by_a_column(command):
    hours = np.r_[:100, 150:300]
    when = xr.date_range("2020", periods=300, freq="h")[hours]
    values = ("obs", tone(12, 300)[hours], {"grid_mapping": "crs"})
    table = xr.Dataset({"x": values, "when": ("obs", when), "crs": 0})
    table.isel(obs=slice(120)).to_netcdf("b.nc")
    table.isel(obs=slice(120, None)).to_netcdf("a.nc")
    assert call(f"{command} -o out.nc --regrid 1h --dim when a.nc b.nc") == 0
    written = xr.load_dataset("out.nc").sel(when=when)
    found = written.x.sum("imf") if "x" in written else written.x_cycle
    np.testing.assert_allclose(found, table.x, atol=0.01)
    assert "crs" in written
