import numpy as np
import pytest

import koopstream as ks


@pytest.mark.parametrize("copies", [1, 6])
def test_none_of_many_noisy_columns_is_taken_for_an_angle(copies):
    """At this spread, noise most often stays just within ±π."""
    noise = np.random.default_rng(0).normal(0, 1.3, (260 // copies, 20_000)).astype(np.float32)
    for columns in np.split(noise, 20, axis=1):
        assert ks.source([columns] * copies).n_features == 1000
