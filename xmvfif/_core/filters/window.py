"""The smoothing window and its frequency response.

The default is the steady state p of a Fokker-Planck equation on (-1, 1), convolved with
itself (Cicone, Liu and Zhou, 2016, Appl. Comput. Harmon. Anal. 41, 384-411):

    p(x) = exp(-integral of a / g^2) / g^2,    g = 1 - x^2

where a(x) is the drift. A *mask* of length L is the window stretched over 2 L + 1
samples, and W is its frequency response.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.aliases import Floats

# Drift of the Fokker-Planck equation, lowest power first, fitted to the authors' table.
_DRIFT = (0, 8.126, 0, 1.012, 0, -7.205, 0, -19.594, 0, 17.711)
# Cells of the steady state: with these the response is within 1e-4 of the table's.
_CELLS = 2000
# The response is that of a mask this long: fine enough to stand for the continuum.
_MODEL_LENGTH = 128
# Table entries per unit of frequency x length; linear look-up is then good to 1e-6.
_RESOLUTION = 512


@dataclass(frozen=True, eq=False)
class Window:
    """A symmetric window: the weights of equal cells that tile [-1, 1]."""

    weights: Floats

    def mask(self, length: int) -> Floats:
        """Return the window's area in each of ``2 * length + 1`` equal bins."""
        area = np.concatenate([[0.0], np.cumsum(self.weights)])
        edges = np.linspace(0, self.weights.size, 2 * length + 2)
        areas: Floats = np.diff(np.interp(edges, np.arange(area.size), area))
        return areas / float(area[-1])

    def transform(self, length: int, size: int) -> Floats:
        """Return the DFT of a mask wrapped onto a record of ``size`` samples."""
        places = np.arange(-length, length + 1) % size
        return np.fft.rfft(np.bincount(places, self.mask(length), size)).real

    def whole_response(self, length: int, size: int) -> Floats:
        """Return W with its side lobes, lowered to 0 at its first minimum."""
        response = self.transform(length, size)
        return np.asarray(np.maximum(response - response[_first_minimum(response)], 0))

    @cached_property
    def main_lobe(self) -> Floats:
        """The response at even steps of frequency, from 1 down to its first zero."""
        size = _RESOLUTION * (2 * _MODEL_LENGTH + 1) // 2
        response = np.maximum(self.transform(_MODEL_LENGTH, size), 0)
        lobe = response[: _first_minimum(response) + 1]
        return np.asarray((lobe - lobe[-1]) / (lobe[0] - lobe[-1]))

    @property
    def first_zero(self) -> float:
        """The product of frequency and mask length at which the main lobe ends."""
        return (self.main_lobe.size - 1) / _RESOLUTION

    def response(self, products: ArrayLike) -> Floats:
        """Return W at products of frequency and mask length; 0 past the main lobe."""
        lobe = self.main_lobe
        entries = np.multiply(products, _RESOLUTION)
        return np.asarray(np.interp(entries, np.arange(lobe.size), lobe))

    def taken(self, products: ArrayLike, iterations: ArrayLike) -> Floats:
        """Return (1 - W)^k: the share of a remainder's amplitude that its IMF takes."""
        return np.asarray(np.power(1 - self.response(products), iterations))

    def taking(self, share: float, iterations: ArrayLike) -> Floats:
        """Undo `taken`: return the product at which an IMF takes this share."""
        lobe, wanted = self.main_lobe, share ** np.divide(1, iterations) - 1
        return np.asarray(np.interp(wanted, -lobe, np.arange(lobe.size)) / _RESOLUTION)

    def half_gain(self, iterations: int) -> float:
        """Return the product of frequency and mask length that is parted in half."""
        return float(self.taking(0.5, iterations))


def _first_minimum(response: Floats) -> int:
    """Return the index at which a response first stops falling."""
    rises = np.flatnonzero(np.diff(response) >= 0)
    return int(rises[0]) if rises.size else response.size - 1


@cache
def fokker_planck() -> Window:
    """Return the steady state of the Fokker-Planck equation, convolved with itself."""
    position = (np.arange(_CELLS) + 0.5) * 2 / _CELLS - 1
    diffusion = (1 - position**2) ** 2
    slope = np.polynomial.polynomial.polyval(position, _DRIFT) / diffusion
    outward = slope[_CELLS // 2 :] * 2 / _CELLS
    potential = np.cumsum(outward) - outward / 2
    half = np.exp(-potential) / diffusion[_CELLS // 2 :]
    density = np.concatenate([half[::-1], half])
    # Without its two empty outer cells it is closest to the authors' table.
    return Window(np.convolve(density, density)[1:-1])
