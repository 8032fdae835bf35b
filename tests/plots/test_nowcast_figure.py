import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

from tests.analysis.test_nowcast import final, record
from xmvfif._plots.plot_nowcast import nowcast as plot


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_it_draws_the_mode_its_band_and_the_final_mode():
    data = record().where(lambda x: x.time // 10 != 40)
    live = data.mvfif.nowcast(train=299, lead=[3, 0])
    (ax,) = plot(live, imfs="imf02").axes
    now = live.sel(lead=0, imf="imf02")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), now.mode)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), final(data, live)[1], atol=1e-9)
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    np.testing.assert_allclose(top, (now.mode + 1.645 * now.error).max())


def test_it_draws_the_channels_of_a_variable_in_a_short_span():
    data = xr.concat([record(), record(seed=1)], "channel").T
    live = (
        xr.Dataset({"u": data, "v": -data})
        .chunk()
        .mvfif.nowcast(channels="channel", train=299)
    )
    span = live.isel(time=slice(-60, None))
    ax = plot(span, "v").axes[0]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), span.v_mode[0, :, 1])
    with pytest.raises(ValueError, match="one of 'u', 'v'"):
        plot(live)


def test_it_refuses_what_has_no_final_modes():
    live = record().mvfif.nowcast(train=299, lead=[0, 3])
    for data, message in [
        (live.sel(lead=3), "lead 0"),
        (live.isel(imf=[1, 2]), "imfs="),
        (live.expand_dims(station=2), "one record"),
        (record().mvfif.decompose(), "no Dataset from"),
    ]:
        with pytest.raises(ValueError, match=message):
            plot(data)
