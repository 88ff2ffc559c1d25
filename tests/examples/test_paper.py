from dataclasses import replace

import numpy as np
import pytest

from examples.paper.experiments import DOUBLE_WELL, TRIPLE_WELL, angle_errors, main_swarm, repeat, stack
from examples.paper.figures import one_dimensional, two_dimensional
from examples.paper.table import table


@pytest.mark.parametrize(
    ("study", "repeats", "tica_bias", "tolerance", "counting_error"),
    [(DOUBLE_WELL, 10, -0.33, 0.04, 0.5), (TRIPLE_WELL, 2, -0.18, 0.015, 0.23)],
    ids=["1-D", "2-D"],
)
def test_koopman_models_recover_what_tica_and_counting_miss(
    study, repeats, tica_bias, tolerance, counting_error
):
    outcomes = [main_swarm(replace(study, lags=(study.lag,)), seed) for seed in range(repeats)]
    (timescales,), populations = (np.mean(each, axis=0) for each in zip(*outcomes, strict=True))

    slow = len(study.system.populations) - 1
    symmetrized, *koopman = timescales[:, :slow] / study.system.timescales[:slow] - 1
    assert np.abs(koopman).max() < 0.05
    assert symmetrized[0] == pytest.approx(tica_bias, abs=0.03)

    counted, reweighted = np.abs(populations - study.system.populations).max(axis=1)
    assert reweighted < tolerance
    assert counted == pytest.approx(counting_error, abs=0.03)


def test_angles_ignore_the_sign_of_a_direction():
    directions = np.array([[-np.sqrt(3) / 2, 0.5], [1.0, 0.0]])
    np.testing.assert_allclose(angle_errors(TRIPLE_WELL, directions), [30, 90], atol=1e-6)


@pytest.mark.parametrize(
    ("study", "draw", "panels"),
    [(DOUBLE_WELL, one_dimensional, "ABCD"), (TRIPLE_WELL, two_dimensional, "ABCDEF")],
)
def test_a_small_study_fills_every_panel_and_the_table(study, draw, panels):
    small = replace(study, runs=200, lags=(study.lag,), lengths=(study.steps, 2 * study.steps))
    results = stack([repeat(small, seed) for seed in range(2)])
    np.testing.assert_allclose(results.distributions.sum(axis=-1), 1)
    assert "".join(ax.get_title()[:1] for ax in draw(small, results).axes) == panels

    first_row = table([(small, results)]).splitlines()[2].split("|")
    assert float(first_row[3]) == round(study.system.timescales[0], 4)
    assert float(first_row[6].split()[0]) == round(results.timescales[:, 0, 2, 0].mean(), 3)
