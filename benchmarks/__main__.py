"""Regenerate the manual's tables: ``python -m benchmarks quality|speed [page ...]``.

Run ``speed`` on an idle machine.
"""

import argparse
import importlib
import warnings

MODULES = {
    "quality": [
        "validation",
        "constants",
        "trends",
        "jumps",
        "inputs",
        "uneven",
        "analyses",
        "significance",
        "intervals",
        "chirps",
        "scaling",
        "nowcasts",
        "cycles",
    ],
    "speed": [
        "performance",
        "uneven",
        "analyses",
        "chirps",
        "scaling",
        "archives",
        "sizes",
    ],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=MODULES)
    parser.add_argument("pages", nargs="*")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # Real files have faults, and peers deprecations.
    for name in arguments.pages or MODULES[arguments.kind]:
        getattr(importlib.import_module(f"benchmarks.{name}"), arguments.kind)()
