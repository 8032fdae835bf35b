"""``--split``: one variable per mode, for tools that know no dimension ``imf``."""

from collections.abc import Hashable

import xarray as xr

from xmvfif._xarray.format import IMF


def split_names(modes: xr.Dataset, name: Hashable) -> list[Hashable]:
    """Return the names of the variables that ``name`` becomes."""
    if IMF not in modes.variables[name].dims:
        return [name]
    return [f"{name}_{label}" for label in modes[IMF].values]


def split(modes: xr.Dataset) -> xr.Dataset:
    """Replace each variable along ``imf`` by ``NAME_imf01``, ..., ``NAME_trend``."""
    sources = [name for name in modes if IMF in modes.variables[name].dims]
    rest = modes.drop_dims(IMF)
    pieces = {}
    for name in sources:
        for index, new in enumerate(split_names(modes, name)):
            if new in rest.variables or new in rest.dims:
                raise ValueError(
                    f"--split needs the name {new!r}, which the input has; leave that "
                    "out with --variables."
                )
            label = modes[IMF].values[index]
            piece = pieces[new] = modes.variables[name].isel({IMF: index})
            piece.attrs["long_name"] = f"{piece.attrs.get('long_name', name)}, {label}"
            if named := str(piece.attrs.get("ancillary_variables", "")).split():
                piece.attrs["ancillary_variables"] = " ".join(
                    f"{each}_{label}" if each in sources else each for each in named
                )
    return rest.assign(pieces)
