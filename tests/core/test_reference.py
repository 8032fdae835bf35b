"""The reference method against the authors' outputs and against its definition."""

import numpy as np
import pytest
import xarray as xr

from tests.helpers import noise, real, shared_path, tone
from xmvfif import decompose_array, tutorial
from xmvfif._core.filters.window import Window, fokker_planck

CASES = [
    "eeg_xi1.6_mean",
    "ex2_xi1.6_mean",
    "float_xi1.6_mean",
    "swarm_xi1.6_mean",
    "swarm_xi1.6_p100",
    "wgn4_xi1.6_mean",
    "wgn4_xi4_mean",
]


@pytest.fixture(params=CASES)
def authors(request):
    return xr.load_dataset(shared_path(f"reference/{request.param}.nc"))


def worst_error(modes, expected):
    errors = np.linalg.norm(modes - expected, axis=(1, 2))
    return (errors / np.linalg.norm(expected, axis=(1, 2))).max()


def test_with_their_window_all_matches(authors):
    result = decompose_array(
        authors.signal.values,
        method="reference",
        window=real("authors_window").window.values,
        xi=authors.xi,
        spacing=authors.spacing,
        max_imfs=authors.max_imfs,
    )
    np.testing.assert_array_equal(result.mask_length, authors.mask_length)
    np.testing.assert_array_equal(result.iterations, authors.iterations)
    assert worst_error(result.modes, authors.modes.values) < 1e-5


def test_with_our_window_their_masks_give_their_modes(authors):
    modes = authors.signal.mvfif.decompose(
        channels="channel",
        method="reference",
        mask_lengths=authors.mask_length,
        iterations=authors.iterations,
    )
    assert worst_error(modes.values, authors.modes.values) < 6e-3


def test_the_papers_example_gives_what_the_authors_code_gave():
    # Recorded from MvFIF_v7 under GNU Octave, at 100 Hz; this needs no shared file.
    signal = tutorial.frequency_alignment().signal.values[:, ::2]
    result = decompose_array(signal, method="reference", max_imfs=8)
    assert result.mask_length.tolist() == [22, 25, 28, 31, 35, 39, 43, 48]
    assert result.iterations.tolist() == [12, 29, 33, 42, 58, 20, 27, 27]
    energies = [
        [129.14, 2.5731, 2.8990, 2.8722, 4.2615, 19.691, 6.3053, 7.7009, 231_030],
        [36.496, 0.87474, 1.1295, 1.3695, 3.7261, 394.38, 162.63, 55.676, 39_586],
    ]
    np.testing.assert_allclose((result.modes**2).sum(axis=2).T, energies, rtol=6e-3)


def test_our_window_responds_as_theirs():
    theirs = Window(real("authors_window").window.values)
    difference = fokker_planck().transform(100, 4096) - theirs.transform(100, 4096)
    assert np.abs(difference).max() < 2e-4


def test_first_zeros():
    assert fokker_planck().first_zero == pytest.approx(2.075, abs=0.003)
    assert Window(np.ones(7)).first_zero == pytest.approx(0.5, abs=0.003)


def convolve_and_subtract(signal, mask):
    half = mask.size // 2
    shifts = zip(range(-half, half + 1), mask, strict=True)
    return signal - sum(weight * np.roll(signal, at, axis=-1) for at, weight in shifts)


def triangle(half):
    """A box convolved with itself: its response is never negative."""
    box = np.ones(half + 1)
    return np.convolve(box, box) / box.size**2


@pytest.mark.parametrize("steps", [1, 2, 7, 40])
def test_closed_form_equals_literal_steps(steps):
    # The record is a multiple of the box, so the response reaches 0 exactly.
    signal, mask = noise(3, 300), triangle(9)
    result = decompose_array(
        signal, method="reference", window=mask, mask_lengths=[9], iterations=[steps]
    )
    for _ in range(steps):
        signal = convolve_and_subtract(signal, mask)
    np.testing.assert_allclose(result.modes[0], signal, atol=1e-12)


def test_refined_closed_form_equals_literal_steps_below_the_first_zero():
    signal = sum(tone(period, 4096, period) for period in (128, 256, 512, 2048))
    result = decompose_array(
        signal, boundary="periodic", mask_lengths=[200.5], iterations=[9]
    )
    for _ in range(9):
        signal = convolve_and_subtract(signal, fokker_planck().mask(200))
    np.testing.assert_allclose(result.modes[0], signal, atol=2e-4)


@pytest.mark.parametrize("delta", [1e-2, 1e-3, 1e-4])
def test_stop_rule_equals_the_literal_one(delta):
    signal, mask = np.cumsum(noise(3, 300), axis=1), triangle(9)
    result = decompose_array(
        signal, method="reference", window=mask, mask_lengths=[9], delta=delta
    )
    steps, change = 0, np.inf
    while change > delta:
        before, signal = signal, convolve_and_subtract(signal, mask)
        change = (((signal - before) ** 2).sum(1) / (before**2).sum(1)).max()
        steps += 1
    assert result.iterations[0] == steps


def test_pooled_stop_rule_is_within_one_of_the_literal_one():
    signal = noise(2, 20_000)
    fixed = {"boundary": "periodic", "mask_lengths": [20]}
    steps = int(decompose_array(signal, **fixed).iterations[0])

    def change(step):
        before, after = (
            decompose_array(signal, **fixed, iterations=[count]).modes[0]
            for count in (step - 1, step)
        )
        return (((after - before) ** 2).sum(1) / (before**2).sum(1)).max()

    assert change(steps + 1) <= 1e-3 < change(steps - 2)


def test_one_channel_is_plain_fif():
    result = decompose_array(tone(40, phase=1), method="reference")
    assert result.mask_length[0] == 2 * round(1.6 * 20)


def test_it_ends_once_the_mask_outgrows_the_record():
    result = decompose_array(noise(2, 100), method="reference", max_imfs=200)
    assert 10 < result.n_imfs < 200
    assert result.mask_length.max() <= 100
