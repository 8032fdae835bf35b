import numpy as np
import pytest

import xmvfif
from tests.helpers import noise, series


def test_rqf():
    truth = series(noise(2, 100), np.arange(100))
    estimate = truth * series([1.1, 1.0]).rename(time="channel")
    estimate[0, 5] = np.nan
    np.testing.assert_allclose(xmvfif.rqf(truth, estimate, "time"), [20, np.inf])
    score = xmvfif.rqf(
        truth.chunk().to_dataset(name="a"),
        (0 * truth).to_dataset(name="a"),
        ["channel", "time"],
    )
    assert (float(score.a), score.a.units) == (0, "dB")
    with pytest.raises(ValueError, match="align"):
        xmvfif.rqf(truth, truth[:, 1:])
