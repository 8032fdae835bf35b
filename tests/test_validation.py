"""Quick, seeded versions of the experiments in docs/validation.md."""

import numpy as np
import pytest

from benchmarks import experiments, peaks
from tests.helpers import real
from xmvfif import tutorial


def test_frequency_alignment():
    count, scores, holders = experiments.alignment("channel")
    assert count <= 4
    assert min(scores) >= 20
    assert holders[0] == holders[1]
    holders = experiments.alignment(None)[2]
    assert holders[0] != holders[1]


@pytest.mark.parametrize(("snr", "best"), experiments.PAPER_BEST.items())
def test_noise_robustness_beats_the_paper(snr, best):
    assert (np.array(experiments.noise_robustness(snr, 12)) > best).all()


@pytest.mark.parametrize("channels", [2, 4, 16, 64])
def test_white_noise_gives_a_dyadic_bank(channels):
    bank = experiments.white_noise(channels, 20)
    assert 6 <= bank["imfs"].min() <= bank["imfs"].max() <= 8
    ratios = bank["ratios"][np.isfinite(bank["ratios"])]
    assert 1.5 <= ratios.min() <= ratios.max() <= 2.6
    assert bank["misalignment"] < 0.15
    assert bank["neighbours"] <= 0.25
    assert bank["others"] <= 0.05


def test_random_mixtures():
    median, tenth = np.percentile(experiments.mixtures(range(40)), [50, 10])
    assert median >= 31
    assert tenth >= 25


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("ratios", [(1.5, 2.5), (1.5, 1.5)])
def test_unequal_tones_part(ratios, noisy):
    shares = [peaks.unequal_pair(seed, ratios, (20, 200), noisy) for seed in range(40)]
    assert min(shares) > 0
    assert np.percentile(shares, 10) >= 0.95


def test_close_tones_stay_one_mode_by_default():
    for seed in range(40):
        assert not peaks.unequal_pair(seed, (1.02, 1.3), (25, 200), noisy=False)


def test_resolution_parts_close_tones():
    scores = [peaks.close_pair(seed, (5, 40), resolution=1.05) for seed in range(30)]
    assert (np.percentile(scores, [50, 10]) >= [28, 22]).all()


def test_a_wide_chirp_stays_whole():
    assert min(peaks.chirp(seed, 6)[0] for seed in range(10)) > 20


def test_a_few_samples_less_seldom_change_the_imfs_of_very_red_noise():
    assert peaks.instability(peaks.very_red, range(200))[-1] <= 0.03


def test_a_few_samples_less_leave_a_float_its_imfs():
    track = real("float_ebasn33").displacement.values
    assert not any(any(peaks.changes(track, less)) for less in range(1, 9))


def test_real_records_give_their_known_lines():
    for known in peaks.known_records(real):
        parted, shares = known.measure()
        if known.name.startswith("LR04"):
            assert parted.sum() >= 51
        else:
            assert parted.all(), known.name
            assert shares.min() >= 0.95, known.name


@pytest.mark.parametrize(
    ("name", "variable", "channels"),
    [
        ("float_ebasn33", "displacement", "component"),
        ("swarm", "B", "component"),
        ("eeg_uci_alcoholism", "voltage", "electrode"),
    ],
)
def test_real_records_give_a_handful_of_imfs(name, variable, channels):
    _, info = real(name)[variable].mvfif.decompose(
        channels=channels, max_imfs=30, diagnostics=True
    )
    assert 3 <= info.n_imfs.min() <= info.n_imfs.max() <= 8


@pytest.fixture(params=[("swarm", ()), ("geomag_storm_may2024", 2)])
def record(request):
    name, station = request.param
    return real(name).B.values[station]


def test_prediction_beats_reflection(record):
    errors = [experiments.edge_error(record, name) for name in ("predict", "reflect")]
    assert errors[0] <= errors[1] - 3


def test_a_gap_costs_little_away_from_it(record):
    fixed, adaptive, _ = experiments.gap_cost(record)
    assert fixed < -35
    assert adaptive < -20


def test_the_signals_follow_the_papers_formulae():
    signal = tutorial.frequency_alignment().signal
    t = signal.time.values
    assert (t[0], t[200], t.size) == (0, 1, 6000)
    first = t / 2 + (t / 30 + 0.6) * np.sin(2 * np.pi * t + np.pi / 2)
    first += (2 - t / 30) * np.cos(0.2 * np.pi * t**1.3)
    second = -t / 5 + (2 - t / 30) * np.sin(2 * np.pi * t)
    second += (0.5 + t / 30) * np.sin(6 * np.pi * (t**1.5 / 20 + t))
    np.testing.assert_allclose(signal, [first, second], atol=1e-12)


def test_the_noise_has_the_stated_level():
    data = tutorial.noise_robustness((15, 2), realisations=2)
    clean = data.truth.sum("part")
    ratio = (clean**2).sum("time") / ((data.signal - clean) ** 2).sum("time")
    np.testing.assert_allclose(10 * np.log10(ratio), [[15, 15], [2, 2]])
