"""The figure of a cycle."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import noise, series, tone
from xmvfif._plots.plot_cycle import cycle

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture
def growing():
    values = np.linspace(1, 3, 480) * tone(12, 480) + 0.05 * noise(480)
    yield series(values, pd.date_range("1980", periods=480, freq="MS"), units="K")
    pyplot.close("all")


def test_the_shape_and_its_change_are_drawn(growing):
    left, right, _ = cycle(growing.mvfif.cycle("1 year")).axes
    turn, shape = left.lines[0].get_data()
    np.testing.assert_allclose(shape, 2 * np.cos(2 * np.pi * turn), atol=0.05)
    januaries = right.images[0].get_array()[0, -38:-2]
    np.testing.assert_allclose(januaries, np.linspace(-0.9, 0.85, 36), atol=0.1)
    assert left.get_ylabel().endswith("[K]")


def test_a_followed_cycle_is_drawn_along_time(growing):
    result = growing.mvfif.cycle("1 year", phase="follow")
    np.testing.assert_array_equal(
        cycle(result).axes[1].lines[0].get_ydata(), result.cycle
    )


def test_a_missing_season_is_left_blank(growing):
    result = growing.where(growing.time.dt.month > 3).mvfif.cycle(
        ["1 year", "5 months"]
    )
    turn, shape = cycle(result).axes[0].lines[0].get_data()
    assert np.isnan(shape[turn < 0.2]).all()
    assert np.isfinite(shape[(turn > 0.25) & (turn < 0.9)]).all()


def test_it_says_what_to_select(growing):
    both = growing.to_dataset(name="a").assign(b=growing.expand_dims(x=2))
    result = both.mvfif.cycle("1 year")
    with pytest.raises(ValueError, match="one of 'a', 'b'"):
        cycle(result)
    with pytest.raises(ValueError, match=r"isel\(\{'x': 0\}\)"):
        cycle(result, "b")
    with pytest.raises(ValueError, match=r"\.mvfif\.cycle\(\) gives"):
        cycle(both)
