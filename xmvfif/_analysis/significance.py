"""Which IMFs hold more energy than noise would."""

from collections.abc import Hashable
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xmvfif._analysis.reader import Modes, mean
from xmvfif._analysis.results import Quantities, describe, several
from xmvfif._analysis.surrogates import NullModel, compare
from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_choice, check_count, check_number
from xmvfif._labelled.metadata import IMF
from xmvfif._labelled.time_axis import TimeAxis

# Fewer samples than this leave nothing to fit the noise to.
_FEWEST_SAMPLES = 8


def _test_block(
    null: NullModel, axis: TimeAxis, values: Floats
) -> tuple[Floats, Floats]:
    thresholds, p_values = np.full((2, *values.shape[:-1]), np.nan)
    for index in np.ndindex(values.shape[:-2]):
        grid = axis.to_grid(values[index])
        seen = np.flatnonzero(np.isfinite(grid).all(axis=0))
        used = np.flatnonzero(grid[:-1, seen].any(axis=1))
        if used.size and seen.size >= _FEWEST_SAMPLES:
            span = grid[[*used, -1], seen[0] : seen[-1] + 1]
            thresholds[index][used], p_values[index][used] = compare(span, null)
    return thresholds, p_values


def _analyse(modes: Modes, null: NullModel) -> Quantities:
    if not modes.complete:
        raise ValueError(
            "significance needs every mode, in order, to find the bands; call it on "
            "the whole result, and select afterwards."
        )
    threshold, p_value = modes.map_series(
        partial(_test_block, null),
        [modes.values],
        [IMF, modes.dim],
        [([IMF], float)] * 2,
    )
    energy = mean(modes.values**2, [modes.dim]).where(modes.is_oscillation)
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
    noise: Literal["red", "white"] = "red",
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
    noise : {"red", "white"}
        Red noise is AR(1), and includes white noise as a special case.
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
    """
    check_choice("noise", noise, ("red", "white"))
    level = check_number("level", level, 0, 1)
    surrogates = check_count("surrogates", surrogates, round(1 / (1 - level)))
    null = NullModel(noise == "red", level, surrogates, check_count("seed", seed, 0))
    return several(modes, dim, partial(_analyse, null=null))
