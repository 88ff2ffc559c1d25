import numpy as np
import pytest
from deeptime.markov.msm import MarkovStateModel
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads

DATA = reference.trajectories([150] * 20)
LINE = np.array([[0.95, 0.05, 0], [0.05, 0.85, 0.1], [0, 0.02, 0.98]])
CYCLE = 0.8 * np.eye(3) + 0.2 * np.roll(np.eye(3), 1, axis=1)


def indicators(matrix):
    chain = MarkovStateModel(matrix)
    return np.eye(3)[[chain.simulate(1000, start=0, seed=seed) for seed in range(60)]]


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
def test_against_dense_regressions(method):
    test = ks.chapman_kolmogorov(ks.source(DATA, dt=0.5), "1 ps", steps=3, method=method, stride=2)
    assert test.lags.tolist() == [2, 4, 6]
    for k, lag in enumerate(test.lags):
        x, y, w = reference.pairs(DATA, lag, 2)
        w = reference.koopman_weights(x, y) if method == "reversible" else w
        m = reference.moments(test.model.transform(x, 2), test.model.transform(y, 2), w)
        suffix = "" if method == "nonreversible" else "_sym"
        assert_allclose(
            test.estimated[k], np.linalg.solve(m["cov_00" + suffix], m["cov_0t" + suffix]), atol=1e-9
        )
        assert_allclose(test.predicted[k], np.diag(test.model.eigenvalues[:2] ** (k + 1)), atol=1e-9)


@pytest.mark.parametrize(("matrix", "method", "dim"), [(LINE, "reversible", 2), (CYCLE, "nonreversible", 1)])
def test_a_markov_chain_passes_with_its_exact_decay(matrix, method, dim):
    test = ks.chapman_kolmogorov(indicators(matrix), 2, method=method, dim=dim)
    assert test.estimated.shape == (5, 2, 2)
    assert_allclose(test.estimated, test.predicted, atol=0.02)
    exact = [np.trace(np.linalg.matrix_power(matrix, lag)) - 1 for lag in test.lags]
    assert_allclose(np.trace(test.estimated, axis1=1, axis2=2), exact, atol=0.03)


def test_the_interval_tells_a_markov_chain_from_a_blurred_view_of_it():
    data = indicators(LINE)[:20]
    blurred = data + np.random.default_rng(0).normal(0, 0.2, data.shape)
    for features, markovian in (data, True), (blurred, False):
        test = ks.chapman_kolmogorov(features, 2, dim=1, samples=40)
        low, high = test.interval()[:, -1, 0, 0]
        assert (low < test.predicted[-1, 0, 0] < high) == markovian == test.passed


@pytest.mark.parametrize("samples", [0, 40])
def test_the_verdict_on_ample_data(samples):
    states = indicators(LINE)
    good = ks.chapman_kolmogorov(states, 2, samples=samples)
    assert good.passed and "test passes: up to a lag of 10 frames" in good.verdict
    blurred = states + np.random.default_rng(0).normal(0, 0.2, states.shape)
    poor = ks.chapman_kolmogorov(blurred, 2, dim=1, samples=samples)
    assert not poor.passed and "fails: for process 1 after" in poor.verdict
    assert ("errors=True" in poor.verdict) == (not samples)


def test_a_deviation_within_the_noise_is_no_failure():
    test = ks.chapman_kolmogorov(indicators(LINE)[:20, :25], 2, samples=40)
    assert test.passed and "passes within the noise" in test.verdict


def test_a_slow_process_fails_although_its_autocorrelations_differ_little():
    rare = np.array([[0.999, 0.001], [0.001, 0.999]])
    states = MarkovStateModel(rare).simulate(200_000, seed=0)
    test = ks.chapman_kolmogorov(states + np.random.default_rng(0).normal(0, 0.03, len(states)), 1)
    assert np.abs(test.predicted - test.estimated).max() < 0.02
    assert not test.passed


def test_all_lags_and_replicates_share_two_reads():
    assert count_reads(lambda data: ks.chapman_kolmogorov(data, 1, samples=3, scratch=False), DATA) == 2


def test_failed_replicates_are_reported():
    data = [np.full(40, i % 2, float) for i in range(20)] + [np.repeat([0.0, 1, 0, 1], 10)]
    with pytest.warns(ks.KoopstreamWarning, match=r"Of 20 bootstrap replicates, \d+ failed"):
        assert np.isfinite(ks.chapman_kolmogorov(data, 1, steps=2, samples=20).interval()).all()


def test_bad_arguments():
    with pytest.raises(ks.InputError, match="steps=1"):
        ks.chapman_kolmogorov(DATA, 1, steps=1)
    with pytest.raises(ks.InputError, match="lag=150 leaves no pairs"):
        ks.chapman_kolmogorov(DATA, 30)
    with pytest.raises(ks.InputError, match="samples=100"):
        ks.chapman_kolmogorov(DATA, 1).interval()


def test_a_rare_state_whose_visits_all_happen_to_be_short_is_no_failure():
    """These visits have the mean and nearly the spread of exponential ones, but none outlasts 5 lags."""
    runs = np.zeros((100, 500, 1))
    for run, length in zip(runs, [2, 4, 8, 20, 35, 39], strict=False):
        run[100 : 100 + length] = 1
    test = ks.chapman_kolmogorov(runs, 8, dim=1, errors=True)
    assert test.predicted[-1, 0, 0] > test.interval(0.999)[1, -1, 0, 0]
    assert test.passed and "within the noise" in test.verdict
