"""Real-time modes with their errors, beside the final ones."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import NOWCAST, Modes
from xmvfif._analysis.nowcast import BANK, IN_TRAINING
from xmvfif._analysis.reconstruct import Choice
from xmvfif._core.aliases import Floats
from xmvfif._plots import figures
from xmvfif._plots.panels import Panels
from xmvfif._plots.ticks import literal, with_units
from xmvfif._xarray.decompose import decompose
from xmvfif._xarray.format import IMF, INTERPOLATED, PREFIX
from xmvfif._xarray.graph.real_time import LEAD

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Inches per row: twelve rows still fit on a page.
_ROW_HEIGHT = 0.72
# A normal error lies within this many deviations with this probability.
_DEVIATIONS, _INTERVAL = 1.645, 0.9


def nowcast(
    data: xr.Dataset,
    variable: Hashable | None = None,
    *,
    imfs: Choice | None = None,
    figsize: tuple[float, float] | None = None,
) -> "Figure":
    """Plot the result of ``nowcast`` with its 90% band, beside the final modes.

    It shows lead 0. The final modes are the sum of those in real time, decomposed with
    the same filters; near the ends of the span that is drawn they are estimates too.

    Parameters
    ----------
    variable : hashable, optional
        Which variable to draw, if the nowcast is of a Dataset with several.
    imfs : optional
        The modes to draw, as for ``reconstruct``; by default all.
    figsize : pair of float, optional
        The width and height in inches.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found, name = _select(data, variable)
    modes = found["mode"].rename(name)
    modes.attrs = {
        key: modes.attrs[key] for key in modes.attrs.keys() - {NOWCAST, "long_name"}
    }
    record = figures.one_record(modes, None, None)
    if not modes[IMF].size > modes.attrs[PREFIX + "max_imfs"]:
        raise ValueError("The final modes need all of 'imf'; choose some with imfs=.")
    found = found.sel({IMF: record.values[IMF]}).compute()
    names = figures.channel_rows(record)[1]
    live, errors = (_on_grid(record, found[key]) for key in ("mode", "error"))
    record = _final_modes(record, found)  # The periods in the titles are theirs.
    final = _on_grid(record, record.values)

    chosen, titles = figures.chosen_rows(record, imfs), figures.mode_titles(record)
    panels = Panels(record, [titles[row] for row in chosen], _ROW_HEIGHT, figsize)
    labels = ["real time"] if len(names) == 1 else list(map(literal, names))
    for ax, row in zip(panels.axes, chosen, strict=True):
        for channel, label in enumerate(labels):
            colour = figures.PALETTE[channel % (len(figures.PALETTE) - 1)]  # Not black.
            band = live[row, channel] + np.outer(
                [-1, 1], _DEVIATIONS * errors[row, channel]
            )
            panels.band(ax, band, _INTERVAL, color=colour, alpha=0.3)
            panels.draw(ax, live[row, channel], label, color=colour, linewidth=0.8)
        for curve in final[row]:
            panels.draw(ax, curve, "final", color="black", linewidth=0.5)
    tested = record.axis.to_grid(found[IN_TRAINING].values) == 0
    panels.mark(
        panels.axes, np.flatnonzero(tested & ~tested[0])[:1], "end of training", (0, 1)
    )
    panels.finish(with_units(str(name or "value"), figures.value_units(record)))
    return panels.figure


def _select(
    data: xr.Dataset, variable: Hashable | None
) -> tuple[xr.Dataset, str | None]:
    """Return one variable's quantities at lead 0, by plain names, and its name."""
    ours = [key for key in getattr(data, "data_vars", ()) if NOWCAST in data[key].attrs]
    fronts = [str(key)[:-4] for key in ours if str(key).endswith("mode")]
    if not fronts:
        raise ValueError("This is no Dataset from .mvfif.nowcast(); plot all of that.")
    prefix = figures.choose_prefix(fronts, variable)
    plain = {prefix + key: key for key in ("mode", "error", INTERPOLATED, *BANK)}
    found = data[list(plain)].rename(plain)
    now = np.flatnonzero(~found[LEAD].values.astype(bool))
    if not now.size or found["mode"].attrs[PREFIX + "window"] == "custom":
        raise ValueError(
            "The final modes are made from lead 0, with the default window; call "
            "nowcast with 0 among its leads, and without window=."
        )
    found = found.isel({LEAD: now[0]}, missing_dims="ignore").drop_vars(LEAD)
    return found, prefix[:-1] or None


def _on_grid(record: Modes, quantity: xr.DataArray) -> Floats:
    """Return a quantity of the record as (imf, channel, sample)."""
    values = record.values.copy(data=quantity.broadcast_like(record.values).values)
    return record.axis.to_grid(figures.channel_rows(replace(record, values=values))[0])


def _final_modes(record: Modes, found: xr.Dataset) -> Modes:
    """Decompose the samples that are real, with the nowcast's filters."""
    masks, counts = (found[key].values.ravel()[:-1] for key in BANK)
    if not masks.size:
        return record
    real = record.values.sum(IMF).where(found[INTERPOLATED].variable == 0)
    final = decompose(
        real, record.dim, mask_lengths=masks, iterations=counts, outliers="keep"
    )
    return replace(record, values=final.assign_coords({IMF: record.values[IMF]}))
