"""The model of a set of modes: its steps, spectrum, background, peaks and filters.

Every analysis gets it from `read_model`. It rests only on the modes' values and
attributes, so modes from a file get the same answers as fresh ones. The spectrum is
measured and fitted by the functions that chose the bands.
"""

import json
import sys
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xmvfif._analysis.modes import Modes
from xmvfif._analysis.trend_steps import has_steps, read_steps
from xmvfif._core.aliases import Array, Flags, Floats
from xmvfif._core.filters.bank import FilterBank
from xmvfif._core.fit import background, continuum
from xmvfif._core.fit.pooled import channel_spectra
from xmvfif._core.fit.spectra import bin_edges, to_bins
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.defaults import resolve
from xmvfif._core.options.fixed import fixed_bank
from xmvfif._core.options.resolution import bins_per_octave
from xmvfif._core.prepare.filling import fill_gaps
from xmvfif._xarray.format import IMF

# Draws of noise that show what bridging takes from it.
_DRAWS = 4
# Its share is averaged over these cycles, plus this part of a band's own.
_BLUR = 4.0, 0.15
# The iteration counts that a filter may have if it is read off the modes.
_COUNTS = 2 ** np.arange(17)
# Keeps ratios finite where there is no variance at all.
TINY = 1e-100


class Fitted(NamedTuple):
    """Variance in the model's bins, in units of that of the record or the channel."""

    channels: Floats  # (record, channel, bin)
    background: Floats  # (record, bin), as in `background.Model`.
    peaks: Floats
    unit: Floats  # (record,): turns sums over channels into weighted means.


class Noise(NamedTuple):
    """The background of some series, as (..., band)."""

    spectrum: continuum.Spectrum
    level: continuum.Level
    invented: Floats  # The share of the noise that the bridges make up.


@dataclass(frozen=True, eq=False)
class Model:
    """What modes say of their decomposition, and how to read the rest off them."""

    options: Options
    given: FilterBank | None  # The filters of one record, if the attributes fix them.
    length: int
    stepped: bool
    dtype: np.dtype[np.generic]

    @property
    def bins(self) -> tuple[int, int]:
        """The arguments of `bin_edges`."""
        return bins_per_octave(self.options.resolution), self.length

    def without_steps(self, modes: Floats) -> Floats:
        """Return (..., mode, time) values on the grid, less the trend's steps."""
        if not self.stepped:
            return modes
        smooth = modes.astype(float)
        smooth[..., -1, :] -= read_steps(modes[..., -1, :], self.dtype).cumsum(axis=-1)
        return smooth

    def to_bins(self, power: Array, size: int, stride: int = 1) -> Floats:
        """Bin periodograms, from FFTs of ``size`` samples that lie ``stride`` apart."""
        return to_bins(power, size, stride * bin_edges(*self.bins))[0]

    def measure(self, series: Floats, stride: int = 1, *, flat: bool) -> Floats:
        """Return the `pooled` spectrum of each series. Those of its pieces add up."""
        return channel_spectra(series, self.options, self.length, stride, flat=flat)

    def fit(self, spectra: Floats) -> Fitted:
        """Return the background and peaks of (record, channel, entry) spectra."""
        measured, samples = per_sample(spectra), spectra[..., -1].max(axis=1)
        own = measured[:, :, 0].sum(axis=2)
        variances = own if self.options.normalize else own.sum(axis=1, keepdims=True)
        weights = (own > 0) / np.where(variances > 0, variances, 1)
        measured *= weights[:, :, None, None]
        joint = measured.sum(axis=1)
        found = np.zeros((2, len(joint), joint.shape[2]))
        for length in np.unique(samples[samples >= background.SHORTEST]):
            rows = samples == length
            model = background.fit(joint[rows], self.bins, int(length))
            found[:, rows, : model.peaks.shape[1]] = model.background, model.peaks
        return Fitted(
            measured[:, :, 0], found[0], found[1], 1 / (weights.sum(axis=1) + TINY)
        )

    def bands(self, length: int, flat: bool) -> continuum.Bands:
        """Return the bands in which the noise of ``length`` samples is fitted."""
        return continuum.bands_for(self.bins[0], length, flat)

    def noise(
        self,
        curve: continuum.Noise,
        bands: continuum.Bands,
        series: Floats,
        gaps: Flags,
        freedom: Floats,
        slowest: float = 0,
    ) -> Noise:
        """Fit the smooth level of the background of bridged (..., time) series.

        Bridges are smoother than noise. So a series with gaps gets what bridging takes
        from draws of its fitted noise, and is fitted again (multiple imputation). Its
        density gets only the smooth mean of that, since the draws have chance peaks.
        """
        rows = series.reshape(-1, bands.length)
        measured = per_sample(self.measure(rows, flat=bands.flat))
        density, invented = bands.measure(series), np.zeros(freedom.shape)

        def fit() -> Noise:
            model = background.fit(measured, self.bins, bands.length)
            spectrum = continuum.in_bands(bands, density, freedom, measured, model)
            return Noise(
                spectrum, continuum.fit(curve, bands, spectrum, slowest), invented
            )

        first = fit()
        if not gaps.any():
            return first
        for row, index in enumerate(np.ndindex(series.shape[:-1])):
            if gaps[index].any():
                level = first.level.density[index]
                lost, imputed, invented[index] = _impute(bands, level, gaps[index])
                # The scatter grows too, to that of a record without gaps.
                scatter = (density[index] - level) * np.sqrt(1 + imputed / level)
                density[index] = level + imputed + scatter
                versions = self.measure(rows[row] + lost, flat=bands.flat)
                measured[row] = per_sample(versions).mean(axis=0)
        return fit()

    def filters(self, power: Floats, frequencies: Floats) -> FilterBank:
        """Return a record's filters: those given, or else those that its modes show.

        ``power`` holds the (mode, frequency) periodograms, summed over channels. With
        a the amplitude of an IMF and r that of all slower modes, its filter T minimises
        the sum over frequencies of (a - T (a + r))^2.
        """
        if self.given is not None:
            return self.given
        window, amplitudes = self.options.window, np.sqrt(power)
        bank = FilterBank.empty(len(power) - 1, 1, window)
        remainders = amplitudes[::-1].cumsum(axis=0)[::-1]
        for slot in np.flatnonzero(power[:-1].any(axis=1)):
            own, whole = amplitudes[slot], remainders[slot]
            # The best sharp cut gives the IMF the frequencies at which it is stronger.
            top = max(power[slot].cumsum().searchsorted(0.99 * power[slot].sum()), 1)
            advantage = power[slot] - remainders[slot + 1] ** 2
            index = top - np.cumsum(advantage[top:0:-1]).argmax()
            # Then the count is fitted, up to the sharpness that the record resolves.
            near = slice(index // 3, 3 * index, 1 + index // 500)
            counts = _COUNTS[max(2 * index**2, 16) >= _COUNTS]
            masks = window.taking(0.5, counts) / ((index - 0.5) * frequencies[1])
            taken = window.taken(np.outer(masks, frequencies[near]), counts[:, None])
            best = ((own[near] - taken * whole[near]) ** 2).sum(axis=1).argmin()
            bank.mask_lengths[slot], bank.iterations[slot] = masks[best], counts[best]
        return bank


def _impute(
    bands: continuum.Bands, level: Floats, gaps: Flags
) -> tuple[Floats, Floats, Floats]:
    """Return what bridging takes from draws of noise, its density, and what it invents.

    ``level`` is that of the bridged series. The best bridge is uncorrelated with its
    error, so their two densities would add up to that of the noise. The excess is
    invented, as when a bridge between short stretches of data rings at a chance peak.
    """
    shocks = np.random.default_rng(0).normal(size=(_DRAWS, gaps.size))
    level = level / (bands.taper**2 @ ~gaps)
    colour = np.sqrt(np.repeat([0, *level], [1, *bands.widths]))
    draws = np.fft.irfft(np.fft.rfft(shocks) * colour, gaps.size)
    bridged = fill_gaps(np.where(gaps, np.nan, draws))
    versions = np.array([draws, bridged, draws - bridged])
    whole, kept, lost = bands.measure(versions).mean(axis=1) / level
    reach = _BLUR[0] + _BLUR[1] * bands.cycles[:, None]
    distances = (bands.cycles - bands.cycles[:, None]) / reach
    nearby = np.exp(-(distances**2) / 2) * bands.widths
    invented = bands.nearby @ (kept + lost - whole)
    return versions[2], level * (nearby @ lost) / nearby.sum(axis=1), invented


def read_model(modes: Modes) -> Model:
    """Return the model of a set of modes."""
    settings, axis = modes.settings, modes.axis
    names = "boundary", "gaps", "resolution"
    arguments = {name: settings[name] for name in names if settings.get(name)}
    # The modes may have been cut in time, so the record's length sets no limit here.
    options = resolve(sys.maxsize, arguments)
    slots = modes.values.sizes[IMF] - 1
    options = replace(options, max_imfs=slots, normalize=modes.normalized)
    return Model(
        options,
        _given_bank(modes, options),
        axis.length,
        has_steps(modes),
        modes.values.dtype,
    )


def _given_bank(modes: Modes, options: Options) -> FilterBank | None:
    """Return the filters that the attributes fix, if they fix all of them."""
    settings = modes.settings
    if settings.get("window") == "custom" or settings.get("method") == "reference":
        return None
    if "cutoffs" in settings:
        given = {"cutoffs": np.divide(json.loads(settings["cutoffs"]), modes.axis.step)}
    elif {"mask_lengths", "iterations"} <= settings.keys():
        given = {
            name: json.loads(settings[name]) for name in ("mask_lengths", "iterations")
        }
    else:
        return None
    return fixed_bank(given, options, sys.maxsize).reshape(1)


def per_sample(spectra: Floats) -> Floats:
    """Return (..., entry) pooled spectra as the (..., row, bin) of `background`."""
    measured = spectra[..., :-1] / np.maximum(spectra[..., -1:], 1)
    return measured.reshape(*spectra.shape[:-1], background.ROWS, -1)


def squared_gains(power: Floats) -> Floats:
    """Return each filter's squared gain, from the modes' (..., mode, bin) spectra.

    The filters shift no phase, so the amplitudes of the modes add.
    """
    return np.asarray(power / (np.sqrt(power).sum(axis=-2, keepdims=True) ** 2 + TINY))


def total(modes: Floats) -> Floats:
    """Return the sum of (..., mode, time) values, with the trend's gaps."""
    summed = modes.sum(axis=-2)
    if np.isnan(summed).any():  # Joining results pads slots with NaN.
        summed = np.nansum(modes[..., :-1, :], axis=-2) + modes[..., -1, :]
    return np.asarray(summed)


@lru_cache(maxsize=4)
def _polynomials(length: int, degree: int) -> Floats:
    """Return the orthonormal polynomials up to a degree, as (polynomial, time)."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), degree)
    return np.ascontiguousarray(np.linalg.qr(powers).Q.T)


def detrend(series: Floats, degree: int) -> Floats:
    """Return a series less the least-squares polynomial through its known samples."""
    known, basis = np.isfinite(series), _polynomials(series.size, degree)
    if known.all():
        return np.asarray(series - basis @ series @ basis)
    rows = basis[:, known]
    return np.asarray(
        series - np.linalg.solve(rows @ rows.T, rows @ series[known]) @ basis
    )
