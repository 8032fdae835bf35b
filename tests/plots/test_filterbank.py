import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex


def drawn(modes, **options):
    ax = modes.mvfif.plot.filterbank(**options)
    plt.close(ax.figure)
    return ax, {line.get_label(): line for line in ax.lines}


@pytest.fixture
def record():
    """White noise of density 1, under a tone at 0.05 and a slope; steps of 0.5."""
    time = 0.5 * np.arange(8000)
    noise = np.random.default_rng(0).normal(size=(3, 2, time.size))
    values = noise + np.sin(2 * np.pi * 0.05 * time) + 0.01 * time
    return xr.DataArray(values, {"time": time}, ("station", "channel", "time"))


def test_the_background_is_the_noise_and_the_peak_is_the_tone(record):
    record[0], record[1, 0, 3000:3050], record[..., :20] = np.nan, np.nan, np.nan
    modes = record.mvfif.decompose(channels="channel", share="station")
    ax, lines = drawn(modes, average="station")
    frequencies, background = lines["background"].get_data()
    total = lines["input"].get_ydata()
    np.testing.assert_allclose(background[frequencies > 0.1], 1, rtol=0.15)
    assert np.trapezoid(total, frequencies) == pytest.approx(1.5, rel=0.05)
    outline = ax.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(outline[outline[:, 1] > 5, 0], 0.05, rtol=0.05)
    tallest = max(line.get_ydata().max() for line in ax.lines[:-2])
    assert tallest == pytest.approx(total.max(), rel=0.1)


def test_no_colour_is_repeated(record):
    modes = record[0, 0].mvfif.decompose(cutoffs=list(2 * 1.4 ** np.arange(16)))
    _, lines = drawn(modes)
    assert len({to_hex(line.get_color()) for line in lines.values()}) == 16 + 2


@pytest.mark.parametrize("length", [5, 6, 7, 8, 9, 16])
def test_a_short_selection(record, length):
    _, lines = drawn(record[0, 0, :200].mvfif.decompose()[1:, :length])
    assert np.isfinite(lines["sum"].get_ydata()).all()
    assert np.isfinite(lines["background"].get_ydata()).all()
