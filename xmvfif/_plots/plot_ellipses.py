"""The size, sense and shape of each IMF's ellipse through time."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xmvfif._analysis.ellipses import analyse, select
from xmvfif._analysis.modes import VARIABLE, Modes
from xmvfif._analysis.reconstruct import Choice
from xmvfif._core.aliases import Floats
from xmvfif._plots import figures
from xmvfif._plots.panels import Panels
from xmvfif._plots.ticks import literal, with_units
from xmvfif._xarray.format import IMF

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Inches per row, of which the ellipses take the upper part.
_ROW_HEIGHT = 1.0
# The curves fill this share of a row.
_CURVES = 0.55
# Inches across the largest ellipse of a row, and from one ellipse to the next.
_LARGEST, _SPACING = 0.34, 0.45
_SENSES = {"anticlockwise": figures.PALETTE[0], "clockwise": figures.PALETTE[1]}


def _pair(
    record: Modes, channels: Sequence[Hashable] | None
) -> tuple[Modes, list[Hashable]]:
    """Select two channels, by default the first two of three, and name them."""
    pair = select(record, channels)
    dim = pair.joint_dims[-1]
    names = list(pair.sources) if dim == VARIABLE else pair.values[dim].values.tolist()
    if names[2:] and channels is None:
        return _pair(record, names[:2])
    if names[2:]:
        raise ValueError(f"channels={channels!r} span no plane; name two, x first.")
    return replace(pair, values=figures.select_batches(pair)), names


def _draw_shapes(
    ax: "Axes", times: Floats, major: Floats, minor: Floats, angle: Floats
) -> None:
    """Draw the ellipses of evenly spaced instants, undistorted by the axes' scales."""
    from matplotlib.collections import EllipseCollection

    count = int(ax.figure.bbox.width / ax.figure.dpi / _SPACING)
    drawn = ((np.arange(count) + 0.5) * times.size / count).astype(int)
    drawn = drawn[major[drawn] > 0]
    if drawn.size:
        scale = _LARGEST / major[drawn].max()
        colours = [
            _SENSES["clockwise" if each < 0 else "anticlockwise"]
            for each in minor[drawn]
        ]
        shapes = EllipseCollection(
            scale * major[drawn],
            scale * np.abs(minor[drawn]),
            angle[drawn],
            units="inches",
            offsets=np.c_[times[drawn], np.full(drawn.size, (1 + _CURVES) / 2)],
            offset_transform=ax.get_xaxis_transform(),
            facecolors="none",
            edgecolors=colours,
        )
        ax.add_collection(shapes, autolim=False)


def ellipses(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    imfs: Choice | None = None,
    channels: Sequence[Hashable] | None = None,
    figsize: tuple[float, float] | None = None,
    dim: Hashable | None = None,
) -> "Figure":
    """Plot each IMF's two rotary amplitudes, below the ellipses that they add up to.

    The ellipses have their true shape, with x to the right and y upward, and the colour
    of their sense. A row is grey where it is not ``reliable``.

    Parameters
    ----------
    variable : hashable, optional
        Which variable of a Dataset to draw, if there are several.
    imfs : optional
        The IMFs to draw, as for ``reconstruct``; by default all that are not empty.
    channels : pair of labels or of variables, optional
        The channels x and y; by default the first two, or a complex series' parts.
    figsize : pair of float, optional
        The width and height in inches.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    matplotlib.figure.Figure
    """
    named = isinstance(data, xr.Dataset) and isinstance(channels, list | tuple)
    if named and channels and set(channels) <= set(data.data_vars):
        data = data[list(channels)]  # Other variables have no part in it.
    record = figures.oscillations(figures.one_record(data, dim, variable))
    chosen = figures.chosen_rows(record, imfs)
    record = replace(record, values=record.values.isel({IMF: chosen}))
    pair, (x, y) = _pair(record, channels)
    found = {
        name: pair.axis.to_grid(
            each.transpose(IMF, ..., pair.dim).values.reshape(len(chosen), -1)
        )
        for name, each in analyse(pair).items()
    }
    panels = Panels(pair, figures.mode_titles(pair), _ROW_HEIGHT, figsize)
    for row, ax in enumerate(panels.axes):
        for sense, colour in _SENSES.items():
            panels.draw(ax, found[sense][row], sense, color=colour, lw=0.7, alpha=0.8)
        top = ax.get_ylim()[1]
        ax.set_ylim(0, top)
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 <= tick <= top])
        ax.set_ylim(0, top / _CURVES)
        shape = (
            found[name][row] for name in ("semi_major", "semi_minor", "orientation")
        )
        _draw_shapes(ax, panels.times.numbers, *shape)
    for ax, flags in zip(panels.axes, figures.unreliable(pair), strict=True):
        panels.shade(ax, flags)
    panels.finish(with_units("amplitude", figures.value_units(pair)))
    title = figures.record_title(pair) + literal(f"\nx = {x}, y = {y}")
    panels.figure.suptitle(title.strip(), fontsize=10)
    return panels.figure
