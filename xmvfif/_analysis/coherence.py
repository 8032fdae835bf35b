"""How steadily, and how late, each record's IMFs follow those of a reference.

    c = sum of conj(z) r / sqrt(sum of |z|^2 * sum of |r|^2),    lag = arg(c) / w

z and r are the analytic signals of an IMF and of the reference, summed over the times
that both have, and w is the reference's mean angular frequency. |c| is the coherence.
"""

from collections.abc import Hashable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xmvfif._analysis.modes import VARIABLE, Modes, read_modes
from xmvfif._analysis.results import Quantities, describe, gather, in_units
from xmvfif._analysis.same_bands import check_aligned, check_same_bank
from xmvfif._core.aliases import Complexes, Flags, Floats
from xmvfif._xarray.containers import listing
from xmvfif._xarray.format import IMF
from xmvfif._xarray.time.axis import TimeAxis


def _analytic(axis: TimeAxis, values: Floats, oscillating: Flags) -> Complexes:
    from xmvfif._analysis.analytic import analytic_parts  # Loads Numba.

    _, imaginary = analytic_parts(axis.to_grid(values), oscillating)
    signal = values.astype(np.complex128)
    signal.imag = axis.to_rows(imaginary)
    return signal


def _compare(
    axis: TimeAxis, values: Floats, oscillating: Flags, reference: Complexes
) -> list[Floats]:
    """Return the coherence, the phase, and the reference's angular frequency."""
    own = axis.to_grid(_analytic(axis, values, oscillating))
    reference = axis.to_grid(reference)
    both = np.isfinite(own) & np.isfinite(reference)
    own, reference = np.where(both, own, 0), np.where(both, reference, 0)
    norms = [np.sqrt(np.vecdot(each, each).real) for each in (own, reference)]
    norm = np.where(norms[0] * norms[1] > 0, norms[0] * norms[1], np.nan)
    cross = np.vecdot(own, reference)
    turn = np.angle(np.vecdot(reference[:, :-1], reference[:, 1:])) % (2 * np.pi)
    rate = np.where(turn > 0, turn / axis.step, np.nan)
    phase = np.where(np.isnan(norm), np.nan, np.angle(cross))
    return [np.minimum(abs(cross) / norm, 1), phase, rate]


def _follow(origin: list[int], _: TimeAxis, phase: Floats, coherence: Floats) -> Floats:
    from xmvfif._analysis.unwrapping import unwrap  # Loads much of SciPy.

    return unwrap(phase, coherence, origin)


def _locate(modes: Modes, labels: Mapping[Hashable, Any]) -> dict[Hashable, int]:
    """Return the reference's position along each dimension that its labels name."""
    positions: dict[Hashable, int] = {}
    for name, label in labels.items():
        known = name in modes.values.coords or name in modes.values.dims
        dims = modes.values[name].dims if known else ()
        if len(dims) != 1 or dims[0] in (IMF, modes.dim):
            ours = (IMF, VARIABLE, modes.dim)
            others = [dim for dim in modes.values.dims if dim not in ours]
            raise ValueError(
                f"reference names {name!r}, which does not tell the records apart; use "
                f"a variable's name, or labels along {listing(others)}."
            )
        check_aligned(modes, dims[0])
        index = modes.values[name].to_index()
        try:
            position = index.get_loc(label)
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            position = None
        if not isinstance(position, Integral):
            raise ValueError(
                f"reference has {name}={label!r}, which is not one record; use one of "
                f"{listing(index.tolist())}."
            )
        positions[dims[0]] = int(position)
    return positions


def _is_ordered(coordinate: xr.DataArray) -> bool:
    """Tell whether neighbours along a coordinate are neighbours in space."""
    if coordinate.name not in coordinate.coords or coordinate.dtype.kind not in "iuf":
        return False
    index = coordinate.to_index()
    return bool(index.is_monotonic_increasing or index.is_monotonic_decreasing)


def _signal(modes: Modes, values: xr.DataArray) -> xr.DataArray:
    signal: xr.DataArray = modes.map_series(
        _analytic, [values, modes.oscillating], [modes.dim], [([modes.dim], complex)]
    )
    return signal


def _analyse(
    groups: list[Modes],
    reference: Mapping[Hashable, Any] | Hashable,
    units: str | None,
    modes: Modes,
) -> Quantities:
    unit, axis = in_units(modes.axis, units)
    modes.check_steady(
        "One phase and lag for each IMF", "compare instantaneous().phase instead"
    )
    if isinstance(reference, Mapping):
        positions = _locate(modes, reference)
        labels = [modes.values[name] for name in reference]
        signal = _signal(modes, modes.values.isel(positions))
    else:
        home = next(group for group in groups if reference in group.sources)
        check_same_bank(modes, home)
        positions, labels, index = {}, [], list(home.sources).index(reference)
        signal = _signal(home, home.values.isel({VARIABLE: index}))
    extra = {
        dim: size for dim, size in signal.sizes.items() if dim not in modes.values.dims
    }
    strength, phase, rate = modes.map_series(
        _compare,
        [modes.values.expand_dims(extra), modes.oscillating, signal],
        [modes.dim],
        [([], float)] * 3,
    )
    unwrapped = phase
    ordered = {each.dims[0] for each in labels if _is_ordered(each)}
    if along := [dim for dim in phase.dims if dim in ordered]:
        follow = partial(_follow, [positions[dim] for dim in along])
        unwrapped = modes.map_series(follow, [phase, strength], along, [(along, float)])
    lag, period = unwrapped / (rate * unit), 2 * np.pi / (rate * unit)
    return {
        "coherence": describe(strength, "coherence with the reference", "1"),
        "phase": describe(phase, "phase behind the reference", "radian"),
        "lag": describe(lag, "time behind the reference", axis.units),
        "period": describe(period, "mean period of the reference", axis.units),
    }


def coherence(
    modes: xr.DataArray | xr.Dataset,
    reference: Mapping[Hashable, Any] | Hashable,
    units: str | None = None,
    *,
    dim: Hashable | None = None,
) -> xr.Dataset:
    """Compare each IMF with the same IMF of a reference, over the times that both have.

    The records must have had the same filters: as channels, through ``share``, or from
    the same ``cutoffs`` or ``mask_lengths``. Others are refused, as are bands that move
    in time. With ``mask_lengths`` and no ``iterations`` the bands' edges differ a
    little between records, which shifts no phase.

    Parameters
    ----------
    reference : mapping or hashable
        One label for each of some dimensions, such as ``{"level": 10}``, or the name
        of a variable.
    units : str, optional
        The unit of lags and periods, such as ``"h"`` or ``"days"``. By default seconds
        for dates, or else the coordinate's units.
    dim : hashable, optional
        The time dimension, if the attributes no longer name it.

    Returns
    -------
    xarray.Dataset
        ``coherence``, from 0 to 1 and not squared, is the size of the correlation of
        the two analytic signals. ``phase``, from -pi to pi, is its angle, and ``lag``
        that angle as a time, at the reference's mean ``period``. Both are positive for
        a record that comes later. All are NaN for empty slots and the trend.

        A lag is known only up to whole periods, and the shortest is given. Along the
        sorted numeric coordinates that ``reference`` names, such as height or latitude
        and longitude, a lag that changes steadily is followed past half a period, and
        round missing or incoherent points. A region that is cut off from the reference
        starts again with the shortest lag, at its nearest point.

    Notes
    -----
    This is the complex correlation of two analytic signals. An IMF with few cycles is
    coherent with anything, so the coherence is no test of significance.

    References
    ----------
    Horel, J. D. (1984). Complex principal component analysis: theory and examples.
    *Journal of Climate and Applied Meteorology*, 23, 1660-1673.

    Examples
    --------
    >>> import numpy as np, xarray as xr, xmvfif
    >>> time = xr.DataArray(np.arange(600.0), dims="time")
    >>> waves = xr.Dataset({"a": np.sin(time / 5), "b": np.sin((time - 4) / 5)})
    >>> found = waves.mvfif.decompose(channels=["a", "b"]).mvfif.coherence("a")
    >>> round(float(found.b_lag.sel(imf="imf01")), 1)
    4.0
    """
    groups = read_modes(modes, dim)
    names = [name for group in groups for name in group.sources]
    named = isinstance(reference, Hashable) and reference in names
    if not (named or (isinstance(reference, Mapping) and reference)):
        variables = f", or one of {listing(names)}" if names[1:] else ""
        raise ValueError(
            f"reference={reference!r} is not valid; use labels such as "
            f"{{'level': 10}}{variables}."
        )
    return gather(modes, groups, partial(_analyse, groups, reference, units))
