"""Where the two methods differ: the mask they choose, and its response."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.applying import upsampling
from xmvfif._core.applying.sifting import Response
from xmvfif._core.applying.window import first_minimum
from xmvfif._core.choosing import peaks, placement, scale
from xmvfif._core.options.resolving import Options
from xmvfif._core.preparing.batch import Batch
from xmvfif._core.preparing.centring import Removal

# The authors' value.
_REFERENCE_GROWTH = 1.1
# The stop rule pools the main lobe into this many bands, over which W barely changes.
_BANDS = 48
# A mask cuts at its half-gain point, taken at the iterations typical beside a peak.
_TYPICAL_ITERATIONS = 40


class Method(ABC):
    """One batch's choices; ``members`` are indices of series in the batch."""

    periodic_removal: ClassVar[Removal]

    def __init__(self, batch: Batch, options: Options) -> None:
        self.batch, self.options = batch, options
        baseline = batch.baseline
        if options.normalize:
            live = baseline.scale > 0
            self.weights = live / np.where(live, baseline.deviation, 1)
        else:
            largest = baseline.scale.max(axis=1, keepdims=True)
            self.weights = baseline.scale / np.where(largest > 0, largest, 1)
        self.noise = np.sqrt(((self.weights * baseline.noise) ** 2).sum(axis=1))
        self.spacings = np.zeros(batch.rows.size)
        mean = options.percentile is None
        self.percentile = scale.MEAN_SPACING if mean else options.percentile or 0.0

    @abstractmethod
    def measure(self, remainder: Floats, stride: int, members: Integers) -> None:
        """Note the scale of the members' remainders, given at a reduced rate."""

    @abstractmethod
    def masks(self, slot: int, members: Integers, previous: Floats) -> Floats:
        """Return the next mask lengths, or 0 for a series that is done."""

    @abstractmethod
    def response(self, masks: Floats) -> Response:
        """Return the frequency response of each mask."""

    def thresholds(self, members: Integers, masks: Floats) -> Floats:
        """Return the stop rule's threshold for each mask."""
        return np.full(members.size, self.options.delta)

    def strides(self, limits: Integers) -> Integers:
        """Return the stride at which remainders of ``limits`` bins may be sampled."""
        return np.ones_like(limits)


class Refined(Method):
    """Band-limited filters, with theta's mask moved off the peaks of the spectrum."""

    periodic_removal = "mean"

    def __init__(self, batch: Batch, options: Options) -> None:
        super().__init__(batch, options)
        self.origin = 2 * options.window.half_gain(_TYPICAL_ITERATIONS)
        self.leakage = np.zeros(batch.rows.size)

    @cached_property
    def _peaks(self) -> peaks.Peaks:
        """The peaks of the input; first asked for before any mode is removed."""
        batch = self.batch
        return peaks.find_peaks(batch.remainder, self.weights, batch.lengths)

    def measure(self, remainder: Floats, stride: int, members: Integers) -> None:
        self.spacings[members] = scale.refined_spacing(
            remainder,
            stride,
            members,
            self.batch.lengths,
            self.batch.observed,
            self.weights,
            self.noise / stride + self.leakage,  # Smoothing shrinks rounding noise.
            self.percentile,
        )

    def masks(self, slot: int, members: Integers, previous: Floats) -> Floats:
        proposed = 2 * self.options.xi * self.spacings[members]
        return placement.adjust_masks(
            self._peaks,
            self.origin,
            members,
            previous,
            proposed,
            slot,
            self.batch.lengths,
            self.leakage,
        )

    def response(self, masks: Floats) -> Response:
        window = self.options.window
        per_bin = (window.main_lobe.size - 1) / window.first_zero / self.batch.size
        return Response(window.main_lobe[None], masks * per_bin, _BANDS)

    def thresholds(self, members: Integers, masks: Floats) -> Floats:
        return placement.stop_thresholds(
            self._peaks, self.origin, members, masks, self.options.delta
        )

    def strides(self, limits: Integers) -> Integers:
        return upsampling.choose_strides(limits, self.batch.size)


class Reference(Method):
    """The authors' MvFIF_v7."""

    periodic_removal = "nothing"

    def measure(self, remainder: Floats, stride: int, members: Integers) -> None:
        self.spacings[members] = scale.reference_spacing(
            remainder,
            members,
            self.batch.lengths,
            self.batch.observed,
            self.weights,
            self.noise,
            self.percentile,
        )

    def masks(self, slot: int, members: Integers, previous: Floats) -> Floats:
        spacings = self.spacings[members]
        masks = 2 * np.maximum(np.floor(self.options.xi * spacings + 0.5), 1)
        masks = np.where(masks > previous, masks, np.ceil(_REFERENCE_GROWTH * previous))
        fits = (spacings > 0) & (masks <= self.batch.lengths[members])
        return np.where(fits, masks, 0.0)

    def response(self, masks: Floats) -> Response:
        distinct, which = np.unique(masks, return_inverse=True)
        tables = np.array([self._transform(int(mask)) for mask in distinct])[which]
        return Response(tables, np.ones(masks.size), tables.shape[1])

    def _transform(self, length: int) -> Floats:
        response = self.options.window.transform(length, self.batch.size)
        return np.asarray(np.maximum(response - response[first_minimum(response)], 0))


METHODS: dict[str, type[Method]] = {"refined": Refined, "reference": Reference}
