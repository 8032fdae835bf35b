"""Each option's effect, and each refusal."""

import numpy as np
import pytest
import scipy.signal

from tests.helpers import decibels, noise, series, tone
from xmvfif import decompose_array

SIGNAL = noise(3, 1000)


def first(name, **options):
    return getattr(decompose_array(SIGNAL, **options), name)[0]


@pytest.mark.parametrize("method", ["refined", "reference"])
def test_scale_and_stop_options(method):
    assert first("mask_length", method=method, xi=12) == pytest.approx(
        2 * first("mask_length", method=method, xi=6), rel=0.1
    )
    assert first("mask_length", method=method, spacing=100) > 2 * first(
        "mask_length", method=method, spacing=0
    )
    assert first("iterations", method=method, delta=1e-5) > first(
        "iterations", method=method
    )
    assert first("iterations", method=method, max_iterations=2) == 2


@pytest.mark.parametrize("percentile", [0, 30, 77.5, 100])
def test_spacing_is_hazens_percentile(percentile):
    distances = np.random.default_rng(0).integers(20, 60, 30)
    corners = np.concatenate([[0], np.cumsum(distances)])
    zigzag = np.interp(np.arange(corners[-1]), corners, np.arange(31) % 2)
    result = decompose_array(zigzag, method="reference", xi=4, spacing=percentile)
    expected = np.percentile(distances[1:-1], percentile, method="hazen")
    assert result.mask_length[0] == 2 * np.floor(4 * expected + 0.5)


@pytest.mark.parametrize(
    ("boundary", "signal"),
    [
        ("periodic", tone(50, 1000, 1)),
        ("reflect", tone(50, 1001)),
        ("antireflect", tone(50, 1001, np.pi / 2)),
        ("predict", tone(47, 1000, 1)),
    ],
)
def test_each_boundary_is_right_where_its_assumption_holds(boundary, signal):
    def score(name):
        return decibels(
            signal, decompose_array(signal, boundary=name, cutoffs=[90]).modes[0]
        )

    assert score(boundary) > 45
    assert score("antireflect" if boundary == "reflect" else "reflect") < 30


def test_normalize_gives_a_weak_channel_its_say():
    signal = np.array([1e3 * noise(2000), 1e-3 * tone(8)])

    def score(normalize):
        modes = decompose_array(signal, normalize=normalize).modes
        return max(decibels(signal[1], mode[1]) for mode in modes)

    assert score(True) > score(False) + 15


@pytest.mark.parametrize("name", ["parzen", "bartlett", "hann", "boxcar"])
def test_other_windows_separate_tones(name):
    window = scipy.signal.get_window(name, 101, fftbins=False)
    result = decompose_array(tone(20) + tone(150), window=window)
    assert decibels(tone(20), result.modes[0]) > 30
    assert first("mask_length", window=window) != first("mask_length")


@pytest.mark.parametrize("method", ["refined", "reference"])
@pytest.mark.parametrize("with_iterations", [True, False])
def test_a_result_replays_itself(method, with_iterations):
    block = noise(4, 2, 600) + 3 * tone(30, 600)
    block[1] = 0
    result = decompose_array(block, method=method)
    replayed = decompose_array(
        block,
        method=method,
        mask_lengths=result.mask_length,
        iterations=result.iterations if with_iterations else None,
    )
    for again, before in zip(replayed, result, strict=True):
        np.testing.assert_array_equal(again, before)


def test_a_mask_in_use_needs_an_iteration():
    with pytest.raises(ValueError, match="iterations holds 0"):
        decompose_array(noise(2, 1, 99), mask_lengths=[[8, 0]], iterations=[0])


def test_fixed_filters_are_linear():
    fixed = {
        "mask_lengths": [12, 40.5, 200],
        "iterations": [5, 9, 30],
        "boundary": "reflect",
    }
    other = noise(3, 1000, seed=1)
    parts = [decompose_array(each, **fixed).modes for each in (SIGNAL, other)]
    modes = decompose_array(SIGNAL + 2 * other, **fixed).modes
    np.testing.assert_allclose(modes, parts[0] + 2 * parts[1], atol=1e-12)


@pytest.mark.parametrize(("index", "period"), list(enumerate([2.5, 10, 125, 1000])))
def test_cutoffs_are_half_gain_points(index, period):
    signal = tone(period, 8000)
    modes = decompose_array(
        signal, cutoffs=[1000, 2.5, 10, 125], boundary="periodic"
    ).modes
    np.testing.assert_allclose(modes[index : index + 2], [signal / 2] * 2, atol=2e-3)


REFUSALS = [
    ({"method": "fast"}, "method='fast'.*'refined', 'reference'"),
    ({"boundary": "mirror"}, "boundary='mirror'.*'predict', 'reflect'"),
    ({"gaps": "drop"}, "gaps='drop'.*'fill', .*'raise'"),
    ({"max_imfs": 0}, "max_imfs=0.*1 or more"),
    ({"max_imfs": 2.5}, "max_imfs=2.5.*whole"),
    ({"max_imfs": True}, "max_imfs=True"),
    ({"normalize": "yes"}, "normalize='yes'.*True or False"),
    ({"xi": -1}, "xi=-1.*above 0"),
    ({"xi": np.nan}, "xi=nan"),
    ({"xi": "big"}, "xi='big'"),
    ({"spacing": 101}, "spacing=101.*0 to 100"),
    ({"spacing": "median"}, "spacing='median'.*'mean'"),
    ({"delta": 0}, "delta=0.*above 0"),
    ({"max_iterations": 0}, "max_iterations=0"),
    ({"max_iterations": 10**30}, "max_iterations=1000"),
    ({"window": "hann"}, "window='hann'.*fokker-planck"),
    ({"window": [1, 2, 3]}, "window is not symmetric"),
    ({"window": [-1, 2, -1]}, "window falls to -1"),
    ({"window": [0, 0]}, "window has no positive"),
    ({"window": [np.nan]}, "window has values that are not finite"),
    ({"window": np.ones((3, 3))}, r"window has shape \(3, 3\)"),
    ({"mask_lengths": []}, "mask_lengths="),
    ({"mask_lengths": 12}, "mask_lengths=12.*sequence"),
    ({"mask_lengths": [10, -3]}, "mask_lengths holds -3"),
    ({"mask_lengths": [np.nan]}, "mask_lengths holds nan"),
    ({"mask_lengths": [[10, 12]]}, r"mask_lengths has shape \(1, 2\)"),
    ({"mask_lengths": [7.5], "method": "reference"}, "7.5.*whole numbers"),
    ({"mask_lengths": [8], "iterations": [0]}, "iterations holds 0"),
    ({"mask_lengths": [8], "iterations": [1.5]}, "iterations holds 1.5"),
    ({"mask_lengths": [8], "iterations": [1, 2]}, "one count for each mask"),
    ({"iterations": [3]}, "iterations needs mask_lengths"),
    ({"cutoffs": [2]}, "cutoffs.*longer than 2 samples"),
    ({"cutoffs": [5000]}, "cutoffs.*record's 1000"),
    ({"cutoffs": [10, 10]}, "cutoffs.*different"),
    ({"cutoffs": [10], "mask_lengths": [8]}, "cutoffs conflicts with mask_lengths"),
    ({"cutoffs": [10], "xi": 3}, "cutoffs conflicts with xi"),
    ({"cutoffs": [10], "method": "reference"}, "cutoffs conflicts with method"),
    ({"cutoffs": [10], "max_imfs": 4}, "max_imfs=4 conflicts"),
    ({"mask_lengths": [8], "spacing": 50}, "mask_lengths conflicts with spacing"),
    ({"mask_lengths": [8], "iterations": [2], "delta": 0.1}, "conflicts with delta"),
]


@pytest.mark.parametrize(("options", "message"), REFUSALS)
def test_bad_options_fail_at_the_call(options, message, no_compute):
    with pytest.raises((ValueError, TypeError), match=message):
        decompose_array(SIGNAL, **options)
    with no_compute(), pytest.raises((ValueError, TypeError), match=message):
        series(SIGNAL).chunk().mvfif.decompose(channels="channel", **options)


@pytest.mark.parametrize(
    ("values", "message"),
    [(["a", "b"], "dtype <U1"), ([True, False], "dtype bool"), (3.0, "scalar")],
)
def test_bad_arrays_are_refused(values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        decompose_array(values)


def test_an_output_larger_than_memory_is_refused():
    with pytest.raises(MemoryError, match=r"GB.*max_imfs.*float32.*shorter span"):
        decompose_array(np.broadcast_to(0.0, (3, 10**12)))


def test_a_given_limit_is_obeyed_though_it_equals_the_default():
    close = tone(20, 4000) + tone(21.5, 4000)
    assert decompose_array(close, resolution=1.05).iterations.max() > 200
    given = decompose_array(close, resolution=1.05, max_iterations=200)
    assert given.iterations.max() == 200


def test_an_option_at_its_default_conflicts_with_nothing():
    defaults = {"max_iterations": 200, "delta": 1e-3, "spacing": "mean"}
    np.testing.assert_array_equal(
        first("modes", cutoffs=[10], **defaults), first("modes", cutoffs=[10])
    )
