"""The paper's experiments, and what the ends cost on real records."""

import numpy as np
from statsmodels.datasets import co2

from benchmarks import ablations, experiments, peaks
from benchmarks.pages import DOCS, SHARED, publish, real

COLUMNS = [f"{part} {channel}" for channel, part in experiments.CELLS]
# None of these seeds served to choose the method's constants.
SEEDS = range(1000, 1300)


def synthetic_tables() -> None:
    """Repeat the experiments that need no file."""
    rows = []
    for snr, best in experiments.PAPER_BEST.items():
        pairs = zip(experiments.noise_robustness(snr, 100), best, strict=True)
        rows.append(
            [
                f"{snr[0]}, {snr[1]}",
                *(f"{ours:.1f} ({theirs:.1f})" for ours, theirs in pairs),
            ]
        )
    publish("noise", ["SNR (dB)", *COLUMNS], rows)

    rows = []
    for channels in (2, 4, 16, 64):
        bank = experiments.white_noise(channels, 100)
        ratios = bank["ratios"][np.isfinite(bank["ratios"])]
        rows.append(
            [
                channels,
                f"{bank['imfs'].min()} to {bank['imfs'].max()}",
                f"{np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})",
                f"{np.mean(ratios <= 2.6):.1%}",
                f"{bank['misalignment']:.1%}",
                f"{bank['neighbours']:.2f}",
                f"{bank['others']:.3f}",
            ]
        )
    header = [
        "channels",
        "IMFs",
        "mask ratio",
        "ratios up to 2.6",
        "misalignment",
        "neighbours",
        "others",
    ]
    publish("white", header, rows)

    scores = np.percentile(experiments.mixtures(SEEDS), [50, 10, 1]).round(1)
    publish("mixtures", ["median", "10th percentile", "1st percentile"], [scores])
    header = ["variant", "median (dB)", "10th percentile (dB)", "IMFs of white noise"]
    publish("ablations", header, ablations.measure(SEEDS[:100]))


def readme_picture() -> None:
    """Draw the one picture that is stored, since a README is not built."""
    weekly = co2.load().data.co2.loc[:"1970"].rename_axis("time").to_xarray()
    weekly.attrs = {"long_name": "carbon dioxide at Mauna Loa", "units": "ppm"}
    figure = weekly.rename("CO₂").mvfif.decompose().mvfif.plot.modes(interval=0.9)
    figure.savefig(DOCS / "images/modes.png", dpi=130)


def damaged_records() -> None:
    """Measure what each boundary costs on long real records."""
    wind = real("era5_uv_hourly_packed").isel(latitude=0, longitude=0)
    mooring = real("imos_ctd_bass_strait").isel(TIME=slice(2000, 22_000))
    records = {
        "Swarm": real("swarm").B.values,
        "storm, third station": real("geomag_storm_may2024").B.values[2],
        "ERA5 wind": np.array([wind.u10, wind.v10]),
        "mooring pressure": mooring.PRES.values[None].astype(float),
        "mooring temperature": mooring.TEMP.values[None].astype(float),
    }
    rows = []
    names = ["periodic", "antireflect", "reflect", "predict"]
    for name, record in records.items():
        errors = [experiments.edge_error(record, boundary) for boundary in names]
        rows.append([name, *np.round([*errors, errors[2] - errors[3]], 1)])
    publish("edges", ["record", *names, "gain over reflect"], rows)


def quality() -> None:
    """Regenerate the tables and figures."""
    synthetic_tables()
    readme_picture()
    peaks.quality()
    if (SHARED / "data").is_dir():
        damaged_records()
    else:
        print("The tables of real records are unchanged: XMVFIF_SHARED has none.")
