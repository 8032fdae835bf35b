import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import signal

from tests.helpers import real, series


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(modes, **options):
    """Return the rows' frequencies, and the image less its black floor."""
    mesh = modes.mvfif.plot.spectrogram(**options).collections[0]
    edges, image = np.asarray(mesh.get_coordinates()[:, 0, 1]), mesh.get_array()
    return (edges[1:] + edges[:-1]) / 2, np.where(image > mesh.norm.vmin, image, 0)


def ridge(frequencies, image):
    """Return each column's energy, mean frequency, and spread about that."""
    energy = image.sum(axis=0) + 1e-300
    mean = frequencies @ image / energy
    squares = ((frequencies[:, None] - mean) ** 2 * image).sum(axis=0)
    return energy, mean, np.sqrt(squares / energy)


@pytest.mark.parametrize("length", [300, 20_000])
def test_a_glide_has_its_energy_and_its_frequency_in_every_column(length):
    phase = np.cumsum(np.linspace(0.1, 0.13, length))
    modes = series(2 * np.sin(2 * np.pi * phase)).mvfif.decompose(cutoffs=[30])
    energy, mean, _ = (each[100:500] for each in ridge(*drawn(modes)))
    np.testing.assert_allclose(energy, 2, rtol=0.03)
    np.testing.assert_allclose(mean, np.linspace(0.1, 0.13, 600)[100:500], rtol=0.005)
    assert (np.diff(mean) > 0).all()  # No stairs.


def test_a_bird_is_sharper_than_in_any_short_time_fourier_transform():
    song = real("bird_tico").p

    def width(frequencies, image):
        energy, _, spread = ridge(frequencies, image)
        return np.average(spread, weights=energy)

    plain = [
        width(*signal.spectrogram(song.values, 22_050, "hann", size)[::2])
        for size in (64, 128, 256, 512, 1024)
    ]
    ours = width(*drawn(song.mvfif.decompose()))
    assert ours < min(plain) / 2


def test_a_gap_stays_white_and_given_bins_are_kept():
    values = np.sin(0.6 * np.arange(1200))
    values[400:600] = np.nan
    modes = series(values).mvfif.decompose(cutoffs=[30])
    mesh = modes.mvfif.plot.spectrogram(bins=[0, 0.08, 0.11, 0.2]).collections[0]
    image = mesh.get_array()
    assert np.flatnonzero(image.mask[1])[[0, -1]] == pytest.approx([200, 299], abs=1)
    assert (image.argmax(axis=0)[~image.mask[1]] == 1).all()


@pytest.mark.parametrize("layout", ["tight", "constrained", None])
@pytest.mark.parametrize("width", [6, 14])
def test_the_colour_bar_leaves_the_periods_free(layout, width):
    time = ("time", np.arange(500), {"units": "s"})
    modes = series(np.sin(np.arange(500) / 9), time).mvfif.decompose()
    figure, (ax, _) = plt.subplots(1, 2, figsize=(width, 3), layout=layout)
    modes.mvfif.plot.spectrogram(ax=ax)
    figure.draw_without_rendering()
    assert ax.child_axes[0].get_tightbbox().x1 < figure.axes[-1].get_window_extent().x0
