import numpy as np


def test_summary_of_two_tones(modes):
    summary = modes.mvfif.summary()
    np.testing.assert_allclose(summary.period[:2], [1200, 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.frequency[:2], [1 / 1200, 1 / 9000], rtol=1e-3)
    np.testing.assert_allclose(summary.energy[:2], [12.5, 2.5], rtol=5e-3)
    np.testing.assert_allclose(summary.variance_fraction[:2], [5 / 6, 1 / 6], rtol=5e-3)
    assert summary.period[2:].isnull().all()
    assert not summary.energy[2:-1].any()
    assert [summary[name].units for name in summary] == [
        "s",
        "Hz",
        "nT^2",
        "1",
        "s",
        "octave",
        "nT",
    ]
