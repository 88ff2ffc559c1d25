import numpy as np
import pytest
import scipy.linalg
from deeptime.markov.msm import MaximumLikelihoodMSM

import koopstream as ks
from tests.kinetics import chains
from tests.reference import SWARM
from tests.storage.test_results import assert_same

LABELS = chains.simulate(90, 500)
RUNS = chains.features(LABELS)


@pytest.fixture(scope="module")
def cells():
    return ks.source(ks.source(RUNS, dt="2 ps"), basis=ks.learn_basis(RUNS, 1))


@pytest.fixture(scope="module")
def states(cells):
    return ks.find_states(ks.fit(cells, 1), cells)


def test_the_states_are_the_metastable_sets(states):
    np.testing.assert_array_equal(ks.assign(states, RUNS), chains.SETS[LABELS])
    assert chains.SETS[LABELS[*states.representatives.T]].tolist() == [0, 1, 2]
    np.testing.assert_allclose(states.sampled, np.bincount(chains.SETS[LABELS].ravel()) / LABELS.size)
    assert list(states.markers(2, 1)) == ["x0"] and states.markers(0)["x0"] < -1


def test_populations_and_passage_times_are_deeptimes(states):
    theirs = MaximumLikelihoodMSM(lagtime=1, maxerr=1e-13).fit(list(LABELS)).fetch_model()
    sets = [np.flatnonzero(i == chains.SETS) for i in range(3)]
    np.testing.assert_allclose(
        states.populations, [theirs.stationary_distribution[a].sum() for a in sets], 1e-7
    )
    np.testing.assert_allclose(states.mfpt, [[theirs.mfpt(a, b) for b in sets] for a in sets], 1e-7, 1e-9)
    np.testing.assert_allclose(states.mfpt_ps, 2 * states.mfpt)
    # Two optimisers stop at slightly different points of a flat optimum.
    fuzzy = np.sort(theirs.pcca(3).memberships, axis=1)
    np.testing.assert_allclose(np.sort(states.memberships(chains.features(np.arange(9)))), fuzzy, atol=0.05)


def test_the_rates_keep_the_equilibrium_and_the_timescales(states):
    flux = states.populations[:, None] * states.rates
    np.testing.assert_allclose(flux, flux.T, atol=1e-14)
    np.testing.assert_allclose(states.rates.sum(axis=1), 0, atol=1e-14)
    # The first and the last set are not neighbours, and their rate of about 0 may have been raised to 0.
    times = -1 / np.linalg.eigvals(states.rates)[np.argsort(np.linalg.eigvals(states.rates))[1::-1]]
    np.testing.assert_allclose(times, states.model.timescales[:2], rtol=0.05)
    np.testing.assert_allclose(scipy.linalg.expm(states.rates), states.transition_matrix, atol=1e-12)
    np.testing.assert_allclose(states.lifetimes, -1 / np.diag(states.rates))


@pytest.mark.parametrize("options", [{}, {"block_size": 37, "workers": 2}])
def test_crossings_are_those_of_a_plain_loop(cells, states, options):
    expected = np.zeros((3, 3), int)
    for i in range(len(cells)):
        cores, last = states.cell_cores[cells.read(i).argmax(axis=1)], None
        for now in cores[:-1][(cores[:-1] == cores[1:]) & (cores[1:] >= 0)]:
            if last is not None and now != last:
                expected[last, now] += 1
            last = now
    again = ks.find_states(states.model, cells, **options)
    np.testing.assert_array_equal(again.crossings, expected)
    np.testing.assert_array_equal(again.representatives, states.representatives)


@pytest.mark.parametrize("kind", ["linear", "indicators", "truncated", "nonreversible"])
def test_any_model_leads_to_the_same_states(cells, states, kind):
    data = {"linear": RUNS, "indicators": ks.source(LABELS[..., None], basis="indicators:9")}.get(kind, cells)
    options = {"truncated": {"dim": 1}, "nonreversible": {"method": kind}}.get(kind, {})
    np.testing.assert_allclose(ks.find_states(ks.fit(data, 1, **options), data).mfpt, states.mfpt, 1e-7, 1e-9)


def test_states_are_saved_and_assigned_to_a_store(cells, states, tmp_path):
    ks.save(states, tmp_path / "states.h5")
    assert_same(ks.load(tmp_path / "states.h5"), states)
    ks.assign(ks.load(tmp_path / "states.h5"), RUNS, out=tmp_path / "assigned.h5")
    np.testing.assert_array_equal(ks.source(tmp_path / "assigned.h5").read(3)[:, 0], chains.SETS[LABELS[3]])
    np.testing.assert_array_equal(states.memberships(cells.read(0)), states.memberships(RUNS[0]))


def test_few_crossings_are_counted_in_a_warning():
    bound = np.arange(2000) > np.array([[300], [600], [900], [1200], [1500]])
    bound[0, 1000:] = False
    runs = 10 * bound[..., None] + np.random.default_rng(0).normal(size=(5, 2000, 2))
    cells = ks.source(runs, basis=ks.learn_basis(runs, 2, n=20))
    with pytest.warns(ks.KoopstreamWarning, match="few crossings") as caught:
        states = ks.find_states(ks.fit(cells, 2), cells)
    assert states.crossings.tolist() == [[0, 1], [5, 0]]
    assert "entered 5 times and left 1 time" in str(caught[0].message)


def test_noise_gives_two_states_and_one_warning():
    runs = np.random.default_rng(0).normal(size=(10, 500, 2))
    with pytest.warns(ks.KoopstreamWarning, match="states do not last"):
        states = ks.find_states(ks.fit(runs, 5), runs)
    assert (len(states), len(states.problems)) == (2, 1)


def test_stray_frames_do_not_take_the_place_of_a_well():
    system = ks.systems.four_torsions()
    runs = system.simulate(25, 5000, seed=5)
    cells = ks.source(runs, basis=ks.learn_basis(runs, 5))
    wells = system.wells(runs[*ks.find_states(ks.fit(cells, 5), cells).representatives.T])
    assert wells.sum(axis=1).tolist() == [0, 1, 1, 1, 1] and wells.any(axis=0).all()


def test_a_shallow_well_keeps_its_population():
    """Its outermost cell lies far from the rest, and PCCA+ alone would leave it a tenth of that."""
    system = ks.systems.triple_well()
    runs = system.simulate(25, 2000, seed=0)
    states = ks.find_states(ks.fit(runs, 2), runs, 3)
    # The borders between the wells are a convention, and hold about 0.04 of the probability.
    np.testing.assert_allclose(states.populations, system.populations, atol=0.06)
    times = -1 / np.sort(np.linalg.eigvals(states.rates).real)[1::-1]
    np.testing.assert_allclose(times, states.model.timescales[:2], rtol=1e-9)


def test_the_states_of_a_peptide_are_marked_by_psi():
    data = ks.source(SWARM, top=SWARM / "peptide.pdb", features="backbone-torsions")
    states = ks.find_states(ks.fit(data, 5), data)
    assert len(states) == 2 and all("psi" in next(iter(states.markers(i))) for i in range(2))


def test_mistakes_are_named(cells, states):
    with pytest.raises(ks.EstimationError, match="20 states need 19 or more slow processes"):
        ks.find_states(states.model, cells, 20)
    with pytest.raises(ks.InputError, match="weights that it does not keep"):
        ks.find_states(ks.fit(RUNS, 1, weights=list(1.0 + LABELS)), RUNS)
    with pytest.raises(ks.InputError, match="Give the data that the model was fitted to"):
        ks.find_states(states.model, chains.features(LABELS % 3))
    with pytest.raises(ks.InputError, match="not fitted with weights per frame"):
        ks.find_states(states.model, cells, weights=list(1.0 + LABELS))
    with pytest.raises(ks.InputError, match="near='a' is not valid"):
        ks.pick(states, cells, near="a")
    with pytest.raises(ks.InputError, match="rows of different lengths"):
        states.memberships([[1, 2], [3]])
    with pytest.raises(ks.InputError, match="takes States first"):
        ks.assign(states.model, cells)


def test_frames_are_drawn_from_the_equilibrium_within_a_state(cells, states):
    frames = ks.pick(states, RUNS, 1000, state=1)
    assert len(np.unique(frames, axis=0)) == 1000
    exact = np.linalg.matrix_power(chains.transition_matrix(), 2**14)[0, 3:6]
    shares = np.bincount(LABELS[*frames.T], minlength=9) / 1000
    np.testing.assert_allclose(shares, np.pad(exact / exact.sum(), 3), atol=4 * np.sqrt(0.25 / 1000))
    np.testing.assert_array_equal(ks.pick(states, cells, 1000, state=1, block_size=100), frames)
    assert not np.array_equal(ks.pick(states, cells, 1000, state=1, seed=1), frames)


def test_frames_near_points_and_along_a_coordinate():
    runs = ks.systems.triple_well().simulate(20, 500, seed=0) + np.random.default_rng(0).normal(
        0, 0.05, (20, 501, 2)
    )
    model = ks.fit(runs, 1)
    slow, points = np.array(ks.project(model, runs)), np.array([[0.5, 1.0], [-1.0, 0.0]])
    nearest = [np.argsort(np.sum((slow - point) ** 2, axis=2).ravel())[:3] for point in points]
    np.testing.assert_array_equal(
        ks.pick(model, runs, 3, near=points, block_size=99) @ [501, 1], np.ravel(nearest)
    )
    values = slow[*ks.pick(model, runs, 6, along=1).T, 1]
    # The slices are 1/200 of a standard deviation thick, and frames are sparse only in the tails.
    np.testing.assert_allclose(values, np.linspace(slow[..., 1].min(), slow[..., 1].max(), 6), atol=0.1)


def test_restarts_lie_where_the_slow_processes_happen(cells, states):
    # Only these four cells lead to another set, so the other five add little to the variance.
    assert np.isin(LABELS[*ks.pick(states.model, cells, 200, restarts=True).T], [2, 3, 5, 6]).mean() > 0.9


def test_restarts_try_to_connect_what_was_set_aside():
    runs = RUNS.copy()
    runs[0, 100:] += 20
    cells = ks.source(runs, basis=ks.learn_basis(runs, 1))
    with pytest.warns(ks.KoopstreamWarning, match="set aside"):
        model = ks.fit(cells, 1)
    assert np.sum(runs[*ks.pick(model, cells, 8, restarts=True).T, 0] > 10) == 2


def test_a_state_that_is_never_left_is_described(tmp_path):
    runs = RUNS.copy()
    runs[:3, 100:, 0] += 20
    cells = ks.source(runs, basis=ks.learn_basis(runs, 1))
    with pytest.warns(ks.KoopstreamWarning, match="set aside|State A"):
        states = ks.find_states(ks.fit(cells, 1), cells)
    assert "(high x0) holds 2.7% of the frames, and is entered 3 times but never left" in states.problems[0]
    (trap,) = states.one_way
    assert trap[:3] == (1200 / 45000, 3, 0) and runs[trap.representative][0] > 10
    ks.save(states, tmp_path / "states.h5")
    assert ks.load(tmp_path / "states.h5").one_way == states.one_way
    np.testing.assert_allclose(states.sampled, np.bincount(chains.SETS[LABELS][runs[..., 0] < 10]) / 43800)
    with pytest.warns(ks.KoopstreamWarning, match="Such frames get the nearest state"):
        assert ks.assign(states, runs)[0][-1] == 2
    assert not ks.weigh(states.model.weights, runs)[0][100:].any()


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "exactly one of"),
        ({"state": 3}, "no state 3"),
        ({"along": 5}, "more than the 2"),
        ({"near": []}, "point"),
    ],
)
def test_a_wrong_choice_of_frames_is_named(cells, states, choice, message):
    with pytest.raises(ks.InputError, match=message):
        ks.pick(states, cells, **choice)
