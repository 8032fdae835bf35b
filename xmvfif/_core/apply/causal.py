"""Apply a bank in real time: the mean of each final mode, given the samples so far.

At t + lead, a mode's analytic signal is the sum over l of h[l] x[t + l]. The samples
with l > 0 are replaced by their forecasts from an autoregression a. Those are linear in
the past, so the whole is one causal filter w. With e the errors of one step, and r what
one of them adds to the samples after it:

    u[l] = sum over k >= 0 of h[l + k] r[k]          what e[t + l] will add to the mode
    w[j] = h[-j] - sum over l > 0 of u[l] a[l + j]   the weight of x[t - j]
    error^2 = variance of e * sum over l > 0 of (Re u[l])^2

Reference: Geweke (1978), The revision of seasonally adjusted time series, Proc. Bus.
Econ. Statist. Sect., Am. Statist. Assoc., 320-325.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.signal

from xmvfif._core.aliases import Array, Flags, Floats, Integers
from xmvfif._core.apply.bridging import bridge
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.prepare.predictor import Predictor, fit_predictor

# A filter reaches this many times one over the width of its edge, in frequency.
_REACH = 4
# The Hilbert transform of the fastest IMF falls off only as one over the lag.
_LEAST_REACH = 128
# An FFT spreads the rounding of a value over all times. One that is this many times any
# before it is therefore left out of the transforms for earlier times.
_LEAP = 1e3
# Channels learn from each other on this share of the training span; the rest judges.
_LEARNING = 0.7
# They must lower the held-out variance to this share, which chance seldom does.
_HELPFUL = 0.9
# The ridge, as a share of each predictor's variance: channels are often nearly alike.
_RIDGE = 1e-3


class Filters(NamedTuple):
    """One mode's causal filters, for some of the series."""

    slot: int
    rows: Integers
    weights: Array  # w, as (row, lag).
    surprises: Array  # u[1:]


def nowcast_records(
    records: Floats,
    bank: FilterBank,
    training: slice,
    leads: Sequence[int],
    fewest: int,
    found: Sequence[Array],
) -> None:
    """Write the modes of (record, channel, time) values, which have NaN in gaps.

    ``found`` is the mode, amplitude, phase and error, as (lead, mode, series, time) and
    full of NaN. Series with under ``fewest`` samples in the training span stay so.
    """
    series = records.reshape(-1, records.shape[-1])
    rows = np.flatnonzero(np.isfinite(series[:, training]).sum(axis=1) >= fewest)
    if not rows.size:
        return
    series, owners = series[rows], rows // records.shape[1]
    predictor = fit_predictor(series, training)
    for index, lead in enumerate(leads):
        out = [each[index] for each in found]
        for stop, chosen in _stretches(series, owners, training):
            own = Predictor(*(each[chosen] for each in predictor))
            part, banks = series[chosen, :stop], bank.take(owners[chosen])
            modes = _nowcast(part, owners[chosen], own, banks, training, lead)
            for whole, values in zip(out, modes, strict=True):
                whole[:, rows[chosen], :stop] = values


def _stretches(
    series: Floats, owners: Integers, training: slice
) -> list[tuple[int, Flags]]:
    """Return where to stop, and for which series: the end, then before each leap."""
    sizes = np.nan_to_num(np.abs(series - np.nanmean(series[:, training], 1)[:, None]))
    reached = np.maximum.accumulate(sizes, axis=1)[:, training.stop - 1 :]
    with np.errstate(divide="ignore"):
        grown = np.log(reached) - np.log(reached[:, :1].clip(np.finfo(float).tiny))
    levels = np.maximum(grown, 0) // np.log(_LEAP)
    rows, times = np.nonzero(np.diff(levels, axis=1))
    stretches = [(series.shape[1], np.ones(len(series), np.bool_))]
    for time in np.unique(times)[::-1].tolist():
        chosen = np.isin(owners, owners[rows[times == time]])
        stretches.append((training.stop + time, chosen))
    return stretches


def _nowcast(
    series: Floats,
    owners: Integers,
    predictor: Predictor,
    bank: FilterBank,
    training: slice,
    lead: int,
) -> tuple[Floats, ...]:
    """Return the mode, amplitude, phase and error at one lead."""
    time, scales = np.arange(series.shape[1]), predictor.scales[:, None]
    observed = np.isfinite(series)
    started = np.logical_or.accumulate(observed, axis=1)
    filters = _design(bank, predictor, lead, training.stop - training.start)
    centred = (series - predictor.line(time)) / scales
    analytic, errors = _apply(
        centred, predictor, filters, len(bank.iterations) + 1, training
    )

    variances = np.zeros(analytic.shape)
    lost = _gap_variances(started & ~observed, predictor, filters, analytic.shape)
    for each in filters:
        place = each.slot, each.rows
        variances[place] = (each.surprises.real**2).sum(axis=1, keepdims=True)
    variances *= predictor.variances[:, None]
    for each in filters:
        for owner in np.flatnonzero(np.bincount(owners[each.rows]) > 1):
            if each.slot < len(bank.iterations):
                own = owners[each.rows] == owner
                place = each.slot, each.rows[own]
                revisions = _correlate(errors[place[1]], each.surprises[own], 1)
                analytic[place], variances[place] = _join_channels(
                    analytic[place], variances[place], lost[place], revisions, training
                )
    variances += lost

    analytic *= scales
    modes, amplitudes, phases = analytic.real, np.abs(analytic), np.angle(analytic)
    phases[amplitudes == 0] = amplitudes[-1] = phases[-1] = np.nan
    modes[-1] += predictor.line(time + lead)
    if lead <= 0:  # The sample itself is known, so the modes sum to it exactly.
        rest = np.roll(series, -lead, axis=1) - modes[:-1].sum(axis=0)
        np.copyto(modes[-1], rest, where=np.isfinite(rest))
    found = modes, amplitudes, phases, np.sqrt(variances) * scales
    unknown = time + min(lead, 0) < observed.argmax(axis=1)[:, None]
    for each in found:
        each[:, unknown] = np.nan
    return found


def _design(
    bank: FilterBank, predictor: Predictor, lead: int, longest: int
) -> list[Filters]:
    """Return the filters of every mode; series whose filters are as long go together."""
    counts, window = np.maximum(bank.iterations, 1), bank.window
    edges = window.taking(0.9, counts) - window.taking(0.1, counts)
    reach = np.maximum.accumulate(_REACH * bank.mask_lengths / edges, axis=0)
    reach = np.vstack([reach, reach[-1:]]).clip(
        _LEAST_REACH, max(longest, _LEAST_REACH)
    )
    reach = np.maximum(reach + abs(lead), predictor.orders)
    lengths = 2 ** np.ceil(np.log2(reach)).astype(np.int64)
    lengths[:-1][bank.iterations == 0] = 0
    responses, filters = predictor.responses(lengths.max()), []
    for slot, own in enumerate(lengths):
        for length in np.unique(own[own > 0]).tolist():
            rows, frequencies = (
                np.flatnonzero(own == length),
                np.fft.rfftfreq(2 * length),
            )
            masks, counts = bank.mask_lengths[: slot + 1], bank.iterations[: slot + 1]
            faster = replace(bank, mask_lengths=masks, iterations=counts).take(rows)
            gains = faster.gains(frequencies)[slot]
            gains[:, 1:-1] *= 2  # With no negative frequencies, that makes it analytic.
            taps = np.roll(scipy.fft.ifft(gains, 2 * length), -lead, axis=1)
            weights, future = taps[:, :length], taps[:, : length - 1 : -1]
            surprises = _correlate(future, responses[rows, :length], 0)
            models = predictor.models[rows, 1 : length + 1]
            terms = models.shape[1]
            weights[:, :terms] -= _correlate(models, surprises[:, :terms], 0)
            filters.append(Filters(slot, rows, weights, surprises))
    return filters


def _correlate(values: Array, terms: Array, first: int) -> Array:
    """Return the sum over k of values[t + first + k] terms[k], for each row and t."""
    length = values.shape[1]
    size = scipy.fft.next_fast_len(length + terms.shape[1])
    product = scipy.fft.fft(values[:, ::-1], size) * scipy.fft.fft(terms, size)
    sums = scipy.fft.ifft(product, overwrite_x=True)
    return np.asarray(np.roll(sums, first, axis=1)[:, length - 1 :: -1])


def _apply(
    centred: Floats,
    predictor: Predictor,
    filters: Sequence[Filters],
    slots: int,
    training: slice,
) -> tuple[Array, Floats]:
    """Return the analytic modes, and the errors of one step up to the training's end."""
    before, length = max(each.weights.shape[1] for each in filters), centred.shape[1]
    padded = np.zeros((len(centred), before + length))
    analytic = np.zeros((slots, *centred.shape), np.complex128)
    for row, values in enumerate(centred):
        # The record is mirrored at its start, from samples of the training span at most.
        real = np.flatnonzero(np.isfinite(values[: training.stop]))
        known = np.interp(np.arange(real[0], real[-1] + 1), real, values[real])
        start = before + real[0]
        padded[row, :start] = np.pad(known, (start, 0), "reflect")[:start]
        padded[row, start:] = values[real[0] :]
        if (missing := np.isnan(padded[row])).any():
            order = predictor.orders[row]
            own = [each for each in filters if row in each.rows]
            weights = [each.weights[each.rows == row, :order][0] for each in own]
            model = predictor.models[row, : order + 1]
            changes = bridge(padded[row], missing, model, np.array(weights))
            analytic[[each.slot for each in own], row] = changes[:, before:]
    for slot, rows, weights, _ in filters:
        values = padded[rows, before + 1 - weights.shape[1] :]
        analytic[slot, rows] += scipy.signal.oaconvolve(
            values, weights, "valid", axes=1
        )
    errors = scipy.signal.fftconvolve(
        padded[:, : before + training.stop], predictor.models, axes=1
    )
    return analytic, errors[:, before : before + training.stop]


def _gap_variances(
    gaps: Flags,
    predictor: Predictor,
    filters: Sequence[Filters],
    shape: tuple[int, ...],
) -> Floats:
    """Return the variance that gaps add to each mode.

    Inside a gap it is that of the errors e that were missed, each through w and r. Once
    the gap is over, that falls with the share of w^2 that still lies on it.
    """
    lost = np.zeros(shape)
    if not gaps.any():
        return lost
    time = np.arange(gaps.shape[1])
    ages = time - np.maximum.accumulate(np.where(gaps, -1, time), axis=1)
    ends = np.minimum.accumulate(np.where(gaps, time.size, time)[:, ::-1], axis=1)
    spans = (ages + ends[:, ::-1] - time - 1) * gaps
    longest = int(spans.max())
    responses = predictor.responses(longest)
    for slot, rows, weights, _ in filters:
        taps = np.pad(weights.real, ((0, 0), (0, max(longest - weights.shape[1], 0))))
        effects = scipy.signal.fftconvolve(taps[:, :longest], responses[rows], axes=1)
        missed = np.pad(effects[:, :longest] ** 2, ((0, 0), (1, 0))).cumsum(axis=1)
        covered = np.pad(taps[:, :longest] ** 2, ((0, 0), (1, 0))).cumsum(axis=1)
        row, age, span = np.arange(len(rows))[:, None], ages[rows], spans[rows]
        density = missed[row, span] / np.maximum(covered[row, span], 1e-300)
        spread = scipy.signal.oaconvolve(density, weights.real**2, axes=1)[
            :, : time.size
        ]
        earlier = np.maximum(spread - density * covered[row, age], 0)
        lost[slot, rows] = (missed[row, age] + earlier) * predictor.variances[
            rows, None
        ]
    return lost


def _join_channels(
    analytic: Array, variances: Floats, lost: Floats, revisions: Array, training: slice
) -> tuple[Array, Floats]:
    """Predict each channel's ``revisions`` of one IMF from that IMF in all channels.

    That is a ridge regression. It is used for a channel if it does better on the end
    of the training span, and at a time if gaps in the others do not outweigh that.
    """
    known, wanted = analytic[:, training], revisions[:, training]
    split = int(_LEARNING * known.shape[1])

    def regress(stop: int | None) -> Array:
        adjoint = known[:, :stop].conj().T
        products = known[:, :stop] @ adjoint
        products += np.diag(_RIDGE * products.diagonal() + np.finfo(float).tiny)
        return np.linalg.solve(products.T, (wanted[:, :stop] @ adjoint).T).T

    alone = (wanted[:, split:].real ** 2).sum(axis=1)
    joined = ((wanted[:, split:] - regress(split) @ known[:, split:]).real ** 2).sum(1)
    helped = joined < _HELPFUL * alone
    if not helped.any():
        return analytic, variances
    slopes = regress(None) * helped[:, None]
    shares = np.divide(joined, alone, out=np.ones(alone.size), where=helped)
    mixing = np.abs(slopes + np.eye(len(slopes))) ** 2
    lowered = variances * shares[:, None] + np.maximum(mixing @ lost - lost, 0)
    better = lowered < variances
    return analytic + better * (slopes @ analytic), np.minimum(lowered, variances)
