"""Masks that the user gives along time."""

import numpy as np
import pytest

from tests.helpers import decibels, noise, tone
from xmvfif import decompose_array

TIME = np.arange(3000)
PERIODS = 5 * 16 ** (TIME / TIME.size)
# Too slight to change a filter, yet enough for a mask to count as varying.
DRIFT = 1 + 1e-12 * TIME


def chirp(periods):
    """Return a cosine whose period at each sample is the one given."""
    return np.cos(2 * np.pi * (np.cumsum(1 / periods) - 0.5 / periods))


@pytest.mark.parametrize("length", [999, 1000])
@pytest.mark.parametrize("mask", [1.0, 1.7, 3.5, 4.2, 40.0, 700.0, 1e5])
def test_a_mask_that_barely_varies_is_the_steady_filter(mask, length):
    signal = noise(2, length)
    settings = {"boundary": "periodic", "iterations": [20]}
    steady = decompose_array(signal, mask_lengths=[mask], **settings)
    varying = decompose_array(signal, mask_lengths=[mask * DRIFT[:length]], **settings)
    np.testing.assert_allclose(varying.modes, steady.modes, atol=2e-5)


@pytest.mark.parametrize("redness", [0, 1, 2])
def test_the_stop_rule_counts_as_for_steady_masks(redness):
    signal = noise(8, TIME.size)  # So many channels show no faint peak by chance.
    for _ in range(redness):
        signal = signal.cumsum(axis=1)
    masks = np.array([6.0, 20.0, 90.0])
    settings = {"boundary": "reflect", "delta": 1e-4}
    steady = decompose_array(signal, mask_lengths=masks, **settings)
    varying = decompose_array(signal, mask_lengths=masks[:, None] * DRIFT, **settings)
    assert steady.iterations.max() > 10
    np.testing.assert_allclose(varying.iterations, steady.iterations, rtol=0.1)


def test_masks_that_never_change_give_the_steady_result_exactly():
    signal, masks = noise(2, TIME.size), np.array([6.0, 20.0])
    steady = decompose_array(signal, mask_lengths=masks)
    along_time = decompose_array(signal, mask_lengths=masks[:, None] + 0 * TIME)
    np.testing.assert_array_equal(along_time.modes, steady.modes)


@pytest.mark.parametrize("boundary", ["predict", "reflect", "antireflect", "periodic"])
def test_a_chirp_on_its_cutoff_is_parted_in_half(boundary):
    signal = chirp(PERIODS)
    modes = decompose_array(signal, cutoffs=[PERIODS], boundary=boundary).modes
    np.testing.assert_allclose(modes[0, 200:-800], signal[200:-800] / 2, atol=3e-3)


def test_cutoffs_part_harmonics_up_to_the_ends_and_to_short_periods():
    parts = np.array([chirp(PERIODS / 2), chirp(PERIODS), chirp(2 * PERIODS)])
    cutoffs = [PERIODS / 1.4, PERIODS * 1.4, PERIODS * 2.8]
    modes = decompose_array(parts.sum(axis=0), cutoffs=cutoffs).modes
    assert min(map(decibels, parts, modes)) > 28


def test_a_tone_is_unharmed_by_the_clock_of_a_faster_chirp():
    slow = tone(200, TIME.size)
    cutoffs = [PERIODS * 1.3, 120 + 0 * TIME, 330 + 0 * TIME]
    modes = decompose_array(chirp(PERIODS) + slow, cutoffs=cutoffs).modes
    assert decibels(slow, modes[2]) > 30


def test_unknown_cutoffs_are_interpolated():
    periods = np.linspace(10, 60, TIME.size)
    known = np.where(TIME % 500 < 100, periods, np.nan)
    known[-1] = periods[-1]
    signal = noise(TIME.size)
    np.testing.assert_allclose(
        decompose_array(signal, cutoffs=[known]).modes,
        decompose_array(signal, cutoffs=[periods]).modes,
        atol=1e-9,
    )
