"""Two tones in two channels, which the fixture `modes` decomposes."""

import numpy as np
import pandas as pd

from tests.helpers import tone

N = 3000
MINUTES = pd.date_range("2024-01-01", periods=N, freq="min")
INNER = {"time": slice(300, -300)}
AMPLITUDES = np.array([[3.0], [4.0]])
FAST, SLOW = (
    AMPLITUDES * tone(20, N, 0.7),
    np.array([tone(150, N), 2 * tone(150, N, 2)]),
)
