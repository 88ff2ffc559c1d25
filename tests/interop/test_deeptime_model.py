import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopstream as ks
from koopstream.interop import to_deeptime
from tests import reference

pytest.importorskip("deeptime")
from deeptime.clustering import KMeans
from deeptime.covariance import KoopmanWeightingEstimator
from deeptime.decomposition import TICA, CovarianceKoopmanModel
from deeptime.markov.msm import MaximumLikelihoodMSM

DATA, HELD_OUT = reference.trajectories([300, 400, 251]), reference.trajectories([500], seed=1)


def deeptimes_own(data, method):
    weights = KoopmanWeightingEstimator(3).fit(data).fetch_model() if method == "reversible" else None
    return TICA(3, scaling=None).fit(data, weights=weights).fetch_model()


@pytest.mark.parametrize("method", ["reversible", "symmetrized"])
def test_it_is_the_model_that_deeptime_estimates(method, tmp_path):
    ks.save(ks.fit(DATA, 3, method=method), tmp_path / "model.h5")
    model, x = ks.load(tmp_path / "model.h5"), HELD_OUT[0]
    ours, theirs = pickle.loads(pickle.dumps(to_deeptime(model))), deeptimes_own(DATA, method)
    assert type(ours) is CovarianceKoopmanModel
    for name in "singular_values", "mean_0", "mean_t", "cov_00", "cov_0t", "feature_component_correlation":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, err_msg=name)
    for name in "transform", "forward", "backward", "propagate":
        assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), atol=1e-8, err_msg=name)
    assert_allclose(ours.timescales(), model.timescales)
    assert_allclose(ours.propagate(x), model.predict(x), atol=1e-10)
    assert_allclose(ours.expectation(np.eye(4), np.eye(4), 2), theirs.expectation(np.eye(4), np.eye(4), 2))

    ours.dim = theirs.dim = 2
    assert_allclose(ours.transform(x), model.transform(x, 2))
    tests = to_deeptime(ks.fit(HELD_OUT, 3, method=method)), deeptimes_own(HELD_OUT, method)
    for r in 1, 2, "E":
        assert_allclose(ours.score(r), theirs.score(r))
        assert_allclose(ours.score(r, tests[0]), theirs.score(r, tests[1]))


def test_redundant_and_constant_features():
    data = [np.column_stack([x, 100 * x[:, 0] - x[:, 1], np.full(len(x), 7.0)]) for x in DATA]
    model, x = ks.fit(data, 3, method="symmetrized"), data[0]
    ours, theirs = to_deeptime(model), deeptimes_own(data, "symmetrized")
    assert isinstance(ours, CovarianceKoopmanModel)
    assert_allclose(ours.cov_00, reference.moments(*reference.pairs(data, 3))["cov_00_sym"], atol=1e-8)
    assert_allclose(ours.transform(x), model.transform(x))
    assert_allclose(ours.score(2), theirs.score(2))
    for components in None, 1, [0, 2]:
        assert_allclose(ours.propagate(x, components), theirs.propagate(x, components), atol=1e-7)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"method": "nonreversible"}, "reversible"),
        ({"dim": 2}, "without dim"),
        ({"shrinkage": 0.1}, "without shr"),
    ],
)
def test_what_deeptime_cannot_hold_is_refused(options, remedy):
    with pytest.raises(ks.InputError, match=f"cannot be converted.*Fit .*{remedy}"):
        to_deeptime(ks.fit(DATA, 3, **options))


def test_a_process_that_never_relaxes_is_refused():
    apart = [np.column_stack([x, np.full(len(x), i)]) for i, x in enumerate(DATA)]
    with pytest.warns(ks.KoopstreamWarning):
        model = ks.fit(apart, 3, method="symmetrized")
    with pytest.raises(ks.InputError, match="meaningless timescale"):
        to_deeptime(model)


def test_a_markov_state_model_of_the_slow_coordinates_has_the_exact_timescale():
    system = ks.systems.double_well()
    data = ks.source(system.simulate(200, 1000, seed=0), basis=ks.basis.polynomials(5))
    slow = ks.project(ks.fit(data, 10), data, dim=1)
    clusters = KMeans(20, fixed_seed=1, n_jobs=1).fit_fetch(np.concatenate(slow)[::50])
    msm = MaximumLikelihoodMSM(lagtime=10).fit_fetch([clusters.transform(x) for x in slow])
    assert_allclose(msm.timescales(1)[0] * system.dt, system.timescales[0], rtol=0.07)
