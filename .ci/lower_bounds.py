"""Print pip constraints that hold each of users' dependencies at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["plot"], *extras["cluster"]]:
    bounded = re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement)
    if bounded is None:
        raise SystemExit(f"Give {requirement!r} a lower bound, as name>=version.")
    print("==".join(bounded.groups()))
