"""Synthetic signals: those of the paper, random mixtures and a station network.

All are computed on the spot. Where the parts are known, the Dataset holds ``signal``
and ``truth``, whose dimension ``part`` lists them fastest first.
"""

import numpy as np
import xarray as xr

from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_count

__all__ = [
    "frequency_alignment",
    "noise_robustness",
    "random_mixture",
    "station_network",
    "white_noise",
]

# The paper states no sampling; this shows as many cycles as its figures do.
_PAPER_SAMPLES = 6000
_PAPER_RATE = 200
# Five cycles of the slowest part fit beside a fastest part of period 6.
_SHORTEST_MIXTURE = 640


def _paper_parts() -> xr.DataArray:
    time = np.arange(_PAPER_SAMPLES) / _PAPER_RATE
    absent = np.zeros_like(time)
    parts = {
        "fast chirp": [absent, np.sin(6 * np.pi * (time**1.5 / 20 + time))],
        "tone": [np.cos(2 * np.pi * time), np.sin(2 * np.pi * time)],
        "slow chirp": [np.cos(0.2 * np.pi * time**1.3), absent],
        "trend": [time / 2, -time / 5],
    }
    return xr.DataArray(
        np.array(list(parts.values())),
        dims=("part", "channel", "time"),
        coords={
            "part": list(parts),
            "channel": [1, 2],
            "time": ("time", time, {"units": "s"}),
        },
    )


def _noise(
    power: xr.DataArray, like: xr.DataArray, random: np.random.Generator
) -> xr.DataArray:
    """Return white noise that has exactly this mean square."""
    noise = xr.DataArray(random.normal(size=like.shape), dims=like.dims)
    return noise * (power / (noise**2).mean("time")) ** 0.5


def frequency_alignment() -> xr.Dataset:
    """Return the paper's two channels that share a 1 Hz tone, each with its own chirp.

    Examples
    --------
    >>> import xmvfif
    >>> xmvfif.tutorial.frequency_alignment().part.values.tolist()
    ['fast chirp', 'tone', 'slow chirp', 'trend']
    """
    truth = _paper_parts()
    ramp = truth.time.values / 30
    truth.loc["fast chirp", 2] *= 0.5 + ramp
    truth.loc["tone"] *= [0.6 + ramp, 2 - ramp]
    truth.loc["slow chirp", 1] *= 2 - ramp
    return xr.Dataset({"signal": truth.sum("part"), "truth": truth})


def noise_robustness(
    snr: tuple[float, float] = (15, 2), *, realisations: int = 100, seed: int = 0
) -> xr.Dataset:
    """Return the paper's two channels of constant amplitude, in white noise.

    Parameters
    ----------
    snr : pair of float
        Each channel's signal-to-noise ratio in dB; the trend counts as signal.
    realisations : int
        The size of the dimension ``realisation``.
    seed : int
        Seeds the noise.
    """
    if np.shape(snr) != (2,):
        raise ValueError(
            f"snr={snr!r} is not valid; use one value per channel, as in (15, 2)."
        )
    truth = _paper_parts()
    clean = truth.sum("part")
    power = (clean**2).mean("time") / 10 ** (np.asarray(snr) / 10)
    signal = clean.expand_dims(realisation=check_count("realisations", realisations))
    signal = signal + _noise(power, signal, np.random.default_rng(seed))
    return xr.Dataset({"signal": signal, "truth": truth})


def white_noise(
    channels: int = 4, *, samples: int = 1000, realisations: int = 100, seed: int = 0
) -> xr.Dataset:
    """Return a ``signal`` of unit white noise, as (realisation, channel, time)."""
    sizes = {"realisations": realisations, "channels": channels, "samples": samples}
    shape = [check_count(name, size) for name, size in sizes.items()]
    noise = np.random.default_rng(seed).normal(size=shape)
    return xr.Dataset({"signal": (("realisation", "channel", "time"), noise)})


def random_mixture(
    seed: int = 0, *, samples: int = 4000, snr: float = 25
) -> xr.Dataset:
    """Return three modulated, polarised oscillations, a curved trend and white noise.

    The seed draws 1 to 6 channels; periods 2.5 to 4.5 apart, from 6 samples to a fifth
    of the record; amplitudes of 0.5 to 2, modulated by 10 to 50%; frequencies
    modulated by up to 15%; and each channel's share and phase.

    Parameters
    ----------
    seed : int
        Selects the mixture.
    samples : int
        The length of the record.
    snr : float
        The ratio of the oscillations to the noise in each channel, in dB.
    """
    random = np.random.default_rng(seed)
    progress = np.linspace(0, 1, check_count("samples", samples, _SHORTEST_MIXTURE))
    shape = (int(random.integers(1, 7)), 1)

    def swing(cycles: float) -> Floats:
        """Return a modulation that is slow beside a carrier of so many cycles."""
        rate = random.uniform(0.3, min(2, cycles / 5))
        return np.asarray(np.sin(2 * np.pi * (rate * progress + random.random())))

    ratios = np.cumprod([1, *random.uniform(2.5, 4.5, 2)])
    fastest = np.exp(random.uniform(np.log(6), np.log(samples / 5 / ratios[-1])))
    parts = []
    for period in fastest * ratios:
        frequency = (1 + random.uniform(0, 0.15) * swing(samples / period)) / period
        envelope = random.uniform(0.5, 2) * (
            1 + random.uniform(0.1, 0.5) * swing(samples / period)
        )
        phase = 2 * np.pi * (np.cumsum(frequency) + random.random(shape))
        parts.append(random.uniform(0.3, 1, shape) * envelope * np.cos(phase))
    parts.append(random.normal(0, 2, (shape[0], 3)) @ progress ** np.arange(3)[:, None])
    truth = xr.DataArray(
        np.array(parts),
        dims=("part", "channel", "time"),
        coords={"part": ["fast", "middle", "slow", "trend"]},
    )
    signal = truth.sum("part")
    power = truth.drop_sel(part="trend").sum("part").var("time") / 10 ** (snr / 10)
    return xr.Dataset(
        {"signal": signal + _noise(power, signal, random), "truth": truth}
    )


def station_network(stations: int = 6, *, days: int = 4, seed: int = 0) -> xr.Dataset:
    """Return minute data ``B`` from a made-up chain of magnetometers, with gaps.

    Each station records a daily variation, a 3-hour wave, noise, and bursts of a
    rotating 20-minute pulsation that is strongest at 66 degrees north. Every third
    station has a gap of an hour and a half.

    Examples
    --------
    >>> import xmvfif
    >>> dict(xmvfif.tutorial.station_network().B.sizes)
    {'station': 6, 'component': 3, 'time': 5760}
    """
    random = np.random.default_rng(seed)
    minutes = np.arange(check_count("days", days) * 1440)
    latitude = np.linspace(50, 75, check_count("stations", stations))
    longitude = random.uniform(5, 30, stations)

    def wave(period: float, delay: Floats) -> Floats:
        quarter_turns = np.array([0, 0.25, 0.1])[:, None]
        phase = (minutes - delay[:, None, None]) / period - quarter_turns
        return np.asarray(np.array([1, 0.8, 0.4])[:, None] * np.cos(2 * np.pi * phase))

    bursts = np.sin(np.pi * minutes / 1920) ** 8
    auroral = 1 + 11 * np.exp(-(((latitude - 66) / 5) ** 2))[:, None, None]
    field = np.array([14_000, 1500, 51_000])[:, None] + 0.002 * minutes
    field = field + 25 * wave(1440, -4 * longitude)
    field += 8 * (1 + 0.4 * np.sin(minutes / 700)) * wave(180, latitude)
    field += auroral * bursts * wave(20, latitude / 5)
    field += random.normal(0, 0.7, field.shape)
    for station in range(1, stations, 3):
        start = random.integers(100, minutes.size - 200)
        field[station, :, start : start + 90] = np.nan
    width = max(len(str(stations)), 2)
    attributes = {"long_name": "magnetic field", "units": "nT"}
    return xr.Dataset(
        {"B": (("station", "component", "time"), field, attributes)},
        coords={
            "station": [f"S{number:0{width}d}" for number in range(1, stations + 1)],
            "component": ["north", "east", "down"],
            "time": np.datetime64("2024-03-01", "ns")
            + minutes.astype("timedelta64[m]"),
            "lat": ("station", latitude, {"units": "degrees_north"}),
            "lon": ("station", longitude, {"units": "degrees_east"}),
        },
        attrs={"title": "Synthetic magnetometer network"},
    )
