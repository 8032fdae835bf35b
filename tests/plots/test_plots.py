import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import xmvfif
from tests.helpers import circle, noise, real, series, tone
from tests.xarray.time.test_axis import AXES, N
from xmvfif._plots.ticks import format_period

KINDS = ["modes", "trajectory", "ellipses", "filterbank", "correlation", "spectrogram"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture
def modes(network):
    return network.mvfif.decompose(channels="component")


def test_bands_hold_the_truth():
    wave = tone(40, 1000)
    modes = series(wave + 0.3 * noise(1000)).mvfif.decompose(cutoffs=[25, 65])
    figure = modes.mvfif.plot.modes(imfs=2, interval=0.9)
    (band,) = figure.axes[1].collections
    inside = band.get_paths()[0].contains_points(np.c_[np.arange(1000), wave])
    assert 0.8 < inside.mean() < 0.99
    with pytest.raises(ValueError, match="interval=90"):
        modes.mvfif.plot.modes(interval=90)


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
    with pytest.raises(ValueError, match=r"5 along 'station'.*\{'station': 'S01'\}"):
        getattr(modes.mvfif.plot, kind)()
    drawn = getattr(modes.isel(station=[1]).mvfif.plot, kind)()
    assert isinstance(drawn, plt.Figure if kind in KINDS[:3] else plt.Axes)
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
    short = modes.mvfif.plot.modes(imfs=1)
    short.draw_without_rendering()
    (label,) = (text for text in short.texts if "deviations" in text.get_text())
    assert label.get_window_extent().height < short.bbox.height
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


def test_chosen_modes_are_drawn_below_the_whole_input(modes):
    station = modes.B.sel(station="S04")
    whole = station.mvfif.plot.modes()
    figure = station.mvfif.plot.modes(imfs=[3, "trend"], figsize=(5, 3))
    assert figure.get_size_inches().tolist() == [5, 3]
    for ax, place in zip(figure.axes, [0, 3, -1], strict=True):
        assert ax.get_ylabel() == whole.axes[place].get_ylabel()
        np.testing.assert_array_equal(
            ax.lines[1].get_ydata(), whole.axes[place].lines[1].get_ydata()
        )
    flags = station.mvfif.summary().amplitude > 5
    rows = len(station.mvfif.plot.modes(imfs=flags).axes) - 1
    assert rows == flags.any("component").sum() > 0
    with pytest.raises(ValueError, match="selects nothing"):
        station.mvfif.plot.modes(imfs=[])


def test_grey_is_what_is_not_reliable():
    data = series(tone(40))
    data[1000:1100] = np.nan
    modes = data.mvfif.decompose()
    (grey,) = modes.mvfif.plot.modes(imfs=1).axes[1].collections
    shaded = np.zeros(data.size, bool)
    for path in grey.get_paths():
        shaded[int(path.vertices[:, 0].min()) : int(path.vertices[:, 0].max())] = True
    expected = ~modes.mvfif.reliable()[0] & data.notnull()
    assert len(grey.get_paths()) == 4
    np.testing.assert_array_equal(shaded[:-1], expected[:-1])


def test_a_long_record_keeps_its_extremes_and_gaps_and_zooms_to_every_sample():
    values = noise(100_003)
    values[[54_321, -2]], values[20_000:21_000] = (5.5, -5.5), np.nan
    figure = series(values).mvfif.decompose(cutoffs=[50]).mvfif.plot.modes()
    (line,) = figure.axes[0].lines
    time, drawn = line.get_data()
    assert time.size < 5000
    np.testing.assert_allclose(drawn, values[time.astype(int)], atol=1e-12)
    assert {0, 54_321, values.size - 2, values.size - 1} <= set(time)
    assert np.isnan(drawn).any()
    figure.axes[-1].set_xlim(700.5, 899.5)
    np.testing.assert_allclose(line.get_ydata(), values[700:901], atol=1e-12)


@pytest.mark.parametrize("form", ["channels", "variables", "complex"])
def test_ellipses_have_their_shape_and_sense(form):
    x, y = circle(50)
    current = (3 * x - 1j * y) * np.exp(1j * np.radians(30))
    data, channels = {
        "channels": (series([current.real, current.imag, x]), "channel"),
        "variables": (
            xr.Dataset(
                {"t": series(x), "u": series(current.real), "v": series(current.imag)}
            ),
            ["u", "v"],
        ),
        "complex": (series(current), None),
    }[form]
    modes = data.mvfif.decompose(channels=channels)
    pair = channels if form == "variables" else None
    (ax,) = modes.mvfif.plot.ellipses(imfs=1, channels=pair).axes
    amplitudes = [np.median(line.get_ydata()) for line in ax.lines]
    assert amplitudes == pytest.approx([1, 2], abs=0.01)
    shapes = ax.collections[0]
    np.testing.assert_allclose(shapes.get_angles(), 30, atol=1)
    np.testing.assert_allclose(shapes.get_widths() / shapes.get_heights(), 3, rtol=0.03)
    assert {to_hex(each) for each in shapes.get_edgecolor()} == {
        to_hex(ax.lines[1].get_color())
    }


def test_ellipses_need_two_channels(modes):
    station = modes.B.sel(station="S04")
    with pytest.raises(ValueError, match="name two"):
        station.mvfif.plot.ellipses(channels=["north", "east", "down"])
    with pytest.raises(ValueError, match="channels="):
        series(tone(30)).mvfif.decompose().mvfif.plot.ellipses()


def test_the_spectrogram_follows_a_drifters_inertial_band():
    drifter = real("drifter_betty")
    modes = drifter.vel.mvfif.decompose(channels="component", cutoffs=["12h", "32h"])
    inertial = np.sin(np.radians(drifter.lat.values)) / 43_082

    def ridge_errors(**options):
        mesh = modes.mvfif.plot.spectrogram(**options).collections[0]
        image, frequency = mesh.get_array(), mesh.get_coordinates()[:, 0, 1]
        frequency = np.asarray(frequency[1:] + frequency[:-1]) / 2
        band = (frequency > 1 / (32 * 3600)) & (frequency < 1 / (12 * 3600))
        ridge = frequency[band][image[band].argmax(axis=0)]
        truth = inertial[np.linspace(0, inertial.size - 1, ridge.size).astype(int)]
        return np.log(ridge / truth)

    smooth, speckled = ridge_errors(), ridge_errors(smooth=None)
    assert np.median(abs(smooth)) < 0.1  # Eddies do shift it, for a season.
    assert abs(np.diff(smooth)).mean() < abs(np.diff(speckled)).mean() / 3


@pytest.mark.parametrize(
    ("time", "label", "ticks"),
    [
        (
            np.arange(9000).astype("M8[D]"),
            "period",
            {"10 d": 864_000, "1 yr": 31_556_952},
        ),
        (("time", np.arange(9000), {"units": "kyr BP"}), "period", {"1 Myr": 1000}),
        (("time", np.arange(9000), {"units": "km"}), "period [km]", {"100": 100}),
    ],
)
@pytest.mark.parametrize("kind", ["filterbank", "spectrogram"])
def test_each_period_has_its_own_unit(kind, time, label, ticks):
    modes = series(noise(9000), time).mvfif.decompose()
    ax = getattr(modes.mvfif.plot, kind)()
    ax.figure.canvas.draw()
    axis = ax.child_axes[0].xaxis if kind == "filterbank" else ax.child_axes[0].yaxis
    texts = [each.get_text() for each in axis.get_ticklabels()]
    drawn = dict(zip(texts, axis.get_ticklocs(), strict=True))
    assert axis.get_label_text() == label
    assert {text: drawn[text] for text in ticks} == pytest.approx(ticks)


@pytest.mark.parametrize(
    ("period", "units", "text"),
    [
        (14 * 86_400, "s", "14.0 d"),
        (44_714, "s", "12.4 h"),
        (2.5e-5, "s", "25.0 \N{MICRO SIGN}s"),
        (28, "months", "28.0 months"),
        (0.0384, "years", "14.0 d"),
        (41_000, "years", "41.0 kyr"),
        (1234, "km", "1234 km"),
        (9.996, "1", "period 10.0"),
    ],
)
def test_periods_in_words(period, units, text):
    assert format_period(period, units) == text


@pytest.mark.parametrize(
    ("units", "energy", "density"),
    [
        ("1", "", " [kyr]"),
        ("", "", " [kyr]"),
        ("1e-3", " [1e-06]", " [1e-06 kyr]"),
        ("m s-1", " [(m s-1)²]", " [(m s-1)² kyr]"),
    ],
)
def test_squared_units(units, energy, density):
    time = ("time", np.arange(200), {"units": "kyr"})
    plot = series(tone(9, 200), time, units=units).mvfif.decompose().mvfif.plot
    assert plot.spectrogram().figure.axes[-1].get_ylabel() == "energy" + energy
    assert plot.filterbank().get_ylabel() == "power spectral density" + density


@pytest.mark.parametrize(
    "kind", ["modes", "trajectory", "filterbank", "spectrogram", "ellipses"]
)
def test_names_and_units_are_not_read_as_tex(kind):
    text, time = "$ % of $", np.arange(200)
    coords = {"c": [text, "b"], "time": ("time", time, {"units": text})}
    values = [np.sin(time / 3), np.cos(time / 3)]
    data = xr.DataArray(values, coords, ("c", "time"), text, {"units": text})
    drawn = getattr(data.mvfif.decompose(channels="c").mvfif.plot, kind)()
    drawn.figure.draw_without_rendering()
    assert drawn.figure.findobj(lambda each: "% of" in str(each))
