"""Which records' IMFs are the same bands, and so may be compared."""

from collections.abc import Hashable

import numpy as np

from xmvfif._analysis.reader import Modes

# Two separate results have the same bands only if they agree on these.
_DECIDING = (
    *("masks", "cutoffs", "mask_lengths", "iterations", "masks_vary"),
    *("method", "window", "resolution"),
)


def check_aligned(modes: Modes, dim: Hashable) -> None:
    """Raise unless the records along ``dim`` had the same filters."""
    if dim in modes.joint_dims or str(dim) in modes.listed("share"):
        return
    masks, remedy = modes.settings.get("masks"), ""
    if masks not in ("fixed", "cutoffs"):
        reason = "each record chose its own filters"
    elif str(dim) in modes.listed("masks_vary"):
        reason = "the given filters differed"
    elif masks == "fixed" and "masks_vary" not in modes.settings:
        reason = "these modes do not record whether the given masks were the same"
        remedy = " If they were, set the attribute mvfif_masks_vary to '[]'."
    else:
        return
    raise ValueError(
        f"An IMF may be a different band at each {dim!r}, since {reason}; decompose "
        f"with {dim!r} in channels= or share=, or with the same cutoffs=.{remedy}"
    )


def check_same_bank(modes: Modes, other: Modes) -> None:
    """Raise unless two groups of variables had the same filters."""
    same = all(
        np.array_equal(modes.settings.get(key, ""), other.settings.get(key, ""))
        for key in _DECIDING
    )
    if modes is not other and not (
        same and modes.settings.get("masks") in ("fixed", "cutoffs")
    ):
        names = [next(iter(each.sources)) for each in (other, modes)]
        raise ValueError(
            f"An IMF may be a different band in {names[0]!r} and {names[1]!r}, which "
            f"had their own filters; decompose with channels={names!r}, or with the "
            "same cutoffs=."
        )
