"""The normal equations of harmonics that are fitted to the real samples of series.

Each harmonic is a *line*, with a cosine and a sine, and its coefficient is that of the
cosine plus i times that of the sine. The first line of all is the mean. With w = 1 at
real samples, the products of lines j and k follow from two sums,

    D = sum of w exp(i (angle_j - angle_k)),    T = sum of w exp(i (angle_j + angle_k))

Within one cycle these depend only on the difference and the sum of the harmonics.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmvfif._core.aliases import Complexes, Flags, Floats, Integers
from xmvfif._core.cycles.harmonic_sums import rotor, total_sums

# Frequencies are told apart if they differ by this many cycles over the record:
# Rayleigh's 1, less a margin that lets a year of 365 days part lines a year apart.
RESOLVED = 0.99
# A period in samples may fall short of a whole number by this factor, from rounding.
ROUNDING = 1 + 1e-6
# A turn is cut into at least this many parts, if it has the samples, to see its gaps.
_PARTS = 64
# A line with |T| above this share of D has only one phase that the samples show.
_ONE_PHASE = 0.9
# This share of the diagonal keeps the equations solvable whatever is missing.
_RIDGE = 1e-11


class Clock(NamedTuple):
    """The phase of one cycle."""

    turns: Floats  # At each sample.
    period: float  # In samples.


class Lines(NamedTuple):
    """The harmonics of one cycle that are fitted."""

    clock: Clock
    unit: Floats  # The clock's `rotor`.
    orders: Integers
    place: slice  # Among the lines of all cycles.

    @property
    def size(self) -> int:
        """The length of an array that is indexed by these harmonics."""
        return int(self.orders[-1]) + 1

    def sums(self, series: Floats) -> Complexes:
        """Return the products of (series, time) values with each line."""
        return total_sums(series, self.unit, self.size)[:, self.orders]

    def spread(self, values: Complexes) -> Complexes:
        """Index (..., line) values by harmonic, up to the last that is not 0."""
        used = values.reshape(-1, self.orders.size).any(axis=0) & (self.orders > 0)
        size = self.orders[used].max(initial=0) + 1
        spread = np.zeros((*values.shape[:-1], size), np.complex128)
        spread[..., self.orders[used]] = values[..., used]
        return spread


def choose_lines(clocks: Sequence[Clock], highest: int) -> list[Lines]:
    """Return the lines of cycles in order of rising period, up to Nyquist's frequency.

    A harmonic that the record cannot tell from one of a shorter cycle is left out.
    """
    cycles: list[Lines] = []
    taken = np.empty(0)
    for clock in clocks:
        last = min(highest, int(clock.period * ROUNDING / 2))
        orders = np.arange(1 if cycles else 0, last + 1)
        apart = abs(orders[:, None] / clock.period - taken) * clock.turns.size
        orders = orders[(apart >= RESOLVED).all(axis=1) | (orders == 1)]
        place = slice(taken.size, taken.size + orders.size)
        cycles.append(Lines(clock, rotor(clock.turns), orders, place))
        taken = np.append(taken, orders / clock.period)
    return cycles


def parts_seen(real: Flags, lines: Lines) -> Flags:
    """Flag the equal parts of a turn that hold a real sample, as (series, part).

    The first part is centred on the phase of the first sample.
    """
    turns, period = lines.clock
    count = min(int(period * ROUNDING), max(_PARTS, 2 * lines.size))
    part = np.rint((turns - turns[0]) * count).astype(np.int64) % count
    return np.array([np.bincount(part, row, count) > 0 for row in real])


def normal_matrices(
    weights: Floats, cycles: Sequence[Lines], seen: Sequence[Flags]
) -> tuple[Floats, Floats]:
    """Return the products of the lines, and of their slopes where nothing is seen."""
    count = cycles[-1].place.stop
    products, penalty = np.zeros((2, 2, len(weights), count, count), np.complex128)
    for index, (lines, parts) in enumerate(zip(cycles, seen, strict=True)):
        own, orders = lines.place, lines.orders
        products[..., own, own] = _within(weights, lines.unit, orders)
        for other in cycles[index + 1 :]:
            difference, total = _between(weights, lines, other)
            products[..., own, other.place] = difference, total
            products[..., other.place, own] = np.swapaxes(
                [difference.conj(), total], -1, -2
            )
        if not parts.all():
            turns = lines.clock.turns[0] + np.arange(parts.shape[1]) / parts.shape[1]
            hidden = _within(~parts * (1 / turns.size), rotor(turns), orders)
            slopes = np.multiply.outer([1, -1], np.outer(orders, orders))
            penalty[..., own, own] = hidden * slopes[:, None]

    # The mean has no sine, and at Nyquist's frequency one phase is 0 at every sample.
    # Giving that phase the weight of the other holds its coefficient at 0.
    frequencies = np.concatenate([each.orders / each.clock.period for each in cycles])
    edge = np.flatnonzero(abs(2 * frequencies - np.rint(2 * frequencies)) < 0.1 / count)
    difference, total = products[..., edge, edge]
    one_phase = abs(total) > _ONE_PHASE * difference.real
    products[..., edge, edge] += one_phase * np.array([abs(total), -total])
    products[0] += _RIDGE * weights.shape[1] * np.eye(count)
    return _as_real(*products), _as_real(*penalty)


def _within(weights: Floats, unit: Floats, orders: Integers) -> Complexes:
    """Return D and T of one cycle's lines."""
    sums = total_sums(weights, unit, 2 * int(orders[-1]) + 1)
    either_sign = np.concatenate([sums, sums[:, :0:-1].conj()], axis=1)
    pairs = orders[:, None] - orders, orders[:, None] + orders
    return np.array([either_sign[:, each] for each in pairs])


def _between(weights: Floats, lines: Lines, other: Lines) -> Complexes:
    """Return D and T of the lines of one cycle with those of another."""
    rows = []
    for order in lines.orders:
        cosine, sine = (
            other.sums(weights * part) for part in rotor(order * lines.clock.turns)
        )
        rows.append([cosine.conj() + 1j * sine.conj(), cosine + 1j * sine])
    return np.moveaxis(np.array(rows), 0, 2)


def _as_real(difference: Complexes, total: Complexes) -> Floats:
    """Return the matrices whose rows and columns are each line's cosine and sine."""
    rows, count, _ = total.shape
    pairs = np.empty((rows, count, 2, count), np.complex128)
    pairs[:, :, 0] = (total + difference.conj()) / 2
    pairs[:, :, 1] = (total - difference.conj()) / 2j
    return pairs.view(np.float64).reshape(rows, 2 * count, 2 * count)
