import pytest
import xarray as xr

from tests.cli.helpers import assert_one_line, call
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
