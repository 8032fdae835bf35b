"""The paper's experiments, and what ends and gaps cost on real records."""

import numpy as np
from statsmodels.datasets import co2

from benchmarks import ablations, experiments, peaks
from benchmarks.pages import DOCS, ROOT, SHARED, publish, real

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


def paper_records() -> None:
    """Decompose the paper's real examples; their figures stay out of the repository."""
    folder = ROOT / "build/validation"
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for name, data, channels, in_paper in [
        ("float", real("float_ebasn33").displacement, "component", 3),
        ("Swarm", real("swarm").B, "component", 7),
        ("EEG", real("eeg_uci_alcoholism").voltage, "electrode", 8),
    ]:
        modes, info = data.mvfif.decompose(channels=channels, diagnostics=True)
        first = dict.fromkeys(info.n_imfs.dims, 0)
        modes[first].mvfif.plot.modes().savefig(folder / f"{name}.png")
        counts = np.unique(info.n_imfs)[[0, -1]]
        spread = f" ({counts[0]} to {counts[1]} in {info.n_imfs.size} trials)" * bool(
            first
        )
        masks = ", ".join(
            f"{mask:.0f}" for mask in info.mask_length[first].values if mask
        )
        rows.append([name, f"{int(info.n_imfs[first])}{spread}", in_paper, masks])
    publish(
        "paper records", ["record", "IMFs", "in the paper", "masks (samples)"], rows
    )


def damaged_records() -> None:
    """Measure what ends and gaps cost on long real records."""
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
    rows = [
        [name, *np.round(experiments.gap_cost(each)).astype(int)]
        for name, each in records.items()
    ]
    publish(
        "gaps",
        ["record", "fixed bands", "adaptive IMFs", "adaptive, worst place"],
        rows,
    )


def quality() -> None:
    """Regenerate the tables and figures."""
    synthetic_tables()
    readme_picture()
    peaks.quality()
    if (SHARED / "data").is_dir():
        paper_records()
        damaged_records()
    else:
        print("The tables of real records are unchanged: XMVFIF_SHARED has none.")
