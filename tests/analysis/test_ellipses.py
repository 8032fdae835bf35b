import numpy as np
import pytest
import xarray as xr
from scipy.spatial.transform import Rotation

from tests.analysis.signals import INNER
from tests.helpers import circle, real, series


def turned(major, minor, degrees):
    """An ellipse as x + iy."""
    x, y = circle(40)
    return (major * x + 1j * minor * y) * np.exp(1j * np.radians(degrees))


def first(modes, *channels):
    return modes.mvfif.ellipses(*channels).sel(imf="imf01").isel(INNER)


@pytest.mark.parametrize("form", ["complex", "channels", "variables", "falling"])
@pytest.mark.parametrize(("minor", "degrees"), [(1, 30), (-2, 150), (0, 90)])
def test_a_steady_ellipse(form, minor, degrees):
    path = series(turned(3, minor, degrees), np.arange(2000), units="m")
    if form == "variables":
        pair = xr.Dataset({"u": path.real, "v": path.imag})
        found = first(pair.mvfif.decompose(channels=["u", "v"], normalize=False))
        found = found.rename({name: name.removeprefix("u_") for name in found})
    elif form == "channels":
        pair = xr.concat([path.real, path.imag], "channel")
        found = first(pair.mvfif.decompose(channels="channel", normalize=False))
    else:
        found = first(path[:: -1 if form == "falling" else 1].mvfif.decompose())
    expected = {
        "semi_major": 3,
        "semi_minor": minor,
        "anticlockwise": (3 + minor) / 2,
        "clockwise": (3 - minor) / 2,
        "orientation": degrees,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[name], value, atol=0.02, err_msg=name)
    assert found.semi_major.dims == ("time",)
    assert (found.semi_major.units, found.orientation.units) == ("m", "degree")


@pytest.mark.parametrize("seed", range(3))
def test_an_ellipse_in_space(seed):
    frame = Rotation.random(random_state=seed).as_matrix()
    data = series(frame[:, :2] @ (circle(40) * [[3], [1]]))
    found = first(data.mvfif.decompose(channels="channel")).transpose("time", ...)
    np.testing.assert_allclose(found.semi_major, 3, atol=0.01)
    np.testing.assert_allclose(found.semi_minor, 1, atol=0.01)
    major = frame[:, 0] * np.sign(frame[abs(frame[:, 0]).argmax(), 0])
    np.testing.assert_allclose(found.major_axis - major, 0, atol=2e-3)
    np.testing.assert_allclose(found.normal - frame[:, 2], 0, atol=2e-3)


@pytest.fixture(scope="module")
def three():
    path = turned(3, 1, 30)
    data = series([path.imag, path.real, 0 * path.real])
    data[0, 1000:1005] = np.nan
    data = data.assign_coords(channel=["north", "east", "up"])
    return data.mvfif.decompose(channels="channel")


def test_the_order_of_channels_sets_the_sense(three):
    for channels, sense in [(["east", "north"], 1), (["north", "east"], -1)]:
        minor = first(three, channels).semi_minor
        assert minor.median() == pytest.approx(sense, abs=0.01)
    variables = three.mvfif.reconstruct().to_dataset("channel")
    modes = variables.mvfif.decompose(channels=list(variables))
    found = first(modes, ["east", "north"])
    assert found.east_semi_minor.median() == pytest.approx(1, abs=0.01)
    assert "up_semi_minor" not in found


@pytest.mark.parametrize("channels", [None, ["east", "north"]])
def test_gaps_empty_slots_and_the_trend(three, channels):
    found = three.mvfif.ellipses(channels)
    gaps = three[0, 0].isnull().values
    for each in found.values():
        assert (each.sel(imf="imf01").isnull() == gaps).all()
        assert each.sel(imf="trend").isnull().all()
        empty = each.sel(imf="imf09", time=0)
        assert (empty.isnull() if "units" in each.attrs else empty == 0).all()


def test_the_drifter_turns_clockwise_at_its_inertial_period():
    drifter = real("drifter_betty")
    modes = drifter.vel.mvfif.decompose(channels="component")
    hours = modes.mvfif.summary("h").period
    inertial = 11.967 / np.sin(np.radians(drifter.lat))
    slot = int(abs(hours - inertial.mean()).argmin("imf"))
    assert inertial.min() < hours[slot] < inertial.max()
    found = modes[slot].mvfif.ellipses()
    assert (found.clockwise**2).sum() > 5 * (found.anticlockwise**2).sum()
    assert (found.semi_minor < 0).mean() > 0.8


def test_refusals(three):
    alone = three.sum("imf").mvfif.decompose()
    mixed = xr.Dataset(
        {"u": series(circle(9)[0], units="m"), "T": series(circle(9)[1])}
    )
    for modes, channels, message in [
        (alone, None, "decompose with channels"),
        (alone, ["east", "north"], "different band at each 'channel'"),
        (three, ["east"], "two or three"),
        (three, "up", "two or three"),
        (three, ["east", "east"], "two or three"),
        (three, ["east", "west"], "not decomposed together"),
        (three[:, [0, 1, 2, 2]], None, "out of 'north', 'east'"),
        (mixed.mvfif.decompose(), ["u", "T"], "not decomposed together"),
        (mixed.mvfif.decompose(channels=["u", "T"]), None, "same units"),
    ]:
        with pytest.raises(ValueError, match=message):
            modes.mvfif.ellipses(channels)
