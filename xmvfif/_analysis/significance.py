"""Which IMFs hold more energy than noise would; `surrogates` has the test itself."""

from collections import defaultdict
from collections.abc import Hashable
from functools import partial
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_choice, check_count, check_number
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.warn_once import WarnOnce

if TYPE_CHECKING:
    from xmvfif._analysis.model import Model

# Fewer samples than this leave nothing to fit the noise to.
_FEWEST_SAMPLES = 8


class NullModel(NamedTuple):
    """The noise to test against, and how."""

    noise: str = "continuum"
    level: float = 0.95
    surrogates: int = 1000
    seed: int = 0


def _test_tile(
    model: "Model",
    null: NullModel,
    warner: WarnOnce,
    names: str,
    axis: TimeAxis,
    values: Floats,
) -> list[Floats]:
    from xmvfif._analysis.surrogates import compare, read_series  # Loads Numba.

    energies, thresholds, p_values = np.full((3, *values.shape[:-1]), np.nan)
    by_length = defaultdict(list)
    for row, grid in enumerate(model.without_steps(axis.to_grid(values))):
        seen = np.flatnonzero(np.isfinite(grid[-1]))
        if not seen.size:
            continue
        span = grid[:, seen[0] : seen[-1] + 1]
        observed = span[:-1] if seen.size == span.shape[1] else grid[:-1, seen]
        energies[row, :-1] = np.vecdot(observed, observed) / seen.size
        used = np.flatnonzero(energies[row] > 0)
        if used.size and seen.size >= _FEWEST_SAMPLES:
            series = read_series(model, span[used], span[-1], energies[row, used])
            by_length[span.shape[1]].append(((row, used), series))
    for group in by_length.values():
        places, batch = zip(*group, strict=True)
        for place, verdict in zip(places, compare(model, batch, *null), strict=True):
            thresholds[place] = verdict.thresholds * energies[place]
            p_values[place] = verdict.p_values
            if verdict.misfit:
                advice = (
                    f"The spectrum of a series in {names} is plainly not that of "
                    f"{null.noise} noise, so IMFs that are only background "
                    "will be flagged; use noise='continuum'."
                )
                warner.tell({"misfit": advice})
    return [energies, thresholds, p_values]


def analyse(modes: Modes, null: NullModel) -> Quantities:
    """Return the quantities of `significance`."""
    from xmvfif._analysis.model import read_model  # Loads Numba.

    if not modes.complete:
        raise ValueError(
            "significance needs every mode, in order, to find the bands; call it on "
            "the whole result, and select afterwards."
        )
    if modes.bands_move:
        raise ValueError(
            "significance compares each IMF with noise in one fixed band, but these "
            "bands move in time, and would gather energy from noise too; test modes "
            "made without method='resampled', and without masks or cutoffs along time."
        )
    energy, threshold, p_value = modes.map_series(
        partial(
            _test_tile,
            read_model(modes),
            null,
            WarnOnce(whole=True),
            listing(modes.sources),
        ),
        [modes.values],
        [IMF, modes.dim],
        [([IMF], float)] * 3,
    )
    return {
        "energy": describe(energy, "mean square", "{}^2"),
        "threshold": describe(
            threshold, "mean square of noise", "{}^2", level=null.level
        ),
        "p_value": describe(p_value, "chance of as much energy in noise", "1"),
        "significant": describe(energy > threshold, "energy exceeds the threshold"),
    }


def significance(
    modes: xr.DataArray | xr.Dataset,
    noise: Literal["continuum", "red", "white"] = "continuum",
    *,
    level: float = 0.95,
    surrogates: int = 1000,
    seed: int = 0,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Test each IMF's energy, channel by channel, against noise in the same band.

    The noise is fitted to the channel's spectrum, ignoring its peaks. Each IMF is
    tested on its own, so about ``1 - level`` of the IMFs of pure noise are flagged.

    Parameters
    ----------
    noise : {"continuum", "red", "white"}
        A continuum is any smooth spectrum, such as a power law with a knee or a floor.
        Red noise is AR(1), and includes white noise as a special case. Both give a
        `DataWarning` where they plainly do not fit.
    level : float
        The confidence level, between 0 and 1.
    surrogates : int
        The number of noise realisations.
    seed : int
        Seeds them. Results depend on neither chunks nor scheduler.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        ``energy`` (the mean square), the ``threshold`` that noise exceeds with
        probability ``1 - level``, ``p_value`` and ``significant``. Empty slots and the
        trend have no threshold or p-value, and are not significant.

    Notes
    -----
    The record is modelled as for the choice of bands: a smooth background plus peaks.
    What is over about an octave wide, and stays in place, is background. Surrogate
    spectra are drawn from the background, and scatter more widely if the noise's
    variance changes in time. The background is fitted again to each of them.

    References
    ----------
    Mann, M. E. and Lees, J. M. (1996). Robust estimation of background noise and signal
    detection in climatic time series. *Climatic Change*, 33, 409-445.

    Wu, Z. and Huang, N. E. (2004). A study of the characteristics of white noise using
    the empirical mode decomposition method. *Proceedings of the Royal Society A*, 460,
    1597-1611.
    """
    name = check_choice("noise", noise, ["continuum", "red", "white"])
    level = check_number("level", level, 0, 1)
    surrogates = check_count("surrogates", surrogates, round(1 / (1 - level)), 10**6)
    null = NullModel(name, level, surrogates, check_count("seed", seed, 0))
    return several(modes, dim, partial(analyse, null=null))
