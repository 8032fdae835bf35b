"""The correlation between the modes, as an image."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xmvfif._analysis.correlation import OTHER_IMF, correlation_matrix
from xmvfif._analysis.modes import mean
from xmvfif._plots import figures
from xmvfif._xarray.format import IMF

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def correlation(
    data: xr.DataArray | xr.Dataset,
    variable: Hashable | None = None,
    *,
    average: Hashable | Sequence[Hashable] | None = None,
    ax: "Axes | None" = None,
    dim: Hashable | None = None,
) -> "Axes":
    """Plot the correlation between the modes, averaged over channels.

    The parameters are those of `filterbank`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    record = figures.one_record(data, dim, variable, average)
    matrix = correlation_matrix(record)
    batch = [name for name in matrix.dims if name not in (IMF, OTHER_IMF)]
    matrix = mean(matrix, batch)
    ax = figures.axes_or_new(ax, 5.2, 4.3)
    image = ax.imshow(matrix.values, cmap="RdBu_r", vmin=-1, vmax=1)
    names = [figures.mode_name(label) for label in matrix[IMF].values]
    ax.set_xticks(range(len(names)), names, rotation=90, fontsize=8)
    ax.set_yticks(range(len(names)), names, fontsize=8)
    ax.set_title(figures.record_title(record), fontsize=10)
    ax.figure.colorbar(image, ax=ax, label="correlation")
    return ax
