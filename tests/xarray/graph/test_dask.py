import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmvfif

# An FFT may round differently for a series in a batch and alone.
ROUNDING = {"float64": 1e-10, "float32": 1e-5}
NETWORK = xmvfif.tutorial.station_network(5, days=1).drop_isel(time=[700, 701])


@given(
    st.integers(1, 5),
    st.integers(1, 3),
    st.integers(200, 1500),
    st.sampled_from([None, "component", ["station", "component"]]),
    st.sampled_from(["threads", "synchronous"]),
    st.sampled_from(list(ROUNDING)),
)
def test_lazy_equals_eager(station, component, time, channels, scheduler, dtype):
    data = (NETWORK / abs(NETWORK).max()).astype(dtype)
    chunked = data.chunk(station=station, component=component, time=time)
    lazy = chunked.mvfif.decompose(channels=channels, diagnostics=True)
    eager = data.mvfif.decompose(channels=channels, diagnostics=True)
    for computed, expected in zip(
        dask.compute(*lazy, scheduler=scheduler), eager, strict=True
    ):
        xr.testing.assert_allclose(
            computed, expected, rtol=ROUNDING[dtype], atol=ROUNDING[dtype]
        )


def test_variables_with_different_chunks():
    data = NETWORK.B.to_dataset("component")
    mixed = data.assign(east=data.east.chunk(station=2), down=data.down.chunk(time=99))
    lazy = mixed.mvfif.decompose(channels=list(data))
    assert lazy.north.chunks is not None
    xr.testing.assert_allclose(lazy, data.mvfif.decompose(channels=list(data)))


def test_building_and_adding_compute_nothing(no_compute):
    with no_compute():
        modes, info = NETWORK.chunk(station=2).mvfif.decompose(
            channels="component", diagnostics=True
        )
        both = modes.B.sel(imf="imf01") + modes.B.sel(imf="imf02")
        assert "dask" in repr(modes) + repr(info)
    assert both.chunks is not None
    assert info.B_n_imfs.chunks is not None


@pytest.mark.parametrize("merged", [False, True])
def test_one_kernel_call_per_block(kernel_calls, merged, tmp_path):
    modes, info = NETWORK.chunk(station=2, time=500).mvfif.decompose(
        channels="component", diagnostics=True
    )
    if merged:
        modes.assign(info).to_netcdf(tmp_path / "modes.nc")
    else:
        dask.compute(modes, info)
    assert sorted(kernel_calls) == [(1, 3, 1440), (2, 3, 1440), (2, 3, 1440)]


def test_only_the_selected_block_is_computed(kernel_calls):
    NETWORK.chunk(station=1).mvfif.decompose(channels="component").isel(
        station=3
    ).compute()
    assert len(kernel_calls) == 1


def test_options_and_data_give_their_own_keys():
    field = NETWORK.B.chunk()
    names = [
        data.mvfif.decompose(**options).data.name
        for data, options in [
            (field, {}),
            (field, {"xi": 3}),
            (field, {"cutoffs": "1h"}),
            (field, {"cutoffs": "2h"}),
            (field, {"window": [1, 2, 1]}),
            (field, {"window": [1, 3, 1]}),
            (field.assign_coords(time=np.arange(1438)), {}),
        ]
    ]
    assert len(set(names)) == len(names)
    assert field.mvfif.decompose().data.name == names[0]


def lazy_zeros(shape, chunks):
    dims = ("trial", "station", "component", "time")[-len(shape) :]
    return xr.DataArray(dask.array.zeros(shape, chunks=chunks), dims=dims)


@pytest.mark.parametrize("limit", [10**6, 10**7, 10**8])
def test_output_blocks_respect_the_chunk_size(limit):
    data = lazy_zeros((7, 100, 3, 1000), (7, 100, 1, 10))
    with dask.config.set({"array.chunk-size": limit}):
        modes = data.mvfif.decompose(channels="component")
    assert limit / 4 < 8 * np.prod(modes.data.chunksize) <= limit
    assert modes.data.numblocks[3:] == (1, 1)


def test_the_result_has_consistent_chunks():
    data = NETWORK.assign(F=NETWORK.B.sum("component"), G=NETWORK.B.astype("f4"))
    with dask.config.set({"array.chunk-size": "1MB"}):
        modes, info = data.chunk(time=500).mvfif.decompose(
            channels="component", diagnostics=True
        )
    assert modes.chunks["station"] == info.chunks["station"] == (2, 2, 1)
    assert modes.chunks["time"] == (1438,)


def test_lazy_masks_make_eager_data_lazy(no_compute):
    modes, info = NETWORK.B.mvfif.decompose(channels="component", diagnostics=True)
    with no_compute():
        replayed = NETWORK.B.mvfif.decompose(
            channels="component",
            mask_lengths=info.mask_length.chunk(station=2),
            iterations=info.iterations,
        )
    xr.testing.assert_allclose(replayed, modes, rtol=0, atol=1e-9)


def test_the_graph_grows_linearly():
    def tasks(stations):
        data = lazy_zeros((stations, 3, 1000), (2, 3, 100))
        return len(dict(data.mvfif.decompose(channels="component").__dask_graph__()))

    assert tasks(400) <= 10 * tasks(40) + 10


def test_a_series_larger_than_memory_is_refused(no_compute):
    data = lazy_zeros((3, 10**12), (3, 10**10))
    with (
        no_compute(),
        pytest.raises(MemoryError, match=r"936,000.*max_imfs.*float32.*span"),
    ):
        data.mvfif.decompose(channels="component")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("dim", ["station", "component", "time"])
def test_empty_selections(dim, lazy):
    empty = (NETWORK.chunk(station=2) if lazy else NETWORK).isel({dim: slice(0, 0)})
    modes, info = dask.compute(
        *empty.mvfif.decompose(channels="component", diagnostics=True)
    )
    assert modes.B.shape[1:] == empty.B.shape
    assert info.B_n_imfs.shape == (empty.sizes["station"],)
    assert not info.B_n_imfs.any()


def test_empty_selections_with_cutoffs_and_in_lazy_analyses():
    modes = NETWORK.B[:0].mvfif.decompose(
        channels="component", cutoffs=["1h"], resolution=1.4
    )
    lazy = modes.chunk(component=1, time=500)
    for name in ("summary", "reliable", "ellipses", "instantaneous", "reconstruct"):
        assert getattr(lazy.mvfif, name)().compute().sizes["station"] == 0


def test_lazy_gaps_are_refused_on_compute():
    modes = xmvfif.tutorial.station_network().chunk().mvfif.decompose(gaps="raise")
    with pytest.raises(ValueError, match="'B' has 540 missing"):
        modes.compute()
