"""A bank chosen from a survey alone does as well as theta's."""

import numpy as np
import pytest

from tests.helpers import decibels, noise, tone
from xmvfif import decompose_array, tutorial
from xmvfif._core.options.resolving import resolve
from xmvfif._core.selection.pooled import choose_bank
from xmvfif._core.selection.scale import gauge
from xmvfif._core.selection.survey import cell_periods, survey
from xmvfif._core.signal.batch import batches


def surveyed(block, stride=1):
    length = block.shape[-1]
    options = resolve(length, {})
    (batch,) = batches(
        np.ascontiguousarray(block[..., ::stride]), None, "predict", "line"
    )
    weights = gauge(batch, options).weights
    return survey(batch, weights, options, length, stride), options


def pooled(block):
    energies, options = surveyed(block)
    total = (energies / energies.sum(axis=1, keepdims=True)).sum(axis=0, keepdims=True)
    bank = choose_bank(total, np.array(block.shape[-1:]), options)
    masks, counts = bank.mask_lengths[:, 0], bank.iterations[:, 0]
    return decompose_array(block, mask_lengths=masks, iterations=counts)


def best(parts, modes):
    return [max(decibels(part, mode) for mode in modes) for part in parts]


@pytest.mark.parametrize("stride", [1, 5])
def test_a_tone_is_in_the_cells_of_its_period(stride):
    (energies,), options = surveyed(tone(47, 20_000)[None, None], stride)
    near = np.abs(np.log(cell_periods(options, 20_000) / 47)) < 0.03
    assert energies[near].sum() > 0.999 * energies.sum()


def test_mixtures_score_as_by_default():
    scores = []
    for data in map(tutorial.random_mixture, range(15)):
        signal, parts = data.signal.values, data.truth.values[:-1]
        results = pooled(signal[None]).modes[:, 0], decompose_array(signal).modes
        scores.append([best(parts, modes) for modes in results])
    ours, default = np.mean(scores, axis=(0, 2))
    assert ours > default - 1


def test_a_line_in_a_tenth_of_the_records_gets_its_own_imf():
    block = noise(40, 1, 2000)
    block[:4] += 2 * tone(25)
    assert best([2 * tone(25)], pooled(block).modes[:, 0, 0])[0] > 15


def test_clean_tones_are_followed_by_nothing():
    assert pooled((tone(12) + 0.1 * tone(50))[None, None]).n_imfs == 2


def test_an_empty_survey_gives_an_empty_bank_and_masks_give_their_counts():
    energies, options = surveyed(noise(2, 2, 1000) + tone(30, 1000))
    energies[1], lengths = 0, np.full(2, 1000)
    bank = choose_bank(energies, lengths, options)
    assert bank.iterations.any(axis=0).tolist() == [True, False]
    again = choose_bank(energies, lengths, options, bank.mask_lengths)
    np.testing.assert_array_equal(again.iterations, bank.iterations)
