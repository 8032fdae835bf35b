"""What `cycle` does to one block: prepare it, find each record's clock, and fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xmvfif._analysis.cycle_request import ENOUGH, Request, needed_length
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare.record import prepare
from xmvfif._xarray.containers import listing
from xmvfif._xarray.graph.job import Job
from xmvfif._xarray.time.turns import clock_turns
from xmvfif._xarray.warn_once import WarnOnce

# A peak within this many cycles over the record of a day, a week or a year is that.
_SAME_PEAK = 0.25
# Fewer real samples than this hold no two turns of any period.
_FEWEST = 4
_SHORT = (
    "has too few real samples: two turns are needed, or enough to tell the periods "
    "apart. Use a longer record, or a shorter period."
)
_NO_PEAK = "has no clear peak in its spectrum to take a period from. Give period=."


@dataclass(frozen=True, eq=False)
class CycleJob:
    """Everything a worker needs besides the data."""

    job: Job
    request: Request
    alone: bool  # Whether there is only one record, whose failure is an error.
    warner: WarnOnce

    def __call__(self, *blocks: Array) -> list[Array]:
        """Return each variable's results; a block of phases may follow theirs."""
        job, count = self.job, len(self.job.dtypes)
        values, clean = self._prepare(blocks[:count])
        angles = [job.axis.to_grid(each) for each in blocks[count:]]
        (waves, waveform, error), periods = self._fit_records(clean, angles)

        anomaly = values - waves.sum(axis=2)
        real = np.isfinite(clean) & np.isfinite(anomaly)
        total = anomaly.sum(axis=2, where=real, keepdims=True)
        anomaly -= total / real.sum(axis=2, keepdims=True).clip(1)
        periods[np.isnan(waveform[:, :, 0, 0]).all(axis=1)] = np.nan

        shape, outputs = blocks[0].shape[:-1], []
        found = [job.axis.to_rows(waves), job.axis.to_rows(anomaly), waveform, error]
        periods = periods.reshape(*shape[: len(job.batch)], self.request.cycles)
        for index, dtype in enumerate(job.dtypes):
            for each in found:
                part = each[:, index::count].reshape(*shape, *each.shape[2:])
                outputs.append(part.astype(dtype, copy=False))
            outputs.append(periods * job.axis.step)
        return outputs

    def _prepare(self, blocks: Sequence[Array]) -> tuple[Floats, Floats]:
        """Return (record, channel, time) values, with and without their outliers."""
        job, channels = self.job, self.job.as_channels(blocks)
        record, findings = prepare(
            channels, job.screens, job.dtype, job.options, job.axis.to_grid, False
        )
        shape = (math.prod(record.values.shape[:-2]), *record.values.shape[-2:])
        values = np.where(np.isfinite(record.values), record.values, np.nan)
        values = clean = values.astype(np.float64, copy=False).reshape(shape)
        # The remedies of the other findings are options of `decompose`.
        findings = {key: findings[key] for key in findings if key.endswith("wraps")}
        if record.outliers is not None:
            clean = np.where(record.outliers.reshape(shape), np.nan, values)
            findings["outliers"] = (
                f"{listing(job.group.names)} has {record.outliers.sum()} outliers, "
                "which the cycle is not fitted to. Those within the valid range stay "
                "in the anomaly; if they are no data, mask them first with .where()."
            )
        self.warner.tell(findings)
        return values, clean

    def _fit_records(
        self, records: Floats, angles: Sequence[Array]
    ) -> tuple[list[Floats], Floats]:
        """Return the `Cycles` by record and channel, and (record, cycle) periods."""
        request, length = self.request, records.shape[2]
        found = [
            np.full((*records.shape[:2], request.cycles, size), np.nan)
            for size in (length, request.points, request.points)
        ]
        periods = np.full((len(records), request.cycles), np.nan)
        if request.periods and request.clocks:
            periods[:] = request.periods
            self._fit(records, request.clocks, found)
            return found, periods
        for index, record in enumerate(records):
            live = record[np.isfinite(record).any(axis=1)]
            if not (live.size or self.alone):
                continue
            if angles:
                clock = self._given_clock(angles[0].reshape(-1, length)[index])
            else:
                clock = self._find_clock(live)
            if clock:
                turns, periods[index] = clock
                unknown, own = np.isnan(turns), [each[index] for each in found]
                clock = np.nan_to_num(turns), clock[1]
                self._fit(np.where(unknown, np.nan, record), [clock], own)
                own[0][..., unknown] = np.nan
        return found, periods

    def _find_clock(self, channels: Floats) -> tuple[Floats, float] | None:
        """Return the turns and the period that a record's own values show."""
        from xmvfif._analysis.fundamental import follow_phase, strongest_period

        request, length = self.request, channels.shape[1]
        period = request.periods[0] if request.periods else strongest_period(channels)
        if math.isnan(period):
            self._fail(_NO_PEAK)
            return None
        if request.follows:
            usable = _long_enough(channels, [period])
            if usable.any():
                return follow_phase(channels[usable], period)
            self._fail(_SHORT)
            return None
        for clock in request.clocks:
            if abs(1 / clock[1] - 1 / period) * length < _SAME_PEAK:
                return clock
        return clock_turns(self.job.axis, [period * self.job.axis.step])[0]

    def _given_clock(self, angle: Array) -> tuple[Floats, float] | None:
        """Return the turns of an angle, and their mean length where it is known."""
        turns = np.where(np.isfinite(angle), angle, np.nan).astype(float) / math.tau
        steps = np.diff(turns)
        steps = steps[np.isfinite(steps)]
        travel = abs((steps - np.rint(steps)).sum())
        if not travel:
            self._fail(_SHORT)
            return None
        return turns, steps.size / travel

    def _fit(
        self,
        series: Floats,
        clocks: Sequence[tuple[Floats, float]],
        found: list[Floats],
    ) -> None:
        """Write the `Cycles` of those series that are long enough into ``found``."""
        from xmvfif._core.cycles.design import Clock  # These load Numba.
        from xmvfif._core.cycles.harmonics import Settings, fit_cycles

        request, periods = self.request, [period for _, period in clocks]
        usable = _long_enough(series, periods)
        if self.alone and not usable.any():
            self._fail(_SHORT)
        # A series with no sample at all, such as land in a map of the sea, is no news.
        if np.isfinite(series[~usable]).any():
            self._warn(_SHORT)
        if usable.any():
            order = np.argsort(periods)
            rising = [Clock(*clocks[index]) for index in order]
            settings = Settings(request.span, request.harmonics, request.points)
            fitted = fit_cycles(np.ascontiguousarray(series[usable]), rising, settings)
            for whole, part in zip(found, fitted, strict=True):
                whole[usable] = part[:, order.argsort()]

    def _fail(self, reason: str) -> None:
        """Raise for a record that is alone; else warn."""
        if self.alone:
            raise ValueError(f"{listing(self.job.group.names)} {reason}")
        self._warn(reason)

    def _warn(self, reason: str) -> None:
        names = listing(self.job.group.names)
        self.warner.tell({"NaN": f"Some results are NaN: a series of {names} {reason}"})


def _long_enough(series: Floats, periods: Sequence[float]) -> Flags:
    """Flag the (..., time) series whose real samples span the `needed_length`."""
    real = np.isfinite(series)
    spans = real.shape[-1] - real.argmax(axis=-1) - real[..., ::-1].argmax(axis=-1)
    long = spans >= ENOUGH * needed_length(periods)[0]
    return np.asarray(long & (real.sum(axis=-1) >= _FEWEST))
