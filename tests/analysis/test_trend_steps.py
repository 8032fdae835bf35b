"""Steps are read off a trend, whatever has been done to the modes since."""

import numpy as np
import pytest

from tests.helpers import noise, series, tone
from xmvfif._analysis.modes import read_modes
from xmvfif._analysis.trend_steps import read_steps, step_times

TIME = np.arange(3000)


def times_of(modes):
    (group,) = read_modes(modes, None)
    return step_times(group, modes.values[-1:]).tolist()


@pytest.mark.parametrize(
    "options",
    [{}, {"cutoffs": [12]}, {"cutoffs": [10, 200]}, {"precision": 0.001}],
    ids=str,
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_named_steps_are_found_and_no_others(options, dtype):
    steps = 20 * (TIME >= 700) - 30 * (TIME >= 710) + 8 * (TIME >= 2010)
    data = series(5e4 + tone(40, 3000) + 3 * tone(1700, 3000) + noise(3000) / 3 + steps)
    data[1200:1260] = data[2007:2010] = data[::97] = np.nan
    modes = data.astype(dtype).mvfif.decompose(jumps=[700, 710, 2010], **options)
    assert times_of(modes) == [700, 710, 2010]
    assert times_of(modes[:, 705:2500]) == [5, 1305]


def test_steps_are_taken_out_whole():
    trend, steps = 4 * tone(2000, 3000), np.zeros(3000)
    steps[[1, 500, 501, 502, 506, 507, 508, 2999]] = 1, 1, 2, 1, -3, -2, -1, 5
    found = read_steps(trend + steps.cumsum(), float)
    np.testing.assert_allclose(found, steps, atol=1e-3)
    assert not read_steps(trend, float).any()


def test_steps_close_together_are_no_noise():
    waves = tone(19, 3000) + 2 * tone(125, 3000) + 0.1 * noise(3000)
    plain, stepped = (
        series(waves + size * (abs(TIME - 904.5) < 5)).mvfif.decompose(
            jumps=[900, 910], cutoffs=[12, 30, 80, 200]
        )
        for size in (0, 50)
    )
    assert (stepped.mvfif.significance().p_value[[1, 3]] < 0.01).all()
    spreads = [
        each.mvfif.ensemble(20).std("member").mean() for each in (plain, stepped)
    ]
    np.testing.assert_allclose(*spreads, rtol=0.1)
