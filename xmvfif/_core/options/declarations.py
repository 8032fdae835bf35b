"""Each option, declared once: its default, its check, its flag and its conflicts.

The public signatures, the command line and the output's attributes read this.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from xmvfif._core.filters.window import Window
from xmvfif._core.options import checks

Method = Literal["refined", "reference", "resampled"]
Boundary = Literal["predict", "reflect", "antireflect", "periodic"]
Gaps = Literal["fill", "interpolate", "raise"]
Outliers = Literal["auto", "mask", "despike", "keep"]
Jumps = Literal["auto"] | ArrayLike | Sequence[Any]
Spacing = Literal["mean"] | float
WindowLike = Literal["fokker-planck"] | ArrayLike


class Option(NamedTuple):
    """All that there is to say about one argument of `decompose`."""

    default: Any
    help: str
    check: Callable[[str, Any], Any] | None = None  # A default of None skips it.
    kind: Any = float  # The flag takes this type, one of these words, or a [list].
    conflicts: tuple[str, ...] = ()  # Options, or ``option='value'``.


class Unset(int):
    """A default that reads as its number, but can be told from one that is given."""


def _choice(default: str | None, help: str, choices: Any) -> Option:
    words = get_args(choices)
    return Option(default, help, partial(checks.check_choice, choices=words), words)


def _between(above: float, below: float = np.inf) -> Callable[[str, Any], float]:
    return partial(checks.check_number, above=above, below=below)


# No record holds nearly so many IMFs, and each slot costs a label and a pass.
_check_slots = partial(checks.check_count, most=10_000)
# These look at a whole record in time, so a bank cannot come from pooled spectra.
_NOT_POOLED = ("spacing", "method='reference'", "method='resampled'")


@dataclass(frozen=True, eq=False)
class Options:
    """Checked options, with every default filled in."""

    method: Annotated[Method, _choice("refined", "how masks are chosen", Method)]
    max_imfs: Annotated[
        int,
        Option(None, "slots for IMFs (default: about log2 N)", _check_slots, int),
    ]
    boundary: Annotated[
        Boundary, _choice(None, "how the record goes on past its ends", Boundary)
    ]
    gaps: Annotated[
        Gaps,
        _choice(
            "fill", "bridge missing values, also show the bridges, or refuse them", Gaps
        ),
    ]
    outliers: Annotated[Outliers, _choice("auto", "what to do with outliers", Outliers)]
    jumps: Annotated[
        Literal["auto"] | tuple[int, ...] | None,
        Option(
            None,
            "put steps into the trend: 'auto', or their times",
            checks.check_jumps,
            [object],
        ),
    ]
    resolution: Annotated[
        float | None,
        Option(
            None,
            "the smallest ratio of periods to tell apart",
            _between(1),
            conflicts=("iterations", "method='reference'"),
        ),
    ]
    share: Annotated[
        tuple[Hashable, ...] | None,
        Option(
            None,
            "dimensions whose records all get one set of filters",
            kind=[str],
            conflicts=(*_NOT_POOLED, "cutoffs", "mask_lengths"),
        ),
    ]
    segment: Annotated[
        int | None,
        Option(
            None,
            "work along time in pieces of this length, such as: 1D",
            checks.check_length,
            object,
            conflicts=(*_NOT_POOLED, "boundary='periodic'"),
        ),
    ]
    precision: Annotated[
        float | None,
        Option(
            None,
            "round to this share of each series' std, and compress, such as: 0.001",
            _between(1e-16, 1),  # No float holds a finer share.
        ),
    ]
    normalize: Annotated[
        bool,
        Option(
            None,
            "weigh channels by 1/std (default: if their units differ)",
            checks.check_switch,
            bool,
        ),
    ]
    xi: Annotated[
        float, Option(None, "a mask is 2 xi times the spacing of extrema", _between(0))
    ]
    spacing: Annotated[
        Spacing,
        Option(
            "mean", "'mean' or a percentile, 0 to 100", checks.check_spacing, object
        ),
    ]
    # This default and the next are the authors' values.
    delta: Annotated[float, Option(1e-3, "the stop rule's threshold", _between(0, 1))]
    max_iterations: Annotated[
        int,
        Option(Unset(200), "sifting stops here at the latest", checks.check_count, int),
    ]
    window: Annotated[
        Window,
        Option(
            "fokker-planck",
            "its name, or the samples of a symmetric window",
            checks.check_window,
            [object],
        ),
    ]

    @property
    def despikes(self) -> bool:
        """Whether spikes become gaps."""
        return self.outliers == "despike"

    @property
    def finds_faults(self) -> bool:
        """Whether spikes or steps are taken out."""
        return self.despikes or self.jumps is not None


# These fix the filters. Their values become a `FilterBank`, and no part of `Options`.
FIXING = {
    "mask_lengths": Option(
        None, "fixed masks, in samples", kind=[float], conflicts=("xi", "spacing")
    ),
    "iterations": Option(
        None,
        "fixed counts, one per mask",
        kind=[int],
        conflicts=("delta", "max_iterations"),
    ),
    "cutoffs": Option(
        None,
        "split at fixed periods, such as: 10min 2h",
        kind=[object],
        conflicts=(
            *("mask_lengths", "iterations", "xi", "spacing", "delta"),
            *("max_iterations", "normalize", "method='reference'"),
        ),
    ),
}
SETTINGS: dict[str, Option] = {
    name: get_args(hint)[1]
    for name, hint in get_type_hints(Options, include_extras=True).items()
}
DECLARED = SETTINGS | FIXING
DEFAULTS = {name: option.default for name, option in DECLARED.items()}
