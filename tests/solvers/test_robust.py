import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference

SYSTEM = ks.systems.triple_well()
EXACT = SYSTEM.timescales[0] / SYSTEM.dt


def swarm(runs, steps, seed, n_features=100):
    states = SYSTEM.state(SYSTEM.simulate(runs, steps, seed=seed))
    return ks.basis.gaussians(n_features, seed=seed)(SYSTEM.points)[states]


def slowest(data, robust):
    with warnings.catch_warnings(action="ignore", category=ks.KoopstreamWarning):
        try:
            return ks.fit(data, 1, robust=robust, dim=1).timescales[0]
        except ks.EstimationError:
            return np.inf


def test_the_weights_are_a_ridge_regression_refined_once():
    data = reference.trajectories([6] * 25, start=6.0)
    x, y, _ = reference.pairs(data, 1)
    whitening = np.linalg.inv(np.linalg.cholesky(np.cov(x.T, bias=True))).T
    z, steps = (x - x.mean(axis=0)) @ whitening, (y - x) @ whitening
    # Stationarity: the weighted mean of the steps is zero.
    equations, drift, noise = -steps.T @ z / len(z), steps.mean(axis=0), np.cov(steps.T, bias=True)
    weighed = np.linalg.solve(noise, equations).T
    ridge = np.linalg.solve(weighed @ equations + 0.5 * 4 / len(z) * np.eye(4), weighed)
    u = ridge @ drift
    u += ridge @ (drift - equations @ u)
    expected = np.abs(1 + z @ u)
    assert (1 + z @ u).min() < 0
    assert_allclose(ks.reweight(ks.accumulate(data, 1), robust=True)(x), expected, atol=1e-10)
    assert_allclose(ks.fit(data, 1, robust=True).weights(x), expected / expected.mean(), atol=1e-10)


def test_scarce_swarms_give_valid_and_mostly_accurate_models():
    swarms = [swarm(*size, seed) for size in [(1000, 6), (300, 10), (4000, 6)] for seed in range(10)]
    auto = np.array([slowest(data, "auto") for data in swarms])
    paper = np.array([slowest(data, False) for data in swarms[:10]])
    assert np.isfinite(auto).all()
    assert not np.isfinite(paper).all()
    assert np.mean(np.abs(auto / EXACT - 1) < 0.25) >= 0.55 > np.mean(np.abs(paper / EXACT - 1) < 0.25)


def test_ample_data_keeps_the_papers_answer():
    data = swarm(8000, 25, seed=0, n_features=30)
    paper, auto, robust = (ks.fit(data, 1, robust=robust) for robust in (False, "auto", True))
    assert np.array_equal(auto.eigenvalues, paper.eigenvalues)
    assert robust.timescales[0] == pytest.approx(paper.timescales[0], rel=0.01)


@pytest.mark.parametrize(("runs", "steps"), [(1000, 6), (300, 10)], ids=["no model", "broken model"])
def test_scripts_get_the_diagnosis_and_the_model_of_fit(runs, steps):
    data = swarm(runs, steps, seed=0)
    with pytest.warns(ks.KoopstreamWarning, match="Switched to robust weights") as caught:
        auto = ks.fit(data, 1)
    evidence = re.search(
        r"no direction with a positive variance|\S+% of the weights.*?\)", str(caught[0].message)
    )
    first = ks.accumulate(data, 1)
    with pytest.raises(
        (ks.KoopstreamWarning, ks.EstimationError), match=re.escape(evidence[0]) + ".*robust=True"
    ):
        ks.solve(ks.accumulate(data, 1, weights=ks.reweight(first)))
    script = ks.solve(ks.accumulate(data, 1, weights=ks.reweight(first, robust=True)))
    # Directions down to a variance of epsilon are kept, and amplify the rounding by 1 / epsilon.
    assert_allclose(script.eigenvalues[:2], auto.eigenvalues[:2], rtol=0, atol=np.finfo(float).eps / 1e-10)
    assert script.diagnostics.negative_share == 0


@pytest.mark.parametrize("robust", [True, "auto"])
def test_the_ridge_does_not_invent_an_equilibrium_for_disconnected_data(robust):
    data = [np.column_stack([x, np.full(len(x), i)]) for i, x in enumerate(reference.trajectories([200] * 2))]
    with pytest.raises(ks.EstimationError, match="disconnected"):
        ks.fit(data, 1, robust=robust)


@pytest.mark.parametrize("size", [0, 1e-9, 1e-6, 1e-4])
def test_nearly_dependent_features_count_fully_or_not_at_all(size):
    data = reference.trajectories([30] * 20, n_features=5)
    model = ks.fit([np.column_stack([x[:, :4], x[:, 0] + size * x[:, 4]]) for x in data], 1, robust=True)
    assert model.rank == (5 if size > 1e-5 else 4)
    plain = ks.fit([x[:, : model.rank] for x in data], 1, robust=True)
    # A direction that is dropped leaves a trace of its size. One that is kept has the variance size² / 4,
    # by which the rounding of a sum of 580 terms is divided.
    error = size + 1e-12 if model.rank == 4 else np.sqrt(580) * np.finfo(float).eps * 4 / size**2
    assert_allclose(model.eigenvalues, plain.eigenvalues, rtol=0, atol=error)


def test_a_nonreversible_model_keeps_its_spectrum_and_gains_the_weights():
    data = reference.trajectories([6] * 25, start=6.0)
    model = ks.fit(data, 1, method="nonreversible", robust=True)
    assert_allclose(model.eigenvalues, reference.eigenvalues(data, 1, "nonreversible"))
    assert_allclose(ks.expectation(model, data), ks.expectation(ks.fit(data, 1, robust=True), data))
