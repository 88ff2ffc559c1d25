import numpy as np
import pytest

from koopstream.moments.thin import centred_sums, centred_values


@pytest.mark.parametrize("rows", [1, 4, 23])
@pytest.mark.parametrize("factor", [1.0, 1 + 2j])
def test_thin_products_are_numpys(rows, factor):
    random = np.random.default_rng(rows)
    frames, origin = random.normal(size=(rows, 11)), random.normal(size=11)
    right, left = factor * random.normal(size=(11, 3)), factor * random.normal(size=(3, rows)).T
    np.testing.assert_allclose(centred_values(frames, origin, right), (frames - origin) @ right, atol=1e-12)
    np.testing.assert_allclose(centred_sums(frames, origin, left), (frames - origin).T @ left, atol=1e-12)
