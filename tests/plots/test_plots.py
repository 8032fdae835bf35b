import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import circle, noise, series, tone
from tests.labelled.test_time_axis import AXES, N

KINDS = ["modes", "trajectory", "filterbank", "correlation", "spectrogram"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def modes(network):
    return network.mvfif.decompose(channels="component")


def test_the_stack_shows_the_input_and_each_used_mode(network):
    field = network.B.sel(station="S04") - network.B.sel(station="S04").mean("time")
    modes, info = field.mvfif.decompose(channels="component", diagnostics=True)
    figure = modes.chunk().mvfif.plot()
    assert len(figure.axes) == info.n_imfs + 2 < modes.sizes["imf"]
    np.testing.assert_allclose(
        [line.get_ydata() for line in figure.axes[0].lines], field, atol=1e-9
    )
    np.testing.assert_array_equal(figure.axes[1].lines[2].get_ydata(), modes[0, 2])
    assert any(ax.get_ylabel().endswith("\n20.0 min") for ax in figure.axes)
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == [
        "north",
        "east",
        "down",
    ]


def test_labels_carry_units_and_dates(modes):
    figure = modes.sel(station="S01").mvfif.plot.modes()
    figure.canvas.draw()
    assert figure.get_supylabel() == "B [nT]"
    assert "station = S01" in figure.get_suptitle()
    assert "2024" in figure.axes[-1].xaxis.get_offset_text().get_text()
    assert "mean" in figure.axes[0].get_ylabel()


@pytest.mark.parametrize("kind", KINDS)
def test_many_stations_get_told_what_to_select(modes, kind):
    with pytest.raises(ValueError, match=r"5 along 'station'.*\.sel\(station='S01'\)"):
        getattr(modes.mvfif.plot, kind)()
    drawn = getattr(modes.isel(station=[1]).mvfif.plot, kind)()
    assert isinstance(drawn, plt.Figure if kind in KINDS[:2] else plt.Axes)
    drawn.figure.canvas.draw()


@pytest.mark.parametrize("kind", AXES)
def test_every_time_axis_shows_missing_rows_as_a_gap(kind):
    data = series(circle(30, N), AXES[kind][0]).drop_isel(time=range(50, 60))
    modes = data[:, ::-1].mvfif.decompose(channels="channel")
    figure = modes.mvfif.plot.modes()
    figure.canvas.draw()
    assert np.isnan(figure.axes[0].lines[0].get_ydata()).sum() == (
        0 if kind == "none" else 10
    )
    assert len(figure.axes[-1].get_xticks()) >= 2
    modes.mvfif.plot.spectrogram().figure.canvas.draw()


def test_many_channels_get_a_colour_bar():
    figure = (
        series(noise(64, 256)).mvfif.decompose(channels="channel").mvfif.plot.modes()
    )
    assert len(figure.axes[0].lines) == 64
    assert figure.axes[0].get_legend() is None
    assert figure.axes[-1].get_ylabel() == "channel"


def test_variables_of_different_units():
    data = xr.Dataset(
        {"a": series(tone(30), units="K"), "b": series(1e4 * tone(30), units="Pa")}
    )
    modes = data.mvfif.decompose(channels=["a", "b"])
    figure = modes.mvfif.plot.modes()
    assert [line.get_ydata().std() for line in figure.axes[0].lines] == pytest.approx(
        [1, 1]
    )
    assert modes.mvfif.plot.modes("b").get_supylabel() == "b [Pa]"
    with pytest.raises(ValueError, match=r"variable=.*'a', 'b'"):
        data.mvfif.decompose().mvfif.plot.modes()


def test_a_rotation_is_drawn_as_a_helix():
    modes = series(circle(50)).mvfif.decompose(channels="channel")
    (ax,) = modes.mvfif.plot.trajectory(imfs=1, channels=[1, 0]).axes
    _, first, second = ax.lines[0].get_data_3d()
    np.testing.assert_allclose([second, first], circle(50), atol=0.01)
    with pytest.raises(ValueError, match="two channels"):
        modes[:, 0].mvfif.plot.trajectory()


def test_ensembles_are_averaged_on_given_axes():
    modes = xmvfif.tutorial.white_noise(realisations=5).signal.mvfif.decompose(
        channels="channel"
    )
    left, right = plt.subplots(1, 2)[1]
    assert modes.mvfif.plot.filterbank(average="realisation", ax=left) is left
    peaks = [
        line.get_xdata()[np.argmax(line.get_ydata())] for line in left.lines[:20:4]
    ]
    assert peaks == sorted(peaks, reverse=True)
    modes.mvfif.plot.correlation(average=["realisation"], ax=right)
    np.testing.assert_allclose(np.diag(right.images[0].get_array()), 1)


def test_records_without_modes(modes):
    with pytest.raises(ValueError, match="empty or missing"):
        (modes.B[:, 0] * np.nan).mvfif.plot.modes()
    flat = series(np.ones(50)).mvfif.decompose()
    assert len(flat.mvfif.plot.modes().axes) == 2
    with pytest.raises(ValueError, match="all trend"):
        flat.mvfif.plot.filterbank()
    with pytest.raises(ValueError, match="longer span"):
        modes.isel(station=0, time=[0, 1]).mvfif.plot.spectrogram()


def test_without_matplotlib(modes, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="extra 'plot'"):
        modes.isel(station=0).mvfif.plot.modes()
