"""Find the tracks of one record, with further looks if it chirps.

A quick sweep blurs the scalogram, most of all at the record's ends. By the clock of the
strongest chirp, that chirp and its harmonics are steady, and so their ridges are sharp.
"""

import math
from collections.abc import Iterator

import numpy as np

from xmvfif._core.aliases import Complexes, Floats
from xmvfif._core.chirps.ridges import Ridge, trace
from xmvfif._core.chirps.scalogram import Scalogram, draw
from xmvfif._core.chirps.tracks import Track, join
from xmvfif._core.chirps.warping import Warp

# A track that sweeps this far may prove to sweep further at a second look.
_SUSPECT = math.log(1.25)
# A track whose level moves less than this in a cycle is sharp at the first look.
_GENTLE = 0.03
# Ticks in each cycle of the guide: the second look reaches its third harmonic.
_TICKS = 16
# A ridge of the first look goes first only with this many times the energy.
_BLURRED = 1.5
# Each look straightens the guide further: at most this many,
_LOOKS = 4
# until its level moves less than this.
_SETTLED = 0.1


def follow(spectrum: Complexes, picture: Scalogram, predict: bool) -> list[Track]:
    """Return the tracks of a record, given its (channel, bin) DFT and its scalogram."""
    ranked = [(ridge.powers.sum() / _BLURRED, ridge) for ridge in trace(picture)]
    tracks = _join_ranked(ranked, picture)
    guide = _guide(tracks)
    if guide is None or guide.slopes.max() < _GENTLE:
        return tracks
    for look in range(_LOOKS):
        sharper = _trace_along(guide.levels, spectrum, picture, predict)
        ranked = [(rank / (_BLURRED if look else 1), ridge) for rank, ridge in ranked]
        ranked += [(ridge.powers.sum(), ridge) for ridge in sharper]
        tracks = _join_ranked(ranked, picture)
        last, guide = guide, _guide(tracks)
        if guide is None or np.ptp(guide.levels - last.levels) < _SETTLED:
            break
    return tracks


def _guide(tracks: list[Track]) -> Track | None:
    """Return the strongest track that may be a chirp."""
    suspects = [track for track in tracks if track.sweep > _SUSPECT]
    return max(suspects, key=lambda track: track.energy, default=None)


def _join_ranked(ranked: list[tuple[float, Ridge]], picture: Scalogram) -> list[Track]:
    ridges = [ridge for _, ridge in sorted(ranked, key=lambda pair: -pair[0])]
    return join(ridges, len(picture.density), picture.hop)


def _trace_along(
    guide: Floats, spectrum: Complexes, picture: Scalogram, predict: bool
) -> Iterator[Ridge]:
    """Yield the ridges seen by a guide's clock, in the record's frames and levels."""
    warp = Warp(picture.periods(guide), picture.size, _TICKS, band=0)
    bins = warp.forward(warp.sample(spectrum), predict)
    size = warp.ticks // 2  # The upper half of the bins is not accurate.
    places = warp.places * size / warp.ticks
    bins = bins[:, : size // 2 + 1] * size / warp.ticks
    second = draw(bins, size, int(places[-1]) + 1)
    times = np.minimum(np.arange(guide.size) * picture.hop, places.size - 1)
    positions = places[times] / second.hop
    nearest = np.rint(positions).astype(np.int64)
    stretch = guide + math.log(picture.size / size / warp.mean_length)
    for ridge in trace(second):
        frames = np.arange(*np.searchsorted(nearest, ridge.frames[[0, -1]] + [0, 1]))
        cells = np.searchsorted(ridge.frames, nearest[frames])
        levels = np.interp(positions[frames], ridge.frames, ridge.levels)
        levels += stretch[frames]
        # Past the Nyquist frequency lie only the mirror images of real ridges.
        real = (ridge.frames[cells] == nearest[frames]) & (levels > math.log(2))
        if real.any():
            yield Ridge(frames[real], levels[real], ridge.powers[cells[real]])
