"""Masks that follow the data, or the user's latitude, on labelled input."""

import numpy as np
import xarray as xr

from benchmarks.families import draw_record
from tests.helpers import assert_sums_to, noise, real

SIDEREAL_DAY = 86_164


def test_cutoffs_at_the_inertial_period_isolate_a_drifter_s_oscillation():
    velocity = real("drifter_betty").vel
    inertial = SIDEREAL_DAY / 2 / np.sin(np.radians(velocity.lat))
    modes, info = velocity.mvfif.decompose(
        channels="component",
        cutoffs=[0.8 * inertial, 1.25 * inertial],
        diagnostics=True,
    )
    assert_sums_to(modes, velocity)
    east, north = modes.sel(imf="imf02").values
    # On a clock of inertial cycles, the energy is at one clockwise turn a cycle.
    cycles = np.cumsum(7200 / inertial.values)
    even = np.linspace(cycles[0], cycles[-1], 4 * cycles.size)
    power = abs(np.fft.fft(np.interp(even, cycles, east + 1j * north))) ** 2
    turns = np.fft.fftfreq(even.size, even[1] - even[0])
    assert power[abs(turns + 1) < 0.25].sum() > 0.85 * power.sum()
    assert abs(turns[power.argmax()] + 1) < 0.05
    replayed = velocity.mvfif.decompose(
        channels="component", mask_lengths=info.mask_length, iterations=info.iterations
    )
    xr.testing.assert_equal(replayed, modes)


def test_dask_gives_the_eager_result_and_its_info_replays_lazily(no_compute):
    chirps = [draw_record("two harmonics", seed, 1000).signal[0] for seed in (1, 2)]
    data = xr.DataArray(
        [*chirps, noise(1000), np.full(1000, np.nan)], dims=("x", "time")
    )
    data[1, :40] = data[1, 500:510] = np.nan
    modes, info = data.mvfif.decompose(method="resampled", diagnostics=True)
    assert (info.mask_length.std("time") > 1e-6).any("imf").values.tolist() == [
        1,
        1,
        0,
        0,
    ]
    with no_compute():
        chunked = data.chunk(x=1, time=300)
        lazy, lazy_info = chunked.mvfif.decompose(method="resampled", diagnostics=True)
        replayed = chunked.mvfif.decompose(
            mask_lengths=lazy_info.mask_length, iterations=lazy_info.iterations
        )
    xr.testing.assert_allclose(lazy, modes, rtol=0, atol=1e-10)
    xr.testing.assert_allclose(lazy_info, info, rtol=1e-10)
    xr.testing.assert_allclose(replayed, modes, rtol=0, atol=1e-10)
