import sys

import numpy as np
import pytest
import scipy.linalg

import koopstream as ks
from tests import reference


@pytest.fixture(scope="module")
def data():
    return reference.trajectories([40] * 50, start=0.7)


def test_the_weights_average_one_and_make_the_means_stationary(data):
    x, y, _ = reference.pairs(data, 3)
    weights = ks.reweight(ks.accumulate(data, 3))
    np.testing.assert_allclose(weights(x), reference.koopman_weights(x, y), atol=1e-11)
    np.testing.assert_allclose(weights(x) @ x, weights.weights(x) @ y, atol=1e-9)
    assert weights(np.array(data)).shape == (50, 40)


def test_the_weights_are_a_fixed_point_of_the_reversible_model(data):
    """The appendix: C(0)⁻¹ K_rev' C(0) u = u, so the model leaves the reweighted mean where it is."""
    x, _, _ = reference.pairs(data, 3)
    model = ks.fit(data, 3)
    w = model.weights(x) / len(x)
    np.testing.assert_allclose(w @ model.predict(x), w @ x, atol=1e-12)
    np.testing.assert_allclose(w @ x, model.mean, atol=1e-12)


def test_least_squares_weights_solve_the_papers_quadratic_programme(data):
    data = [np.exp(-(x**2) / 20) for x in data]
    x, y, _ = reference.pairs(data, 3)
    whitening = np.linalg.inv(scipy.linalg.sqrtm(x.T @ x / len(x)))
    a, b = x @ whitening, y @ whitening
    residual, mean = b.T @ a / len(x) - np.eye(4), a.mean(axis=0)
    u = np.linalg.solve(residual.T @ residual, mean)
    weights = ks.reweight(ks.accumulate(data, 3), constant=False)
    np.testing.assert_allclose(weights(x), a @ u / (mean @ u), atol=1e-8)
    assert weights(np.zeros(4)) == pytest.approx(0, abs=1e-9)


def test_least_squares_weights_are_exact_if_the_basis_spans_the_constant(data):
    states = ks.source([np.digitize(x[:, 0], [-1, 0, 1]) for x in data], basis=ks.basis.indicators(4))
    moments = ks.accumulate(states, 3)
    np.testing.assert_allclose(
        ks.reweight(moments, constant=False)(np.eye(4)), ks.reweight(moments)(np.eye(4))
    )


@pytest.mark.parametrize("options", [{"symmetric": True}, {"weights": np.ones((50, 40))}])
def test_only_the_moments_of_pass_one_give_weights(data, options):
    with pytest.raises(ks.InputError, match="moments of pass 1"):
        ks.reweight(ks.accumulate(data, 1, **options))
    with pytest.raises(ks.InputError, match="takes Moments, not a value of type list"):
        ks.reweight(data)


@pytest.mark.parametrize("remainder", [1.0, 1e-3])
def test_the_direct_solution_is_that_of_the_decorrelated_basis(remainder, monkeypatch):
    x = np.random.default_rng(0).normal(size=(3000, 6)).cumsum(axis=0) % 7 * np.logspace(-4, 4, 6)
    x[:, 1], x[:, 3] = x[:, 0] + remainder * x[:, 1] / 40, 2.5
    moments, module = ks.accumulate(x, 3), sys.modules[ks.reweight.__module__]
    with monkeypatch.context() as patch:
        patch.setattr(module, "decorrelate", None)
        direct = ks.reweight(moments)
    monkeypatch.setattr(module, "_direct_coefficients", lambda *arguments: None)
    # The correlation matrix has a condition number of about 1 / remainder².
    np.testing.assert_allclose(direct(x), ks.reweight(moments)(x), rtol=0, atol=1e-13 / remainder**2)
