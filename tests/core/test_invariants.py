"""What must hold for any input."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.helpers import noise, tone
from xmvfif import decompose_array, tutorial

seeds = st.integers(0, 10_000)
methods = st.sampled_from(["refined", "reference"])
boundaries = st.sampled_from(["predict", "reflect", "antireflect", "periodic"])


def mixture(seed):
    return tutorial.random_mixture(seed, samples=900).signal.values


def assert_close(modes, expected, tolerance=1e-9):
    np.testing.assert_allclose(modes, expected, atol=tolerance * np.abs(expected).max())


@given(
    st.sampled_from([1, 2, 3, 64, 306]),
    st.sampled_from([1, 2, 3, 4, 5, 6, 7, 16, 31, 97, 256, 1009]),
    st.sampled_from(["f2", "f4", "f8", ">f8", "i2", "u1", "i8", "c8", "c16"]),
    st.sampled_from([None, 1, 3, 40]),
    methods,
    boundaries,
)
@example(306, 7, "f8", None, "refined", "predict")
@example(1, 1, "f8", None, "refined", "predict")
@example(2, 2, "c8", 3, "reference", "periodic")
def test_modes_sum_to_an_unchanged_input(
    channels, length, dtype, slots, method, boundary
):
    values = 100 + 20 * noise(2, channels, length)
    signal = (values + 1j * values[::-1] if "c" in dtype else values).astype(dtype)
    signal.flags.writeable = False
    before = signal.copy()
    modes = decompose_array(
        signal, max_imfs=slots, method=method, boundary=boundary
    ).modes
    expected = {"f2": "f4", "f4": "f4", "c8": "c8", "c16": "c16"}.get(dtype, "f8")
    assert modes.dtype == expected
    assert len(modes) == 1 + (slots or max(int(np.log2(length)) - 1, 1))
    assert_close(modes.sum(axis=0), signal, 20 * np.finfo(expected).eps)
    np.testing.assert_array_equal(signal, before)


@given(
    arrays(
        float,
        st.tuples(st.integers(1, 3), st.integers(1, 150)),
        elements=st.floats(-1e9, 1e9) | st.sampled_from([np.nan, np.inf, -np.inf]),
    ),
    methods,
    boundaries,
)
def test_any_values_give_nan_exactly_in_their_gaps(signal, method, boundary):
    modes, *_ = decompose_array(
        signal, method=method, boundary=boundary, outliers="keep"
    )
    seen = np.isfinite(signal)
    assert (np.isfinite(modes) == seen).all()
    assert np.isnan(modes[:, ~seen]).all()
    if seen.any():
        assert_close(modes.sum(axis=0)[seen], signal[seen], 1e-12)


@given(seeds, st.floats(-14, 14))
@example(0, -14)
@example(0, 14)
@example(1, -250)
@example(1, 250)
def test_scaling_scales_the_modes(seed, exponent):
    signal, factor = mixture(seed), 10.0**exponent
    scaled = decompose_array(signal * factor).modes / factor
    assert_close(scaled, decompose_array(signal).modes)


@pytest.mark.parametrize("factor", [1e-14, 3.7, 1e14])
def test_prediction_of_clean_tones_does_not_amplify_rounding(factor):
    signal = tone(31, 1000) + tone(195, 1000)
    assert_close(
        decompose_array(signal * factor).modes / factor, decompose_array(signal).modes
    )


@given(seeds, st.floats(-1e5, 1e5))
def test_an_offset_changes_only_the_trend(seed, offset):
    signal = mixture(seed)
    offsets = offset * np.arange(1, len(signal) + 1)[:, None]
    modes = decompose_array(signal + offsets).modes
    modes[-1] -= offsets
    assert_close(modes, decompose_array(signal).modes, 1e-7)


@given(seeds)
def test_permuting_channels_permutes_the_modes(seed):
    signal = mixture(seed)
    order = np.random.default_rng(seed).permutation(len(signal))
    expected = decompose_array(signal).modes[:, order]
    assert_close(decompose_array(signal[order]).modes, expected)


@given(seeds, st.floats(-8, 8))
def test_normalized_channels_may_have_any_units(seed, exponent):
    signal = mixture(seed)
    factors = np.ones((len(signal), 1))
    factors[0] = 10.0**exponent
    modes = decompose_array(signal * factors, normalize=True).modes / factors
    assert_close(modes, decompose_array(signal, normalize=True).modes)


@given(seeds, methods)
def test_a_record_does_not_depend_on_its_neighbours(seed, method):
    block = noise(6, 2, 400, seed=seed).cumsum(axis=-1)
    block[1] = np.nan
    block[2, 0] = 7
    block[3, :, :90] = np.nan
    block[4, 1, 200:230] = np.inf
    together = decompose_array(block, method=method).modes
    for index, record in enumerate(block):
        alone = decompose_array(record, method=method).modes
        np.testing.assert_allclose(together[:, index], alone, rtol=0, atol=1e-11)


@given(seeds)
def test_masks_grow_by_the_narrowest_band_at_least(seed):
    result = decompose_array(mixture(seed))
    masks = result.mask_length[: result.n_imfs]
    assert (masks[1:] >= 1.4 * masks[:-1]).all()
    assert not result.modes[result.n_imfs : -1].any()


@pytest.mark.parametrize("slots", [1, 3, 20])
def test_max_imfs_changes_no_mode(slots):
    signal = noise(3, 1000)
    full, cut = decompose_array(signal), decompose_array(signal, max_imfs=slots)
    shared = min(slots, full.n_imfs)
    np.testing.assert_array_equal(cut.modes[:shared], full.modes[:shared])


def test_complex_input_is_two_real_channels():
    east, north = noise(2, 500)
    modes = decompose_array([east, north]).modes
    assert_close(
        decompose_array(east + 1j * north).modes, modes[:, 0] + 1j * modes[:, 1]
    )


@given(seeds)
def test_single_precision_stays_close_to_double(seed):
    signal = (mixture(seed) + 100).astype(np.float32)
    single = decompose_array(signal)
    double = decompose_array(
        signal.astype(float),
        mask_lengths=single.mask_length,
        iterations=single.iterations,
    )
    assert_close(single.modes[:-1], double.modes[:-1], 1e-5)


def test_long_integer_counts_equal_floats():
    counts = np.random.default_rng(0).integers(-30_000, 30_000, (2, 70_000), np.int16)
    expected = decompose_array(counts.astype(float)).modes
    np.testing.assert_array_equal(decompose_array(counts).modes, expected)
