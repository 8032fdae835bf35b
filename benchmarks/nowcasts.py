"""How near real-time IMFs come to the final ones, and how honest their error is."""

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.signal
import xarray as xr

import xmvfif
from benchmarks.pages import publish, real

RECORDS = {
    "sunspots": ("sunspots_yearly", "ssn"),
    "QBO": ("qbo_monthly", "u"),
    "length of day": ("eop_c04_daily", "lod"),
    "CO2": ("co2_mauna_loa_weekly", "co2"),
    "tide": ("tide_can1998", "h"),
    "electricity": ("electricity_victoria", "demand"),
    "air temperature": ("solar_radiation", "temp"),
    "river": ("river_chatkal", "discharge"),
    "seiche": ("seiche_venice", "level"),
}
_MIXTURES = 40
# Slower IMFs have too few cycles in the test to be judged.
_FEWEST_CYCLES = 20
# The rival passes periods within this factor of the IMF's.
_BAND = 1.35


class Score(NamedTuple):
    """How one record's IMFs did; the first two are of the strongest."""

    explained: float
    phase: float  # Degrees.
    wins: np.ndarray  # Over the Butterworth filter, for each IMF.
    honesty: float  # The actual error over the stated one, at lead 0
    honesty_ahead: float  # and a quarter of a period ahead.


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=-1))


def score(values: np.ndarray) -> Score:
    """Train on the first half of (channel, time) values, and judge the last channel."""
    data, length = xr.DataArray(values, dims=("channel", "time")), values.shape[1]
    half, options = length // 2, {"channels": "channel", "outliers": "keep"}
    # The last tenth is left out, because its "final" values are not final.
    test = np.arange(half, length - length // 10)
    info = data[:, :half].mvfif.decompose(diagnostics=True, **options)[1]
    bank = {"mask_lengths": info.mask_length, "iterations": info.iterations}
    final = data.mvfif.decompose(**bank, **options)[:-1, -1].values
    cycles = np.count_nonzero(np.diff(final > 0), axis=1) / 2
    judged = np.flatnonzero(cycles >= _FEWEST_CYCLES)
    periods, final = length / cycles[judged], final[judged]
    quarters = np.maximum(np.rint(periods / 4), 1).astype(int)
    leads = sorted({0, *quarters.tolist()})
    live = data.mvfif.nowcast(train=half - 1, lead=leads, **options)
    live = live.isel(imf=judged, channel=-1, time=test)

    now = live.sel(lead=0)
    errors = _rms(now.mode.values - final[:, test])
    rivals, ahead = [], []
    for row, (period, quarter) in enumerate(zip(periods, quarters, strict=True)):
        band = [1 / _BAND / period, min(_BAND / period, 0.499)]
        sections = scipy.signal.butter(1, band, "band", fs=1, output="sos")
        rival = scipy.signal.sosfilt(sections, values[-1] - values[-1, 0])
        rivals.append(np.std((rival - final[row])[test]))
        later = live.sel(lead=quarter).isel(imf=row)
        missed = later.mode.values - final[row, test + quarter]
        ahead.append(_rms(missed) / _rms(later.error.values))
    best = final.var(axis=1).argmax()
    turn = scipy.signal.hilbert(final[best])[test] / np.exp(1j * now.phase.values[best])
    return Score(
        1 - errors[best] ** 2 / final[best, test].var(),
        np.median(np.abs(np.angle(turn, deg=True))),
        errors < rivals,
        np.median(errors / _rms(now.error.values)),
        np.median(ahead),
    )


def load(name: str) -> np.ndarray:
    """Return a real record's last series as (1, time), with lines across its gaps."""
    file, variable = RECORDS[name]
    series = np.atleast_2d(real(file)[variable].values)[-1].astype(float)
    known = np.flatnonzero(np.isfinite(series))
    return np.interp(np.arange(series.size), known, series[known])[None]


def cost(values: np.ndarray) -> float:
    """Return the time of a nowcast, in decompositions of the same record."""
    data, times = xr.DataArray(values, dims=("channel", "time")), []
    options = {"channels": "channel", "outliers": "keep"}
    for _ in range(5):
        start = time.process_time()
        data.mvfif.decompose(**options)
        middle = time.process_time()
        data.mvfif.nowcast(train=values.shape[1] // 2 - 1, **options)
        times.append((middle - start, time.process_time() - middle))
    whole, live = np.min(times, axis=0)
    return float(live / whole)


def _row(name: str, scores: list[Score], relative_time: float) -> list[str]:
    """Give one score's figures, or the median of several and their range."""

    def figure(field: str, digits: int) -> str:
        values = [getattr(each, field) for each in scores]
        low, middle, high = (
            f"{x:.{digits}f}" for x in np.quantile(values, [0, 0.5, 1])
        )
        return f"{middle} ({low} to {high})" if scores[1:] else middle

    wins = np.concatenate([each.wins for each in scores])
    return [
        name,
        figure("explained", 2),
        figure("phase", 0),
        f"{wins.sum()} of {wins.size}",
        figure("honesty", 2),
        figure("honesty_ahead", 2),
        f"{relative_time:.0f}",
    ]


def _rows() -> Iterator[list[str]]:
    for name in RECORDS:
        values = load(name)
        yield _row(name, [score(values)], cost(values))
    mixtures = [
        xmvfif.tutorial.random_mixture(seed).signal.values for seed in range(_MIXTURES)
    ]
    times = float(np.median([cost(each) for each in mixtures[:5]]))
    yield _row(f"{_MIXTURES} random mixtures", list(map(score, mixtures)), times)


def quality() -> None:
    """Write the table of IMFs in real time."""
    header = [
        *("record", "variance explained", "phase error (degrees)", "beats Butterworth"),
        *("actual / stated error", "the same, 1/4 period ahead", "time / decompose"),
    ]
    publish("nowcast", header, _rows())
