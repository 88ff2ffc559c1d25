"""The influence of a trajectory is the derivative of an estimate by how often that trajectory counts.

So the reference is a finite difference: dense estimators with a small change in one trajectory's weight.
"""

import re

import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from deeptime.markov.msm import MarkovStateModel
from deeptime.markov.tools.estimation import transition_matrix

import koopstream as ks
from tests import reference
from tests.estimation.counting import count_reads
from tests.kinetics import chains

LAG, UNITS, STEP = 2, 24, 1e-4
RUNS = reference.trajectories([150] * UNITS, n_features=3, start=1.0)


def squares(x):
    return x[:, :2] ** 2


def influences(estimate, weights):
    """`estimate` takes how often each trajectory counts. Central differences are exact to about STEP².

    `weights` are those of the pairs. A trajectory with the share h of them counts 1 / (1 − h) times.
    """
    shares = np.reshape(weights, (UNITS, -1)).sum(axis=1) / np.sum(weights)
    slopes = [(estimate(1 + STEP * one) - estimate(1 - STEP * one)) / (2 * STEP) for one in np.eye(UNITS)]
    return (np.transpose(slopes) / np.sqrt(1 - shares)).T


def standard_errors(estimate, weights=(1,) * UNITS):
    return np.linalg.norm(influences(estimate, weights), axis=0)


def dense(runs, method, weights, counts, lag=LAG):
    """The moments that the model is solved from, and the weights of its averages."""
    x, y, w = reference.pairs(runs, lag, weights=weights)
    w = equilibrium = w * np.repeat(counts, len(x) // UNITS)
    if weights is None and method != "symmetrized":
        extended = np.column_stack([x, np.ones(len(x))])
        equilibrium = w * (extended @ np.linalg.svd(((y - x).T * w) @ extended)[2][-1])
    return (
        reference.moments(x, y, equilibrium if method == "reversible" else w),
        x,
        equilibrium / equilibrium.sum(),
    )


def timescales(m, method):
    now, later = (
        (m["cov_00"], m["cov_0t"]) if method == "nonreversible" else (m["cov_00_sym"], m["cov_0t_sym"])
    )
    return np.sort(-LAG / np.log(np.abs(np.linalg.eigvals(np.linalg.solve(now, later)))))[::-1]


@pytest.mark.parametrize("method", ["reversible", "nonreversible", "symmetrized"])
@pytest.mark.parametrize("weighted", [False, True])
def test_errors_are_the_derivatives_of_a_dense_estimate(method, weighted):
    weights = [np.exp(-0.1 * x[:, 0]) for x in RUNS] if weighted else None

    def estimate(counts):
        moments, x, w = dense(RUNS, method, weights, counts)
        return np.concatenate([timescales(moments, method), w @ squares(x), w @ x])

    model = ks.fit(RUNS, LAG, method=method, weights=weights)
    equilibrium = dense(RUNS, method, weights, np.ones(UNITS))[2]
    fitted = equilibrium if method == "reversible" else reference.pairs(RUNS, LAG, weights=weights)[2]
    expected = np.append(standard_errors(estimate, fitted)[:3], standard_errors(estimate, equilibrium)[3:])
    errors = ks.uncertainty(model, RUNS, squares, weights=weights, block_size=100)
    plain = ks.uncertainty(model, RUNS, weights=weights)
    found = (
        errors.timescale_errors,
        errors.standard_errors["expectation"],
        plain.standard_errors["expectation"],
    )
    np.testing.assert_allclose(np.concatenate(found), expected, rtol=1e-5)
    np.testing.assert_allclose(errors.expectation, estimate(np.ones(UNITS))[3:5], rtol=1e-9)
    assert (errors.interval().shape, errors.expectation_interval().shape) == ((2, 3), (2, 2))
    totals = equilibrium.reshape(UNITS, -1).sum(axis=1)
    # A sum of squares with the mean m and the variance v is nearly a χ² of 2m² / v degrees of freedom.
    terms = influences(estimate, fitted)[:, 0] ** 2
    freedom = min(2 * terms.sum() ** 2 / (UNITS * terms.var()), 1 / (totals @ totals) - 1)
    half = scipy.stats.t.ppf(0.95, freedom) * expected[0] / model.timescales[0]
    np.testing.assert_allclose(errors.interval(0.9)[:, 0], model.timescales[0] * np.exp([-half, half]), 1e-5)


def test_the_interval_of_a_rare_share_stays_above_zero():
    highest = max(x[:-LAG, 0].max() for x in RUNS)

    def rare(x):
        """A share that one frame holds, and the same in units that make it no share."""
        return (x[:, :1] == highest) * np.array([1.0, 2.0])

    errors = ks.uncertainty(ks.fit(RUNS, LAG, method="symmetrized"), RUNS, rare)
    (share, doubled), (error, _) = errors.expectation, errors.standard_errors["expectation"]
    terms = (np.eye(UNITS)[0] - 1 / UNITS) ** 2  # One unit makes nearly all the variance.
    steps = np.array([-1, 1]) * scipy.stats.t.ppf(0.975, 2 * terms.sum() ** 2 / (UNITS * terms.var())) * error
    odds = share / (1 - share) * np.exp(steps / (share * (1 - share)))
    np.testing.assert_allclose(errors.expectation_interval()[:, 0], odds / (1 + odds))
    np.testing.assert_allclose(errors.expectation_interval()[:, 1], doubled + 2 * steps)
    assert share + steps[0] < 0


def test_a_complex_pair_has_the_error_of_its_modulus():
    turn, random = 0.9 * np.exp(0.3j), np.random.default_rng(0)
    noise = random.normal(size=(UNITS, 200)) + 1j * random.normal(size=(UNITS, 200))
    runs = list(scipy.signal.lfilter([1], [1, -turn], noise).view(float).reshape(UNITS, 200, 2) + 5)
    expected = standard_errors(
        lambda c: timescales(dense(runs, "nonreversible", None, c)[0], "nonreversible")
    )
    errors = ks.uncertainty(ks.fit(runs, LAG, method="nonreversible"), runs)
    np.testing.assert_allclose(errors.timescale_errors, expected, rtol=1e-5)


def test_errors_of_states_are_the_derivatives_of_deeptimes_markov_model():
    labels = chains.simulate(UNITS, 2000)
    each = np.array([np.bincount(9 * run[:-LAG] + run[LAG:], minlength=81).reshape(9, 9) for run in labels])
    sets = [np.flatnonzero(i == chains.SETS) for i in range(3)]

    def estimate(counts):
        matrix = transition_matrix(np.tensordot(counts, each, 1), reversible=True, maxerr=1e-15)
        msm = MarkovStateModel(matrix, lagtime=LAG)
        populations = [msm.stationary_distribution[a].sum() for a in sets]
        passages = [msm.mfpt(a, b) for a in sets for b in sets]
        return np.concatenate([msm.timescales(2), populations, passages, msm.stationary_distribution])

    # The weight of a pair is the harmonic mean of a factor of each of its cells.
    totals, first, second = each.sum(axis=0), labels[:, :-LAG], labels[:, LAG:]
    stationary = MarkovStateModel(transition_matrix(totals, reversible=True)).stationary_distribution
    inverses = totals.sum(axis=1) / stationary
    runs, expected = (
        chains.features(labels),
        standard_errors(estimate, 1 / (inverses[first] + inverses[second])),
    )
    basis = ks.learn_basis(runs, LAG)
    cells = ks.source(runs, basis=basis)
    states = ks.find_states(ks.fit(cells, LAG), cells, 3)
    errors = ks.uncertainty(states, cells, block_size=999).standard_errors
    by_label = basis(chains.features(np.arange(9))) @ errors["expectation"]
    found = errors["timescales"][:2], errors["populations"], errors["mfpt"].ravel(), by_label
    # The reference's iteration stops about 1e-12 from its solution, and is divided by STEP.
    np.testing.assert_allclose(np.concatenate(found), expected, rtol=1e-4, atol=1e-9)

    profile = ks.uncertainty(states.model, cells, chains.SETS[labels], bins=[-0.5, 0.5, 1.5, 2.5])
    np.testing.assert_allclose(profile.standard_errors["expectation"], errors["populations"], rtol=1e-9)
    np.testing.assert_allclose(profile.standard_errors["free_energy"], errors["free_energies"], rtol=1e-5)
    observed = ks.uncertainty(states.model, cells, runs)
    np.testing.assert_allclose(observed.expectation, ks.expectation(states.model, cells, runs), rtol=1e-12)


def test_robust_weights_have_the_papers_errors_on_ample_data():
    runs = reference.trajectories([1000] * UNITS, n_features=3, start=1.0)
    robust, paper = (
        ks.uncertainty(ks.fit(runs, LAG, robust=choice), runs, squares) for choice in (True, False)
    )
    # The ridge moves the weights by about rank / pairs / (1 − λ)², which is below 1%.
    for name, errors in paper.standard_errors.items():
        np.testing.assert_allclose(robust.standard_errors[name], errors, rtol=0.01)


def test_a_scan_and_the_chapman_kolmogorov_test_use_it():
    result = ks.scan(RUNS, [1, LAG], errors=True, observable=squares)
    alone = ks.uncertainty(result.models[1], RUNS, squares)
    np.testing.assert_allclose(result.interval()[:, 1], alone.interval(), rtol=1e-9)
    np.testing.assert_allclose(
        result.uncertainties[1].expectation_interval(), alone.expectation_interval(), 1e-9
    )

    test = ks.chapman_kolmogorov(RUNS, LAG, steps=2, errors=True)
    functions = test.model.eigenvectors[:, :2]

    def estimate(counts):
        m = dense(RUNS, "reversible", None, counts, 2 * LAG)[0]
        return np.linalg.solve(*(functions.T @ m[name] @ functions for name in ("cov_00_sym", "cov_0t_sym")))

    expected = standard_errors(estimate, dense(RUNS, "reversible", None, np.ones(UNITS), 2 * LAG)[2])
    np.testing.assert_allclose(test.standard_errors[1], expected, rtol=1e-5)


def test_it_reads_once_and_groups_many_runs():
    model = ks.fit(RUNS, LAG)
    assert count_reads(lambda data: ks.uncertainty(model, data), RUNS) == 1
    many = reference.trajectories([12] * 1000, start=0)
    assert ks.uncertainty(ks.fit(many, 1), many).n_units == 200


def test_it_continues_from_a_checkpoint(tmp_path):
    model = ks.fit(RUNS, LAG, method="nonreversible")
    first, second = (ks.uncertainty(model, RUNS, checkpoint=tmp_path / "progress") for _ in range(2))
    np.testing.assert_array_equal(first.interval(), second.interval())
    first, second = (ks.scan(RUNS, [1, 2], errors=True, checkpoint=tmp_path / "scan") for _ in range(2))
    np.testing.assert_array_equal(first.interval(), second.interval())


def test_a_loaded_model_has_the_same_errors(tmp_path):
    ks.save(model := ks.fit(RUNS, LAG), tmp_path / "model.h5")
    loaded = ks.uncertainty(ks.load(tmp_path / "model.h5"), RUNS, squares)
    np.testing.assert_allclose(loaded.interval(), ks.uncertainty(model, RUNS, squares).interval(), rtol=1e-9)


def test_it_says_where_first_order_is_not_enough():
    random = np.random.default_rng(0)
    twins = scipy.signal.lfilter([1], [1, -0.9], random.normal(size=(UNITS, 300, 1)), axis=1)
    twins = np.concatenate([twins, np.roll(twins, 1, axis=0)], axis=2)  # The same process twice.
    with pytest.warns(ks.KoopstreamWarning, match="2 slowest timescales.*cannot be told apart.*bootstrap"):
        ks.uncertainty(ks.fit(twins, LAG), twins)
    rare = (np.arange(8000) // 2000 % 2)[:, None] + random.normal(0, 0.001, (8000, 1))
    with pytest.warns(ks.KoopstreamWarning) as caught:
        ks.uncertainty(ks.fit(rare, LAG, method="symmetrized"), rare)
    crossings, blocks = (str(each.message) for each in caught)
    assert re.search("handful of crossings.*bootstrap", crossings) and "blocks of 400 frames" in blocks
    once = np.array(reference.trajectories([1000] * UNITS, n_features=1, start=0))
    once[3, 400:700] += 100
    with pytest.warns(ks.KoopstreamWarning, match="standard error of (9|10).%, so it rests on a handful"):
        ks.uncertainty(ks.fit(once, LAG), once)


def test_other_data_or_weights_are_refused():
    model = ks.fit(RUNS, LAG)
    with pytest.raises(ks.InputError, match="fitted to 3,552 pairs, but this data has 3,404"):
        ks.uncertainty(model, RUNS[1:])
    with pytest.raises(ks.InputError, match="fitted to other data"):
        ks.uncertainty(model, [np.roll(x, 1, axis=1) for x in RUNS])
    with pytest.raises(ks.InputError, match="Give the same as weights="):
        ks.uncertainty(ks.fit(RUNS, LAG, weights=[1 + x[:, 0] ** 2 for x in RUNS]), RUNS)
    with pytest.raises(ks.InputError, match="two ways to error bars"):
        ks.scan(RUNS, [1], errors=True, samples=10)
