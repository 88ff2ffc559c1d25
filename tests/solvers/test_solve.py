import dataclasses

import numpy as np
import pytest
import scipy.linalg
import scipy.signal

import koopstream as ks
from koopstream.solvers import linalg
from tests import reference

METHODS = ["reversible", "nonreversible", "symmetrized"]


@pytest.fixture(scope="module")
def data():
    return reference.trajectories([100] * 30, n_features=5, start=1)


@pytest.fixture(scope="module")
def rotating():
    """A damped rotation, whose slowest eigenvalues are 0.9 exp(±0.5i)."""
    random = np.random.default_rng(0)
    turn = 0.9 * np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])
    step, x = scipy.linalg.block_diag(turn, 0.3), random.normal(size=(20_000, 3))
    for t in range(1, len(x)):
        x[t] += x[t - 1] @ step
    return x @ random.normal(size=(3, 3)) + 7


@pytest.fixture(scope="module")
def chain():
    """Short runs of a Markov chain that all start in one state, and their transition counts."""
    random = np.random.default_rng(1)
    cumulative = np.cumsum(random.dirichlet(np.ones(5), 5) / 2 + np.eye(5) / 2, axis=1)
    states = np.zeros((200, 12), int)
    for t in range(1, 12):
        states[:, t] = (random.random((200, 1)) > cumulative[states[:, t - 1]]).sum(axis=1)
    counts = np.bincount((5 * states[:, :-1] + states[:, 1:]).ravel()).reshape(5, 5)
    return ks.source(list(states), basis=ks.basis.indicators(5)), counts


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("shrinkage", [None, 0.2])
def test_eigenvectors_follow_the_conventions(data, method, shrinkage):
    model = ks.fit(data, 2, method=method, shrinkage=shrinkage)
    x, y, w = reference.pairs(data, 2)
    moments = reference.moments(x, y, model.weights(x) if method == "reversible" else w)
    covariance = moments["cov_00" if method == "nonreversible" else "cov_00_sym"]
    vectors = model.eigenvectors
    np.testing.assert_allclose(np.diag(vectors.conj().T @ covariance @ vectors), 1)
    np.testing.assert_allclose(vectors[np.abs(vectors).argmax(axis=0), range(5)], np.abs(vectors).max(axis=0))
    np.testing.assert_allclose(model.koopman_matrix @ vectors, vectors * model.eigenvalues, atol=1e-12)
    assert np.all(np.diff(np.abs(model.eigenvalues)) <= 0)
    np.testing.assert_allclose(
        model.correlations[:, 0], covariance @ vectors[:, 0] / np.sqrt(np.diag(covariance))
    )


def test_scalings(data):
    model, x = ks.fit(data, 2), data[0]
    plain = (x - model.mean) @ model.eigenvectors[:, :3]
    np.testing.assert_allclose(model.transform(x, 3), plain)
    np.testing.assert_allclose(model.transform(x, 3, "kinetic_map"), plain * model.eigenvalues[:3])
    np.testing.assert_allclose(
        model.transform(x, 3, "commute_map"), plain * np.sqrt(model.timescales[:3] / 2)
    )
    np.testing.assert_allclose(model.transform(x[4], 3), plain[4])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((3, 4)),), "5 features per frame"),
        ((np.ones((3, 5)), 6), "dim=6 is more than the 5"),
        ((np.ones((3, 5)), 2, "kinetic"), "'kinetic_map'"),
        ((np.full((3, 5), np.nan),), "NaN at frame 0"),
        ((np.ma.masked_equal(np.eye(5), 1),), "NaN at frame 0"),
        (("features.h5",), "use project"),
    ],
)
def test_transform_names_mistakes(data, arguments, message):
    with pytest.raises(ks.InputError, match=message):
        ks.fit(data, 2).transform(*arguments)


def test_a_model_cannot_be_changed(data):
    model = ks.fit(data, 2)
    with pytest.raises(ValueError, match="read-only"):
        model.timescales[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.lag = 3
    assert repr(model).startswith("Model(method='reversible', lag=2, rank=5, timescales=[")


def test_the_nonreversible_model_is_the_regression(data):
    x, y, _ = reference.pairs(data, 2)
    padded = np.column_stack([x, np.ones(len(x))])
    step = np.linalg.lstsq(padded, y)[0]
    model = ks.fit(data, 2, method="nonreversible")
    np.testing.assert_allclose(model.predict(x), padded @ step, atol=1e-11)
    np.testing.assert_allclose(model.predict(x, steps=2), padded @ step @ step[:-1] + step[-1], atol=1e-11)
    np.testing.assert_allclose(model.predict(x, steps=0), x, atol=1e-14)
    np.testing.assert_allclose(model.mean, np.average(x, axis=0, weights=reference.koopman_weights(x, y)))


def test_complex_pairs_are_kept_and_project_onto_real_coordinates(rotating):
    model = ks.fit(rotating, 1, method="nonreversible")
    np.testing.assert_allclose(model.eigenvalues, [0.9 * np.exp(0.5j), 0.9 * np.exp(-0.5j), 0.3], atol=0.02)
    slow, function = model.transform(rotating[:-1]), (rotating[:-1] - model.mean) @ model.eigenvectors[:, 0]
    assert slow.dtype == np.float64
    np.testing.assert_allclose(slow.std(axis=0), 1)
    for column, part in zip(slow.T, (function.real, function.imag), strict=False):
        assert abs(np.corrcoef(column, part)[0, 1]) == pytest.approx(1)
    np.testing.assert_allclose(
        ks.fit(rotating, 1, method="nonreversible", dim=1).transform(rotating[:-1]), slow[:, :1]
    )


@pytest.mark.parametrize("method", ["nonreversible", "symmetrized"])
def test_indicators_give_the_markov_state_model(chain, method):
    data, counts = chain
    counts = counts + counts.T if method == "symmetrized" else counts
    transitions = counts / counts.sum(axis=1, keepdims=True)
    model = ks.fit(data, 1, method=method)
    np.testing.assert_allclose(model.predict(np.eye(5)), transitions, atol=1e-12)
    np.testing.assert_allclose(
        np.abs(model.eigenvalues), np.sort(np.abs(np.linalg.eigvals(transitions)))[-2::-1]
    )
    path = model.propagate(np.eye(5)[[0, 0, 1]], 200)
    np.testing.assert_allclose(path[3], [2 / 3, 1 / 3, 0, 0, 0] @ np.linalg.matrix_power(transitions, 3))
    np.testing.assert_allclose(path[-1], model.mean)
    np.testing.assert_allclose(model.mean @ transitions, model.mean)


@pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")
@pytest.mark.parametrize("seed", range(20))
def test_positive_weights_keep_eigenvalues_within_the_unit_circle(seed):
    random = np.random.default_rng(seed)
    x = np.cumsum(random.normal(size=(25, 6)), axis=0) * random.choice([1, -1], (25, 1)) ** (seed % 2)
    assert np.abs(ks.fit(x, 1, weights=random.lognormal(0, 2, 25)).eigenvalues).max() <= 1 + 1e-12


def test_uniform_weights_give_symmetrized_tica(data):
    weighted = ks.solve(ks.accumulate(data, 2, weights=np.full((30, 100), 7.0), symmetric=True))
    np.testing.assert_allclose(
        weighted.eigenvalues, reference.eigenvalues(data, 2, "symmetrized"), atol=1e-12
    )
    assert ks.solve(ks.accumulate(data, 2)).method == "symmetrized"


def test_very_slow_processes_keep_their_digits():
    x = np.sin(np.linspace(0, 2 * np.pi, 200_001))
    decay = np.mean(np.diff(x) ** 2) / 2 / np.concatenate([x[1:], x[:-1]]).var()
    with pytest.warns(ks.KoopstreamWarning, match="exceeds all 200,001 frames"):
        model = ks.fit(x, 1, method="symmetrized")
    assert model.timescales[0] == pytest.approx(-1 / np.log1p(-decay), rel=1e-10)


@pytest.mark.parametrize("reversible", [True, False])
def test_shrinkage_moves_the_joint_covariance_toward_its_diagonal(data, reversible):
    moments = ks.accumulate(data, 2)
    now, later = (moments.cov_00_sym, moments.cov_0t_sym) if reversible else (moments.cov_00, moments.cov_0t)
    expected = scipy.linalg.eigvals(0.7 * later, 0.7 * now + 0.3 * np.diag(np.diag(now)))
    model = ks.solve(moments, reversible=reversible, shrinkage=0.3)
    np.testing.assert_allclose(np.abs(model.eigenvalues), np.sort(np.abs(expected))[::-1])


def test_automatic_shrinkage_is_close_to_ledoit_and_wolfs_and_free_of_units():
    from sklearn.covariance import ledoit_wolf_shrinkage

    random = np.random.default_rng(0)
    x = random.normal(size=(200, 40)) + random.normal(size=(200, 1))
    amounts = [
        ks.solve(ks.accumulate(x * s, 1), shrinkage="auto").diagnostics.shrinkage
        for s in (1, np.logspace(-5, 5, 40))
    ]
    assert amounts[0] == pytest.approx(amounts[1])
    assert amounts[0] == pytest.approx(ledoit_wolf_shrinkage(x / x.std(axis=0)), rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_automatic_shrinkage_says_when_it_needlessly_shortens_the_timescales(method):
    """Independent features are their own target, so the intensity is large however many pairs there are."""
    kicks = np.random.default_rng(0).normal(size=(4, 20_000))
    memories = np.exp(-1 / np.array([20, 5, 2, 1]))
    x = np.transpose([scipy.signal.lfilter([1], [1, -m], k) for m, k in zip(memories, kicks, strict=True)])
    with pytest.warns(ks.KoopstreamWarning, match=r"shortens the slowest timescale from about [12]\d to"):
        assert ks.fit(x, 2, method=method, shrinkage="auto").timescales[0] < 10
    assert not ks.fit(x[:, :1] + 0.1 * kicks.T, 2, method=method, shrinkage="auto").diagnostics.problems


@pytest.mark.parametrize("method", METHODS)
def test_a_few_processes_are_computed_by_iteration_and_equal_the_leading_ones(method, monkeypatch):
    data = reference.trajectories([3000], n_features=100, start=0)
    full = ks.fit(data, 1, method=method)
    monkeypatch.setattr(linalg, "_ITERATIVE_SIZE", 50)
    monkeypatch.setattr(linalg, "_all", None)
    few = ks.fit(data, 1, method=method, dim=3)
    assert few.rank == 100
    np.testing.assert_allclose(few.eigenvalues, full.eigenvalues[:3], atol=1e-11)
    np.testing.assert_allclose(few.transform(data[0]), full.transform(data[0], 3), atol=1e-7)


def test_diagnostics_describe_the_weights():
    data = reference.trajectories([30] * 100, start=2.5)
    x, y, _ = reference.pairs(data, 1)
    w, evidence = reference.koopman_weights(x, y), ks.fit(data, 1).diagnostics
    assert evidence.negative_share == np.mean(w < 0) > 0
    assert evidence.negative_mass == pytest.approx(-w[w < 0].sum() / w.sum())
    assert evidence.effective_samples == pytest.approx(w.sum() ** 2 / (w @ w))
    assert (evidence.smallest_weight, evidence.largest_weight) == pytest.approx((w.min(), w.max()))
    assert (evidence.rank, evidence.lost_rank, evidence.problems) == (4, 0, ())


def test_an_indefinite_covariance_loses_rank_and_says_so():
    x = np.random.default_rng(0).normal(size=(4000, 3))
    weights = np.where(np.abs(x[:, 0]) > 2, -8.0, 1.0)
    with pytest.warns(ks.KoopstreamWarning, match="cannot be trusted.* negative.* directions were lost"):
        model = ks.solve(ks.accumulate(x @ [[1, 1, 0], [0, 1, 1], [0, 0, 1]], 1, weights=weights))
    assert model.rank + model.diagnostics.lost_rank == 3 > model.rank


def test_too_few_pairs_draw_a_warning():
    with pytest.warns(ks.KoopstreamWarning, match="too few for 20 directions"):
        ks.fit(np.random.default_rng(0).normal(size=(50, 20)), 1, method="symmetrized")


def test_symmetric_moments_give_no_nonreversible_model(data):
    with pytest.raises(ks.InputError, match="symmetric=False"):
        ks.solve(ks.accumulate(data, 1, symmetric=True), reversible=False)


def test_shrinkage_leaves_the_equilibrium_of_a_nonreversible_model_alone(data):
    plain, shrunk = (ks.fit(data, 2, method="nonreversible", shrinkage=amount) for amount in (None, 0.2))
    np.testing.assert_allclose(shrunk.weights(data[0]), plain.weights(data[0]))
    np.testing.assert_allclose(shrunk.predict(plain.mean), plain.mean)


def test_a_wild_last_frame_does_not_make_its_feature_constant():
    (x,) = reference.trajectories([2000])
    x[-1, 0] = 1e10
    with pytest.warns(ks.KoopstreamWarning, match="infinite"):
        assert ks.fit(x, 1, method="nonreversible").rank == 4


def test_a_model_of_few_processes_says_what_its_predictions_lack(data):
    few, full = ks.fit(data, 2, dim=2), ks.fit(data, 2)
    with pytest.warns(ks.KoopstreamWarning, match="2 of its 5 processes"):
        np.testing.assert_allclose(
            few.transform(few.predict(data[0])), full.transform(full.predict(data[0]), 2)
        )


def test_koopman_weights_make_a_symmetrized_fit_reversible(data):
    assert ks.fit(data, 2, method="symmetrized", weights=ks.fit(data, 2).weights).method == "reversible"
