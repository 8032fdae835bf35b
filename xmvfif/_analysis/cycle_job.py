"""What `cycle` does to one block: prepare it, find each record's clock, and fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.prepare.record import prepare
from xmvfif._xarray.containers import listing
from xmvfif._xarray.graph.job import Job
from xmvfif._xarray.warn_once import WarnOnce

# A peak within this many cycles over the record of a day, a week or a year is that.
_SAME_PEAK = 0.25
_SHORT = (
    "has too few real samples: two turns are needed, or enough to tell the periods "
    "apart. Use a longer record, or a shorter period."
)
_NO_PEAK = "has no clear peak in its spectrum to take a period from. Give period."


def needed_length(periods: Floats) -> tuple[float, list[int]]:
    """Return the samples that some periods need, and which of them need so many.

    That is two turns, and one cycle of the beat between any two periods.
    """
    needs = [(2 * float(periods.max()), [int(periods.argmax())])]
    for one, other in zip(*np.triu_indices(periods.size, 1), strict=True):
        beat = abs(1 / periods[one] - 1 / periods[other])
        same = math.isclose(periods[one], periods[other])
        needs.append((math.inf if same else 1 / beat, [one, other]))
    return max(needs)


@dataclass(frozen=True, eq=False)
class CycleJob:
    """Everything a worker needs besides the data. Lengths are in samples."""

    job: Job
    periods: Sequence[float]  # Empty if each record is to find its own.
    # Turns and periods by the clock: those of `periods`, or else those worth trying.
    clocks: Sequence[tuple[Floats, float]]
    follows: bool
    span: float | None
    harmonics: int | None
    points: int
    alone: bool  # Whether there is only one series, whose failure is an error.
    warner: WarnOnce

    def __call__(self, *blocks: Array) -> list[Array]:
        """Return each variable's results; a block of phases may follow theirs."""
        job, count = self.job, len(self.job.dtypes)
        values, clean = self._prepare(blocks[:count])
        shape, cycles = blocks[0].shape[:-1], max(len(self.periods), 1)
        records, channels, length = values.shape
        found = [
            np.full((records * channels, cycles, size), np.nan)
            for size in (length, self.points, self.points)
        ]
        periods = np.full((records, cycles), np.nan)
        if self.periods and self.clocks:
            self._fit(clean.reshape(-1, length), self.clocks, found)
            fitted = np.isfinite(found[1][:, 0, 0]).reshape(records, channels)
            periods[fitted.any(axis=1)] = self.periods
        else:
            angles = [
                job.axis.to_grid(each).reshape(-1, length) for each in blocks[count:]
            ]
            for index, record in enumerate(clean):
                own = [
                    each[index * channels : (index + 1) * channels] for each in found
                ]
                if clock := self._find_clock(record, *(each[index] for each in angles)):
                    self._fit(record, [clock], own)
                if clock and np.isfinite(own[1]).any():
                    periods[index] = clock[1]

        waves, waveform, error = found
        anomaly = values.reshape(-1, length) - waves.sum(axis=1)
        real = np.isfinite(clean.reshape(-1, length))
        total = anomaly.sum(axis=1, where=real, keepdims=True)
        anomaly -= total / real.sum(axis=1, keepdims=True).clip(1)
        results = [job.axis.to_rows(waves), job.axis.to_rows(anomaly), waveform, error]
        periods = periods.reshape(*shape[: len(job.batch)], cycles) * job.axis.step
        outputs: list[Array] = []
        for index, dtype in enumerate(job.dtypes):
            for each in results:
                part = each[index::count].reshape(*shape, *each.shape[1:])
                outputs.append(part.astype(dtype, copy=False))
            outputs.append(periods)
        return outputs

    def _prepare(self, blocks: Sequence[Array]) -> tuple[Floats, Floats]:
        """Return (record, channel, time) values, with and without their outliers."""
        job = self.job
        record, findings = prepare(
            job.as_channels(blocks),
            job.screens,
            job.dtype,
            job.options,
            job.axis.to_grid,
            False,
        )
        shape = (math.prod(record.values.shape[:-2]), *record.values.shape[-2:])
        values = np.where(np.isfinite(record.values), record.values, np.nan)
        values = values.astype(np.float64, copy=False).reshape(shape)
        clean = values.copy()
        # Their remedies are options of `decompose`.
        findings = {
            kind: text for kind, text in findings.items() if kind.endswith("wraps")
        }
        if record.outliers is not None:
            clean[record.outliers.reshape(shape)] = np.nan
            findings["outliers"] = (
                f"{listing(job.group.names)} has {record.outliers.sum()} outliers, which "
                "the cycle is not fitted to. Those within the valid range stay in the "
                "anomaly; if they are no data, mask them first with .where()."
            )
        self.warner.tell(findings)
        return values, clean

    def _find_clock(
        self, record: Floats, angle: Array | None = None
    ) -> tuple[Floats, float] | None:
        """Return a record's turns and period; samples with no angle become gaps."""
        from xmvfif._analysis.fundamental import follow_phase, strongest_period

        samples = np.arange(record.shape[1])
        live = record[np.isfinite(record).any(axis=1)]
        if not live.size:
            return self._fail(_SHORT) if self.alone else None
        if angle is not None:
            return self._given_clock(record, angle)
        period = self.periods[0] if self.periods else strongest_period(live)
        if math.isnan(period):
            return self._fail(_NO_PEAK)
        if self.follows:
            live = live[_long_enough(live, np.array([period]))]
            if not live.size:
                return self._fail(_SHORT)
            turns = follow_phase(live, period)
            first, last = np.flatnonzero(np.isfinite(live).any(axis=0))[[0, -1]]
            return turns, max((last - first) / (turns[last] - turns[first]), 2)
        for clock in self.clocks:
            if abs(1 / clock[1] - 1 / period) * samples.size < _SAME_PEAK:
                return clock
        return samples / period, period

    def _given_clock(self, record: Floats, angle: Array) -> tuple[Floats, float] | None:
        turns = (
            np.where(np.isfinite(angle), angle.astype(np.float64), np.nan) / math.tau
        )
        steps = np.diff(turns)
        steps = steps[np.isfinite(steps)]
        if not (travel := abs((steps - np.rint(steps)).sum())):
            return self._fail(_SHORT)
        record[:, np.isnan(turns)] = np.nan
        known = np.flatnonzero(np.isfinite(turns))
        unwrapped = np.unwrap(turns[known], period=1)
        return np.interp(np.arange(turns.size), known, unwrapped), steps.size / travel

    def _fit(
        self, series: Floats, clocks: Sequence[tuple[Floats, float]], found: list[Any]
    ) -> None:
        """Write the `Cycles` of those series that are long enough into ``found``."""
        from xmvfif._core.cycles.design import Clock  # These load Numba.
        from xmvfif._core.cycles.harmonics import Settings, fit_cycles

        periods = np.array([period for _, period in clocks])
        usable = _long_enough(series, periods)
        # A series with no sample at all, such as land in a map of the sea, is no news.
        if np.isfinite(series[~usable]).any() or (self.alone and not usable.any()):
            self._fail(_SHORT)
        if usable.any():
            order = periods.argsort()
            settings = Settings(self.span, self.harmonics, self.points)
            fitted = fit_cycles(
                series[usable], [Clock(*clocks[n]) for n in order], settings
            )
            for whole, part in zip(found, fitted, strict=True):
                whole[np.ix_(usable, order)] = part

    def _fail(self, reason: str) -> None:
        names = listing(self.job.group.names)
        if self.alone:
            raise ValueError(f"{names} {reason}")
        self.warner.tell({"NaN": f"Some results are NaN: a record of {names} {reason}"})


def _long_enough(series: Floats, periods: Floats) -> Flags:
    """Flag the series whose real samples span the `needed_length`."""
    real = np.isfinite(series)
    spans = real.shape[1] - real.argmax(axis=1) - real[:, ::-1].argmax(axis=1)
    return np.asarray(
        (spans >= 0.99 * needed_length(periods)[0]) & (real.sum(axis=1) >= 4)
    )
