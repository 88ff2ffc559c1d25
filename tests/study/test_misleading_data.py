"""Data on which a model looks sound at first sight, and sound data that looks odd."""

import numpy as np
import pytest
from scipy.signal import lfilter

import koopstream as ks
from tests.kinetics.chains import blurred, jumps

pytestmark = pytest.mark.filterwarnings("ignore::koopstream.KoopstreamWarning")


def two_wells(rate, runs, frames, seed=0):
    return jumps([[0, rate], [rate, 0]], np.arange(runs) % 2, frames, seed)


def doubts(study):
    return {verdict.topic: verdict.text for verdict in study.verdicts if not verdict.passed}


@pytest.mark.parametrize("noise", [1.0, 1.6])
def test_a_plateau_that_hides_a_slower_process_has_not_converged(noise):
    clean = blurred(two_wells(0.025, 20, 5000), [0, 3], 0.3)
    hidden = blurred(two_wells(0.001, 20, 5000, seed=1), [0, 2], noise, seed=1)
    data = np.concatenate([clean, hidden], axis=-1)
    study = ks.analyze(data)
    np.testing.assert_allclose(study.scan.timescales[:3, 0], 20, rtol=0.15)  # The exact slowest is 500.
    assert "timescales" in doubts(study) and (study.lag > 10 or noise > 1)
    assert "have not converged" in doubts(ks.analyze(data, 1))["timescales"]


def test_a_trap_among_indicator_functions_is_named():
    labels = jumps([[0, 0.02, 0], [0.02, 0, 0.001], [0, 0, 0]], [0] * 10, 2000)
    study = ks.analyze(ks.source(labels[..., None] * 1.0, basis=ks.basis.indicators(3)), 2)
    (trap,) = study.one_way
    assert (trap.entered, trap.left, trap.cells) == (np.sum(labels[:, -1] == 2), 0, [2])
    # The model counts pairs, of which each run has two less than it has frames.
    np.testing.assert_allclose(study.states.frame_shares.sum(), np.mean(labels < 2), atol=2 * 2 / 2000)
    assert not study.trusted


def test_a_trap_that_many_short_runs_enter_is_named_however_few_frames_it_holds():
    labels = jumps([[0, 5e-4, 0], [5e-4, 0, 2e-4], [0, 0, 0]], [0, 1] * 1000, 100)
    assert np.mean(labels == 2) < 0.01
    study = ks.analyze(blurred(labels, [[0, 0], [4, 0], [4, 5]], 0.3), 5)
    (trap,) = study.one_way
    assert (trap.entered, trap.left) == (np.sum(labels[:, -2] == 2), 0)
    assert "one-way states" in doubts(study) and "are set aside" in study.choices[-1].reason


def test_small_traps_do_not_hide_each_other():
    rates = np.zeros((4, 4))
    rates[0, 1], rates[1] = 5e-4, [5e-4, 0, 1.5e-4, 1.5e-4]
    labels = jumps(rates, [0, 1] * 1000, 100, seed=1)
    study = ks.analyze(blurred(labels, [[0, 0], [4, 0], [4, 5], [4, -5]], 0.3), 5)
    assert [each.is_trap for each in study.one_way] == [True, True]
    shares = sorted(np.bincount(labels.ravel())[2:] / labels.size)
    np.testing.assert_allclose(sorted(each.sampled for each in study.one_way), shares, rtol=0.1)


@pytest.mark.parametrize("start", [10, 200])
def test_a_starting_structure_is_no_trap(start):
    labels = two_wells(0.01, 10, 6000)
    labels[:, :start] = 2
    study = ks.analyze(blurred(labels, [[0, 0], [4, 0], [4, 5]], 0.3), 2)
    assert study.trusted if start == 10 else "skip (--skip)" in " ".join(study.warnings)


def test_crossings_are_counted_at_the_narrowest_place():
    labels = two_wells(0.02, 10, 3000)
    labels[0, 1000:2000] += 2  # One visit to another pair of states.
    study = ks.analyze(blurred(labels, [[0, 0], [0, 4], [4, 0], [4, 4]], 0.3), 1, states=4)
    states = study.states
    assert states.crossings.sum(axis=0).min() >= 5
    assert states.weak_groups() == [[2, 3]] and states.traffic([2, 3]) == (1, 1)
    assert states.known("populations").tolist() == [True, True, False, False]
    np.testing.assert_array_equal(states.known("mfpt"), np.kron(np.eye(2), np.ones((2, 2))))
    assert "the group of states 3, 4 is entered 1 time and left 1 time" in doubts(study)["crossings"]
    assert "group of 2 states" in states.problems[0]


def test_more_states_than_there_are_wells_are_not_trusted():
    study = ks.analyze(blurred(two_wells(0.02, 10, 3000), [0, 3], 0.4), 5, states=4)
    assert "Ask for at most 2 states" in doubts(study)["states"]
    assert "Ask for at most 2 states" in study.states.problems[0]


def test_one_well_is_not_said_to_have_a_gap():
    runs = lfilter([1], [1, -0.95], np.random.default_rng(0).normal(size=(20, 5000)))[:, 200:, None]
    assert "may be parts of one broad basin" in ks.analyze(runs, 2).choices[-1].reason


def test_many_very_short_runs_do_not_hide_the_long_ones():
    long, short = (blurred(two_wells(0.02, *size), [0, 3], 0.3) for size in [(2, 10_000), (8000, 3)])
    assert ks.analyze([*long, *short]).trusted


@pytest.mark.parametrize("lag", [1, 5])
def test_biased_runs_give_the_populations_of_the_weighted_frames_and_no_rates(lag):
    labels = two_wells(0.005, 40, 2000)
    weights = np.exp(-3.0 * labels)
    study = ks.analyze(blurred(labels, [0, 4], 0.3), lag, weights=list(weights))
    first, own = weights[:, :-lag], labels[:, :-lag]
    share = np.average(own, weights=first)
    np.testing.assert_allclose(study.states.populations, [1 - share, share], rtol=1e-9)
    np.testing.assert_allclose(study.errors.estimates["free_energies"][1], np.log(1 / share - 1), rtol=1e-9)
    # The error of a ratio of sums over independent runs, with or without Bessel's correction.
    error = np.linalg.norm(np.sum(first * (own - share), axis=1)) / first.sum()
    np.testing.assert_allclose(study.errors.standard_errors["populations"], error, rtol=1 / 39)
    assert "are not those of the molecule" in doubts(study)["times of biased runs"]
    assert not any("Plain averages" in verdict.text for verdict in study.verdicts)


def test_states_warn_if_they_lack_the_weights_of_their_model():
    labels = two_wells(0.005, 10, 2000)
    runs, weights = blurred(labels, [0, 4], 0.3), list(np.exp(-3.0 * labels))
    cells = ks.source(runs, basis=ks.learn_basis(runs, 2))
    model = ks.fit(cells, 2, weights=weights)
    with pytest.warns(ks.KoopstreamWarning, match="Give the same as weights="):
        assert ks.find_states(model, cells).problems
    for each in model, ks.fit(cells, 2, weights=weights, stride=3):
        ks.find_states(each, cells, weights=weights)
        with pytest.raises(ks.InputError, match="not fitted with these weights"):
            ks.find_states(each, cells, weights=list(np.exp(-1.0 * labels)))
    with pytest.raises(ks.InputError, match="Koopman weights of its own"):
        ks.analyze(runs, 2, weights=ks.fit(runs, 2).weights)


def test_states_check_their_weights_if_each_run_has_one_pair():
    labels = two_wells(0.05, 4000, 3)
    runs, weights = blurred(labels, [0, 4], 0.3), np.exp(-1.0 * labels)
    cells = ks.source(runs, basis=ks.learn_basis(runs, 2))
    with pytest.raises(ks.InputError, match="not fitted with these weights"):
        ks.find_states(ks.fit(cells, 2, weights=list(weights)), cells, weights=list(weights**2))


def test_frames_of_a_state_are_drawn_by_their_weights():
    slow = blurred(two_wells(0.005, 20, 2000), [0, 4], 0.3)
    fast = blurred(sides := two_wells(0.2, 20, 2000, seed=1), [0, 4], 0.3, seed=1)
    runs, weights = np.concatenate([slow, fast], axis=-1), list(1.0 + 3 * sides)
    cells = ks.source(runs, basis=ks.learn_basis(runs, 1))
    states = ks.find_states(ks.fit(cells, 1, weights=weights), cells, 2, weights=weights)
    picked = sides[*ks.pick(states, cells, 400, state=0).T]
    assert 0.65 < picked.mean() < 0.9  # It is 0.8 at equilibrium and 0.5 as sampled, with an error of 0.02.


def test_a_bias_that_leaves_no_model_still_gives_the_weighted_surface():
    labels = two_wells(0.02, 10, 3000)
    weights = np.exp(-8.0 * labels)
    study = ks.analyze(blurred(labels, [0, 4], 0.2), weights=list(weights))
    assert "Weights that differ widely" in doubts(study)["model"] and study.reweighted
    probabilities = study.surface.probabilities
    halves = sorted(half.sum() for half in np.array_split(probabilities, 2))
    np.testing.assert_allclose(halves[0], np.average(labels, weights=weights), rtol=1e-9)


def test_weight_that_lies_in_a_few_runs_fails_the_verdict_on_error_bars():
    labels = two_wells(0.02, 20, 2000)
    weights = np.repeat(np.exp(np.arange(20.0))[:, None], 2000, axis=1)
    study = ks.analyze(blurred(labels, [0, 4], 0.3), 1, weights=list(weights))
    assert "Most of the weight lies in about 2 of the 20" in doubts(study)["error bars"]
