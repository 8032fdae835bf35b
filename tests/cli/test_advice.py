"""Advice in the shell can be followed there, or says that it is Python."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.cli.helpers import call
from xmvfif._cli.advice import as_flags
from xmvfif._cli.flags import parse

LINES = ["decompose", "nowcast --train 1", "cycle"]
OPTIONS = {
    line.split()[0]: set(vars(parse([*line.split(), "-o", "out.nc", "in.nc"])))
    for line in LINES
}
EVERY = set.union(*OPTIONS.values())


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("use outliers='mask', or", "use --outliers mask, or"),
        ("max_imfs=-1 is", "--max-imfs -1 is"),
        ("use resolution=1.5.", "use --resolution 1.5."),
        ("segment='2 weeks' is", "--segment '2 weeks' is"),
        ("channels=['u', 'v'] mixes", "--channels u v mixes"),
        ("train=slice('2001', '2002', None) is", "--train 2001 2002 is"),
        ("normalize=True or normalize=False", "--normalize or --no-normalize"),
        ("Raise max_imfs, or give cutoffs.", "Raise --max-imfs, or give --cutoffs."),
        ("lead holds '-1s'; use a period", "--lead holds '-1s'; use a period"),
        ("give a longer step=, or add by=.", "give a longer --regrid, or add --by."),
        ("use .mvfif.regrid('obs').", "use --regrid."),
        (".mvfif.regrid('n', time='t', by='id')", "--regrid --dim t --by id"),
        ("with .mvfif.decompose(segment=...), or", "with --segment, or"),
        ("No peak. Give period.", "No peak. Give --period."),
        ("change dim or channels.", "change --dim or --channels."),
        ("unwrap it, or regrid its sine, or train with outliers", None),
        ("'use xi=2 or max_imfs' in xi=2/in.nc, among the channels", None),
    ],
)
def test_options_are_shown_as_flags(message, shown):
    assert as_flags(message, EVERY) == (shown or message)


@pytest.mark.parametrize(
    "message",
    [
        "Use ds.swap_dims(segment='time').",
        "Use x.copy(data=np.unwrap(x.fillna(0), period=360, axis=0)).",
        "Use xarray.broadcast.",
        "Say so with jumps=[].",
        "Open it with mask_and_scale=True.",
    ],
)
def test_advice_with_no_flag_is_called_python(message):
    shown = as_flags(message, EVERY)
    assert shown.startswith(message)
    assert "Python" in shown


def test_only_the_commands_own_flags_are_advised():
    shown = as_flags("Use jumps='auto'.", OPTIONS["cycle"])
    assert "--" not in shown


def messages(tree):
    """Yield the texts in source code, with 1 for each value that is filled in."""
    if isinstance(tree, ast.JoinedStr):
        yield "".join(
            each.value if isinstance(each, ast.Constant) else "1"
            for each in tree.values
        )
    elif isinstance(tree, ast.Constant):
        yield str(tree.value)
    elif not (isinstance(tree, ast.Expr) and isinstance(tree.value, ast.Constant)):
        for child in ast.iter_child_nodes(tree):
            yield from messages(child)


def test_no_message_of_the_library_passes_python_off_as_flags():
    package = Path(xmvfif.__file__).parent
    patterns = ["_core/**/*.py", "_xarray/**/*.py", "*/nowcast.py", "*/cycle*.py"]
    python = re.compile(
        rf"\b({'|'.join(EVERY)}|step|time)=|\.\w+\(|max_imfs|mask_lengths"
    )
    shown = [
        as_flags(text, EVERY)
        for pattern in patterns
        for path in package.glob(pattern)
        for text in messages(ast.parse(path.read_text()))
        if text.count(" ") > 3 and python.search(text)
    ]
    assert len(shown) > 40
    assert [
        each for each in shown if python.search(each) and "Python" not in each
    ] == []


@pytest.mark.filterwarnings("default::xmvfif.DataWarning")
def test_the_warning_on_angles_says_that_it_is_python(capsys):
    angle = (np.arange(600) * 3.1) % 360
    xr.Dataset({"heading": ("time", angle, {"units": "degree"})}).to_netcdf("angle.nc")
    assert call("decompose angle.nc -o out.nc") == 0
    assert "Python" in capsys.readouterr().err
