"""The numbers of `summary`, from the moments and spectra of a few records' modes.

Periods come from an IMF's periodogram (`mode_spectra`), summed over channels with their
weights in the decomposition, and strengths from its moments.
"""

from dataclasses import dataclass

import numpy as np

from xmvfif._analysis.frames import Reading, read, variance
from xmvfif._analysis.mode_spectra import Spectra, describe_bands
from xmvfif._analysis.model import Model
from xmvfif._analysis.peak_energy import peak_shares
from xmvfif._core.aliases import Flags, Floats, Integers

# With fewer cycles than this in the record, the ends decide an IMF's spectrum.
_FEWEST_CYCLES = 2
# Stretches that get a weight each: enough that no few of them decide on a peak.
_STRETCHES = 16
# Bins to each side of a line that show the noise: 20 cycles, most of them clear of it.
_AROUND = 40
# A line stands this many times above the noise; the tallest spike of noise seldom does.
_LINE = 7.0


@dataclass(frozen=True, eq=False)
class Describer:
    """What it takes to describe (record, channel, mode) series."""

    model: Model | None  # Without it there are no peak amplitudes.
    normalized: bool
    is_imf: Flags
    step: float  # In the units of the periods.
    variables: int  # Among which the channels are divided.

    def __call__(
        self, reading: Reading, reweighted: list[Spectra] | None = None
    ) -> dict[str, Floats]:
        """Return the quantities of `summary`; `describe_bands` takes ``reweighted``."""
        parts = reading.joint(self.normalized)
        frequency, peak, width = describe_bands(parts, self.is_imf, reweighted)
        shares = np.array(np.nan)
        if self.model is not None:
            shares = peak_shares(self.model, parts, reading.measured)

        # Joining results of different sizes pads slots with NaN; these are empty.
        counts, means = reading.moments[..., 0], reading.moments[..., 1]
        live = counts.any(axis=2, keepdims=True)
        variances = np.where(live, variance(reading.moments), np.nan)
        squares = variances + means**2 * self.is_imf
        grouped = squares.reshape(len(squares), self.variables, -1, squares.shape[2])
        energy = np.where(
            np.isnan(grouped).all(axis=2), np.nan, np.nansum(grouped, axis=2)
        )
        total = energy.sum(axis=2, keepdims=True)

        too_slow = frequency * reading.spans[:, None] < _FEWEST_CYCLES
        imfs = np.where(self.is_imf, 1, np.nan)
        resolved = np.where(too_slow, np.nan, imfs)
        return {
            "period": resolved * self.step / frequency,
            "frequency": resolved * frequency / self.step,
            "energy": energy,
            "variance_fraction": energy / np.where(total > 0, total, np.nan),
            "peak_period": resolved * self.step / peak,
            "bandwidth": resolved * width,
            "amplitude": imfs * np.sqrt(2 * squares),
            "peak_amplitude": resolved[:, None] * np.sqrt(2 * shares * variances),
        }

    def members(self, grid: Floats, labels: Integers) -> dict[str, Floats]:
        """Describe members of an ensemble, whose ``labels`` seed their peaks.

        A resonance is itself random, and which of its many spikes is tallest is chance.
        Members share those spikes. So each chooses among them in a spectrum whose
        stretches of time have random weights (the Bayesian bootstrap: Rubin, 1981, Ann.
        Stat. 9, 130-134). A steady line is the same in all stretches, and stays put.
        """
        randoms = map(np.random.default_rng, labels.tolist())
        weights = np.array([each.exponential(size=_STRETCHES) for each in randoms])
        stretch = np.arange(grid.shape[-1]) * _STRETCHES // grid.shape[-1]
        reading = read(self.model, grid, peaks=True)
        weighted = read(None, grid * weights[:, None, None, stretch], peaks=True)
        found = self(reading, weighted.joint(self.normalized))
        # A member holds the noise twice, which may hide a line from the model.
        amplitudes = found["peak_amplitude"]
        lines = _line_amplitudes(reading, self.step / found["peak_period"])
        found["peak_amplitude"] = np.maximum(amplitudes, lines)
        return found


def _line_amplitudes(reading: Reading, frequencies: Floats) -> Floats:
    """Return the amplitude of a line at each (record, mode) frequency, or 0 for none.

    A sine with the share s of the variance of n samples has the height s n / size in a
    periodogram, above the noise. That is the median of the bins around it over log(2).
    """
    variances, counts = variance(reading.moments), reading.moments[..., 0]
    part = reading.parts[0]
    places = np.nan_to_num(frequencies)[:, None, :, None] * part.size
    around = np.rint(places + np.arange(-_AROUND, _AROUND + 1)).astype(int)
    power = np.take_along_axis(part.power, around.clip(0, part.size // 2), axis=-1)
    top = np.vecdot(power, np.sinc(around - places))  # It lies between bins.
    noise = np.median(power, axis=-1) / np.log(2)
    shares = (top - noise) * part.size / counts.clip(1, part.size // 2)
    clear = np.nansum(variances * (top - _LINE * noise), axis=1, keepdims=True) > 0
    return np.asarray(clear * np.sqrt(2 * shares.clip(0, 1) * variances))
