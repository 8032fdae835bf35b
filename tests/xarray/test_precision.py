"""``precision=``: rounded modes, and files that are small."""

import dask
import numpy as np
import pytest
import xarray as xr

import xmvfif
from tests.helpers import noise, series, tone

SIGNAL = tone(9, 1500) + 2 * tone(130, 1500) + noise(3, 1500)
SCALES = np.array([[1e-9], [1.0], [3e7]])
GAPPY = np.where(np.arange(1500) % 500 < 30, np.nan, SIGNAL)
KINDS = {
    "unlike scales": SIGNAL * SCALES,
    "float32": (280 + GAPPY).astype("f4"),
    "integers": (1000 * SIGNAL).astype("i2"),
    "complex": GAPPY + 5j * GAPPY[::-1],
    "complex64": (SIGNAL + 1j * SIGNAL[::-1]).astype("c8"),
    "a late storm": SIGNAL * np.where(np.arange(1500) > 1300, 30, 1),
}


@pytest.mark.parametrize(
    "options", [{}, {"segment": 400}, {"share": "channel"}, {"cutoffs": [30]}]
)
@pytest.mark.parametrize("kind", KINDS)
def test_modes_are_multiples_of_a_step_and_keep_their_sum(kind, options):
    data, options = series(KINDS[kind]), {"outliers": "keep", **options}
    exact = data.mvfif.decompose(**options).values
    rounded = data.mvfif.decompose(precision=0.01, **options).values
    assert rounded.dtype == exact.dtype
    np.testing.assert_array_equal(np.isnan(rounded), np.isnan(exact))
    assert not rounded[exact == 0].any()
    for part in (np.real, np.imag)[: 1 + np.iscomplexobj(exact)]:
        values = np.where(np.isnan(data), np.nan, part(data.values))
        deviation = np.nanstd(values, axis=-1, keepdims=True)
        step = 2 ** np.floor(np.log2(0.01 * deviation))
        counts = np.nan_to_num(part(rounded) / step)
        assert not (counts % 1).any()
        assert (counts % 2).any(axis=(0, 2)).all()  # No coarser step was taken.
        assert np.nanmax(abs(part(rounded - exact)) / step) <= 1
        assert np.nanmax(abs(part(rounded).sum(axis=0) - values) / step) < 0.52


@pytest.mark.parametrize("segment", [None, 400])
def test_series_that_do_not_vary_stay_as_they_are(segment):
    data = series(np.array([np.full(1500, 0.1), np.full(1500, np.nan), 0 * SIGNAL[0]]))
    modes = data.mvfif.decompose(precision=0.1, segment=segment)
    np.testing.assert_allclose(modes.sum("imf", skipna=False), data, rtol=1e-14)


def test_arrays_chunks_and_variables_are_rounded_alike():
    values = SIGNAL * [[1], [2], [5]]
    expected = xmvfif.decompose_array(values, precision=1e-3).modes
    data = series(values).to_dataset("channel").chunk(time=500)
    modes = data.mvfif.decompose(channels=[0, 1, 2], precision=1e-3)
    np.testing.assert_array_equal(modes.to_dataarray().values.swapaxes(0, 1), expected)
    assert modes.mvfif_precision == 1e-3


@pytest.mark.parametrize("precision", [0, -1, 1, 3, np.nan, True, "fine"])
def test_a_precision_is_a_share(precision):
    with pytest.raises((TypeError, ValueError), match="precision"):
        xmvfif.decompose_array(SIGNAL, precision=precision)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("name", ["modes.nc", "modes.zarr"])
def test_files_are_small_and_exact(name, lazy, network, tmp_path):
    with dask.config.set({"array.chunk-size": "2MB"}):
        modes = (network.chunk() if lazy else network).mvfif.decompose(precision=1e-3)
    selections = {"whole": modes, "one": modes.isel(imf=0, time=slice(50))}
    for folder, selection in selections.items():
        (tmp_path / folder).mkdir()
        path = tmp_path / folder / name
        (selection.to_netcdf if name == "modes.nc" else selection.to_zarr)(path)
        xr.testing.assert_equal(xr.load_dataset(path), selection)
    size = sum(file.stat().st_size for file in (tmp_path / "whole").rglob("*"))
    assert size < modes.nbytes / 7


def test_other_formats_can_be_written(network, tmp_path):
    modes = network.mvfif.decompose(precision=1e-3)
    modes.to_zarr(tmp_path / "2.zarr", zarr_format=2, encoding={"B": {}})
    modes.to_netcdf(tmp_path / "h5.nc", engine="h5netcdf")
    modes.to_netcdf(tmp_path / "classic.nc", format="NETCDF3_64BIT")
    for name in ("2.zarr", "h5.nc", "classic.nc"):
        np.testing.assert_array_equal(xr.load_dataset(tmp_path / name).B, modes.B)


def test_an_empty_selection_can_be_written(network, tmp_path):
    modes = network.isel(station=[]).mvfif.decompose(precision=1e-3)
    modes.to_netcdf(tmp_path / "modes.nc")
    assert xr.load_dataset(tmp_path / "modes.nc").sizes == modes.sizes
