import numpy as np
import pytest

import xmvfif
from tests.analysis.signals import FAST, MINUTES, SLOW
from tests.helpers import series


@pytest.fixture(scope="module")
def modes():
    return series(FAST + SLOW + 50, MINUTES, units="nT").mvfif.decompose(
        channels="channel"
    )


@pytest.fixture(scope="module")
def awkward():
    data = (
        xmvfif.tutorial.station_network(5, days=1).drop_isel(time=[9, 10]).astype("f4")
    )
    data.B[0] = np.nan
    data.B[2, 1] = 7
    data.B[3, :, :-3] = np.nan
    data.B[4, :, :500] = np.nan
    data = data.assign(F=data.B[:, 0].drop_vars("component")).rename(time="when")
    return data.mvfif.decompose("when", "component")
