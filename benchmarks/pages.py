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


def publish(page: str, name: str, header: Sequence[str], rows: Rows) -> None:
    """Print a table, and put it between its two markers in a page."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(f"{table}\n", flush=True)
    path = DOCS / page
    text, count = re.subn(
        rf"(<!-- table: {name} -->).*?(<!-- end -->)",
        lambda match: f"{match[1]}\n\n{table}\n\n{match[2]}",
        path.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    if count != 1:
        raise ValueError(f"{path} has {count} places for the table {name!r}.")
    path.write_text(text, encoding="utf-8")
