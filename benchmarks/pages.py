"""Write tables into the pages of the manual."""

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
# Real records, which their terms keep out of the repository.
SHARED = Path(os.environ.get("XMVFIF_SHARED", ROOT.parent / "shared"))

Rows = Iterable[Sequence[object]]


def real(name: str) -> xr.Dataset:
    """Load a real data set."""
    return xr.load_dataset(SHARED / "data" / f"{name}.nc")


def publish(name: str, header: Sequence[str], rows: Rows) -> None:
    """Print a table, and put it between its two markers in the page that has them."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"{table}\n", flush=True)
    place = re.compile(rf"(<!-- table: {name} -->).*?(<!-- end -->)", re.DOTALL)
    paths = [*DOCS.rglob("*.md"), ROOT / "benchmarks/README.md"]
    pages = {path: path.read_text(encoding="utf-8") for path in paths}
    found = [path for path, text in pages.items() for _ in place.finditer(text)]
    if len(found) != 1:
        raise ValueError(f"There are {len(found)} places for the table {name!r}.")
    text = place.sub(lambda at: f"{at[1]}\n\n{table}\n\n{at[2]}", pages[found[0]])
    found[0].write_text(text, encoding="utf-8")
