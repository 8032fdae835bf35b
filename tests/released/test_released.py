"""Programs and files from version 0.1.0 (commit 2be171a) keep working.

The folder beside this file holds that release's interface and what it wrote for two
stations of the tutorial's network. Never regenerate it.
"""

import inspect
import json
import operator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import assert_sums_to
from xmvfif._cli.main import main

RELEASE = Path(__file__).with_name("0.1.0")
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
# Red noise gave false discoveries on most real records.
CORRECTED_DEFAULTS = {("mvfif.significance", "noise")}
ANALYSES = [
    name
    for name in INTERFACE["calls"]
    if name.startswith("mvfif.") and name != "mvfif.decompose"
]
# Each flag that is not in every command, with values that the release took.
COMMANDS = [
    "--variables B --dim time --diagnostics --overwrite --normalize --gaps fill",
    "--method reference --boundary reflect --no-normalize --max-imfs 3",
    "--xi 3 --spacing 40 --delta 0.01 --max-iterations 20 --window 1 2 3 2 1",
    "--mask-lengths 10 40 --iterations 5 5",
    "--cutoffs 10min 3600",
]


def load(name):
    return xr.load_dataset(RELEASE / name)


def assert_same_modes(ours, theirs):
    """Allow for rounding, in a field of 50,000 nT, and nothing more."""
    xr.testing.assert_allclose(ours.B, theirs.B, rtol=0, atol=1e-7)


def command(tmp_path, flags):
    output = tmp_path / "modes.nc"
    words = ["decompose", RELEASE / "input.nc", "--output", output]
    assert main([*map(str, words), "--channels", "component", *flags.split()]) == 0
    return xr.load_dataset(output)


@pytest.mark.parametrize("kind", [xr.DataArray, xr.Dataset])
@pytest.mark.parametrize("call", INTERFACE["calls"])
def test_calls_take_the_same_arguments(call, kind):
    root, path = call.split(".", 1)
    function = operator.attrgetter(path)(xmvfif if root == "xmvfif" else kind().mvfif)
    now = dict(inspect.signature(function).parameters)
    order = list(now)
    for position, (name, passing, default) in enumerate(INTERFACE["calls"][call]):
        parameter = now.pop(name)
        if passing == "POSITIONAL_OR_KEYWORD":
            assert (parameter.kind.name, order[position]) == (passing, name)
        if default is not None and (call, name) not in CORRECTED_DEFAULTS:
            assert repr(parameter.default) == default
    assert [name for name, new in now.items() if new.default is new.empty] == []


def test_an_array_result_unpacks_as_it_did():
    result = xmvfif.decompose_array(load("input.nc").B.values)
    assert isinstance(result, xmvfif.Decomposition)
    for name, value in zip(INTERFACE["Decomposition"], result, strict=True):
        assert getattr(result, name) is value


def test_flags_are_still_offered(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["decompose", "--help"])
    assert set(INTERFACE["flags"]) <= set(
        capsys.readouterr().out.replace(",", " ").split()
    )


@pytest.mark.parametrize("flags", COMMANDS)
def test_flags_still_work(tmp_path, flags):
    assert_sums_to(command(tmp_path, flags).B, load("input.nc").B)


@pytest.mark.parametrize("file", ["adaptive.nc", "cutoffs.zarr"])
@pytest.mark.parametrize("call", ANALYSES)
def test_files_can_be_analysed(call, file):
    few = {"surrogates": 50} if call == "mvfif.significance" else {}
    with xr.open_dataset(RELEASE / file, chunks={}) as stored:
        result = operator.attrgetter(call)(stored.B.sel(station="S04"))(**few)
        if ".plot." in call:
            assert any(axes.has_data() for axes in plt.gcf().axes)
            plt.close("all")
        else:
            arrays = result.values() if isinstance(result, xr.Dataset) else [result]
            assert all(array.notnull().any() for array in arrays)


def test_the_summary_of_a_file_holds():
    then, now = load("summary.nc"), load("adaptive.nc").B.mvfif.summary()
    shares, rates = ["energy", "variance_fraction"], ["period", "frequency"]
    xr.testing.assert_allclose(now[shares], then[shares], rtol=1e-9)
    # The estimator of periods may improve, which moves noise more than clear waves.
    waves = {"imf": ["imf03", "imf04"]}
    xr.testing.assert_allclose(now[rates], then[rates], rtol=0.15)
    xr.testing.assert_allclose(now[rates].sel(waves), then[rates].sel(waves), rtol=0.03)


@pytest.mark.parametrize("chunks", [None, {"station": 1}])
def test_a_replay_gives_the_same_modes(chunks):
    then = load("adaptive.nc")
    with xr.open_dataset(RELEASE / "input.nc", chunks=chunks) as data:
        now = data.mvfif.decompose(
            channels="component",
            mask_lengths=then.B_mask_length,
            iterations=then.B_iterations,
        )
        assert_same_modes(now, then)


def test_cutoffs_give_the_same_modes(tmp_path):
    then = load("cutoffs.zarr")
    now = load("input.nc").mvfif.decompose(
        channels="component", cutoffs=["10min", "1h"]
    )
    assert_same_modes(now, then)
    assert_same_modes(command(tmp_path, "--cutoffs 10min 1h"), then)


def test_new_files_hold_all_that_old_ones_did(tmp_path):
    then, now = load("adaptive.nc"), command(tmp_path, "--diagnostics")
    xr.testing.assert_equal(now.coords.to_dataset(), then.coords.to_dataset())
    for name, old in then.data_vars.items():
        assert (now[name].dims, now[name].dtype.kind) == (old.dims, old.dtype.kind)
    for new, old in [(now.attrs, then.attrs), (now.B.attrs, then.B.attrs)]:
        for key in set(old) - {"mvfif_version"}:
            np.testing.assert_equal(new[key], old[key], key)
