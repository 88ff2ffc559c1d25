import numpy as np
import pytest

import koopstream as ks

SYSTEM = ks.systems.four_torsions()


def test_the_exact_answers_are_those_of_the_jump_process():
    """The generator is built again here, from the rate 0.3 √(p'/p) / h² between neighbours on the circle."""
    times = []
    for angle in SYSTEM.angles:
        p, neighbours = angle.equilibrium, np.roll(np.eye(60), 1, axis=0) + np.roll(np.eye(60), -1, axis=0)
        rates = 0.3 * np.sqrt(p / p[:, None]) * neighbours / (2 * np.pi / 60) ** 2
        times.append(-1 / np.sort(np.linalg.eigvals(rates - np.diag(rates.sum(axis=1))).real)[-2])
    np.testing.assert_allclose(SYSTEM.timescales, sorted(times, reverse=True), rtol=1e-8)
    np.testing.assert_allclose(times, [29.0, 45.1, 47.9, 38.9], atol=0.05)


def test_runs_start_at_equilibrium_or_evenly_in_the_wells():
    shares = SYSTEM.wells(SYSTEM.simulate(20_000, 0, seed=0)).mean(axis=(0, 1))
    assert np.all(np.abs(shares - SYSTEM.populations) < 4 * np.sqrt(SYSTEM.populations / 20_000))
    wells = SYSTEM.wells(SYSTEM.simulate(500, 3, seed=0, start="wells"))[:, 0]
    assert wells.sum(axis=0).tolist() == [100] * 4 and wells.sum(axis=1).max() == 1


def test_other_features_are_refused():
    with pytest.raises(ks.InputError, match="cosine and the sine"):
        SYSTEM.wells(np.zeros((5, 4)))
