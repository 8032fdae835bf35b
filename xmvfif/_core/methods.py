"""What each ``method`` is made of."""

from collections.abc import Callable
from typing import NamedTuple

from xmvfif._core.applying.remainder import FullRateRemainder, Remainder
from xmvfif._core.choosing.choosers import Chooser
from xmvfif._core.choosing.reference import Reference
from xmvfif._core.choosing.refined import Refined
from xmvfif._core.options.declarations import Options
from xmvfif._core.preparing.centring import Removal


class Recipe(NamedTuple):
    """How filters are chosen and applied."""

    chooser: Callable[[Remainder, Options], Chooser]
    remainder: type[Remainder]
    periodic_removal: Removal

    def removal(self, options: Options) -> Removal:
        """Return what to take out first; a line would jump where periodic ends meet."""
        return self.periodic_removal if options.boundary == "periodic" else "line"


METHODS = {
    "refined": Recipe(Refined, Remainder, "mean"),
    "reference": Recipe(Reference, FullRateRemainder, "nothing"),
}
