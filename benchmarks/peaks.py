"""Lines with known periods: weak, close and swept ones, and those of real records."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.signal

import xmvfif
from benchmarks.pages import SHARED, publish, real

# Tidal periods in hours: M2, K1 and O1, then two more that the fit must allow for.
TIDES = np.array([12.4206, 23.9345, 25.8193, 12.0, 12.6583])
# None of these seeds served to choose the method's constants.
SEEDS = range(1000, 1200)


class Homes(NamedTuple):
    """For each line, the IMF with most of its harmonic fit, and that share."""

    imfs: np.ndarray
    shares: np.ndarray


def homes(record: np.ndarray, periods: Sequence[float], **options: Any) -> Homes:
    """Decompose a (channel, time) or (time,) record, and find lines in its modes."""
    record = np.atleast_2d(record)
    modes = xmvfif.decompose_array(record, outliers="keep", **options).modes
    (time,) = np.isfinite(record).all(axis=0).nonzero()
    phases = 2 * np.pi * time / np.reshape(periods, (-1, 1))
    design = np.vstack([np.cos(phases), np.sin(phases), time**0, time / time[-1]])
    fits = modes[..., time] @ np.linalg.pinv(design)[:, :-2]
    fits = fits.reshape(len(modes), -1, len(periods))
    whole = fits.sum(axis=0)
    shares = (fits * whole).sum(axis=1) / (whole**2).sum(axis=0)
    return Homes(shares.argmax(axis=0), shares.max(axis=0))


def red_noise(random: np.random.Generator, memory: float, *shape: int) -> np.ndarray:
    """Return AR(1) noise whose shocks have unit variance."""
    shocks = random.normal(size=(*shape[:-1], shape[-1] + 500))
    return scipy.signal.lfilter([1], [1, -memory], shocks)[..., 500:]


def _log_uniform(random: np.random.Generator, bounds: Sequence[float]) -> float:
    return float(np.exp(random.uniform(*np.log(bounds))))


def _tones(random: np.random.Generator, periods: np.ndarray, length: int) -> np.ndarray:
    """Return unit tones as (tone, channel, time), in one to three channels."""
    phases = random.random((len(periods), random.integers(1, 4), 1))
    return np.cos(2 * np.pi * (np.arange(length) / periods[:, None, None] + phases))


def unequal_pair(
    seed: int,
    ratios: Sequence[float],
    cycles: Sequence[int],
    noisy: bool,
) -> float:
    """Return the lesser share of two tones, one 3 to 100 times weaker; 0 if they merge.

    With noise, the weaker has 30 to 1000 times the energy of one bin of the red noise.
    """
    random, length = np.random.default_rng(seed), max(10 * cycles[1], 2000)
    periods = (
        length / _log_uniform(random, cycles) / np.array([random.uniform(*ratios), 1])
    )
    amplitudes = random.permutation([1, 1 / _log_uniform(random, (3, 100))])
    record = np.tensordot(amplitudes, _tones(random, periods, length), 1)
    if noisy:
        memory = random.uniform(0.9, 0.98)
        response = abs(1 - memory * np.exp(2j * np.pi / periods[amplitudes.argmin()]))
        level = response * np.sqrt(length / 4 / _log_uniform(random, (30, 1000)))
        record += amplitudes.min() * level * red_noise(random, memory, *record.shape)
    imfs, shares = homes(record, periods)
    return float(shares.min()) if imfs[0] != imfs[1] else 0.0


def _scores(
    random: np.random.Generator, parts: np.ndarray, **options: Any
) -> list[float]:
    """Return each part's RQF in its best IMF, given white noise at 25 dB."""
    clean = parts.sum(axis=0)
    record = clean + clean.std() * 10 ** (-25 / 20) * random.normal(size=clean.shape)
    result = xmvfif.decompose_array(record, **options)
    errors = ((result.modes[: result.n_imfs, None] - parts) ** 2).sum(axis=(2, 3))
    return list(10 * np.log10((parts**2).sum(axis=(1, 2)) / errors.min(axis=0)))


def close_pair(seed: int, beats: Sequence[float], **options: Any) -> list[float]:
    """Score two tones 1.07 to 1.3 apart, in a record of so many of their beats."""
    random, length = np.random.default_rng(seed), 4000
    ratio = random.uniform(1.07, 1.3)
    periods = length * (ratio - 1) / _log_uniform(random, beats) / np.array([ratio, 1])
    parts = random.uniform(0.5, 2, (2, 1, 1)) * _tones(random, periods, length)
    return _scores(random, parts, **options)


def chirp(seed: int, sweep: float) -> list[float]:
    """Score a chirp whose frequency falls linearly or geometrically by a factor."""
    random, progress = np.random.default_rng(seed), np.linspace(0, 1, 3000)
    laws = [sweep**-progress, 1 - (1 - 1 / sweep) * progress]
    phase = np.cumsum(laws[seed % 2]) / _log_uniform(random, (5, 25))
    phase = phase + random.random((1, random.integers(1, 4), 1))
    return _scores(random, np.cos(2 * np.pi * phase))


def _edges(shortest: float, longest: float) -> dict[str, Any]:
    return {
        "Wn": [1 / longest, 1 / shortest],
        "btype": "band",
        "fs": 1,
        "output": "sos",
    }


def _brick_wall(x: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    frequency = np.fft.rfftfreq(x.shape[-1])
    inside = (frequency > 1 / longest) & (frequency < 1 / shortest)
    return np.fft.irfft(np.fft.rfft(x) * inside, x.shape[-1])


def _windowed(x: np.ndarray, shortest: float, longest: float) -> np.ndarray:
    band = [1 / longest, 1 / shortest]
    taps = scipy.signal.firwin(int(6 * longest) | 1, band, pass_zero=False, fs=1)
    return scipy.signal.fftconvolve(x, taps[None], "same", axes=-1)


# Each filters (channel, time) data, given the shortest and the longest period to pass.
PASSBANDS = {
    "Butterworth, both ways": lambda x, *band: scipy.signal.sosfiltfilt(
        scipy.signal.butter(4, **_edges(*band)), x
    ),
    "Butterworth of order 2, one way": lambda x, *band: scipy.signal.sosfilt(
        scipy.signal.butter(2, **_edges(*band)), x
    ),
    "Chebyshev": lambda x, *band: scipy.signal.sosfiltfilt(
        scipy.signal.cheby1(4, 1, **_edges(*band)), x
    ),
    "windowed FIR": _windowed,
    "brick wall": _brick_wall,
}


def band_passed(seed: int, kind: str) -> tuple[bool, float]:
    """Tell whether two tones 2 to 3 apart are parted in band-passed noise.

    Also return the share of the largest IMF of that noise alone.
    """
    random = np.random.default_rng(seed)
    periods = random.uniform(10, 25) * np.array([1, random.uniform(2, 3)])
    tones = _tones(random, periods, int(random.integers(2000, 9000)))
    tones = np.tensordot(random.uniform(0.15, 0.5, 2), tones, 1)
    noise = red_noise(random, 0.7 * (seed % 2), *tones.shape) * (1 - 0.6 * (seed % 2))
    band = periods * random.uniform(1.3, 2.2, 2) ** [-1, 1]
    tones, noise = (PASSBANDS[kind](each, *band) for each in (tones, noise))
    imfs = homes(tones + noise, periods).imfs
    modes = xmvfif.decompose_array(noise, outliers="keep").modes
    return imfs[0] != imfs[1], modes.var(axis=2).sum(axis=1).max() / noise.var(1).sum()


def halved(seeds: Sequence[int], periods: Sequence[float], channels: int) -> float:
    """Return how often no IMF has 75% of a faint line in 12,000 samples of red noise.

    The line is about 15 times its neighbours' median in one channel's periodogram,
    and has half that amplitude in the second.
    """
    count, time = 0, np.arange(12_000)
    for random in map(np.random.default_rng, seeds):
        phase = 2 * np.pi / random.uniform(*periods)
        line = 0.066 / abs(1 - 0.9 * np.exp(1j * phase)) * np.sin(phase * time)
        record = red_noise(random, 0.9, channels, time.size)
        record += line / np.arange(1, channels + 1)[:, None]
        shares = xmvfif.decompose_array(record).modes[:, 0] @ line
        count += shares.max() < 0.75 * shares.sum()
    return count / len(seeds)


def windows(record: np.ndarray, length: int, step: int) -> list[np.ndarray]:
    """Cut a series into overlapping windows."""
    return list(np.lib.stride_tricks.sliding_window_view(record, length)[::step])


class Known(NamedTuple):
    """Windows of a real record, and the periods of its lines in samples."""

    name: str
    lines: str
    pieces: list[np.ndarray]
    periods: Sequence[float]
    scored: Sequence[int] | slice = slice(None)  # The others are only fitted.
    options: dict[str, Any] | None = None

    def measure(self) -> tuple[np.ndarray, np.ndarray]:
        """Return whether each window parts its lines, and (window, line) shares."""
        found = [
            homes(each, self.periods, **self.options or {}) for each in self.pieces
        ]
        imfs, shares = np.swapaxes(found, 0, 1)[..., self.scored]
        return np.array([len(set(row)) == len(row) for row in imfs]), shares


def known_records(load: Any = real) -> Iterator[Known]:
    """Yield the real records whose lines are known."""
    pressure = load("imos_ctd_bass_strait").PRES.values
    name, months = "Bass Strait pressure", windows(pressure, 4320, 2160)
    yield Known(name, "M2, K1", [pressure], 6 * TIDES, [0, 1])
    yield Known(f"{name}, 30 days", "M2, K1", months, 6 * TIDES, [0, 1])
    months = windows(load("tide_can1998").h.values, 730, 365)
    yield Known("Canadian tide gauge, a month", "M2, O1", months, TIDES, [0, 2])
    stack = load("lr04_d18o").d18o
    even = np.interp(np.arange(2001), stack.time, stack)
    pieces = [
        each for n in (600, 800, 1000, 1200, 1500) for each in windows(even, n, 100)
    ]
    yield Known("LR04, 600 to 1500 kyr", "23, 41, 100 kyr", pieces, [23, 41, 100])
    co2 = load("co2_mauna_loa_weekly").co2.values
    yield Known("CO2 at Mauna Loa", "6, 12 months", [co2], [26.089, 52.178])
    earth, days = load("eop_c04_daily"), [9.133, 13.661, 27.555, 182.62, 365.25]
    yield Known(
        "length of day", "9.1, 13.7, 27.6, 183, 365 days", [earth.lod.values], days
    )
    yield Known("QBO, 7 levels", "28 months", [load("qbo_monthly").u.values], [28.1])
    stations = list(load("ahccd_stations_noleap").tasmax.values)
    yield Known("daily temperature, by station", "365 days", stations, [365])
    for options in ({"resolution": 1.15}, {"resolution": 1.15, "cutoffs": [397]}):
        given = ", ".join(f"{key}={value}" for key, value in options.items())
        name, pole = f"polar motion, `{given}`", [earth.pole.values]
        yield Known(name, "365, 433 days", pole, [365.25, 433], options=options)


def changes(record: np.ndarray, less: int) -> tuple[bool, bool]:
    """Tell if some samples less change the number of IMFs, or the strongest by 20%."""
    whole, cut = (
        xmvfif.decompose_array(np.atleast_2d(each), outliers="keep", jumps=[])
        for each in (record, record[..., :-less])
    )
    imfs = np.nan_to_num(whole.modes[:-1, :, :-less])
    strongest = imfs[(imfs**2).sum(axis=(1, 2)).argmax()]
    errors = np.linalg.norm(np.nan_to_num(cut.modes[:-1]) - strongest, axis=(1, 2))
    return whole.n_imfs != cut.n_imfs, errors.min() > 0.2 * np.linalg.norm(strongest)


def instability(draw: Callable[..., np.ndarray], seeds: range) -> np.ndarray:
    """Return how often `changes` finds the one, the other, or either."""
    found = np.array(
        [
            changes(draw(random), random.integers(1, 9))
            for random in map(np.random.default_rng, seeds)
        ]
    )
    return np.append(found.mean(axis=0), found.any(axis=1).mean())


def very_red(random: np.random.Generator) -> np.ndarray:
    """Return 900 samples of noise with a lag-one correlation of 0.995."""
    return red_noise(random, 0.995, 900)


def _any_noise(random: np.random.Generator) -> np.ndarray:
    memory = random.uniform(0, 0.97)
    return red_noise(random, memory, random.integers(1, 4), random.integers(300, 3000))


def _any_piece(random: np.random.Generator) -> np.ndarray:
    record = _stable_records()[random.integers(len(_stable_records()))]
    length = record.shape[-1] * random.uniform(0.6, 1)
    return record[..., : int(min(length, random.integers(2200, 4000)))]


@cache
def _stable_records() -> list[np.ndarray]:
    variables = {
        "swarm": "B",
        "float_ebasn33": "displacement",
        "co2_mauna_loa_weekly": "co2",
        "sunspots_yearly": "ssn",
        "qbo_monthly": "u",
        "sea_level_global": "gmsl",
        "tidal_current": "vel",
        "river_chatkal": "discharge",
        "boulder_temperature_yyyymm": "temp",
        "gnss_changchun": "position",
        "drifter_betty": "vel",
        "tide_can1998": "h",
    }
    return [real(name)[each].values.astype(float) for name, each in variables.items()]


def stability() -> None:
    """Publish how often a few samples less change the IMFs."""
    draws = {"very red noise": very_red, "white to red noise": _any_noise}
    if (SHARED / "data").is_dir():
        draws["pieces of 12 real records"] = _any_piece
    rows = [
        [name, *(f"{share:.1%}" for share in instability(draw, range(1000, 2000)))]
        for name, draw in draws.items()
    ]
    publish("stability", ["records", "number of IMFs", "strongest IMF", "either"], rows)


def _percentiles(scores: Any) -> list[float]:
    return list(np.percentile(scores, [50, 10]).round(1) + 0.0)  # Not -0.0.


def quality() -> None:
    """Publish the tables on lines."""
    rows = []
    for ratios, cycles in [
        ((1.5, 2.5), (1000, 5000)),
        ((1.5, 2.5), (200, 1000)),
        ((1.5, 2.5), (25, 200)),
        ((1.5, 1.5), (25, 200)),
        ((1.5, 2.5), (12, 25)),
        ((1.5, 1.5), (12, 25)),
        ((1.5, 2.5), (6, 12)),
        ((1.02, 1.4), (25, 200)),
    ]:
        rows.append(
            [" to ".join(map(str, sorted(set(each)))) for each in (ratios, cycles)]
        )
        for noisy in (False, True):
            shares = np.array(
                [unequal_pair(seed, ratios, cycles, noisy) for seed in SEEDS]
            )
            tenth = np.percentile(shares, 10)
            rows[-1] += [f"{np.mean(shares > 0):.1%}", f"{tenth:.2f}" if tenth else ""]
    header = ["ratio", "cycles", "parted", "share", "parted in red noise", "share"]
    publish("unequal", header, rows)

    rows = [
        [
            f"{resolution}",
            f"{beats[0]} to {beats[1]}",
            *_percentiles(
                [close_pair(seed, beats, resolution=resolution) for seed in SEEDS[:100]]
            ),
        ]
        for resolution, beats in [
            (None, (8, 40)),
            (1.05, (8, 40)),
            (1.05, (4, 8)),
            (1.05, (2, 4)),
        ]
    ]
    scores = ["median (dB)", "10th percentile (dB)"]
    publish("close", ["`resolution`", "beats in the record", *scores], rows)

    rows = []
    for kind in PASSBANDS:
        parted, largest = np.transpose([band_passed(seed, kind) for seed in SEEDS[:60]])
        shares = f"{np.median(largest):.0%} ({largest.max():.0%})"
        rows.append([kind, f"{parted.mean():.0%}", shares])
    header = ["filter", "tones parted", "largest IMF of the noise"]
    publish("passbands", header, rows)
    rows = [
        [f"{low} to {high}", *(f"{halved(SEEDS, (low, high), n):.1%}" for n in (1, 2))]
        for low, high in [(15, 50), (50, 100), (100, 400)]
    ]
    publish("faint", ["period", "one channel", "two channels"], rows)
    stability()

    if (SHARED / "data").is_dir():
        rows = []
        for known in known_records():
            parted, shares = known.measure()
            median = ", ".join(f"{share:.2f}" for share in np.median(shares, axis=0))
            count = f"{parted.sum()} of {parted.size}"
            rows.append([known.name, known.lines, count, median, f"{shares.min():.2f}"])
        header = ["record", "lines", "parted", "median shares", "least share"]
        publish("known", header, rows)
