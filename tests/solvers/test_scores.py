import numpy as np
import pytest
from deeptime.decomposition import VAMP
from numpy.testing import assert_allclose

import koopstream as ks
from tests import reference

DATA = reference.trajectories([600, 500, 400])
TRAIN, TEST = DATA[:2], DATA[2:]


def test_singular_functions_are_those_of_deeptime():
    ours, theirs = ks.vamp(ks.accumulate(TRAIN, 2)), VAMP(lagtime=2).fit_fetch(TRAIN)
    assert_allclose(ours.singular_values, theirs.singular_values)
    left, expected = ours.transform(TEST[0]), theirs.transform(TEST[0])
    signs = np.sign(left[0] / expected[0])
    assert_allclose(left, expected * signs, atol=1e-9)
    assert_allclose(ours.right, theirs.singular_vectors_right * signs, atol=1e-9)
    x, y, _ = reference.pairs(TRAIN, 2)
    correlations = ours.transform(x, 2).T @ ours.transform(y, 2, right=True) / len(x)
    assert_allclose(correlations, np.diag(ours.singular_values[:2]), atol=1e-12)


def test_projection_on_a_share_of_the_kinetic_variance_is_that_of_deeptime():
    ours = ks.vamp(ks.accumulate(TRAIN, 2))
    theirs = VAMP(lagtime=2, var_cutoff=0.8, scaling="kinetic_map").fit_fetch(TRAIN)
    assert_allclose(ours.cumulative_kinetic_variance, theirs.cumulative_kinetic_variance)
    (slow,) = ks.project(ours, TEST, dim=0.8, scaling="kinetic_map")
    assert slow.shape[1] < 4
    assert_allclose(np.abs(slow), np.abs(theirs.transform(TEST[0])), atol=1e-9)


@pytest.mark.parametrize(("kind", "r"), [(None, 2), ("vamp2", 2), ("vampe", "E")])
@pytest.mark.parametrize("dim", [None, 2])
@pytest.mark.parametrize("scored", [TRAIN, TEST], ids=["own", "held out"])
def test_vamp_scores_are_those_of_deeptime(kind, r, dim, scored):
    model, test = (VAMP(lagtime=2, dim=dim).fit_fetch(data) for data in (TRAIN, scored))
    actual = ks.score(ks.vamp(ks.accumulate(TRAIN, 2)), ks.accumulate(scored, 2), kind=kind, dim=dim)
    assert actual == pytest.approx(model.score(r, test), abs=1e-10)


def test_units_and_redundant_features_change_nothing():
    padded = [np.column_stack([x * [1e-6, 1, 1e6, 1], x[:, 0] - x[:, 1], np.ones(len(x))]) for x in TRAIN]
    assert_allclose(
        *(ks.vamp(ks.accumulate(data, 2)).singular_values for data in (padded, TRAIN)), atol=1e-10
    )


def test_the_rayleigh_trace_is_highest_for_the_model_of_the_same_moments():
    moments = ks.accumulate(TRAIN, 2, weights=ks.fit(TRAIN, 2).weights, symmetric=True)
    best = 1 + reference.eigenvalues(TRAIN, 2)[:2].sum()
    assert ks.score(ks.solve(moments), moments, dim=2) == pytest.approx(best, abs=1e-10)
    assert ks.score(ks.fit(TEST, 2), moments, dim=2) < best


def test_a_function_that_is_constant_on_held_out_data_adds_nothing():
    still = ks.accumulate(np.ones((50, 4)), 2)
    assert ks.score(ks.vamp(ks.accumulate(TRAIN, 2)), still) == ks.score(ks.fit(TRAIN, 2), still) == 1


def test_negative_weights_cannot_inflate_a_score():
    x, y, _ = reference.pairs(TEST, 2)
    model = ks.fit(TRAIN, 2)
    jumps = np.abs(model.transform(y, 1) - model.transform(x, 1))[:, 0]
    weights = np.append(np.where(jumps > np.quantile(jumps, 0.9), -3.0, 1.0), [0, 0])
    with pytest.raises(ks.EstimationError, match="Negative weights"):
        ks.score(model, ks.accumulate(TEST, 2, weights=[weights]), dim=1)


def test_bad_arguments():
    moments = ks.accumulate(TRAIN, 2)
    model = ks.vamp(moments)
    for call, message in [
        (lambda: ks.vamp(TRAIN), "takes Moments"),
        (lambda: ks.vamp(ks.accumulate(TRAIN, 2, symmetric=True)), "symmetric=False"),
        (lambda: model.transform(TEST[0], 5), "dim=5"),
        (lambda: ks.score(moments, moments), "a Model or a Vamp"),
        (lambda: ks.score(model, moments, kind="rayleigh"), "kind="),
        (lambda: ks.score(model, ks.accumulate(TEST, 3)), "lag=3 against lag=2"),
        (lambda: ks.score(model, ks.accumulate(TEST[0][:, :2], 2)), "do not match"),
    ]:
        with pytest.raises(ks.InputError, match=message):
            call()


@pytest.mark.parametrize("seed", range(8))
def test_a_rare_state_that_is_missing_from_the_held_out_data_adds_nothing(seed):
    # Nearly dependent features give the functions large coefficients, which magnify the rounding.
    random = np.random.default_rng(seed)
    features = np.arange(6.0)[:, None] + 2e-4 * random.normal(size=(6, 5))
    trained, held_out = (random.integers(n_states, size=400).repeat(5) for n_states in (6, 5))
    own, other = (ks.accumulate(features[states], 1) for states in (trained, held_out))
    # The functions span all that varies in the held-out data, so they reach the scores of its five states.
    exact = ks.accumulate(np.eye(5)[held_out], 1)
    assert ks.score(ks.solve(own), other) == pytest.approx(ks.score(ks.solve(exact), exact), abs=0.01)
    assert ks.score(ks.vamp(own), other) == pytest.approx(ks.score(ks.vamp(exact), exact), abs=0.01)
