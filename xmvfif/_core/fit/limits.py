"""Notice peaks that the ``resolution`` or the ``max_imfs`` asked for cannot serve."""

import numpy as np

from xmvfif._core.aliases import Floats, Integers
from xmvfif._core.fit.bands import Bands
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import BEATS_TO_FIND, DEFAULT_RESOLUTION

# A band with less of its record's variance may be chance, and is not what is sought.
_LEADING = 0.25
# Peaks with this many times the background's variance in their band are no chance.
_CLEAR = 10.0
# A peak with fewer cycles stays in the trend, however many slots there are.
_FEWEST_CYCLES = 2.5


def find_limits(
    bands: Bands, lengths: Integers, last_masks: Floats, options: Options
) -> dict[str, str]:
    """Return, by kind, what to say after a variable's name.

    ``last_masks`` are those of the last slot: 0 for records that did not need it.
    """
    findings, periods = {}, np.exp2(1 + bands.centres)
    taken = last_masks[:, None] / options.window.half_gain(options.max_iterations)
    left = (periods > taken) & (taken > 0) & (bands.heights > _CLEAR)
    left &= periods * _FEWEST_CYCLES < lengths[:, None]
    if left.any():
        findings["slots"] = (
            f"has a clear peak at a period of {periods[left].max():.0f} samples, which "
            f"max_imfs={options.max_imfs} leaves in the trend. Raise max_imfs, or "
            "leave it out."
        )
    if options.resolution and options.resolution < DEFAULT_RESOLUTION:
        # A peak with a close neighbour was parted from it, however few its cycles.
        apart = np.abs(bands.centres[:, None] - bands.centres[..., None])
        alone = (apart < np.log2(DEFAULT_RESOLUTION)).sum(axis=2) == 1
        leading = alone & (bands.shares > _LEADING)
        cycles = (lengths[:, None] / periods)[leading].min(initial=np.inf)
        if cycles < (needed := BEATS_TO_FIND / (options.resolution - 1)):
            findings["unresolved"] = (
                f"is too short for resolution={options.resolution}: a strong peak has "
                f"{cycles:.0f} cycles, and peaks so close need {needed:.0f}, so it may "
                "be several in one IMF. Use a longer record, or give cutoffs between "
                "them."
            )
    return findings
