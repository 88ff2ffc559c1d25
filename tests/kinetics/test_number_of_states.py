import numpy as np
import pytest

from koopstream.solvers.pcca import count_states


@pytest.mark.parametrize(
    ("times", "n"),
    [
        ([1000, 100, 90, 15], 4),  # The last wide gap wins over the largest.
        ([100, 90, 30, 20, 11], 3),  # There is no wide gap.
        ([570, 47, 3.6, 3], 3),  # A longer lag does not hide a gap that a shorter one shows.
        ([570, 20, 1, 0.1], 2),  # A process that lasts only two lags makes no state.
        ([8, 7, 1], 2),  # Nothing outlasts the lag.
    ],
)
def test_it_follows_from_the_gaps(times, n):
    assert count_states(np.array(times, float), lag=10) == n
