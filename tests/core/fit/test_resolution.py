"""``resolution`` makes cuts finer where there are lines, and nowhere else."""

from functools import partial

import numpy as np
import pytest
import xarray as xr

from benchmarks.peaks import homes
from tests.helpers import noise, tone
from xmvfif import DataWarning, decompose, decompose_array


@pytest.mark.parametrize("resolution", [1.01, 1.05, 1.2, 3])
def test_lines_part_from_the_resolution_on(resolution):
    for power, count in [(1, 2), (0.6, 1)]:
        periods = [10, 10 * resolution**power]
        record = tone(periods[0], 20_000) + 0.3 * tone(periods[1], 20_000)
        imfs, shares = homes(record, periods, resolution=resolution)
        assert len(set(imfs)) == count
        assert shares.min() > 0.98


@pytest.mark.parametrize("resolution", [1.02, 1.15, 1.5, 4])
def test_a_cutoff_parts_lines_on_either_side(resolution):
    periods = 30 * resolution ** np.array([-0.5, 0, 0.5])
    record = np.array([[tone(period, 20_000)] for period in periods])
    fast = decompose_array(record, cutoffs=[30], resolution=resolution).modes[0]
    gains = (fast * record).sum(axis=(1, 2)) / (record**2).sum(axis=(1, 2))
    np.testing.assert_allclose(gains, [1, 0.5, 0], atol=0.02)


@pytest.mark.parametrize("channels", [1, 4])
def test_white_noise_keeps_an_imf_per_octave(channels):
    signal = noise(30, channels, 1000)
    fine, usual = decompose_array(signal, resolution=1.05), decompose_array(signal)
    assert len(fine.mask_length) == 2 * len(usual.mask_length)
    for result in (usual, fine):
        assert 6 <= result.n_imfs.mean() < np.log2(1000 / 2)


def test_a_given_cap_on_iterations_holds():
    record = tone(20, 4000) + tone(21.5, 4000)
    assert decompose_array(record, resolution=1.05).iterations.max() > 1000
    capped = decompose_array(record, resolution=1.05, max_iterations=300)
    assert capped.iterations.max() == 300


@pytest.mark.parametrize("cutoffs", [None, [20]])
def test_a_short_record_is_told_so(cutoffs):
    with pytest.raises(ValueError, match=r"too short for resolution=1\.001.*no period"):
        decompose_array(noise(500), resolution=1.001, cutoffs=cutoffs)
    with pytest.warns(UserWarning, match=r"too short.*use a record of 80\d samples"):
        decompose_array(noise(500), resolution=1.05, cutoffs=cutoffs)


@pytest.mark.parametrize("options", [{}, {"share": "station"}])
def test_slow_lines_with_too_few_beats_are_told_of(options):
    record = tone(365, 20_000) + tone(433, 20_000) + 0.1 * noise(20_000)
    data = xr.DataArray([record], dims=("station", "time"))
    split = partial(decompose, resolution=1.15, **options)
    assert (split(data).std("time") > 0.6).sum() == 2
    for short in (data[:, :3000], data.where(data.time < 3000)):
        with pytest.warns(DataWarning, match=r"too short.* [78] cycles.* need 27"):
            split(short)
    with pytest.warns(DataWarning, match="x is too short for resolution"):
        decompose_array(record[:3000], resolution=1.15)
