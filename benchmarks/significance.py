"""How often `significance` flags noise, and how often it finds what is there."""

import warnings
from collections.abc import Callable

import numpy as np
import scipy.ndimage
import scipy.signal
import xarray as xr

import xmvfif
from benchmarks.pages import publish, real

# Samples dropped from the start, so that filters have forgotten it.
_WARM_UP = 2000

Filter = Callable[[np.ndarray], np.ndarray]


def _red(memory: float) -> Filter:
    return lambda white: scipy.signal.lfilter(
        [np.sqrt(1 - memory**2)], [1, -memory], white
    )


def _power_law(exponent: float) -> Filter:
    def colour(white: np.ndarray) -> np.ndarray:
        spectrum = np.fft.rfft(white)
        cycles = np.maximum(np.arange(spectrum.shape[-1]), 1)
        return np.fft.irfft(spectrum * cycles ** (-exponent / 2), white.shape[-1])

    return colour


def _plus(first: Filter, second: Filter) -> Filter:
    """Add two noises; reversing the shocks makes them independent."""
    return lambda white: first(white) + second(white[:, ::-1])


def _interpolated(white: np.ndarray) -> np.ndarray:
    time = np.arange(white.shape[-1])
    return np.array([np.interp(time / 2, time, row) for row in _red(0.7)(white)])


def _smoothed(weights: np.ndarray) -> Filter:
    return lambda white: scipy.signal.lfilter(weights, [1], white)


NOISES: dict[str, Filter] = {
    "white": lambda white: white,
    "AR(1), 0.7": _red(0.7),
    "AR(1), 0.95": _red(0.95),
    "AR(1), 0.99, and 30% white": _plus(_red(0.99), lambda white: 0.3 * white),
    "AR(1), 0.99, and 10% white": _plus(_red(0.99), lambda white: 0.1 * white),
    "two AR(1), 0.995 and 0.6": _plus(_red(0.995), _red(0.6)),
    "AR(1), 0.7, of heavy-tailed shocks": lambda white: _red(0.7)(np.sinh(white)),
    "1/f": _power_law(1),
    "f^-5/3": _power_law(5 / 3),
    "f^-3": _power_law(3),
    "blue, f^2": _power_law(-2),
    "AR(1), 0.7, interpolated twofold": _interpolated,
    "running mean of 5": _smoothed(np.ones(5)),
    "running mean of 24": _smoothed(np.ones(24)),
    "Hann window of 9": _smoothed(np.hanning(11)),
    "Gaussian window, sigma 3": lambda white: scipy.ndimage.gaussian_filter1d(white, 3),
    "Butterworth low-pass, order 6": lambda white: scipy.signal.sosfilt(
        scipy.signal.butter(6, 0.1, output="sos"), white
    ),
}


def _unsteady(envelope: Filter, colour: Filter = lambda white: white) -> Filter:
    """Scale the shocks by a function of their record's time, from 0 to 1."""

    def noise(white: np.ndarray) -> np.ndarray:
        length = (white.shape[-1] - _WARM_UP) // 2
        return colour(white * envelope(np.arange(-white.shape[-1], 0) / length + 1))

    return noise


def _band_passed(low: float, high: float) -> Filter:
    sections = scipy.signal.butter(4, [low, high], "bandpass", fs=1, output="sos")
    return lambda white: scipy.signal.sosfilt(sections, white)


NOISES |= {
    "white, with a stormy season": _unsteady(lambda time: 2 + np.sin(2 * np.pi * time)),
    "white, one fifth 5 times louder": _unsteady(
        lambda time: 1 + 4 * (abs(time - 0.6) < 0.1)
    ),
    "AR(1), 0.9, one fifth 5 times louder": _unsteady(
        lambda time: 1 + 4 * (abs(time - 0.3) < 0.1), _red(0.9)
    ),
    "clustered volatility": lambda white: white * np.exp(0.8 * _red(0.99)(white[::-1])),
    "Butterworth band-pass, 10 to 100": _band_passed(0.01, 0.1),
    "Butterworth band-pass, 7 to 20": _band_passed(0.05, 0.15),
    "FIR band-pass, 10 to 50": _smoothed(
        scipy.signal.firwin(201, [0.02, 0.1], pass_zero=False, fs=1)
    ),
}
# From uniform random numbers, and the time as a share of the record: what is missing.
GAPS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "none": lambda chance, time: time < 0,
    "10% at random": lambda chance, time: chance < 0.1,
    "2 in every 7": lambda chance, time: np.arange(time.size) % 7 > 4,
    "12 in every 24": lambda chance, time: np.arange(time.size) % 24 > 11,
    "14% in runs of 30": lambda chance, time: (
        scipy.ndimage.minimum_filter1d(chance, 30) < 0.005
    ),
    "one of 30%": lambda chance, time: abs(time - 0.4) < 0.15,
}


def draw(name: str, runs: int, length: int, gaps: str = "none") -> xr.DataArray:
    """Return realisations of one of `NOISES`, with one of `GAPS`."""
    random = np.random.default_rng([length, *f"{name}{gaps}".encode()])
    white = random.normal(size=(runs, 2 * length + _WARM_UP))
    values = NOISES[name](white)[:, -length:]
    missing = GAPS[gaps](random.random(values.shape), np.arange(length) / length)
    return xr.DataArray(np.where(missing, np.nan, values), dims=("run", "time"))


def flagged(modes: xr.DataArray, noise: str = "continuum", **options) -> float:
    """Return the share of the IMFs that are significant."""
    test = modes.mvfif.significance(noise, **options)
    return float(test.significant.sum() / test.p_value.count())


def found(signal: np.ndarray, runs: int, noise: str = "continuum") -> float:
    """Return how often the IMF with most of a signal, in AR(1) noise, is flagged."""
    shocks = np.random.default_rng(1).normal(size=(runs, signal.shape[-1] + _WARM_UP))
    values = _red(0.9)(shocks)[:, _WARM_UP:] + signal
    modes = xr.DataArray(values, dims=("run", "time")).mvfif.decompose()
    holder = (modes * signal).sum("time").argmax("imf")
    return float(modes.mvfif.significance(noise).significant.isel(imf=holder).mean())


def hump(runs: int, octaves: float, height: float = 5) -> np.ndarray:
    """Return noise that lifts that of `found` so many times around a period of 30."""
    red = _red(0.9)(np.random.default_rng(2).normal(size=(runs, 3000)))
    distance = np.log2(30 * np.maximum(np.fft.rfftfreq(3000), 1e-9)) / (octaves / 2)
    return np.fft.irfft(np.fft.rfft(red) * np.sqrt((height - 1) * 0.5 ** (distance**2)))


def _false_discoveries(runs: int) -> None:
    rows = []
    for name in NOISES:
        modes = draw(name, runs, 4096).mvfif.decompose()
        others = [draw(name, 4 * runs, 300), draw(name, runs // 2, 20_000)]
        others += [draw(name, runs, 2000, gaps) for gaps in list(GAPS)[1:]]
        shares = [flagged(modes), *(flagged(each.mvfif.decompose()) for each in others)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xmvfif.DataWarning)
            red = f"{100 * flagged(modes, 'red'):.1f}" + ", warns" * bool(caught)
        rows.append([name, *(f"{100 * share:.1f}" for share in shares), red])
    header = ["noise", "4096", "300", "20,000", *list(GAPS)[1:], '`"red"`, 4096']
    publish("false", header, rows)


def _power(runs: int) -> None:
    time = np.arange(3000)
    signals = {
        f"a tone of amplitude {amplitude} and period {period}": amplitude
        * np.cos(2 * np.pi * time / period)
        for amplitude, period in [(0.4, 14), (0.2, 14), (0.1, 3), (0.6, 200)]
    }
    for octaves in (0.5, 1, 2):
        signals[f"a fivefold hump, width in octaves {octaves}"] = hump(runs, octaves)
    for height in (100, 10_000):
        signals[f"a {height:,}-fold hump, width in octaves 0.5"] = hump(
            runs, 0.5, height
        )
    rows = [
        [name, *(f"{found(signal, runs, noise):.0%}" for noise in ("continuum", "red"))]
        for name, signal in signals.items()
    ]
    publish("power", ["signal", '`"continuum"`', '`"red"`'], rows)


def _real_records() -> None:
    co2, pressure = real("co2_mauna_loa_weekly").co2, real("imos_ctd_bass_strait").PRES
    records = {
        "CO2 at Mauna Loa, weekly": (co2, "months"),
        "the same, monthly means": (co2.resample(time="MS").mean(), "months"),
        "pressure in Bass Strait, 10 min": (pressure, "h"),
        "the same, hourly means": (pressure.resample(TIME="1h").mean(), "h"),
        "wind at 70 hPa over the equator": (
            real("qbo_monthly").u.sel(level=70),
            "months",
        ),
        "length of day": (real("eop_c04_daily").lod, "days"),
    }
    rows = []
    for name, (record, units) in records.items():
        modes = record.mvfif.decompose(record.dims[0])
        periods = modes.mvfif.summary(units).peak_period
        p_values = modes.mvfif.significance().p_value
        cells = [
            ", ".join(f"{period:.3g}" for period in periods[chosen].values)
            for chosen in (p_values <= 0.01, (p_values > 0.01) & (p_values <= 0.05))
        ]
        rows.append([name, units, *cells, int((p_values > 0.05).sum())])
    header = ["record", "unit", "p up to 0.01", "p up to 0.05", "other IMFs"]
    publish("real", header, rows)


def kept(record: xr.DataArray) -> float:
    """Return the share of the IMFs' energy that is in significant ones."""
    channels = [dim for dim in record.dims if dim != "time"] or None
    test = record.mvfif.decompose(channels=channels).mvfif.significance()
    return float(test.energy.where(test.significant).sum() / test.energy.sum())


def _denoising() -> None:
    records = {
        "a bird's song": real("bird_tico").p,
        "the microseism": real("microseism_anmo").z,
        "an earthquake's surface waves": real("surface_waves_uln").v,
    }
    rows = [[name, f"{kept(record):.0%}"] for name, record in records.items()]
    publish("kept", ["record", "energy kept"], rows)


def quality(runs: int = 100) -> None:
    """Regenerate the tables of the page on significance."""
    _false_discoveries(runs)
    with warnings.catch_warnings(action="ignore", category=xmvfif.DataWarning):
        _power(runs)
    _real_records()
    _denoising()
