"""Check the arguments of `cycle` against the time axis, and put them into samples."""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import xarray as xr

from xmvfif._core.aliases import Floats
from xmvfif._core.options.checks import check_count
from xmvfif._xarray.time.axis import TimeAxis
from xmvfif._xarray.time.periods import DAY
from xmvfif._xarray.time.turns import clock_turns

# A record may be this share of the length that it needs, since years differ in length.
ENOUGH = 0.99
# A waveform has two points a sample, within these limits, or the last number if its
# period is not known before the data are read.
_FEWEST_POINTS, _MOST_POINTS, _USUAL_POINTS = 48, 768, 360


class Request(NamedTuple):
    """What is asked for. Lengths are in samples."""

    periods: list[float]  # Empty if each record is to find its own.
    # Turns and periods by the clock: those of `periods`, or else those worth trying.
    clocks: list[tuple[Floats, float]]
    follows: bool
    span: float | None
    harmonics: int | None
    points: int

    @property
    def cycles(self) -> int:
        """The number of cycles."""
        return max(len(self.periods), 1)


def read_request(
    given: list[Any],
    phase: Any,
    span: Any,
    harmonics: Any,
    axis: TimeAxis,
    dim: Hashable,
) -> Request:
    """Return the request for the ``given`` periods, or raise if it cannot be met."""
    lengths = [axis.duration("period", each) for each in given]
    periods, points = [each / axis.step for each in lengths], _USUAL_POINTS
    if periods:
        _check_periods(given, periods, axis)
        points = min(max(2 * round(max(periods)), _FEWEST_POINTS), _MOST_POINTS)
    if phase is not None:
        _check_phase(phase, len(periods), dim)
    return Request(
        periods,
        _clocks(axis, lengths) if phase is None else [],
        isinstance(phase, str),
        None if span is None else _read_span(span, periods, axis),
        None if harmonics is None else check_count("harmonics", harmonics),
        points,
    )


def needed_length(periods: Sequence[float]) -> tuple[float, list[int]]:
    """Return the samples that some periods need, and which of them need so many.

    That is two turns, and one beat between any two periods (Rayleigh's criterion).
    """
    needs = [(2 * period, [index]) for index, period in enumerate(periods)]
    for (one, first), (other, second) in itertools.combinations(enumerate(periods), 2):
        same = math.isclose(first, second)
        beat = math.inf if same else 1 / abs(1 / first - 1 / second)
        needs.append((beat, [one, other]))
    return max(needs)


def _check_periods(given: list[Any], periods: list[float], axis: TimeAxis) -> None:
    for each, samples in zip(given, periods, strict=True):
        if not 2 * ENOUGH <= samples < math.inf:
            raise ValueError(
                f"period={each!r} is {samples:g} samples; use 2 or more. A bare number "
                "is in the axis' units, seconds for dates; text such as '12h' names "
                "its own."
            )
    needed, which = needed_length(periods)
    names = " and ".join(repr(given[each]) for each in which)
    if math.isinf(needed):
        raise ValueError(f"period holds {names}, which are the same; drop one.")
    if axis.length < ENOUGH * needed:
        aim = "hold two turns of" if len(which) == 1 else "tell apart"
        raise ValueError(
            f"To {aim} {names} the record needs {_length(needed, axis)}, but it has "
            f"{_length(axis.length, axis)}; use a longer record, or change period."
        )


def _length(samples: float, axis: TimeAxis) -> str:
    days = samples * axis.step * (axis.unit_seconds or 0) / DAY
    return f"{samples:.0f} samples" + (f" ({days:.1f} days)" if days >= 1 else "")


def _check_phase(phase: Any, periods: int, dim: Hashable) -> None:
    if isinstance(phase, xr.DataArray):
        units = str(phase.attrs.get("units", "")).lower()
        if dim not in phase.dims or phase.dtype.kind not in "iuf" or "deg" in units:
            raise ValueError(
                f"phase has dimensions {phase.dims}, dtype {phase.dtype} and units "
                f"{units!r}; use angles in radians along {dim!r}."
            )
    elif not (isinstance(phase, str) and phase == "follow"):
        shown = repr(phase) if isinstance(phase, str) else type(phase).__name__
        raise ValueError(
            f"phase={shown} is not valid; use None, 'follow', or a DataArray of angles "
            "in radians."
        )
    if periods > 1:
        raise ValueError(
            "phase is that of one cycle, but period lists several; fit one, and then "
            "fit the next to its anomaly."
        )


def _clocks(axis: TimeAxis, lengths: list[float]) -> list[tuple[Floats, float]]:
    """Return the clocks of periods in the axis' units, or else the usual ones."""
    if not lengths and axis.unit_seconds:
        usual = (each / axis.unit_seconds for each in (DAY, 7 * DAY, axis.year))
        lengths = [each for each in usual if 2 <= each / axis.step <= axis.length]
    return clock_turns(axis, lengths)


def _read_span(span: Any, periods: list[float], axis: TimeAxis) -> float:
    if isinstance(span, str) and span == "all":
        return math.inf
    samples = axis.duration("span", span) / axis.step
    if not samples >= max(periods, default=2):
        raise ValueError(
            f"span={span!r} is shorter than a turn; use several turns of the longest "
            "period, or 'all'."
        )
    return samples
