"""The paper's experiments, and ours. The tests run them with fewer realisations."""

from typing import Any

import numpy as np
import xarray as xr

import xmvfif
from xmvfif import tutorial

# The columns of the paper's noise tables.
CELLS = [
    (1, "trend"),
    (1, "tone"),
    (1, "slow chirp"),
    (2, "trend"),
    (2, "tone"),
    (2, "fast chirp"),
]
# The best mean RQF of the paper's five methods in each cell, by pair of SNRs.
PAPER_BEST = {
    (15, 2): [29.20, 13.45, 8.04, 26.13, 7.18, 4.10],
    (9, 8): [28.42, 7.16, 5.69, 29.78, 11.43, 9.58],
    (23, 16): [30.41, 19.44, 11.41, 32.64, 15.21, 15.49],
    (35, 22): [31.24, 23.49, 12.06, 33.13, 18.00, 19.05],
}
# Bands for comparing a damaged record with the whole one, in samples.
BANDS = [8, 25, 80]
CUT_LENGTH = 1000
GAP_LENGTH = 100


def scores(truth: xr.DataArray, modes: xr.DataArray, dim: Any = "time") -> xr.DataArray:
    """Score each oscillation by its best single IMF, and the trend by its slot."""
    rqf = xmvfif.rqf(truth, modes, dim)
    best = rqf.drop_sel(imf="trend").max("imf")
    return best.where(best.part != "trend", rqf.sel(imf="trend", drop=True))


def cells(score: xr.DataArray) -> list[float]:
    """Order scores as the paper's columns."""
    return [float(score.sel(channel=channel, part=part)) for channel, part in CELLS]


def alignment(channels: str | None) -> tuple[int, list[float], list[str]]:
    """Return the number of IMFs, the scores, and the tone's IMF in each channel."""
    data = tutorial.frequency_alignment()
    modes, info = data.signal.mvfif.decompose(channels=channels, diagnostics=True)
    holders = xmvfif.rqf(data.truth.sel(part="tone"), modes).idxmax("imf")
    return (
        int(info.n_imfs.max()),
        cells(scores(data.truth, modes)),
        list(holders.values),
    )


def noise_robustness(snr: tuple[int, int], realisations: int) -> list[float]:
    """Return the mean scores of one row of the paper's tables."""
    data = tutorial.noise_robustness(snr, realisations=realisations)
    modes = data.signal.mvfif.decompose(channels="channel")
    return cells(scores(data.truth, modes).mean("realisation"))


def white_noise(channels: int, realisations: int, **options: Any) -> dict[str, Any]:
    """Describe the filter bank, with slots to spare."""
    signal = tutorial.white_noise(channels, realisations=realisations).signal
    options = {"max_imfs": 12, **options}
    modes, info = signal.mvfif.decompose(
        channels="channel", diagnostics=True, **options
    )
    masks = info.mask_length.where(info.mask_length > 0).values
    common = int(info.n_imfs.min())
    matrix = modes.mvfif.correlation()[:common, :common].mean("realisation").values
    density = modes[:common].mvfif.psd().mean("realisation")
    centroids = (density * density.frequency).sum("frequency") / density.sum(
        "frequency"
    )
    return {
        "imfs": info.n_imfs.values,
        "ratios": masks[1:] / masks[:-1],
        "neighbours": np.diag(matrix, 1).mean(),
        "others": np.abs(matrix[np.triu_indices(common, 2)]).mean(),
        "misalignment": float(abs(centroids / centroids.mean("channel") - 1).max()),
    }


def mixtures(seeds: range, **options: Any) -> np.ndarray:
    """Return the scores of the oscillations of random mixtures, over all channels."""
    found = []
    for seed in seeds:
        data = tutorial.random_mixture(seed)
        modes = data.signal.mvfif.decompose(channels="channel", **options)
        found.append(scores(data.truth, modes, ["channel", "time"]).values[:-1])
    return np.array(found)


def _bands(record: np.ndarray, **options: Any) -> np.ndarray:
    return xmvfif.decompose_array(record, cutoffs=BANDS, **options).modes[:-1]


def _error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """Return the error in dB of each band (the first axis), averaged."""
    axes = tuple(range(1, truth.ndim))
    ratios = ((estimate - truth) ** 2).sum(axes) / (truth**2).sum(axes)
    return float(10 * np.log10(ratios).mean())


def edge_error(record: np.ndarray, boundary: str, cuts: int = 25) -> float:
    """Compare cuts of a (channel, time) record with the same bands of the whole."""
    margin = 5 * max(BANDS)
    starts = np.linspace(margin, record.shape[1] - CUT_LENGTH - margin, cuts).astype(
        int
    )
    times = starts[:, None] + np.arange(CUT_LENGTH)
    pieces = _bands(record[:, times].swapaxes(0, 1), boundary=boundary)
    return _error(pieces, _bands(record)[:, :, times].swapaxes(1, 2))


def gap_cost(record: np.ndarray, places: int = 9) -> tuple[float, float, float]:
    """Blank a stretch of a record, and compare a gap's length or more away from it.

    Return the median error in dB of fixed bands, and the median and worst error of the
    first four adaptive IMFs.
    """
    length = record.shape[1]
    whole = _bands(record), xmvfif.decompose_array(record).modes[:4]
    errors = []
    for start in np.linspace(0.1 * length, 0.9 * length, places).astype(int):
        holed = record.copy()
        holed[:, start : start + GAP_LENGTH] = np.nan
        away = np.abs(np.arange(length) - start - GAP_LENGTH / 2) > 1.5 * GAP_LENGTH
        found = _bands(holed), xmvfif.decompose_array(holed).modes[:4]
        pairs = zip(found, whole, strict=True)
        errors.append([_error(new[..., away], old[..., away]) for new, old in pairs])
    fixed, adaptive = np.transpose(errors)
    return float(np.median(fixed)), float(np.median(adaptive)), float(adaptive.max())
