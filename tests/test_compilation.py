"""After compiling ahead of time, nothing is left to compile.

If this fails, add a call to xmvfif/_compilation.py, or pass the kernel one type and
layout whatever the input.
"""

import importlib
import json
import pkgutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from numba.extending import is_jitted

import xmvfif
from xmvfif._compilation import compile_kernels
from xmvfif._core.options.declarations import DECLARED

CHOICES = [
    {name: word}
    for name, option in DECLARED.items()
    if isinstance(option.kind, tuple)
    for word in option.kind
    if word != "raise"
]
OPTIONS = [
    *CHOICES,
    {"max_imfs": 2, "normalize": True, "xi": 3, "delta": 1e-4, "max_iterations": 9},
    {"spacing": 30, "window": [1, 2, 1]},
    {"resolution": 1.3},
    {"share": "station"},
    {"segment": "4h"},
    {"segment": "4h", "cutoffs": ["10min", "3h"]},
    {"mask_lengths": [8, 30]},
    {"mask_lengths": [8, 30], "iterations": [3, 3]},
    {"cutoffs": ["10min", "1h"]},
]
ANALYSES = ["summary", "instantaneous", "spectrogram", "psd", "correlation", "reliable"]


def signatures():
    found = {}
    for each in pkgutil.walk_packages(xmvfif.__path__, "xmvfif."):
        if each.name != "xmvfif.__main__":
            for name, value in vars(importlib.import_module(each.name)).items():
                if is_jitted(value) and value.__module__ == each.name:
                    found[f"{each.name}.{name}"] = list(map(str, value.signatures))
    return found


def use_everything():
    field = xmvfif.tutorial.station_network().B[-2:, :, 3900:4700]
    frozen = field.copy()
    frozen.values.flags.writeable = False
    kinds = [
        field.astype("float32"),
        field.fillna(0).astype("int32"),
        field.astype("complex64"),
        field.transpose("time", ...).copy(),
        field.isel(time=slice(None, None, 2), station=[0], component=[0]),
        field.chunk(station=1),
        frozen,
    ]
    for options in OPTIONS:
        for data in kinds:
            data.mvfif.decompose(channels="component", **options).compute()
    for data in kinds:
        for channels in (None, "component"):
            modes = data.mvfif.decompose(channels=channels)
            for name in ANALYSES:
                getattr(modes.mvfif, name)().compute()
    xmvfif.decompose_array(np.asfortranarray(field.values))


@pytest.fixture(scope="module")
def compiled():
    """Each kernel's signatures in a new process: once compiled, and after use."""
    printed = subprocess.check_output(
        [sys.executable, "-m", "tests.test_compilation"], cwd=Path(__file__).parents[1]
    )
    return json.loads(printed)


def test_every_kernel_is_compiled(compiled):
    ahead, _ = compiled
    assert len(ahead) > 10
    assert [name for name in ahead if not ahead[name]] == []


def test_no_option_or_input_needs_more(compiled):
    ahead, after = compiled
    assert {name: after[name] for name in after if after[name] != ahead[name]} == {}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    compile_kernels()
    ahead = signatures()
    use_everything()
    print(json.dumps([ahead, signatures()]))
