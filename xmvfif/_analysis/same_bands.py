"""Tell whether an IMF is the same band in several records, or in two variables."""

from collections.abc import Hashable, Iterable

import numpy as np

from xmvfif._analysis.modes import Modes
from xmvfif._xarray.format import IMF

# Two separate results have the same bands only if they agree on these.
_FILTER_SETTINGS = (
    *("masks", "cutoffs", "mask_lengths", "iterations", "masks_vary"),
    *("method", "window", "resolution"),
)


def _why_unaligned(modes: Modes, dim: Hashable) -> str | None:
    """Return why the records along ``dim`` may have had different filters."""
    masks = modes.settings.get("masks")
    if dim in modes.joint_dims or str(dim) in modes.listed("share"):
        return None
    if masks not in ("fixed", "cutoffs"):
        return "each record chose its own filters"
    if str(dim) in modes.listed("masks_vary"):
        return "the given filters differed"
    if masks == "fixed" and "masks_vary" not in modes.settings:
        return (
            "these modes do not record whether the given masks were the same (if they "
            "were, set the attribute mvfif_masks_vary to '[]')"
        )
    return None


def aligned_dims(modes: Modes, dims: Iterable[Hashable]) -> list[Hashable]:
    """Return those of ``dims`` along which the records had the same filters."""
    return [dim for dim in dims if dim != IMF and not _why_unaligned(modes, dim)]


def check_aligned(modes: Modes, dim: Hashable) -> None:
    """Raise unless the records along ``dim`` had the same filters."""
    if reason := _why_unaligned(modes, dim):
        raise ValueError(
            f"An IMF may be a different band at each {dim!r}, since {reason}; "
            f"decompose with {dim!r} in channels= or share=, or with the same cutoffs=."
        )


def check_same_bank(modes: Modes, other: Modes) -> None:
    """Raise unless two groups of variables had the same bands.

    Masks that were given without counts get counts that differ between records. That
    moves the bands' edges a little, but no phase, since the filters are symmetric.
    """
    same = all(
        np.array_equal(modes.settings.get(key, ""), other.settings.get(key, ""))
        for key in _FILTER_SETTINGS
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
