"""Notice a line that has too few cycles for the ``resolution`` asked for."""

import numpy as np

from xmvfif._core.aliases import Array
from xmvfif._core.options.declarations import Options
from xmvfif._core.options.resolution import (
    BEATS_TO_FIND,
    DEFAULT_RESOLUTION,
    cells_per_octave,
)
from xmvfif._core.selection.lines import NOWHERE, find_lines
from xmvfif._core.surveys import survey_records, vote

# A line with less of its record's variance may be chance, and is not what is sought.
_LEADING = 0.25


def find_unresolved(name: str, records: Array, options: Options) -> dict[str, str]:
    """Describe the finding, if a record's strongest line may be two merged ones."""
    resolution = options.resolution or DEFAULT_RESOLUTION
    if resolution >= DEFAULT_RESOLUTION:
        return {}
    surveys = survey_records(records, options, records.shape[-1])
    (votes,) = vote(options.normalize, surveys.reshape(-1, *surveys.shape[-2:]))
    before = np.pad(votes[:, :-1].cumsum(axis=1), ((0, 0), (1, 0)))
    lengths = votes[:, -1].astype(np.int64)
    lines = find_lines(before, lengths, resolution, 0 * lengths + options.max_imfs)
    octaves = lines.main_peak / cells_per_octave(resolution)
    energies = np.where(lines.main_peak < NOWHERE, lines.energy, 0)
    strongest = energies.argmax(axis=1)
    main = octaves[np.arange(len(octaves)), strongest]
    # A line with a close neighbour was parted from it, however few its cycles.
    close = np.abs(octaves - main[:, None]) < np.log2(DEFAULT_RESOLUTION)
    alone = (close.sum(axis=1) == 1) & (energies.max(axis=1) > _LEADING * before[:, -1])
    cycles = (lengths[alone] / 2 * np.exp2(-main[alone])).min(initial=np.inf)
    needed = BEATS_TO_FIND / (resolution - 1)
    if cycles >= needed:
        return {}
    return {
        "unresolved": f"{name} is too short for resolution={resolution}: its strongest "
        f"line has {cycles:.0f} cycles, and lines so close need {needed:.0f}, so it "
        "may be several in one IMF. Use a longer record, or give cutoffs between them."
    }
