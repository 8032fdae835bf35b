"""Programs and files from earlier releases keep working.

Each folder beside this file holds a release's interface and what it wrote for two
stations of the tutorial's network: 0.1.0 is commit 2be171a, 0.2.0 is 01b1f5c, and
0.3.0 is 2f78151. Never regenerate them.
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

HERE = Path(__file__).parent
RELEASES = ["0.1.0", "0.2.0", "0.3.0"]
INTERFACES = {
    release: json.loads((HERE / release / "interface.json").read_text())
    for release in RELEASES
}
CALLS = [
    (release, call) for release in RELEASES for call in INTERFACES[release]["calls"]
]
# Red noise gave false discoveries on most real records.
CORRECTED_DEFAULTS = {("0.1.0", "mvfif.significance", "noise")}
# Each file that holds ``info``, and the flags that made it.
ADAPTIVE = {
    "0.1.0/adaptive.nc": "",
    "0.2.0/adaptive.nc": "",
    "0.2.0/shared.nc": "--share station",
    "0.2.0/resampled.nc": "--method resampled",
    "0.2.0/segmented.nc": "--segment 4h",
    "0.3.0/adaptive.nc": "",
    "0.3.0/shared.nc": "--share station",
    "0.3.0/resampled.nc": "--method resampled",
    "0.3.0/segmented.nc": "--segment 4h",
    "0.3.0/rounded.nc": "--precision 0.001 --gaps interpolate --jumps 2024-03-03T23:40",
}
FILES = [*ADAPTIVE, *(f"{release}/cutoffs.zarr" for release in RELEASES)]
# These need bands that stay put, and did so in the release.
REFUSED = {
    (f"{release}/resampled.nc", f"mvfif.{call}")
    for release in RELEASES
    for call in ("coherence", "significance", "ensemble")
}
# Each flag that is not in every command, with values that the release took.
COMMANDS = [
    "--variables B --dim time --diagnostics --overwrite --normalize --gaps fill",
    "--method reference --boundary reflect --no-normalize --max-imfs 3",
    "--xi 3 --spacing 40 --delta 0.01 --max-iterations 20 --window 1 2 3 2 1",
    "--mask-lengths 10 40 --iterations 5 5",
    "--cutoffs 10min 3600",
    "--outliers mask --resolution 1.3 --group /",
]


def load(name):
    return xr.load_dataset(HERE / name)


def input_of(file):
    return HERE / Path(file).with_name("input.nc")


def assert_same_modes(ours, theirs, step=0):
    """Allow for rounding, and for the trend's corrected ends as docs/format.md does.

    Where ``precision`` has rounded the modes, they may differ by its ``step``.
    """
    ours, theirs = ours.B.compute(), theirs.B
    change, used = abs(ours - theirs) - step, abs(theirs).max(["component", "time"]) > 0
    xr.testing.assert_equal(ours.isnull(), theirs.isnull())
    last_two = used.cumsum("imf") >= used.sum("imf") - 1
    assert change.where(~last_two, 0).max() < 1e-7  # In a field of 50,000 nT.
    size = abs(theirs - theirs.mean("time")).max(["component", "time"])
    assert not (change.where(theirs.mvfif.reliable()) > 0.01 * size).any()


def command(tmp_path, source, flags):
    output = tmp_path / "modes.nc"
    words = ["decompose", source, "--output", output]
    assert main([*map(str, words), "--channels", "component", *flags.split()]) == 0
    return xr.load_dataset(output)


@pytest.mark.parametrize("kind", [xr.DataArray, xr.Dataset])
@pytest.mark.parametrize(("release", "call"), CALLS)
def test_calls_take_the_same_arguments(release, call, kind):
    root, path = call.split(".", 1)
    function = operator.attrgetter(path)(xmvfif if root == "xmvfif" else kind().mvfif)
    now = dict(inspect.signature(function).parameters)
    order = list(now)
    then = INTERFACES[release]["calls"][call]
    for position, (name, passing, default) in enumerate(then):
        parameter = now.pop(name)
        if passing == "POSITIONAL_OR_KEYWORD":
            assert (parameter.kind.name, order[position]) == (passing, name)
        if default is not None and (release, call, name) not in CORRECTED_DEFAULTS:
            assert repr(parameter.default) == default
    assert [name for name, new in now.items() if new.default is new.empty] == []


@pytest.mark.parametrize("release", RELEASES)
def test_an_array_result_unpacks_as_it_did(release):
    result = xmvfif.decompose_array(load(f"{release}/input.nc").B.values)
    assert isinstance(result, xmvfif.Decomposition)
    for name, value in zip(INTERFACES[release]["Decomposition"], result, strict=True):
        assert getattr(result, name) is value


@pytest.mark.parametrize("release", RELEASES)
def test_flags_are_still_offered(release, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["decompose", "--help"])
    assert set(INTERFACES[release]["flags"]) <= set(
        capsys.readouterr().out.replace(",", " ").split()
    )


@pytest.mark.parametrize("flags", COMMANDS)
def test_flags_still_work(tmp_path, flags):
    source = HERE / RELEASES[-1] / "input.nc"
    assert_sums_to(command(tmp_path, source, flags).B, load(source).B)


@pytest.mark.parametrize(
    ("file", "call"),
    [
        (file, call)
        for release, call in CALLS
        for file in FILES
        if file.startswith(release) and call.startswith("mvfif.")
        if call != "mvfif.decompose" and (file, call) not in REFUSED
        # Plots read a file through the analyses, so one file of a release will do.
        if ".plot." not in call or file.endswith("adaptive.nc")
    ],
)
def test_files_can_be_analysed(file, call):
    with xr.open_dataset(HERE / file, chunks={}) as stored:
        modes = stored.B.sel(station="S04")
        arguments = {
            "mvfif.significance": {"surrogates": 50},
            "mvfif.coherence": {"reference": {"component": "north"}},
        }
        result = operator.attrgetter(call)(modes)(**arguments.get(call, {}))
        if ".plot." in call:
            assert any(axes.has_data() for axes in plt.gcf().axes)
            plt.close("all")
        else:
            if call == "mvfif.summary":  # New, and NaN where bands move.
                result = result.drop_vars("peak_amplitude")
            arrays = result.values() if isinstance(result, xr.Dataset) else [result]
            assert all(array.notnull().any() for array in arrays)


@pytest.mark.parametrize("release", RELEASES)
def test_the_summary_of_a_file_holds(release):
    then = load(f"{release}/summary.nc")
    now = load(f"{release}/adaptive.nc").B.mvfif.summary()
    shares, rates = ["energy", "variance_fraction"], ["period", "frequency"]
    xr.testing.assert_allclose(now[shares], then[shares], rtol=1e-9)
    # The estimator of periods may improve, which moves noise more than clear waves.
    waves = {"imf": ["imf03", "imf04"]}
    xr.testing.assert_allclose(now[rates], then[rates], rtol=0.15)
    xr.testing.assert_allclose(now[rates].sel(waves), then[rates].sel(waves), rtol=0.03)


@pytest.mark.parametrize("chunks", [None, {"station": 1}])
@pytest.mark.parametrize("file", ADAPTIVE)
def test_a_replay_gives_the_same_modes(file, chunks):
    then = load(file)
    steps = then.attrs.get("mvfif_jumps")
    with xr.open_dataset(input_of(file), chunks=chunks) as data:
        now = data.mvfif.decompose(
            channels="component",
            mask_lengths=then.B_mask_length,
            iterations=then.B_iterations,
            segment=then.attrs.get("mvfif_segment"),
            gaps=then.attrs["mvfif_gaps"],
            jumps=data.time[json.loads(steps)] if steps else None,
        )
        # The replay is not rounded. In 0.3.0 the deviation included the jumps.
        scale = then.attrs.get("mvfif_precision", 0) * data.B.std("time").compute()
        step = 2 ** np.floor(np.log2(scale)) if scale.all() else 0
        assert_same_modes(now, then, step)


@pytest.mark.parametrize("release", RELEASES)
def test_cutoffs_give_the_same_modes(release, tmp_path):
    then, source = load(f"{release}/cutoffs.zarr"), HERE / release / "input.nc"
    now = load(source).mvfif.decompose(channels="component", cutoffs=["10min", "1h"])
    assert_same_modes(now, then)
    assert_same_modes(command(tmp_path, source, "--cutoffs 10min 1h"), then)


@pytest.mark.parametrize(("file", "flags"), ADAPTIVE.items())
def test_new_files_hold_all_that_old_ones_did(file, flags, tmp_path):
    then, now = load(file), command(tmp_path, input_of(file), f"--diagnostics {flags}")
    xr.testing.assert_equal(now.coords.to_dataset(), then.coords.to_dataset())
    for name, old in then.data_vars.items():
        assert (now[name].dims, now[name].dtype.kind) == (old.dims, old.dtype.kind)
    for new, old in [(now.attrs, then.attrs), (now.B.attrs, then.B.attrs)]:
        for key in set(old) - {"mvfif_version"}:
            np.testing.assert_equal(new[key], old[key], key)
