"""Apply a bank in real time: the mean of each final mode, given the samples so far.

At t + lead, a mode's analytic signal is the sum over l of h[l] x[t + l]. The samples
with l > 0 are replaced by their forecasts from an autoregression a. Those are linear in
the past, so the whole is one causal filter w. With e the errors of one step, and r what
one of them adds to the samples after it:

    u[l] = sum over k >= 0 of h[l + k] r[k]          what e[t + l] will add to the mode
    w[j] = h[-j] - sum over l > 0 of u[l] a[l + j]   the weight of x[t - j]
    error^2 = variance of e * sum over l > 0 of (Re u[l])^2

`revisions` corrects that error by what the record shows, and for its gaps.

Reference: Geweke (1978), The revision of seasonally adjusted time series, Proc. Bus.
Econ. Statist. Sect., Am. Statist. Assoc., 320-325.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.apply.bridging import bridge
from xmvfif._core.apply.revisions import calibrate, gap_variance, join_channels
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.prepare.predictor import Predictor, fit_predictor
from xmvfif._core.signal.convolution import convolve, correlate

# A filter reaches this many times one over the width of its edge, in frequency.
_REACH = 2
# The Hilbert transform of the fastest IMF falls off only as one over the lag.
_LEAST_REACH = 128
# An FFT spreads the rounding of a value over all times. One that is this many times any
# before it is therefore left out of the transforms for earlier times.
_LEAP = 1e3


class Filters(NamedTuple):
    """One mode's causal filters, for some of the series."""

    slot: int
    rows: Integers
    weights: Array  # w, as (row, lag).
    effects: Array  # u[1:]


def nowcast_records(
    records: Floats,
    bank: FilterBank,
    training: slice,
    leads: Sequence[int],
    found: Array,
) -> None:
    """Write the mode, amplitude, phase and error of (record, channel, time) values.

    ``found`` holds zeros as (those four, lead, mode, series, time). A series is NaN in
    its gaps, and throughout unless it can be trained on.
    """
    series = records.reshape(-1, records.shape[-1])
    started = np.logical_or.accumulate(np.isfinite(series), axis=1)
    if (rows := np.flatnonzero(started[:, -1])).size:
        series, owners = series[rows], rows // records.shape[1]
        predictor = fit_predictor(series, training)
        for stop, chosen in _stretches(series, owners, training):
            own = Predictor._make(each[chosen] for each in predictor)
            record = series[chosen, :stop], owners[chosen], own
            for index, lead in enumerate(leads):
                for slot, part, values in _modes(*record, bank, training, lead):
                    for whole, each in zip(found, values, strict=True):
                        whole[index, slot, rows[chosen][part], :stop] = each
    empty = np.repeat(bank.iterations == 0, records.shape[1], axis=1)
    found[2, :, :-1][:, empty] = np.nan  # An empty slot has no phase.
    for index, lead in enumerate(leads):
        known = np.pad(started, ((0, 0), (max(-lead, 0), 0)))[:, : started.shape[1]]
        rows, times = np.nonzero(~known)
        found[:, index][..., rows, times] = np.nan


def _stretches(
    series: Floats, owners: Integers, training: slice
) -> Iterator[tuple[int, Flags]]:
    """Yield where to stop, and for which series: at the end, then before each leap."""
    yield series.shape[1], np.ones(len(series), np.bool_)
    sizes = np.abs(series - np.nanmean(series[:, training], axis=1, keepdims=True))
    reached = np.fmax.accumulate(sizes, axis=1)[:, training.stop - 1 :]
    grown = np.log(np.maximum(reached, np.finfo(float).tiny)) / np.log(_LEAP)
    rows, times = np.nonzero(np.diff(np.floor(grown - grown[:, :1]), axis=1))
    for time in np.unique(times)[::-1].tolist():
        yield training.stop + time, np.isin(owners, owners[rows[times == time]])


def _modes(
    series: Floats,
    owners: Integers,
    predictor: Predictor,
    bank: FilterBank,
    training: slice,
    lead: int,
) -> Iterator[tuple[int, Integers, tuple[Floats | float, ...]]]:
    """Yield a slot, some series, and their mode, amplitude, phase and error."""
    time, real = np.arange(series.shape[1]), np.isfinite(series)
    since = time - real.argmax(axis=1)[:, None]
    gaps, usable = ~real & (since > 0), real & (since >= predictor.orders[:, None])
    filters = list(_design(bank.take(owners), predictor, lead, training))
    centred = (series - predictor.line(time)) / predictor.scales[:, None]
    padded, errors, changes = _bridge(centred, predictor, filters, training)
    errors *= usable
    deviations = predictor.deviations(errors[:, training], usable[:, training])
    standard = errors / np.where(deviations > 0, deviations, 1)
    responses = predictor.responses(gaps.sum(axis=1).max() + 1)

    # Where the sample itself is known, the modes sum to it exactly.
    rest = np.roll(series, -lead, axis=1) if lead <= 0 else series * np.nan
    for slot, rows, weights, effects in filters:
        analytic = convolve(padded[rows], weights, padded.shape[1] - time.size)
        unit = calibrate(standard[rows], usable[rows], effects.real, lead, training)
        unit *= deviations[rows] ** 2
        variances = unit * (effects.real**2).sum(axis=1, keepdims=True)
        lost = np.zeros(unit.shape)
        if (some := np.flatnonzero(gaps[rows].any(axis=1))).size:
            which = rows[some]
            analytic[some] += [changes[slot, row] for row in which]
            lost[some] = gap_variance(gaps[which], weights[some].real, responses[which])
            lost *= unit
        is_trend = slot == len(bank.iterations)
        for owner in () if is_trend else np.flatnonzero(np.bincount(owners[rows]) > 1):
            own = owners[rows] == owner
            given = analytic[own], variances[own], lost[own], errors[rows[own]]
            analytic[own], variances[own] = join_channels(
                *given, effects[own], training
            )

        scales = predictor.scales[rows, None]
        mode, error = analytic.real * scales, np.sqrt(variances + lost) * scales
        if is_trend:
            mode += predictor.line(time + lead)[rows]
            mode = np.where(np.isnan(rest[rows]), mode, rest[rows])
            yield slot, rows, (mode, np.nan, np.nan, error)
        else:
            rest[rows] -= mode
            yield (
                slot,
                rows,
                (mode, np.abs(analytic) * scales, np.angle(analytic), error),
            )


def _design(
    bank: FilterBank, predictor: Predictor, lead: int, training: slice
) -> Iterator[Filters]:
    """Yield every mode's filters; series whose filters are as long go together."""
    masks, counts, window = bank.mask_lengths, bank.iterations, bank.window
    edges = window.taking(0.9, counts.clip(1)) - window.taking(0.1, counts.clip(1))
    reach = np.maximum.accumulate(_REACH * masks / edges, axis=0)
    reach = np.vstack([reach, reach[-1:]]).clip(max=training.stop - training.start)
    reach = np.maximum(reach.clip(_LEAST_REACH), predictor.orders) + abs(lead)
    lengths = 2 ** np.ceil(np.log2(reach)).astype(np.int64)
    lengths[:-1][counts == 0] = 0
    responses = predictor.responses(lengths.max())
    for slot, own in enumerate(lengths):
        for length in np.unique(own[own > 0]).tolist():
            rows = np.flatnonzero(own == length)
            # Faster IMFs have taken all that lies past the first zero of their masks.
            longest = (masks * (counts > 0))[:slot, rows].max(axis=0, initial=1).min()
            frequencies = np.fft.rfftfreq(2 * length)
            frequencies = frequencies[frequencies * longest <= window.first_zero]
            used = np.s_[: slot + 1, rows]
            faster = replace(bank, mask_lengths=masks[used], iterations=counts[used])
            gains = faster.gains(frequencies)[slot]
            gains[:, 1:length] *= 2  # With no negative frequencies, h is analytic.
            taps = np.roll(scipy.fft.ifft(gains, 2 * length), -lead, axis=1)
            weights, future = taps[:, :length], taps[:, : length - 1 : -1]
            effects = correlate(future, responses[rows])
            models = predictor.models[rows, 1 : length + 1]
            weights[:, : models.shape[1]] -= correlate(models + 0j, effects)
            yield Filters(slot, rows, weights, effects)


def _bridge(
    centred: Floats, predictor: Predictor, filters: Sequence[Filters], training: slice
) -> tuple[Floats, Floats, dict[tuple[int, int], Array]]:
    """Return series with a past and no gaps, their errors e, and `bridge`'s changes."""
    before = max(
        predictor.models.shape[1], *(each.weights.shape[1] for each in filters)
    )
    padded = np.pad(centred, ((0, 0), (before, 0)))
    for row, values in enumerate(centred):
        first = np.isfinite(values).argmax()
        opening = values[first : training.stop]
        padded[row, : before + first] = predictor.backcast(row, opening, before + first)
    missing = np.isnan(padded)
    changes: dict[tuple[int, int], Array] = {}
    errors = convolve(np.where(missing, 0, padded), predictor.models)
    for row in np.flatnonzero(missing.any(axis=1)).tolist():
        model = predictor.models[row, : predictor.orders[row] + 1]
        weights = {
            (each.slot, row): each.weights[each.rows == row][0, : model.size - 1]
            for each in filters
            if row in each.rows
        }
        found = bridge(padded[row], errors[row], model, np.array([*weights.values()]))
        changes |= dict(zip(weights, found[:, before:], strict=True))
    return padded, errors[:, before:], changes
