import json
import warnings

import numpy as np
import pytest
from deeptime.covariance import Covariance, KoopmanWeightingEstimator
from deeptime.decomposition import TICA

import koopstream as ks
from tests import reference

METHODS = ["reversible", "nonreversible", "symmetrized"]


@pytest.fixture(scope="module")
def data():
    return reference.trajectories([120] * 25, n_features=6, start=1.5)


def assert_perturbed(exact, other, data, error):
    """The eigenvalues differ by no more than a relative `error` in the covariances explains.

    Whitening amplifies it by the condition number of the correlation matrix. Each eigenvalue amplifies it
    again by its own condition number, which is 1 if the model is reversible, and else large near another.
    """
    x = np.concatenate(data)
    right = np.linalg.cholesky(np.cov(x.T)).T @ exact.eigenvectors
    own = np.linalg.norm(right, axis=0) * np.linalg.norm(np.linalg.inv(right), axis=1)
    shifts = np.abs(exact.eigenvalues[:, None] - other.eigenvalues).min(axis=1)
    np.testing.assert_array_less(shifts, error * np.linalg.cond(np.corrcoef(x.T)) * own)


@pytest.mark.parametrize("case", ["biased", "biased_in_pieces"])
@pytest.mark.parametrize("lag", [1, 5])
def test_real_data_gives_the_expected_values(alanine, case, lag):
    expected = json.loads((alanine / "expected.json").read_text())[f"{case}, lag {lag}"]
    features = ks.features.distances("not element H")
    data = ks.source(alanine / "biased.xtc", top=alanine / "alanine.pdb", features=features)
    if case == "biased_in_pieces":
        data = data.read(0, 0, 5000).reshape(50, 100, 45)
    for method in METHODS:
        model = ks.fit(data, lag, method=method)
        assert model.rank == expected["rank"]
        np.testing.assert_allclose(np.abs(model.eigenvalues[:3]), expected[method], rtol=0, atol=1e-5)
    evidence = ks.fit(data, lag).diagnostics
    extremes = expected["smallest_weight"], expected["largest_weight"]
    assert (evidence.smallest_weight, evidence.largest_weight) == pytest.approx(extremes, abs=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lag", [1, 4])
def test_every_method_matches_deeptime(data, method, lag):
    model = ks.fit(data, lag, method=method)
    x, y, _ = reference.pairs(data, lag)
    weighting = KoopmanWeightingEstimator(lag, epsilon=1e-12).fit(data).fetch_model()
    if method == "nonreversible":
        moduli = np.sort(np.abs(np.linalg.eigvals(weighting.koopman_operator)))[::-1]
        np.testing.assert_allclose(np.abs(model.eigenvalues), moduli[1:], rtol=0, atol=1e-9)
    else:
        covariance = Covariance(
            lag, compute_c0t=True, remove_data_mean=True, reversible=True, bessels_correction=False
        )
        covariance.partial_fit((x, y), weights=weighting.weights(x) if method == "reversible" else None)
        peer = TICA(lag, epsilon=1e-12, scaling=None).fit(covariance.fetch_model()).fetch_model()
        np.testing.assert_allclose(model.eigenvalues, peer.singular_values, rtol=0, atol=1e-9)
        np.testing.assert_allclose(np.abs(model.transform(x)), np.abs(peer.transform(x)), rtol=0, atol=1e-9)
    if method != "symmetrized":
        np.testing.assert_allclose(model.weights(x), weighting.weights(x), rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_method_matches_the_dense_reference(data, method, stride, weighted):
    weights = [np.exp(x[:, 0] / 5) for x in data] if weighted else None
    model = ks.fit(data, 2, method=method, stride=stride, weights=weights)
    expected = reference.eigenvalues(data, 2, method, stride, weights)
    np.testing.assert_allclose(model.eigenvalues, expected, rtol=0, atol=1e-11)
    np.testing.assert_allclose(model.timescales, -2 / np.log(np.abs(expected)), rtol=1e-9)
    assert model.method == method


@pytest.mark.parametrize("method", METHODS)
def test_a_large_offset_does_not_matter(data, method):
    plain, moved = (ks.fit([x + offset for x in data], 2, method=method) for offset in (0, 1e8))
    assert_perturbed(plain, moved, data, np.spacing(1e8))  # The sum rounds the data itself.


@pytest.mark.parametrize("method", METHODS)
def test_units_duplicates_and_constants_change_nothing(data, method):
    def dressed(x):
        constants = np.broadcast_to([0.0, 0.1, -1e8], (len(x), 3))
        return np.column_stack([x * np.logspace(-8, 6, 6), x[:, 2], 5 * x[:, 0] - x[:, 1] + 3, constants])

    plain, other = ks.fit(data, 2, method=method), ks.fit(list(map(dressed, data)), 2, method=method)
    assert other.rank == 6
    np.testing.assert_allclose(other.eigenvalues, plain.eigenvalues, rtol=0, atol=1e-11)
    np.testing.assert_allclose(
        np.abs(other.transform(dressed(data[0]))[:, 0]), np.abs(plain.transform(data[0])[:, 0]), atol=1e-9
    )
    assert not other.eigenvectors[-3:].any()


@pytest.mark.parametrize("length", [100, 500, 3000, 10_000])
def test_a_growing_column_gives_finite_weights_or_a_clear_error(length):
    (x,) = reference.trajectories([length])
    x[:, 0] = 1.05 ** np.arange(length)
    if length == 10_000:
        with pytest.raises(ks.EstimationError, match="feature 0 .* overflow"):
            ks.fit(x, 1)
        return
    weights = ks.reweight(ks.accumulate(x, 1))(x[:-1])
    assert np.isfinite(weights).all()
    assert weights.mean() == pytest.approx(1)
    with pytest.warns(ks.KoopstreamWarning, match="timescale is infinite"):
        assert ks.fit(x, 1, method="nonreversible").eigenvalues[0] == pytest.approx(1.05)


@pytest.mark.parametrize("method", METHODS)
def test_constant_data_is_an_error(method):
    with pytest.raises(ks.EstimationError, match="All 3 features are constant"):
        ks.fit([np.full((50, 3), 0.1), np.full((70, 3), 0.1)], 1, method=method)


def test_disconnected_data_is_named():
    data = [
        np.column_stack([x, np.full(len(x), i)]) for i, x in enumerate(reference.trajectories([300, 200]))
    ]
    with pytest.raises(ks.EstimationError, match="disconnected"):
        ks.fit(data, 1)
    for method in "nonreversible", "symmetrized":
        with pytest.warns(ks.KoopstreamWarning, match="disconnected"):
            assert ks.fit(data, 1, method=method).timescales[0] == np.inf


@pytest.mark.parametrize(
    "option", [{"method": "tica"}, {"robust": "yes"}, {"epsilon": -1}, {"shrinkage": 2}, {"dim": 0}]
)
def test_options_are_checked_before_anything_is_read(option):
    with pytest.raises(ks.InputError, match=f"{next(iter(option))}=.* is not"):
        ks.fit("absent.h5", 1, **option)


@pytest.mark.parametrize("method", METHODS)
def test_mixed_precision_is_close_and_warns_when_it_is_not_safe(method):
    data = reference.trajectories([4000] * 2, n_features=170, start=0)
    exact, mixed = (ks.fit(data, 2, method=method, precision=precision) for precision in ("float64", "mixed"))
    assert not np.array_equal(exact.eigenvalues, mixed.eigenvalues)
    assert_perturbed(exact, mixed, data, np.finfo(np.float32).eps)
    for x in data:
        x[:, 1] = x[:, 0] + 1e-3 * x[:, 1]
    with pytest.warns(ks.KoopstreamWarning, match="precision='mixed' is unsafe"):
        assert ks.fit(data, 2, method=method, precision="mixed").rank == 169
    assert ks.fit(data, 2, method=method).rank == 170


@pytest.mark.parametrize("method", METHODS)
def test_mixed_precision_keeps_the_rank_of_nearly_dependent_features(method):
    """Five slow processes explain all but a part in 10⁷ of each feature's variance."""
    random = np.random.default_rng(0)
    loadings = random.normal(size=(5, 170))
    slow = reference.trajectories([4000] * 2, n_features=5, start=0)
    data = [x @ loadings + 1e-3 * random.normal(size=(len(x), 170)) for x in slow]
    assert np.linalg.eigvalsh(np.corrcoef(np.concatenate(data).T))[0] < 1e-6
    with warnings.catch_warnings(action="error"):
        exact, mixed = (ks.fit(data, 2, method=method, precision=each) for each in ("float64", "mixed"))
    assert mixed.rank == 170
    np.testing.assert_allclose(mixed.eigenvalues[:3], exact.eigenvalues[:3], rtol=0, atol=1e-4)


def test_mixed_precision_warns_of_a_slow_process_that_is_a_small_difference(tmp_path):
    x = np.random.default_rng(0).normal(size=(8000, 170))
    slow = reference.trajectories([8000], n_features=1, start=0)[0][:, 0]
    x[:, 1] = x[:, 0] + 4e-3 * slow / slow.std()
    ks.save(ks.accumulate(x, 2, precision="mixed"), tmp_path / "moments.h5")
    with pytest.warns(ks.KoopstreamWarning, match="precision='mixed' is unsafe"):
        assert ks.solve(ks.load(tmp_path / "moments.h5")).rank == 170


def test_the_swarm_recovers_the_timescale_that_tica_misses():
    data = ks.source(
        reference.SWARM, top=reference.SWARM / "peptide.pdb", features=ks.features.backbone_torsions()
    )
    with warnings.catch_warnings(action="error"):
        reversible, symmetrized = ks.fit(data, "2 ps"), ks.fit(data, 5, method="symmetrized")
    assert (reversible.lag, reversible.dt) == (5, pytest.approx(0.4))
    assert abs(reversible.timescales[0] - 64) < 5 < 20 < abs(symmetrized.timescales[0] - 64)
