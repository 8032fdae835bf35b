import numpy as np
import pytest

from benchmarks import trends
from tests.helpers import decibels, noise, real, series, tone
from xmvfif import decompose_array


def rises(length, records=40):
    truth = np.linspace(0, 1, length) ** 2
    return truth, truth + 0.1 * noise(records, length)


def share_of_rate(found, truth):
    last = truth.size // 7
    return np.median(trends.latest_rate(found, last) / trends.latest_rate(truth, last))


@pytest.mark.parametrize("shape", trends.SHAPES)
def test_ends_rival_lowess_and_keep_their_rate(shape):
    found = [trends.measure(shape, kind, 200, 600) for kind in trends.NOISES]
    error, rate = np.mean(found, axis=0)
    assert error < 1.3
    if shape in trends.ACCELERATING:
        assert rate == pytest.approx(1, abs=0.1)


def test_the_recent_rise_of_the_sea_is_unbiased():
    shares = trends.recent_shares(real("sea_level_global").gmsl.values)
    assert np.median(shares) == pytest.approx(1, abs=0.1)


def test_the_rate_is_kept_across_gaps_and_before_a_missing_end():
    truth, data = rises(1000)
    data[:, 700:760] = data[:, 3::10] = np.nan
    found = trends.trends(np.pad(data, ((0, 0), (90, 50)), constant_values=np.nan))
    found = [
        np.interp(range(1000), np.flatnonzero(x == x), x[x == x])
        for x in found[:, 90:-50]
    ]
    assert share_of_rate(np.array(found), truth) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("options", [{"segment": 3000}, {"method": "resampled"}])
def test_the_rate_is_kept_with_other_options(options):
    truth, data = rises(20_000, records=6)
    found = trends.trends(data, **options)
    assert share_of_rate(found, truth) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("cycles", [4.6, 5.5, 7.8])
def test_a_slow_oscillation_does_not_bend_the_trend(cycles):
    waves = np.array([tone(1000 / cycles, 1000, phase) for phase in range(6)])
    modes = decompose_array((waves + 0.02 * noise(6, 1000))[:, None]).modes[:, :, 0]
    best = [max(decibels(x, mode) for mode in modes[:, i]) for i, x in enumerate(waves)]
    assert np.median(best) > 28


@pytest.mark.parametrize("cutoffs", [[80, 170], [80, 330], [20, 330], [170]])
def test_reliable_samples_stay_as_the_filter_gave_them(cutoffs):
    data = series(rises(1000, records=1)[1][0])
    last, followed = (
        data.mvfif.decompose(cutoffs=each) for each in (cutoffs, [*cutoffs, 700])
    )
    imf = len(cutoffs) - 1
    change = abs(last[imf] - followed[imf]).where(followed.mvfif.reliable()[imf])
    assert change.max() < 0.01 * followed[imf].std()
