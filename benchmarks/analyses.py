"""What `reliable` stands for, and the cost of each analysis."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from benchmarks.pages import publish, real
from benchmarks.timing import duration, side_by_side
from xmvfif import tutorial

Rows = Iterator[list[str]]

CALLS = [
    "summary()",
    "reconstruct(periods=(10, 100))",
    "psd()",
    "correlation()",
    "reliable()",
    "instantaneous()",
    "spectrogram()",
    "spectrogram(smooth=5)",
    "ellipses()",
    "ellipses([0, 1])",
    "coherence({'channel': 0})",
    "significance()",
]
CUTS = 20
# An IMF is scored if the whole record holds this many of its periods, so that the
# record's own ends are far from the cuts.
CYCLES = 30


def working_memory(call: Callable[[], xr.DataArray | xr.Dataset]) -> int:
    """Return the most bytes that a call holds at once, less those of its result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return max(peak - result.nbytes, 0)


def costs() -> Rows:
    """Compare each analysis with the decomposition, without gaps and with one."""
    whole = tutorial.white_noise(3, samples=4320, realisations=64).signal
    gappy = whole.copy()
    gappy[..., 1000:1050] = np.nan
    decompositions = [
        partial(data.mvfif.decompose, channels="channel") for data in (whole, gappy)
    ]
    results = [decompose() for decompose in decompositions]
    for text in CALLS:
        calls = [partial(eval, f"m.mvfif.{text}", {"m": each}) for each in results]
        # After a long call fresh pages are slow, so two decompositions are not counted.
        times = side_by_side(*calls, *decompositions, *decompositions, repeats=5)
        ratios = np.divide(times[:2], times[-2:])
        memory = working_memory(calls[0]) / results[0].nbytes
        figures = *(f"{ratio:.1f}" for ratio in ratios), f"{memory:.2f}"
        yield [f"`{text}`", duration(times[0]), *figures]


def long_records() -> dict[str, np.ndarray]:
    """Return series that are long enough to cut."""
    steps = np.random.default_rng(0).normal(size=(2, 10_000))
    return {
        "white noise": steps[0],
        "random walk": steps[1].cumsum(),
        "sea level": real("tide_can1998").h.values,
        "length of day": real("eop_c04_daily").lod.values[-10_000:],
        "wind": real("era5_uv_hourly_packed").u10.values[:, 0, 0],
        "drifter": real("drifter_betty").vel.values[0, :9500],
        "sea temperature": real("imos_ctd_bass_strait").TEMP.values[2000:12_000],
    }


def cut_errors(values: np.ndarray, gaps: bool, **options: object) -> np.ndarray:
    """Return each IMF's mean square errors: reliable, at the rim, and in the cone."""
    data, length = xr.DataArray(values, dims="time"), values.size
    whole, info = data.mvfif.decompose(diagnostics=True, **options)
    scored = (whole.mvfif.summary().period < length / CYCLES).values
    random = np.random.default_rng(1)
    time = xr.DataArray(np.arange(length), dims="time")
    first, last = (
        xr.DataArray(random.uniform(low, low + 0.15, CUTS) * length, dims="cut")
        for low in (0.2, 0.65)
    )
    missing = (time < first) | (time > last)
    if gaps:
        sizes = xr.DataArray(np.geomspace(1, length / 20, CUTS), dims="cut")
        missing = (abs(time - first) < sizes / 2) | (abs(time - last) < sizes / 2)
    cuts = data.where(~missing).mvfif.decompose(
        mask_lengths=info.mask_length,
        iterations=info.iterations,
        boundary=whole.mvfif_boundary,
    )
    cuts.attrs = whole.attrs  # A replay does not know the resolution.
    error = ((cuts - whole) / whole.std("time")) ** 2
    flags = cuts.mvfif.reliable()
    # The whole record is no truth near its own ends.
    error = error.where(whole.mvfif.reliable())[scored]
    cone = ~flags & cuts.notnull()
    rim = flags & (cone.shift(time=1) == 1) | flags & (cone.shift(time=-1) == 1)
    zones = (error.where(zone[scored]) for zone in (flags, rim, cone))
    return np.array([zone.mean(["cut", "time"]) for zone in zones])


def calibration() -> Rows:
    """Measure what cutting records changes, in percent of an IMF's rms."""
    records = long_records()
    cases = {name: ([values], {}) for name, values in records.items()}
    for name, value in [("resolution", 1.1), ("boundary", "reflect")]:
        cases[f"all, `{name}={value!r}`"] = records.values(), {name: value}
    for name, (series, options) in cases.items():
        errors = [
            np.hstack([cut_errors(values, gaps, **options) for values in series])
            for gaps in (False, True)
        ]
        percents = 100 * np.sqrt(np.nanmean(errors, axis=2))
        yield [name, *(f"{each:.1f}" for each in percents.ravel())]


def quality() -> None:
    """Publish the errors that `reliable` stands for."""
    zones = ["reliable", "at the rim", "in the cone"]
    header = [f"{cause}: {zone}" for cause in ("ends", "gaps") for zone in zones]
    publish("reliable", ["record", *header], calibration())


def speed() -> None:
    """Publish the time and memory of each analysis."""
    header = ["call", "time", "x `decompose`", "the same, with a gap", "memory"]
    publish("costs", header, costs())
