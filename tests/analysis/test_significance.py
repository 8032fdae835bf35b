import numpy as np
import pytest
import scipy.signal

from tests.helpers import noise, series, tone


@pytest.mark.parametrize(
    ("memory", "null"), [(0, "white"), (0, "red"), (0.7, "red"), (0.95, "red")]
)
def test_noise_is_flagged_at_the_nominal_rate(memory, null):
    values = scipy.signal.lfilter([1], [1, -memory], noise(150, 1500))[:, 500:]
    test = series(values).mvfif.decompose().mvfif.significance(null, surrogates=400)
    assert 0.025 < test.significant.sum() / test.p_value.count() < 0.08
    assert (test.significant <= (test.p_value < 0.06)).all()


@pytest.mark.parametrize(
    "observed",
    [np.arange(2000) % 7 < 5, noise(2000) > -1, np.abs(np.arange(2000) - 900) > 250],
)
def test_gaps_do_not_make_noise_significant(observed):
    values = scipy.signal.lfilter([1], [1, -0.95], noise(60, 2000))
    test = (
        series(np.where(observed, values, np.nan))
        .mvfif.decompose()
        .mvfif.significance(surrogates=300)
    )
    assert 0.01 < test.significant.sum() / test.p_value.count() < 0.09
    assert test.significant.mean("channel").max() < 0.2


def test_red_noise_is_not_white():
    values = scipy.signal.lfilter([1], [1, -0.8], noise(2000))
    assert (
        series(values).mvfif.decompose().mvfif.significance("white").significant.sum()
        >= 3
    )


@pytest.mark.parametrize("null", ["white", "red"])
def test_a_weak_tone_is_found(null):
    modes = series(noise(10, 2000) + 0.35 * tone(40)).mvfif.decompose()
    holder = abs(modes.dot(series(tone(40)), dim="time")).argmax("imf")
    assert modes.mvfif.significance(null).significant.isel(imf=holder).all()


def test_significance_is_seeded():
    modes = series(noise(500)).mvfif.decompose()
    first, again, other = (modes.mvfif.significance(seed=seed) for seed in (1, 1, 2))
    assert first.identical(again)
    assert not first.equals(other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda modes: modes.mvfif.significance("pink"), "'red', 'white'"),
        (lambda modes: modes.mvfif.significance(level=95), "level=95"),
        (lambda modes: modes.mvfif.significance(surrogates=5), "20 or more"),
        (lambda modes: modes[1:].mvfif.significance(), "every mode"),
        (lambda modes: modes[[0, -1]].mvfif.significance(), "every mode"),
    ],
)
def test_refusals(modes, call, message):
    with pytest.raises(ValueError, match=message):
        call(modes)
