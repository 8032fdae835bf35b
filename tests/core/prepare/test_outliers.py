import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.inputs import HONEST
from tests.helpers import noise, tone
from xmvfif._core.prepare import outliers
from xmvfif._core.prepare.screening import Screen

N = 2000
FILL = 9.969209968386869e36


def outliers_in(values):
    found = Screen("x", "keep")(np.asarray(values)).outliers
    return [] if found is None else np.flatnonzero(found).tolist()


@pytest.mark.parametrize("length", [1, 2, 5, 12, 100, 3000])
@pytest.mark.parametrize("family", HONEST)
def test_honest_records_have_no_outliers(family, length):
    assert not outliers_in(HONEST[family](np.random.default_rng(1), (100, length)))


BACKGROUNDS = {
    "tide": tone(12.42, N),
    "temperature": 10 + 12 * tone(365, N) + 3 * noise(N),
    "rain": HONEST["rain"](np.random.default_rng(3), (1, N))[0].clip(0, 30),
    "constant": np.full(N, 5.0),
    "gappy": np.where(np.arange(N) % 700 > 150, np.nan, noise(N)),
}
PLACES = {
    "one": [700],
    "ends": [0, N - 1],
    "run": list(range(300, 420)),
    "every other": list(range(0, N, 2)),
    "most": list(range(N - 100)[100:]),
}


@pytest.mark.parametrize("places", PLACES.values(), ids=PLACES)
@pytest.mark.parametrize("background", BACKGROUNDS.values(), ids=BACKGROUNDS)
def test_customary_codes_are_found(background, places):
    for code in (-999, -9999.9, 99.99, 1e20, -1e34, -32768):
        for dtype in ("f4", "f8"):
            values = background.astype(dtype)
            values[places] = code
            assert outliers_in(values) == places


@pytest.mark.parametrize("places", [PLACES[key] for key in ("one", "ends", "run")])
@pytest.mark.parametrize("value", [0, -725.85, 1234.5, 4.2e17])
def test_any_value_is_found_if_far_enough(value, places):
    values = 288 + 3 * noise(N)
    values[places] = value
    assert outliers_in(values) == places


def test_different_faults_do_not_hide_each_other():
    values = BACKGROUNDS["temperature"].copy()
    faults = {5: 99.99, 6: -999, 7: -999, 8: 1e20, 90: -5432.1, 91: -5432.1, 400: 7e8}
    values[list(faults)] = list(faults.values())
    values[[50, 60, 70]] = np.nan, np.inf, -np.inf
    assert outliers_in(values) == list(faults)


def test_a_code_is_found_in_an_earthquake_and_in_a_short_record():
    record = HONEST["earthquakes"](np.random.default_rng(0), (1, N))[0]
    record[1500] = 1e20
    assert outliers_in(record) == [1500]
    assert outliers_in([20.1, 22.4, -999, 19.0, 21.2]) == [2]


@given(
    st.sampled_from(sorted(HONEST)),
    st.integers(5, 3000),
    st.floats(0, 0.3),
    st.floats(0, 0.9),
    st.integers(0, 2**32),
)
def test_the_quick_look_changes_no_verdict(family, length, faulty, missing, seed):
    random = np.random.default_rng(seed)
    block = HONEST[family](random, (8, length)).astype(float)
    faults = np.ptp(block, axis=-1, keepdims=True) * random.uniform(-40, 40, (8, 1))
    block = np.where(random.random(block.shape) < faulty**3 + 1 / length, faults, block)
    block[random.random(block.shape) < missing] = np.nan
    expected = np.zeros(block.shape, bool)
    for row, present in enumerate(np.isfinite(block)):
        expected[row, present] = outliers._outliers_among(block[row, present])
    assert outliers_in(block) == np.flatnonzero(expected).tolist()


@pytest.mark.parametrize(
    ("policy", "gaps", "told"),
    [
        ("auto", [1, 2], {"masked", "kept"}),
        ("mask", [1, 2, 3], set()),
        ("keep", [], set()),
    ],
)
def test_policies(policy, gaps, told):
    values = 10 * tone(30, 500)
    values[:4] = 10.5, FILL, 999, -999  # Out of range; fill; both; only far.
    values.flags.writeable = False
    screened = Screen("x", policy, (-np.inf, 10.2))(values)
    assert np.flatnonzero(np.isnan(screened.values)).tolist() == gaps
    assert set(screened.findings) == told
    assert screened.flags.sum(axis=-1) == 2


def test_clean_blocks_are_not_copied():
    for block in (noise(2, 3, 50), np.arange(50), noise(50) * 1j, np.empty((0, 9))):
        screened = Screen("x", "mask")(block)
        assert screened.values is block
        assert screened.flags.sum(axis=-1).shape == block.shape[:-1]


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [("f4", FILL), ("c16", FILL), ("i2", -32767), ("u2", 65535), (">i4", -(2**31) + 1)],
)
def test_default_fills_are_gaps_without_a_word(dtype, fill):
    values = (100 + 50 * tone(30, 500)).astype(dtype)
    values[7] = fill
    screened = Screen("x", "auto")(values)
    assert np.flatnonzero(np.isnan(screened.values)).tolist() == [7]
    assert not screened.findings


def test_clipped_sixteen_bit_data_keeps_its_peaks():
    values = (40_000 * tone(30, 500)).clip(-32767, 32767).astype("i2")
    assert Screen("x", "mask")(values).values is values


@pytest.mark.parametrize(("level", "code"), [(940, 999.9), (95, 99.99), (-1050, -999)])
@pytest.mark.parametrize("others", [[], [-9999.0]])
def test_a_code_is_found_wherever_another_value_would_be(level, code, others):
    for value in (code - 0.01, code):
        values = np.r_[value, others, level + 0.1 * tone(120, 1200)]
        assert outliers_in(values) == list(range(1 + len(others)))


def test_data_that_hugs_a_code_is_no_code():
    values = 1e9 + noise(500)
    assert not outliers_in(values)
    values[9] = -999
    assert outliers_in(values) == [9]


def test_a_segment_filled_by_a_code():
    values = np.repeat([[-999], [1e20], [99.99], [9999], [0], [-5]], 50, axis=1)
    counts = Screen("x", "mask", (-1, 100), in_pieces=True)(values).flags.sum(axis=-1)
    assert counts.tolist() == [50, 50, 50, 50, 0, 0]
    assert not outliers_in(values)
