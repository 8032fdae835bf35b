"""The ``mvfif_*`` attributes, which say how modes were made."""

import json
from collections.abc import Hashable, Iterable
from typing import Any

from xmvfif._core.applying.window import Window, fokker_planck
from xmvfif._core.options.declarations import SETTINGS, Options
from xmvfif._labelled.reading.selection import Group
from xmvfif._labelled.writing.metadata import FORMAT, PREFIX
from xmvfif._version import __version__


def settings(
    dim: Hashable, group: Group, options: Options, **given: Any
) -> dict[str, Any]:
    """Return the attributes; an option that is None has none."""
    values = {
        "format": FORMAT,
        "version": __version__,
        "dim": str(dim),
        "channel_dims": _names(group.channel_dims),
        "channel_variables": _names(group.names if len(group.names) > 1 else ()),
        **{name: getattr(options, name) for name in SETTINGS},
        **given,
    }
    return {
        PREFIX + key: _storable(value)
        for key, value in values.items()
        if value is not None
    }


def _names(names: Iterable[Hashable]) -> str:
    return json.dumps([str(name) for name in names])


def _storable(value: Any) -> Any:
    """Return text or a number, which any backend stores."""
    if isinstance(value, Window):
        return "fokker-planck" if value is fokker_planck() else "custom"
    if isinstance(value, tuple):
        return _names(value)
    return int(value) if isinstance(value, bool) else value
