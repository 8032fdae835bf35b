"""What every figure needs: one record, its labels, and somewhere to draw."""

import math
import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.reader import VARIABLE, Modes, ratio, read_modes
from xmvfif._analysis.summary import mean_frequency
from xmvfif._core.aliases import Floats
from xmvfif._labelled.containers import as_dataset
from xmvfif._labelled.metadata import IMF, TREND
from xmvfif._labelled.selection import listing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Inches: a journal's full page width.
PAGE_WIDTH = 7.2

# Characters that fit above the narrowest figure.
_TITLE_WIDTH = 52
# The analytic signal needs this many.
_FEWEST_SAMPLES = 5
# Name, seconds, and how many of the unit it takes to prefer it.
_TIME_UNITS = (
    ("yr", 31_557_600, 2),
    ("d", 86_400, 2),
    ("h", 3600, 1.5),
    ("min", 60, 2),
    ("s", 1, 0.9995),
)


def pyplot() -> ModuleType:
    """Import pyplot, or say how to get it."""
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib; install it, or xmvfif's extra 'plot'."
        ) from error
    return matplotlib.pyplot


def axes_or_new(ax: "Axes | None", width: float, height: float) -> "Axes":
    """Return ``ax``, or the axes of a new figure of this size in inches."""
    return ax or pyplot().subplots(figsize=(width, height), layout="compressed")[1]


def one_record(
    data: xr.DataArray | xr.Dataset,
    dim: Hashable | None,
    variable: Hashable | None,
    average: Hashable | Sequence[Hashable] | None = (),
) -> Modes:
    """Load the modes to draw, less empty slots, or say what to select.

    Plots that can average over batches pass ``average``, even if it is None.
    """
    groups = read_modes(data, dim)
    names = [name for group in groups for name in group.sources]
    chosen = [
        group for group in groups if variable is None or variable in group.sources
    ]
    if len(chosen) != 1:
        raise ValueError(
            f"variable={variable!r}: say what to plot, as one of {listing(names)}."
        )
    modes = chosen[0]
    if as_dataset(data)[1] is not None:  # Undo the stand-in for a nameless array.
        modes = replace(modes, sources={data.name: modes.sources[names[0]]})
    if variable is not None and len(modes.sources) > 1:
        values = modes.values.isel({VARIABLE: [list(modes.sources).index(variable)]})
        modes = replace(
            modes, values=values, sources={variable: modes.sources[variable]}
        )
    values = _select_batches(modes, average).compute()
    others = [name for name in values.dims if name != IMF]
    used = (abs(values) > 0).any(others) | (
        ~modes.is_oscillation & values.notnull().any(others)
    )
    if not used.any():
        raise ValueError("These modes are all empty or missing; select another record.")
    return replace(modes, values=values.isel({IMF: used.values}))


def _select_batches(modes: Modes, average: Any) -> xr.DataArray:
    values = modes.values
    batch = [
        name for name in values.dims if name not in (IMF, modes.dim, *modes.joint_dims)
    ]
    kept = (
        list(average)
        if isinstance(average, list | tuple)
        else [average] * (average is not None)
    )
    if not set(kept) <= set(batch):
        raise ValueError(
            f"average={average!r} is not valid; use some of {listing(batch)}."
        )
    single = [name for name in batch if name not in kept]
    if many := [name for name in single if values.sizes[name] != 1]:
        sizes = " and ".join(f"{values.sizes[name]} along {name!r}" for name in many)
        if all(
            name in values.indexes
            and values[name].dtype.kind in "OUi"
            and values.sizes[name]
            for name in many
        ):
            call = "sel(" + ", ".join(
                f"{name}={values[name].values.tolist()[0]!r}" for name in many
            )
        else:
            call = "isel(" + ", ".join(f"{name}=0" for name in many)
        other = "" if average == () else f", or pass average={many!r}"
        raise ValueError(
            f"A plot shows one record, but there are {sizes}; select one first, as in "
            f".{call}){other}."
        )
    return values.squeeze(single)


def oscillations(modes: Modes) -> Modes:
    """Leave out the trend, and raise if nothing is left."""
    if modes.axis.length < _FEWEST_SAMPLES:
        raise ValueError(
            f"{modes.axis.length} samples have no spectrum; select a longer span."
        )
    if not modes.is_oscillation.any():
        raise ValueError(
            "This record is all trend, with no IMF; use plot.modes() to see it."
        )
    return replace(modes, values=modes.values.isel({IMF: modes.is_oscillation.values}))


def channel_rows(modes: Modes) -> tuple[Floats, list[str]]:
    """Return one record as (imf, channel, time), and the name of each channel."""
    values = modes.values.transpose(IMF, *modes.joint_dims, modes.dim)
    parts = [[str(label) for label in values[dim].values] for dim in modes.channel_dims]
    if len(modes.sources) > 1:
        parts.insert(0, [str(name) for name in modes.sources])
    names = [
        " ".join(part[index] for part, index in zip(parts, indices, strict=True))
        for indices in np.ndindex(*map(len, parts))
    ]
    return values.values.reshape(values.sizes[IMF], len(names), -1), names


def value_units(modes: Modes) -> str | None:
    """Return the units that all channels share, if they do."""
    units = {source.attrs.get("units") for source in modes.sources.values()}
    return units.pop() if len(units) == 1 else None


def with_units(name: Any, units: str | None) -> str:
    """Format an axis label."""
    return str(name) if units in (None, "1") else f"{name} [{units}]"


def mode_name(label: str) -> str:
    """Turn ``"imf02"`` into ``"IMF 2"``."""
    return TREND if label == TREND else f"IMF {label.removeprefix(IMF).lstrip('0')}"


def natural_unit(seconds: float) -> tuple[str, float]:
    """Return a unit that suits a duration, and its length in seconds."""
    fitting = (
        (name, size) for name, size, least in _TIME_UNITS if seconds >= least * size
    )
    return next(fitting, ("ms", 1e-3))


def format_period(period: float, units: str) -> str:
    """Write a period with three digits, in a unit that suits its size."""
    if units == "s":
        units, size = natural_unit(period)
        period /= size
    digits = max(2 - math.floor(math.log10(float(f"{period:.3g}"))), 0)
    return (
        f"period {period:.{digits}f}"
        if units == "1"
        else f"{period:.{digits}f} {units}"
    )


def mode_titles(modes: Modes) -> list[str]:
    """Name each mode of one record, with its period."""
    periods = ratio(1.0, mean_frequency(modes)).values
    return [
        mode_name(label)
        + ("" if np.isnan(period) else "\n" + format_period(period, modes.axis.units))
        for label, period in zip(modes.values[IMF].values, periods, strict=True)
    ]


def record_title(modes: Modes) -> str:
    """Name the variables and the record that was selected."""
    names = [
        str(source.attrs.get("long_name", name) if len(modes.sources) == 1 else name)
        for name, source in modes.sources.items()
        if name is not None
    ]
    scalars = [each for each in modes.values.coords.values() if each.ndim == 0]
    # A name says more than numbers do; two numbers are often a position.
    labels = [each for each in scalars if each.dtype.kind in "OUT"]
    where = [f"{each.name} = {each.values}" for each in labels] or [
        f"{each.name} = {round(float(each), 3):g}"
        for each in scalars
        if each.dtype.kind in "iuf"
    ]
    return textwrap.fill(", ".join([*names, *where[:2]]), _TITLE_WIDTH)
