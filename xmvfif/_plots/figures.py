"""What every figure needs: one record, its labels, and somewhere to draw."""

import itertools
import textwrap
from collections.abc import Hashable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._analysis.reconstruct import Choice, choose
from xmvfif._analysis.reliable import reliable_flags
from xmvfif._analysis.results import bracket
from xmvfif._analysis.summary import quoted_periods
from xmvfif._core.aliases import Flags, Floats
from xmvfif._plots.ticks import NO_UNITS, format_period, literal, with_units
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF, TREND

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
    *,
    bridges: bool = False,
) -> Modes:
    """Load the modes to draw, less empty slots, or say what to select.

    Plots that can average over batches pass ``average``, even if it is None.
    """
    groups = read_modes(data, dim, bridges=bridges)
    names = [name for group in groups for name in group.sources]
    chosen = [
        group for group in groups if variable is None or variable in group.sources
    ]
    if len(chosen) != 1:
        raise ValueError(
            f"variable={variable!r}: say what to plot, as one of {listing(names)}."
        )
    modes = chosen[0]
    if isinstance(data, xr.DataArray):  # Undo the stand-in for a nameless array.
        modes = replace(modes, sources={data.name: modes.sources[names[0]]})
    if variable is not None and len(modes.sources) > 1:
        values = modes.values.isel({VARIABLE: [list(modes.sources).index(variable)]})
        sources = {variable: modes.sources[variable]}
        modes = replace(modes, values=values, sources=sources)
    modes = replace(modes, values=select_batches(modes, average))
    modes.check_fits(modes.values.nbytes)
    values = modes.values.compute()
    others = [name for name in values.dims if name != IMF]
    present = values.notnull()
    used = (present & ((values != 0) | ~modes.is_oscillation)).any(others)
    if not used.any():
        raise ValueError("These modes are all empty or missing; select another record.")
    return replace(modes, values=values.isel({IMF: used.values}))


def select_batches(modes: Modes, average: Any = ()) -> xr.DataArray:
    """Drop the batch dimensions but for ``average``, or say how to select one."""
    values = modes.values
    batch = [
        name for name in values.dims if name not in (IMF, modes.dim, *modes.joint_dims)
    ]
    named = average if isinstance(average, list | tuple) else [average]
    kept = [name for name in named if name is not None]
    if not set(kept) <= set(batch):
        raise ValueError(
            f"average={average!r} is not valid; use some of {listing(batch)}."
        )
    single = [name for name in batch if name not in kept]
    if many := [name for name in single if values.sizes[name] != 1]:
        sizes = " and ".join(f"{values.sizes[name]} along {name!r}" for name in many)
        other = "" if average == () else f", or pass average={many!r}"
        raise ValueError(
            f"A plot shows one record, but there are {sizes}; select one first, as in "
            f".{_example_selection(values, many)}{other}."
        )
    return values.squeeze(single)


def _example_selection(values: xr.DataArray, dims: list[Hashable]) -> str:
    """Write a call that selects the first record, by its labels if they are plain."""
    labelled = all(
        dim in values.indexes and values[dim].dtype.kind in "OUi" for dim in dims
    )
    if labelled and values.size:
        return f"sel({ {dim: values[dim].values.tolist()[0] for dim in dims} })"
    return f"isel({dict.fromkeys(dims, 0)})"


def check_length(length: int) -> None:
    """Raise if so few samples have no spectrum."""
    if length < _FEWEST_SAMPLES:
        raise ValueError(f"{length} samples have no spectrum; select a longer span.")


def oscillations(modes: Modes) -> Modes:
    """Leave out the trend, and raise if nothing is left."""
    check_length(modes.axis.length)
    if not modes.is_oscillation.any():
        raise ValueError(
            "This record is all trend, with no IMF; use plot.modes() to see it."
        )
    return replace(modes, values=modes.values.isel({IMF: modes.is_oscillation.values}))


def comparable(modes: Modes) -> Modes:
    """Put normalized variables in standard deviations, so that their energies add."""
    if not modes.normalized or len(modes.sources) == 1:
        return modes
    sources = {name: each.drop_attrs() for name, each in modes.sources.items()}
    return replace(modes, values=modes.values * modes.weights() ** 0.5, sources=sources)


def chosen_rows(modes: Modes, imfs: Choice | None) -> list[int]:
    """Return the positions of the modes that ``imfs`` names; by default of all."""
    flags = choose(modes, slice(None) if imfs is None else imfs)
    # Flags by channel, as from the test of significance: one channel is enough.
    flags = flags.any([name for name in flags.dims if name != IMF])
    if not flags.any():
        raise ValueError(f"imfs={imfs!r} selects nothing; name at least one mode.")
    return np.flatnonzero(flags).tolist()


def unreliable(modes: Modes) -> Flags:
    """Flag, by mode and point of the grid, where a channel is near an end or gap."""
    flags = (~reliable_flags(modes) & modes.values.notnull()).any(modes.joint_dims)
    return np.asarray(modes.axis.to_grid(flags.transpose(IMF, ...).values) == 1)


def channel_rows(modes: Modes) -> tuple[Floats, list[str]]:
    """Return one record as (imf, channel, time), and the name of each channel."""
    values = modes.values.transpose(IMF, *modes.joint_dims, modes.dim)
    parts = [[str(label) for label in values[dim].values] for dim in modes.channel_dims]
    if len(modes.sources) > 1:
        parts.insert(0, [str(name) for name in modes.sources])
    names = [" ".join(each) for each in itertools.product(*parts)]
    return values.values.reshape(values.sizes[IMF], len(names), -1), names


def value_units(modes: Modes) -> str | None:
    """Return the units that all channels share, if they do."""
    units = {source.attrs.get("units") for source in modes.sources.values()}
    shared = units.pop() if len(units) == 1 else None
    return None if shared is None else str(shared)


def squared_label(name: str, modes: Modes, per_frequency: bool = False) -> str:
    """Label an energy, or its density."""
    own, time = value_units(modes), modes.axis.units
    if own is None:
        return name
    try:  # A pure number, such as the 1e-3 of salinity.
        units = f"{float('1' if own in NO_UNITS else own) ** 2:g}"
    except ValueError:
        units = bracket(own) + "\N{SUPERSCRIPT TWO}"
    if per_frequency and modes.axis.frequency_units == "Hz":
        units += "/Hz"
    elif per_frequency and time != "1":
        units = time if units == "1" else f"{units} {time}"
    return with_units(name, units)


def mode_name(label: str) -> str:
    """Turn ``"imf02"`` into ``"IMF 2"``."""
    return TREND if label == TREND else f"IMF {label.removeprefix(IMF).lstrip('0')}"


def mode_titles(modes: Modes) -> list[str]:
    """Name each mode of one record, with its period."""
    axis, periods = modes.axis, quoted_periods(modes)
    titles = [mode_name(label) for label in modes.values[IMF].values]
    for row in np.flatnonzero(~np.isnan(periods)):
        period = format_period(periods[row], axis.units, axis.year)
        titles[row] += f"\n{literal(period)}"
    return titles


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
    title = ", ".join([*names, *where[:2]])
    if len(title) <= _TITLE_WIDTH:
        return literal(title)
    parts = (
        textwrap.fill(", ".join(part), _TITLE_WIDTH) for part in (names, where[:2])
    )
    return literal("\n".join(filter(None, parts)))


def choose_prefix(prefixes: list[str], variable: Hashable | None) -> str:
    """Return the prefix, such as ``"u_"``, of the one variable's results to plot."""
    chosen = [each for each in prefixes if variable is None or each == f"{variable}_"]
    if len(chosen) != 1:
        names = listing(each[:-1] for each in prefixes if each)
        raise ValueError(f"variable={variable!r}: say what to plot, as one of {names}.")
    return chosen[0]
