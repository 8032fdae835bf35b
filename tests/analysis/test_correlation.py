import numpy as np

from tests.helpers import noise, series


def test_correlation_is_pearsons():
    modes = series(noise(2, 500)).mvfif.decompose(channels="channel", max_imfs=12)
    used = np.flatnonzero(modes.any(["channel", "time"]))
    expected = np.mean(
        [np.corrcoef(modes[used, channel]) for channel in range(2)], axis=0
    )
    matrix = modes.mvfif.correlation()
    np.testing.assert_allclose(matrix[used, used], expected, atol=1e-12)
    assert matrix.sel(imf="imf12").isnull().all()
