"""The ellipse that two or three channels of an IMF trace at each instant.

    A+ = |zx + i zy| / 2,    A- = |zx - i zy| / 2,    a = A+ + A-,    b = A+ - A-

zx and zy are the analytic signals of two channels, A+ and A- the anticlockwise and
clockwise amplitudes, and a and b the semi-axes (Lilly and Olhede, 2010). For three
channels, the axes are the real and imaginary parts of z exp(-i p), where z is the
analytic vector and p = arg(z . z) / 2 (Lilly, 2011).
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._analysis.results import Quantities, describe, gather
from xmvfif._analysis.same_bands import check_aligned
from xmvfif._core.aliases import Flags, Floats
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis


def _labels(modes: Modes, dim: Hashable) -> list[Hashable]:
    return list(modes.sources) if dim == VARIABLE else modes.values[dim].values.tolist()


def _default_dim(modes: Modes) -> Hashable:
    if modes.part is not None:
        return modes.part
    sizes = modes.values.sizes
    fitting = [dim for dim in modes.joint_dims if sizes[dim] in (2, 3)]
    if len(fitting) == 1:
        return fitting[0]
    names = [
        label
        for dim in modes.joint_dims
        if sizes[dim] > 1
        for label in _labels(modes, dim)
    ]
    raise ValueError(
        "Ellipses need two or three channels, x first; "
        + (
            f"name them with channels=, out of {listing(names)}."
            if names
            else "decompose with channels=... first."
        )
    )


def _named_dim(modes: Modes, wanted: list[Hashable]) -> Hashable:
    others = [dim for dim in modes.values.dims if dim in modes.values.indexes]
    for dim in (*modes.joint_dims, *others):
        labels = _labels(modes, dim) if dim not in (IMF, modes.dim) else []
        if all(label in labels for label in wanted):
            check_aligned(modes, dim)
            return dim
    raise ValueError(
        f"channels={wanted!r} were not decomposed together; use labels along one "
        "dimension, or variables, that were channels in decompose."
    )


def _as_slice(positions: list[int]) -> slice | list[int]:
    """Return evenly spaced positions as a slice, which selects without copying."""
    step = positions[1] - positions[0]
    stop = positions[-1] + step
    if positions != list(range(positions[0], stop, step)):
        return positions
    return slice(positions[0], stop if stop >= 0 else None, step)


def select(modes: Modes, channels: Sequence[Hashable] | None) -> Modes:
    """Keep these channels. Their dimension is then the last of ``joint_dims``."""
    if channels is None:
        dim = _default_dim(modes)
        channels = _labels(modes, dim)
    else:
        listed = isinstance(channels, Iterable) and not isinstance(channels, str)
        wanted = np.array(channels, object).tolist() if listed else []
        if len(wanted) not in (2, 3) or len(set(wanted)) < len(wanted):
            raise ValueError(
                f"channels={channels!r} is not valid; name two or three, x first."
            )
        dim = _named_dim(modes, wanted)
        positions = _as_slice([_labels(modes, dim).index(label) for label in wanted])
        modes = replace(modes, values=modes.values.isel({dim: positions}))
        channels = wanted
    if dim != VARIABLE:
        return replace(modes, channel_dims=(dim,))
    sources = {name: modes.sources[name] for name in channels}
    units = {str(source.attrs.get("units")) for source in sources.values()}
    if len(units) > 1:
        raise ValueError(
            f"The channels {listing(sources)} have the units {listing(sorted(units))}, "
            "so they trace no ellipse; give them the same units."
        )
    return replace(modes, sources=sources, channel_dims=())


def _parts(axis: TimeAxis, values: Floats, oscillating: Flags) -> tuple[Floats, Floats]:
    from xmvfif._analysis.analytic import analytic_parts  # Loads Numba.

    _, imaginary = analytic_parts(axis.to_grid(values), oscillating)
    # The observed values, not the bridged ones, make the gaps NaN.
    return values, np.ascontiguousarray(axis.to_rows(imaginary))


def _in_plane(axis: TimeAxis, values: Floats, oscillating: Flags) -> list[Floats]:
    """Split the motion into two circles that turn in opposite senses."""
    (x, y), (u, v) = (each.swapaxes(0, 1) for each in _parts(axis, values, oscillating))
    anticlockwise = np.sqrt((x - v) ** 2 + (y + u) ** 2) / 2
    clockwise = np.sqrt((x + v) ** 2 + (y - u) ** 2) / 2
    major = anticlockwise + clockwise
    # Adding 90 degrees to the angle of the minor axis needs no wrapping.
    minor_angle = np.arctan2(-2 * (x * y + u * v), y * y + v * v - x * x - u * u)
    orientation = np.where(major > 0, 90 + minor_angle * (90 / np.pi), np.nan)
    orientation[orientation >= 180] = 0
    return [major, anticlockwise - clockwise, orientation, clockwise, anticlockwise]


def _in_space(axis: TimeAxis, values: Floats, oscillating: Flags) -> list[Floats]:
    from xmvfif._analysis import sample_loops  # Loads Numba.

    sizes, directions = sample_loops.spatial_ellipses(
        *_parts(axis, values, oscillating)
    )
    return [*sizes, *directions]


def analyse(modes: Modes) -> Quantities:
    """Return the quantities of `ellipses`, for modes from `select`."""
    whole = [modes.joint_dims[-1], modes.dim]
    arrays = [modes.values, modes.is_oscillation]
    scalar = ([modes.dim], float)
    if modes.values.sizes[whole[0]] == 3:
        outputs = [scalar, scalar, (whole, float), (whole, float)]
        major, minor, along, normal = modes.map_series(
            _in_space, arrays, whole, outputs
        )
        return {
            "semi_major": describe(major, "semi-major axis", "{}"),
            "semi_minor": describe(minor, "semi-minor axis", "{}"),
            "major_axis": describe(along, "direction of the major axis", "1"),
            "normal": describe(normal, "direction of the right-handed normal", "1"),
        }
    major, minor, angle, clockwise, anticlockwise = modes.map_series(
        _in_plane, arrays, whole, [scalar] * 5
    )
    return {
        "semi_major": describe(major, "semi-major axis", "{}"),
        "semi_minor": describe(minor, "semi-minor axis, negative if clockwise", "{}"),
        "orientation": describe(angle, "major axis, anticlockwise from x", "degree"),
        "clockwise": describe(clockwise, "clockwise amplitude", "{}"),
        "anticlockwise": describe(anticlockwise, "anticlockwise amplitude", "{}"),
    }


def ellipses(
    modes: xr.DataArray | xr.Dataset,
    channels: Sequence[Hashable] | None = None,
    *,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Return the ellipse that each IMF traces at each instant.

    Parameters
    ----------
    channels : list of labels or of variables, optional
        Two or three channels, in the order x, y, z: east before north, for a map's
        sense of rotation. By default all, in their order, or a complex series' parts.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        For two channels: ``semi_major``; ``semi_minor``, negative if the motion is
        clockwise; ``orientation`` of the major axis, from 0 to 180 degrees
        anticlockwise from x; and ``clockwise`` and ``anticlockwise``, the radii of the
        two circles that sum to the ellipse.

        For three: ``semi_major`` and ``semi_minor``, both positive, and two unit
        vectors along the channels. ``major_axis`` has its largest component positive.
        Seen from the tip of ``normal``, the motion is anticlockwise.

        All are NaN for the trend and where any channel has a gap. An empty slot has
        size 0, and no direction.

    Notes
    -----
    The ellipse is the one that the channels' analytic signals would trace if their
    amplitudes and phase differences stayed as they are. The major axis of a circle, and
    the normal of a straight line, are noise.

    References
    ----------
    Lilly, J. M. and Olhede, S. C. (2010). Bivariate instantaneous frequency and
    bandwidth. *IEEE Transactions on Signal Processing*, 58, 591-603.

    Lilly, J. M. (2011). Modulated oscillations in three dimensions. *IEEE Transactions
    on Signal Processing*, 59, 5930-5943.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xmvfif
    >>> angle = np.arange(600) / 5
    >>> current = xr.DataArray(3 * np.cos(angle) - 1j * np.sin(angle), dims="time")
    >>> found = current.mvfif.decompose().mvfif.ellipses().isel(imf=0, time=300)
    >>> round(float(found.semi_major), 2), round(float(found.semi_minor), 2)
    (3.0, -1.0)
    """
    groups = read_modes(modes, dim)
    if isinstance(channels, list | tuple):  # Variables: the others have no part in it.
        named = [
            each for each in groups if any(name in channels for name in each.sources)
        ]
        groups = named or groups
    return gather(modes, [select(each, channels) for each in groups], analyse)
