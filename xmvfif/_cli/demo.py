"""What ``xmvfif demo`` does."""

import importlib.util
from pathlib import Path

import xarray as xr

from xmvfif import tutorial
from xmvfif._cli import interrupts
from xmvfif._cli.output.destination import publishing
from xmvfif._cli.paths import locate
from xmvfif._cli.schedulers import scheduler
from xmvfif._plots.figures import pyplot
from xmvfif._plots.ticks import format_period

_DEMO_STATION = "S05"


def run_demo(folder: Path) -> None:
    """Write a station network, decompose it lazily, and say what was found."""
    folder = locate(folder.resolve(), "netcdf4")
    source, target, picture = (
        folder / name for name in ("network.nc", "modes.nc", "modes.png")
    )
    made = tutorial.station_network()
    earlier_demo = source.exists() and _is_like(source, made)
    if not earlier_demo and (
        taken := [*filter(Path.exists, (source, target, picture))]
    ):
        raise FileExistsError(f"{taken[0]} exists; choose another folder with -o.")
    folder.mkdir(parents=True, exist_ok=True)
    with publishing(source, earlier_demo) as temporary:
        made.to_netcdf(temporary)
    print(f"Wrote {source}: a made-up network with waves of 20 min, 3 h and 24 h.")
    with (
        xr.open_dataset(source, chunks={"station": 2}) as network,
        publishing(target, earlier_demo) as temporary,
        scheduler(None, None) as compute,
    ):
        lazy = network.mvfif.decompose(dim="time", channels="component")
        compute(lazy.to_netcdf(temporary, compute=False))
    print(f"Wrote {target}. IMFs that beat the noise, with their share of variance:")

    modes = xr.load_dataset(target).B
    summary = modes.mvfif.summary()
    significant = modes.mvfif.significance(level=0.99).significant.all("component")
    for station in modes.station.values:
        rows = summary.sel(station=station, imf=significant.sel(station=station))
        found = [
            f"{format_period(period, 's')} ({100 * share:.2g}%)"
            for period, share in zip(
                rows.period.values, rows.variance_fraction.values, strict=True
            )
        ]
        print(f"  {station}: {', '.join(found)}")
    interrupts.check()

    if importlib.util.find_spec("matplotlib") is None:
        print("Install matplotlib to get a picture as well.")
        return
    figure = modes.sel(station=_DEMO_STATION).mvfif.plot.modes()
    with publishing(picture, earlier_demo) as temporary:
        figure.savefig(temporary, dpi=130)
    pyplot().close(figure)
    print(f"Wrote {picture}: the modes of station {_DEMO_STATION}.")


def _is_like(path: Path, made: xr.Dataset) -> bool:
    with xr.open_dataset(path) as found:
        return found.attrs == made.attrs and found.sizes == made.sizes
